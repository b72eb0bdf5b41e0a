"""What each job read and wrote, and from that alone, which jobs are current."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from panelkit.runner.fingerprints import Hashes, code_hash
from panelkit.runner.folder import StudyFolder, stays_inside
from panelkit.runner.plan import Plan, PlannedJob
from panelkit.storage import write_text


@dataclass(frozen=True)
class Receipt:
    """`inputs` and `outputs` give hashes by path within the study's folder.

    `failure` says why the job failed; it is `blocked` if that was for want of another job.
    """

    job: str
    key: str
    code: str
    inputs: dict[str, str] = field(default_factory=dict)
    outputs: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    failure: str = ""
    blocked: bool = False

    @classmethod
    def of(cls, job: PlannedJob) -> Receipt:
        return cls(job.name, job.key, code_hash())

    def save(self, folder: StudyFolder) -> None:
        write_text(folder.receipt(self.job), json.dumps(vars(self)))


def read_receipt(path: Path) -> Receipt | None:
    """None if there is none or it is damaged."""
    try:
        receipt = Receipt(**json.loads(path.read_bytes()))
        return receipt if all(map(stays_inside, [receipt.job, *receipt.outputs.keys()])) else None
    except (OSError, ValueError, TypeError, AttributeError):
        return None


def receipt_for(job: PlannedJob, folder: StudyFolder) -> Receipt | None:
    """The receipt of this very job, and not of what its name meant before an edit."""
    receipt = read_receipt(folder.receipt(job.name))
    return receipt if receipt and receipt.key == job.key else None


def read_receipts(folder: StudyFolder) -> dict[str, Receipt]:
    found = map(read_receipt, folder.receipts.rglob("*.json"))
    return {receipt.job: receipt for receipt in found if receipt}


@dataclass(frozen=True)
class Assessment:
    """`damaged` are the missing or changed outputs of jobs that would otherwise be current."""

    current: set[str]
    damaged: list[str]


def assess(
    plan: Plan, folder: StudyFolder, receipts: Mapping[str, Receipt], hashes: Hashes
) -> Assessment:
    """A job is current if this code made its outputs from this slice of the study and from the
    present outputs of current jobs, and they are unchanged."""
    current: set[str] = set()
    damaged: list[str] = []
    for name, job in plan.jobs.items():
        receipt = receipts.get(name)
        if not receipt or receipt.failure or (receipt.key, receipt.code) != (job.key, code_hash()):
            continue
        outputs = receipt.outputs.items()
        changed = [path for path, then in outputs if hashes.of(folder.path / path) != then]
        damaged += changed
        if not changed and current.issuperset(job.needs):
            present = dict(pair for need in job.needs for pair in receipts[need].outputs.items())
            if receipt.inputs == present:
                current.add(name)
    return Assessment(current, damaged)


def failures(plan: Plan, receipts: Mapping[str, Receipt]) -> dict[str, Receipt]:
    """A receipt for each job that failed, and for each that could not run for that reason."""
    failed: dict[str, Receipt] = {}
    for name, job in plan.jobs.items():
        receipt = receipts.get(name)
        if receipt and receipt.key == job.key:
            if receipt.failure:
                failed[name] = receipt
        elif need := next((failed[need] for need in job.needs if need in failed), None):
            failed[name] = blocked_by(need, job)
    return failed


def blocked_by(need: Receipt, job: PlannedJob) -> Receipt:
    cause = need.failure if need.blocked else f"It needs {need.job}, which failed. {need.failure}"
    return Receipt(job.name, job.key, code_hash(), failure=cause, blocked=True)
