"""`run` and `verify`: progress, then a short summary."""

import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import click

from panelkit.errors import PanelkitError, counted, listing
from panelkit.results import TestResult
from panelkit.runner.comparison import changed_inputs, changed_tables, paired_numbers
from panelkit.runner.folder import StudyFolder
from panelkit.runner.hooks import failures
from panelkit.runner.launch import Outcome, run_studies
from panelkit.runner.plan import Plan
from panelkit.storage import read_json

_MOST_VERDICTS = 12


class Progress:
    """One line that updates on a terminal; in a log, a line every tenth of the jobs."""

    def __init__(self) -> None:
        self.stream, self.start, self.tenths = sys.stderr, time.monotonic(), 0

    def __call__(self, done: int, total: int) -> None:
        line = f"{done:,} of {counted(total, 'job')} done, {time.monotonic() - self.start:.0f} s"
        if self.stream.isatty():
            filled = 30 * done // total
            self.stream.write(f"\r[{'#' * filled:<30}] {line}")
        elif 10 * done // total > self.tenths:
            self.stream.write(f"{line}\n")
        self.tenths = 10 * done // total
        self.stream.flush()

    def close(self) -> None:
        if self.stream.isatty():
            self.stream.write("\r\033[K")


def _run_quietly(studies: Sequence[Path], out: Path, cores: str, profile: str | None) -> Outcome:
    progress = Progress()
    try:
        return run_studies(studies, out, cores=cores, profile=profile, progress=progress)
    finally:
        progress.close()


def run_and_report(
    studies: Sequence[Path],
    out: Path,
    cores: str,
    profile: str | None,
    extra: Sequence[str],
    verbose: bool,
) -> int:
    if verbose or extra:
        outcome = run_studies(studies, out, cores=cores, profile=profile, extra=extra)
    else:
        outcome = _run_quietly(studies, out, cores, profile)
    if outcome.jobs_run == 0 and outcome.succeeded:
        click.echo("Nothing to be done: every result is up to date.")
    # With Snakemake's own options nothing may have run, and an old report must not look new.
    for plan in outcome.plans.values() if not extra else ():
        folder = StudyFolder(out / plan.name)
        if folder.report.exists() and (outcome.succeeded or outcome.jobs_run):
            click.echo("\n".join(_summary(plan, folder, brief=outcome.jobs_run == 0)))
    if not outcome.succeeded:
        click.echo("\n".join(_failure_lines(outcome, out)), err=True)
    return int(not outcome.succeeded)


def _summary(plan: Plan, folder: StudyFolder, *, brief: bool) -> Iterator[str]:
    sections = {kind: plan.jobs(f"{kind}s") for kind in ("model", "test", "simulation")}
    counts = [counted(len(jobs), kind) for kind, jobs in sections.items() if jobs]
    yield f"{plan.name}: {', '.join(counts) or 'the data alone'}"
    if not brief:
        documents = {
            job: read_json(folder.result(job)) for jobs in sections.values() for job in jobs
        }
        yield from (f"  {line}" for line in _findings(documents, folder))
    yield f"  Report: {folder.report}"


def _findings(documents: dict[str, dict[str, object]], folder: StudyFolder) -> Iterator[str]:
    from panelkit.reporting.verdicts import verdict

    tests = [
        TestResult.from_dict(document)
        for job, document in documents.items()
        if "statistic" in document and not job.startswith("tests/diagnose.")
    ]
    settings = read_json(folder.ticket("report"))["report"] or {}
    level = float(settings.get("level") or 0.05)
    yield from (f"{test.name}: {verdict(test, level)}" for test in tests[:_MOST_VERDICTS])
    if len(tests) > _MOST_VERDICTS:
        yield f"... and {len(tests) - _MOST_VERDICTS} more tests."
    if folder.diagnosis.exists():
        yield f"diagnose: {read_json(folder.diagnosis)['recommendation']}"
    if warned := [job.split("/")[1] for job, one in documents.items() if one.get("warnings")]:
        yield f"The report has warnings about {listing(warned)}."


def _failure_lines(outcome: Outcome, out: Path) -> Iterator[str]:
    causes = [cause for name in outcome.plans for cause in failures(StudyFolder(out / name))]
    if outcome.jobs_run is not None:  # otherwise Snakemake has shown all this itself
        yield from causes[:20] or outcome.transcript.strip().splitlines()[-15:]
    yield f"The run did not finish. Finished jobs are kept, and logs are in {out / '*' / 'logs'}."


def verify_study(study: Path, out: Path, cores: str, tolerance: float) -> int:
    recorded = StudyFolder.of(study, out)
    if not recorded.provenance.exists():
        raise PanelkitError(
            f"{recorded.path} holds no finished run to verify. Point --out at the folder that "
            f"holds '{recorded.path.name}'."
        )
    with tempfile.TemporaryDirectory(prefix="panelkit-") as scratch:
        rerun = StudyFolder.of(study, Path(scratch))
        outcome = _run_quietly([study], Path(scratch), cores, None)
        if not outcome.succeeded:
            causes = "\n".join(failures(rerun)) or outcome.transcript[-2000:]
            raise PanelkitError(f"The rerun failed, so nothing is verified.\n{causes}")
        pairs, notes = list(paired_numbers(recorded, rerun)), list(changed_inputs(recorded, rerun))
        notes += changed_tables(recorded, rerun)
    different = [pair for pair in pairs if not pair.agrees(tolerance)]
    for pair in different:
        click.echo(f"{pair.place}: recorded {pair.recorded}, rerun {pair.rerun}")
    for note in notes:
        click.echo(f"Note: {note}")
    verdict = f"{len(different):,} of {len(pairs):,} numbers differ" if different else ""
    click.echo(f"{verdict or f'All {len(pairs):,} numbers agree'} (tolerance {tolerance:g}).")
    return int(bool(different))
