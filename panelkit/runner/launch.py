"""Run Snakemake on some studies, from anywhere."""

from __future__ import annotations

import io
from collections.abc import Sequence
from contextlib import ExitStack, chdir, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path

from panelkit.errors import PanelkitError
from panelkit.runner.fingerprints import ROOT
from panelkit.runner.hooks import Refusal, launching
from panelkit.runner.run import Run
from panelkit.storage import write_json


@dataclass(frozen=True)
class Options:
    """`extra` goes to Snakemake. If it is `quiet`, Snakemake's output stays off the terminal."""

    cores: str = "all"
    profile: str | None = None
    extra: Sequence[str] = ()
    quiet: bool = True


@dataclass(frozen=True)
class Outcome:
    """`transcript` is what Snakemake said, unless it spoke to the terminal itself."""

    succeeded: bool
    transcript: str = ""


def run_studies(run: Run, studies: Sequence[Path], options: Options) -> Outcome:
    """In this process, so that killing it leaves no scheduler running."""
    transcript = io.StringIO()
    with ExitStack() as stack:
        if options.quiet:
            stack.enter_context(redirect_stderr(transcript))
            stack.enter_context(redirect_stdout(transcript))
        run.open(studies, meanwhile=partial(import_module, "snakemake.cli"))
        if run.is_current and not options.extra:
            return Outcome(True)
        if options.profile is None:
            run.workers.warm_up()
        config = run.out / ".snakemake" / "panelkit.json"
        write_json(config, {"studies": [study.name for study in studies], "out": "."})
        stack.enter_context(chdir(Path.cwd()))
        stack.enter_context(launching(run))
        succeeded = _snakemake([*_arguments(run.out, config, options), *options.extra])
    if run.interrupted:
        raise KeyboardInterrupt
    return Outcome(succeeded, transcript.getvalue())


def _arguments(out: Path, config: Path, options: Options) -> list[str]:
    settings = {
        "--snakefile": ROOT / "Snakefile",
        "--workflow-profile": ROOT / "profiles" / "default",
        "--configfile": config,
        "--directory": out,
        "--cores": options.cores,
    }
    if (profile := options.profile) is not None:
        shipped = ROOT / "workflow" / "profiles" / profile
        if profile == "default":
            shipped = ROOT / "profiles" / profile
        is_shipped = not Path(profile).exists() and shipped.is_dir()
        settings["--profile"] = shipped if is_shipped else profile
    return [*(str(word) for setting in settings.items() for word in setting), "--nolock"]


def _snakemake(arguments: list[str]) -> bool:
    from snakemake.cli import main

    try:
        main(arguments)
    except Refusal as refusal:
        raise PanelkitError(refusal.cause) from None
    except SystemExit as stopped:
        return not stopped.code
    return True
