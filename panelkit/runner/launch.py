"""Run Snakemake on some studies, from anywhere."""

from __future__ import annotations

import io
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, chdir, contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

from panelkit.errors import PanelkitError
from panelkit.runner.plan import Plan, plan_studies
from panelkit.storage import write_json

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the workflow inside the package; a checkout has it beside the package.
ROOT = _PACKAGE if (_PACKAGE / "Snakefile").exists() else _PACKAGE.parent
PROFILES = ROOT / "workflow" / "profiles"
_PROGRESS = re.compile(r"(\d+) of (\d+) steps \(.*done")


@dataclass(frozen=True)
class Outcome:
    """`transcript` is what Snakemake said, unless it spoke to the terminal itself."""

    plans: Mapping[str, Plan]
    succeeded: bool
    jobs_run: int | None
    transcript: str


class _Transcript(io.StringIO):
    def __init__(self, progress: Callable[[int, int], None]) -> None:
        super().__init__()
        self.progress, self.done = progress, 0

    def write(self, text: str) -> int:
        for match in _PROGRESS.finditer(text):
            done, total = int(match[1]), int(match[2]) - 1  # the target is no real job
            if done <= total:
                self.done = done
                self.progress(done, total)
        return super().write(text)


def run_studies(
    studies: Sequence[Path],
    out: Path,
    *,
    cores: str = "all",
    profile: str | None = None,
    extra: Sequence[str] = (),
    progress: Callable[[int, int], None] | None = None,
) -> Outcome:
    """With `progress`, Snakemake's own output is kept off the terminal."""
    with _locked(out):
        plans = plan_studies(studies, out)
        config = out.absolute() / ".snakemake" / "panelkit.json"
        write_json(config, {"studies": [study.name for study in studies], "planned": True})
        arguments = [*_arguments(out, config, cores, profile), *extra]
        transcript = _Transcript(progress) if progress else None
        succeeded = _snakemake(arguments, transcript)
    if transcript is None:
        return Outcome(plans, succeeded, None, "")
    return Outcome(plans, succeeded, transcript.done, transcript.getvalue())


def _arguments(out: Path, config: Path, cores: str, profile: str | None) -> list[str]:
    settings = {
        "--snakefile": ROOT / "Snakefile",
        "--workflow-profile": PROFILES / "default",
        "--configfile": config,
        "--directory": out.absolute(),
        "--cores": cores,
    }
    if profile is not None:
        shipped = not Path(profile).exists() and (PROFILES / profile).is_dir()
        settings["--profile"] = PROFILES / profile if shipped else profile
    # Our own lock dies with its process, so a killed run leaves none behind.
    return [*(str(word) for setting in settings.items() for word in setting), "--nolock"]


def _snakemake(arguments: list[str], transcript: _Transcript | None) -> bool:
    """In this process, so that killing it leaves no scheduler running."""
    with ExitStack() as stack:
        stack.enter_context(chdir(Path.cwd()))
        if transcript is not None:
            stack.enter_context(redirect_stderr(transcript))
            stack.enter_context(redirect_stdout(transcript))
        from snakemake.cli import main

        try:
            main(arguments)
        except SystemExit as stopped:
            return not stopped.code
    return True


@contextmanager
def _locked(out: Path) -> Iterator[None]:
    try:
        (out / ".snakemake").mkdir(parents=True, exist_ok=True)
        descriptor = os.open(out / ".snakemake" / "panelkit.lock", os.O_CREAT | os.O_RDWR, 0o666)
    except OSError as error:
        raise PanelkitError(
            f"Cannot write to {out} ({error.strerror}). Use another --out."
        ) from None
    try:
        _lock(descriptor, out)
        yield
    finally:
        os.close(descriptor)


def _lock(descriptor: int, out: Path) -> None:
    if sys.platform == "win32":
        return
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise PanelkitError(
            f"Another panelkit run is writing to {out}. Wait for it, or use another --out."
        ) from None
    except OSError:  # some cluster file systems have no locks
        return
