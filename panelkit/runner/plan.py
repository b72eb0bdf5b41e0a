"""A study's jobs. The plan is saved, so a run with nothing to do loads no numerical library."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from panelkit.errors import PanelkitError, SpecError
from panelkit.runner.folder import StudyFolder
from panelkit.storage import read_json
from panelkit.version import __version__


@dataclass(frozen=True)
class Plan:
    """`needs` gives, by ticket, the files that the job reads, relative to the study's folder.

    `stamps` says how the study file and all that it names stood when the plan was made.
    """

    name: str
    study: str
    version: str
    stamps: dict[str, list[int]]
    needs: dict[str, list[str]]

    def inputs(self, job: str) -> list[str]:
        return [f"{self.name}/{path}" for path in self.needs[job]]

    def jobs(self, section: str) -> list[str]:
        return [job for job in self.needs if job.startswith(f"{section}/")]


def stamp(path: Path) -> list[int]:
    """The change time also betrays a file that was replaced by an older copy."""
    status = path.stat()
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def saved_plan(folder: StudyFolder) -> Plan:
    return Plan(**read_json(folder.plan))


def _current_plan(study: Path, folder: StudyFolder) -> Plan | None:
    try:
        plan = saved_plan(folder)
        current = (
            (plan.version, plan.study) == (__version__, str(study.absolute()))
            and all(stamp(Path(path)) == then for path, then in plan.stamps.items())
            and all(folder.ticket(job).exists() for job in plan.needs)
            and folder.origin.exists()
        )
    except (PanelkitError, OSError, TypeError):
        return None
    return plan if current else None


def plan_studies(studies: Iterable[Path], out: Path) -> dict[str, Plan]:
    """Validate every study that changed and then, if all are sound, write their tickets."""
    folders: dict[StudyFolder, Path] = {}
    for study in studies:
        other = folders.setdefault(StudyFolder.of(study, out), study)
        if other.resolve() != study.resolve():
            raise SpecError(f"{other} and {study} would share one output folder. Rename one.")
    plans = {folder: _current_plan(study, folder) for folder, study in folders.items()}
    if outdated := [folder for folder, plan in plans.items() if plan is None]:
        from panelkit.runner.planner import Planner

        for planner in [Planner(folders[folder], folder) for folder in outdated]:
            plans[planner.folder] = planner.save()
    return {plan.name: plan for plan in plans.values() if plan}
