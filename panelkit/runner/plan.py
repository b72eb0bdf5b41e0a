"""A study's jobs. The plan is saved, so a run with nothing to do loads no numerical library."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from panelkit.runner.fingerprints import Hashes, code_hash, digest
from panelkit.runner.folder import StudyFolder, stays_inside
from panelkit.storage import write_text

REPORT = "report"
RULES = ("ingest", "transform", "estimate", "test", "simulate", "summarize", REPORT)


@dataclass(frozen=True)
class PlannedJob:
    """`ticket` is the job's own slice of the study, for the function `step` of `steps.py`.

    `needs` are the jobs whose outputs it reads, and `files` the outside files, by path with their
    hashes. `outputs` are the files that it is sure to write, relative to the study's folder.
    `rule` decides its resources on a cluster, and a `small` job is expected to take seconds.
    """

    name: str
    rule: str
    step: str
    ticket: dict[str, Any]
    needs: list[str]
    files: dict[str, str]
    outputs: list[str]
    small: bool

    @property
    def key(self) -> str:
        """All that the study decides about the outputs. No path is in it, so projects can move."""
        return digest([self.step, self.ticket, self.needs, list(self.files.values())])


@dataclass(frozen=True)
class Plan:
    """Each job comes after those that it needs.

    `sources` has the hash of the study file, whose absolute path is `study`, and of all that it
    names. A plan is `settled` unless one of them may have been written while it was being made.
    """

    study: str
    code: str
    sources: dict[str, str]
    settled: bool
    warnings: list[str]
    jobs: dict[str, PlannedJob]

    def names(self, section: str) -> list[str]:
        return [job for job in self.jobs if job.startswith(f"{section}/")]

    def changed_sources(self, hashes: Hashes) -> list[Path]:
        return [Path(path) for path, then in self.sources.items() if hashes.of(Path(path)) != then]

    def still_holds(self, study: Path, hashes: Hashes) -> bool:
        same = (self.study, self.code) == (str(study.absolute()), code_hash())
        return same and self.settled and not self.changed_sources(hashes)

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "jobs": [vars(job) for job in self.jobs.values()]}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Plan:
        return cls(**{**values, "jobs": {job["name"]: PlannedJob(**job) for job in values["jobs"]}})

    def save(self, folder: StudyFolder) -> None:
        values = self.to_dict()
        write_text(folder.plan, json.dumps({"seal": digest(values), "plan": values}))


def saved_plan(folder: StudyFolder) -> Plan | None:
    """None if there is none, or it is damaged or of another version."""
    try:
        document = json.loads(folder.plan.read_bytes())
        plan = Plan.from_dict(document["plan"])
        sound = document["seal"] == digest(document["plan"]) and all(map(stays_inside, plan.jobs))
    except (OSError, ValueError, TypeError, KeyError):
        return None
    return plan if sound else None
