"""`run` and `verify`."""

import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import click

from panelkit.cli.summary import summary_lines
from panelkit.cli.terminal import Progress
from panelkit.errors import PanelkitError, listing
from panelkit.runner.folder import StudyFolder
from panelkit.runner.launch import Options, Outcome, run_studies
from panelkit.runner.ownership import recorded_provenance
from panelkit.runner.run import Run
from panelkit.runner.verification import compare_runs

INTERRUPTED = 130


def _run(studies: Sequence[Path], out: Path, options: Options) -> tuple[Run, Outcome]:
    progress = Progress()
    progress.say(f"Reading {listing(studies)}")
    with Run(out, progress.say) as run, ExitStack() as stack:
        if options.quiet:
            stack.enter_context(progress).status = run.progress
        return run, run_studies(run, studies, options)


def _causes(run: Run, outcome: Outcome) -> list[str]:
    """Snakemake's last words stand in where no job has a cause to give."""
    causes = run.failure_lines() if run.started else []
    return causes if causes or outcome.succeeded else outcome.transcript.strip().splitlines()[-15:]


def run_and_report(studies: Sequence[Path], out: Path, options: Options) -> int:
    try:
        run, outcome = _run(studies, out, options)
    except KeyboardInterrupt:
        click.echo("Interrupted: finished jobs are kept, and the same command resumes.", err=True)
        return INTERRUPTED
    if run.is_current and outcome.succeeded and not options.extra:
        click.echo("Nothing to be done: every result is up to date.")
    causes = _causes(run, outcome)
    # With Snakemake's own options nothing may have run, and an old report must not look new.
    for study in run.studies.values() if run.started or not options.extra else ():
        for line in summary_lines(study) if run.started or not study.outdated else ():
            click.echo(line)
    if outcome.succeeded and not causes:
        return 0
    logs = out / (next(iter(run.studies)) if len(run.studies) == 1 else "*") / "logs"
    ending = f"The run did not finish. Finished jobs are kept, and logs are in {logs}."
    click.echo("\n".join([*causes, ending]), err=True)
    return 1


def verify_study(study: Path, out: Path, cores: str, tolerance: float) -> int:
    recorded = StudyFolder.of(study, out)
    if not recorded_provenance(recorded):
        raise PanelkitError(
            f"{recorded.path} holds no finished run to verify. Point --out at the folder that "
            f"holds '{recorded.path.name}'."
        )
    with tempfile.TemporaryDirectory(prefix="panelkit-") as scratch:
        try:
            run, outcome = _run([study], Path(scratch), Options(cores))
        except KeyboardInterrupt:
            click.echo("Interrupted: nothing is verified.", err=True)
            return INTERRUPTED
        if (causes := _causes(run, outcome)) or not outcome.succeeded:
            raise PanelkitError("\n".join(["The rerun failed, so nothing is verified.", *causes]))
        verdict = compare_runs(recorded, StudyFolder.of(study, Path(scratch)), tolerance)
    click.echo("\n".join(verdict.lines()))
    return int(not verdict.agrees)
