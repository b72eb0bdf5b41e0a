"""What the Snakefile calls before and after its jobs. The working folder is the output folder."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from panelkit.errors import PanelkitError
from panelkit.runner.folder import StudyFolder
from panelkit.runner.plan import Plan, plan_studies, saved_plan

# How a job's log introduces the sentence that says why it failed.
FAILURE_MARK = "Error: "
_BESIDE_REPORT = (
    "report.pdf",
    "estimates.csv",
    "macros.tex",
    "diagnosis.json",
    "tables/*.tex",
    "figures/*.pdf",
)


def load_plans(config: Mapping[str, Any], *, remote: bool) -> dict[str, Plan]:
    """A cluster job takes the saved plans: the study may have been edited since they were made."""
    listed = config["studies"]
    studies = [Path(path) for path in ([listed] if isinstance(listed, str) else listed)]
    try:
        if remote or config.get("planned"):
            return {study.stem: saved_plan(StudyFolder.of(study, Path())) for study in studies}
        return plan_studies(studies, Path(config.get("out", "results")))
    except PanelkitError as error:
        # Snakemake would add a traceback to any other exception.
        raise SystemExit(f"{FAILURE_MARK}{error}") from None


def stop_polling(scheduler: Any) -> None:
    """Drop Snakemake's default limit of 100 job starts a second. Any other limit stands.

    Under a limit, each finished job leaves a timer that rescans all waiting jobs every second. With
    hundreds of jobs that takes half a core, and no option turns the limit off.
    """
    limiter = getattr(scheduler, "job_rate_limiter", None)
    if limiter is not None and (limiter.max_jobs, limiter.timespan) == (100, 1):
        scheduler.job_rate_limiter = None


def before_jobs(plans: Mapping[str, Plan], outdated: Iterable[str]) -> None:
    """Remove all that is about to be remade, so nothing stale outlives a failure or a kill."""
    files = {Path(file) for file in outdated}
    for file in sorted(files, key=lambda file: not file.name.startswith("report.")):
        file.unlink(missing_ok=True)
    for plan in plans.values():
        folder = StudyFolder(Path(plan.name))
        if folder.report in files:
            for file in list(_leftovers(plan, folder)):
                file.unlink(missing_ok=True)


def _leftovers(plan: Plan, folder: StudyFolder) -> Iterator[Path]:
    """What the last report wrote, half-written files, and the files of jobs that are gone."""
    for pattern in (*_BESIDE_REPORT, "**/.*.partial"):
        yield from folder.path.glob(pattern)
    for section in ("models", "tests", "simulations"):
        for ticket in (folder.work / "tickets" / section).glob("*.json"):
            job = f"{section}/{ticket.stem}"
            if job not in plan.needs:
                yield from (folder.path / f"{job}.{end}" for end in ("json", "parquet", "csv"))
                yield from (folder.logs / f"{job}.log", ticket)
    needed = {path for paths in plan.needs.values() for path in paths}
    for log in folder.logs.glob("chunks/*.log"):
        if f".work/chunks/{log.stem}.json" not in needed:
            yield log


def failures(folder: StudyFolder) -> Iterator[str]:
    """A sentence for each job whose log ends in a failure."""
    for log in sorted(folder.logs.rglob("*.log")):
        text = "\n" + log.read_text(encoding="utf-8", errors="replace")
        if f"\n{FAILURE_MARK}" in text:
            job = log.relative_to(folder.logs).with_suffix("").as_posix()
            cause = text.rpartition(f"\n{FAILURE_MARK}")[2].strip()
            yield f"{folder.path.name}: {job} failed. {cause}"


def after_failure(plans: Mapping[str, Plan]) -> None:
    for plan in plans.values():
        for sentence in failures(StudyFolder(Path(plan.name))):
            print(sentence, file=sys.stderr)
