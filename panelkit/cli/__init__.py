"""The command line. Each command imports what it needs, so that `--help` answers at once."""

import json
import sys
from pathlib import Path
from typing import Any

import click

from panelkit.cli.terminal import tolerate_narrow_encodings
from panelkit.errors import PanelkitError
from panelkit.version import __version__

_FILE = click.Path(path_type=Path)
_ENTITY = click.option("--entity", help="For a data file: the entity column. Guessed if absent.")
_TIME = click.option("--time", help="For a data file: the time column. Guessed if absent.")
_OUT = click.option(
    "--out", type=_FILE, default="results", show_default=True, help="The folder of results."
)


def _checked_cores(context: click.Context, option: click.Parameter, cores: str) -> str:
    # Snakemake accepts 0, and then waits for ever.
    if cores != "all" and not (cores.isdecimal() and int(cores) > 0):
        raise click.BadParameter("Give a whole number from 1 up, or `all`.")
    return cores


_CORES = click.option(
    "--cores",
    "-c",
    default="all",
    callback=_checked_cores,
    help="How many jobs at once.  [default: all]",
)


class _Commands(click.Group):
    def main(self, *arguments: Any, **keywords: Any) -> Any:
        tolerate_narrow_encodings()
        return super().main(*arguments, **keywords)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (PanelkitError, OSError) as error:
            raise click.ClickException(str(error)) from None
        except MemoryError:
            message = "panelkit ran out of memory. Use less data or a larger machine."
            raise click.ClickException(message) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="panelkit")
def main() -> None:
    """Panel-data studies, from a YAML file to journal-ready tables.

    Start with `panelkit init DATA`, edit the study that it writes, then `panelkit run` it.
    """


@main.command()
@click.argument("data", type=_FILE)
@_ENTITY
@_TIME
@click.option("--formula", help="The first model, as in 'y ~ x1 + x2'. Guessed if absent.")
@click.option("--out", type=_FILE, help="The study to write.  [default: DATA's name, .yaml]")
def init(
    data: Path, entity: str | None, time: str | None, formula: str | None, out: Path | None
) -> None:
    """Write a runnable study for a data file."""
    from panelkit.cli.starter import write_starter

    click.echo(write_starter(data, entity, time, formula, out))


@main.command()
@click.argument("studies", nargs=-1, required=True, type=_FILE)
def check(studies: tuple[Path, ...]) -> None:
    """Validate studies and their data, without fitting anything."""
    from panelkit.cli.inspection import check_study

    for study in studies:
        click.echo(check_study(study))


@main.command()
@click.argument("file", type=_FILE)
@_ENTITY
@_TIME
def describe(file: Path, entity: str | None, time: str | None) -> None:
    """Show the structure of a study's panel, or of a data file."""
    from panelkit.cli.inspection import describe_file

    click.echo(describe_file(file, entity, time))


@main.command()
@click.argument("file", type=_FILE)
@click.argument("formula", required=False)
@click.option("--formula", "named", help="The same as FORMULA.")
@click.option("--treatment", help="1 while treated: say whether two-way effects are safe.")
@click.option("--adoption", help="In place of --treatment: the first treated period.")
@_ENTITY
@_TIME
def diagnose(
    file: Path,
    formula: str | None,
    named: str | None,
    entity: str | None,
    time: str | None,
    **assignment: str | None,
) -> None:
    """Test a FORMULA's specification and suggest an estimator.

    FILE is a data file or a study. A study's own `diagnose` key is the default formula.
    """
    from panelkit.cli.inspection import diagnose_file

    click.echo(diagnose_file(file, formula or named, entity, time, **assignment))


@main.command(context_settings={"ignore_unknown_options": True})
@click.argument("words", nargs=-1, required=True, metavar="STUDY.yaml... [SNAKEMAKE OPTIONS]")
@_OUT
@_CORES
@click.option("--profile", help="A Snakemake profile: `slurm`, or a folder of your own.")
@click.option("--verbose", is_flag=True, help="Show Snakemake's own output.")
def run(words: tuple[str, ...], out: Path, cores: str, profile: str | None, verbose: bool) -> None:
    """Run studies and write their reports.

    Only what changed is run again. Options that are not listed here go to Snakemake, such as
    --dry-run or --jobs 50; put them after the studies.
    """
    from panelkit.cli.running import run_and_report
    from panelkit.runner.launch import Options

    count = next((index for index, word in enumerate(words) if word.startswith("-")), len(words))
    if count == 0:
        raise click.UsageError("Name the studies first, then any options for Snakemake.")
    studies = [Path(word) for word in words[:count]]
    options = Options(cores, profile, words[count:], quiet=not (verbose or words[count:]))
    sys.exit(run_and_report(studies, out, options))


@main.command()
@click.argument("study", type=_FILE)
@_OUT
@_CORES
@click.option(
    "--tolerance",
    type=click.FloatRange(min=0),
    default=1e-6,
    show_default=True,
    help="The relative difference that still counts as equal.",
)
def verify(study: Path, out: Path, cores: str, tolerance: float) -> None:
    """Rerun a study from scratch, and list every number and file that differs.

    The recorded results are those in --out; they are left untouched.
    """
    from panelkit.cli.running import verify_study

    sys.exit(verify_study(study, out, cores, tolerance))


@main.command()
@click.argument("name", required=False)
def methods(name: str | None) -> None:
    """List the methods, explain one method or family, or search their titles."""
    from panelkit.cli.reference import explain

    click.echo(explain(name))


@main.command()
def schema() -> None:
    """Print the JSON Schema of a study, for editors."""
    from panelkit.study.schema import study_schema

    click.echo(json.dumps(study_schema(), indent=1))
