"""How the Snakefile finds its run: from `panelkit run`, by itself, or on a cluster's node."""

import atexit
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from panelkit.errors import PanelkitError
from panelkit.runner.run import Run

_LAUNCHED: list[Run] = []


class Refusal(SystemExit):
    """Snakemake would add a traceback to any other exception."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"Error: {cause}")
        self.cause = cause


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except (PanelkitError, OSError) as error:
        raise Refusal(str(error)) from None


@contextmanager
def launching(run: Run) -> Iterator[None]:
    """While this lasts, the Snakefile takes `run`, which is open already."""
    _LAUNCHED.append(run)
    try:
        yield
    finally:
        _LAUNCHED.pop()


def open_run(config: Mapping[str, Any], workflow: Any) -> Run:
    if _LAUNCHED:
        _check_directory(_LAUNCHED[-1].out, workflow, "--out DIR")
        return _LAUNCHED[-1].serve(workflow)
    listed = config["studies"]
    studies = [Path(path) for path in ([listed] if isinstance(listed, str) else listed)]
    # A cluster job starts in the output folder.
    out = Path() if workflow.remote_exec else Path(config.get("out", "results"))
    _check_directory(out, workflow, "--config out=DIR")
    run = Run(out, partial(print, file=sys.stderr)).__enter__()
    atexit.register(run.__exit__)
    with _refusing():
        if workflow.is_main_process:
            run.open(studies)
        else:
            run.open_on_node([study.stem for study in studies])
    return run.serve(workflow)


def _check_directory(out: Path, workflow: Any, remedy: str) -> None:
    """Elsewhere, Snakemake would find marks that no receipt stands behind."""
    if workflow.overwrite_workdir and out.resolve() != Path.cwd().resolve():
        raise Refusal(f"--directory cannot move the results. Use {remedy}.")


def before_jobs(run: Run) -> None:
    with _refusing():
        run.before_jobs()


def after_jobs(run: Run) -> None:
    """`panelkit run` gives its own account of failures."""
    with _refusing():
        run.after_jobs()
    if not _LAUNCHED and not run.interrupted and (lines := run.failure_lines()):
        raise Refusal("\n".join(lines))
