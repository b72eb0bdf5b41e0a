"""One study in a run: what is current in its folder, and the graph that Snakemake is given.

Snakemake judges by file times, and deletes the outputs of a job that it starts. So it sees no
result, only an empty mark for each job. The marks are laid anew from the receipts for every run.
"""

from __future__ import annotations

import os
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from panelkit.errors import PanelkitError, listing
from panelkit.runner import ownership
from panelkit.runner.cluster import STOPPED_BY_CLUSTER, await_files, batches
from panelkit.runner.execution import Executor
from panelkit.runner.fingerprints import code_hash
from panelkit.runner.folder import WORK, is_public
from panelkit.runner.plan import REPORT, PlannedJob
from panelkit.runner.receipts import Receipt, assess, failures, read_receipts, receipt_for
from panelkit.storage import read_json, remove_file, write_json

MARKS = f"{WORK}/marks"
_MARK_TIME = 1_000_000_000
_MOST_LINES = 10


class StudyRun:
    def __init__(self, executor: Executor) -> None:
        self.executor = executor
        self.plan, self.folder, self.shown = executor.plan, executor.folder, executor.shown
        self.name = self.folder.path.name
        self.outdated: set[str] = set()
        self._batches: dict[str, list[str]] = {}
        self._batch_of: dict[str, str] = {}
        if executor.remote and self._batch_file.exists():
            self._use_batches(read_json(self._batch_file))

    def inspect(self) -> None:
        """Find what is outdated, and refuse a folder that is not this study's. Nothing changes."""
        self._receipts = read_receipts(self.folder)
        self._owned = ownership.owned_files(self.folder, self._receipts)
        ownership.check_study(self.plan, self.folder, self._owned, self.shown)
        assessment = assess(self.plan, self.folder, self._receipts, self.executor.hashes)
        self.outdated, self._damaged = (
            self.plan.jobs.keys() - assessment.current,
            assessment.damaged,
        )
        jobs = [job for name, job in self.plan.jobs.items() if name in self.outdated]
        names = [name for job in jobs for name in (*job.outputs, f"logs/{job.name}.log")]
        ownership.refuse_foreign(names, self.folder, self._owned, self.shown)

    def save_if_current(self) -> None:
        """After a move, a new plan may find nothing to do. The next run need not plan again."""
        if not self.outdated:
            with suppress(PanelkitError, OSError):
                ownership.record_study(self.plan, self.folder)
                self.plan.save(self.folder)

    # The graph. A `unit` is a job or a batch of jobs.

    @property
    def _batch_file(self) -> Path:
        return self.folder.work / "batches.json"

    def _use_batches(self, members: dict[str, list[str]]) -> None:
        self._batches = members
        self._batch_of = {job: batch for batch, jobs in members.items() for job in jobs}

    def lay_marks(self, *, on_cluster: bool) -> None:
        shutil.rmtree(self.folder.path / MARKS, ignore_errors=True)
        self._use_batches(batches(self.plan, self.outdated) if on_cluster else {})
        for job in self.plan.jobs.keys() - self.outdated:
            path = self.folder.path.parent / self.mark(job)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
            os.utime(path, (_MARK_TIME, _MARK_TIME))

    def mark(self, job: str) -> str:
        """Relative to the output folder."""
        unit = self._batch_of.get(job, job)
        return f"{self.name}/{MARKS}/{self.plan.jobs[job].rule}/{unit}.done"

    def members(self, unit: str) -> list[PlannedJob]:
        return [self.plan.jobs[name] for name in self._batches.get(unit, [unit])]

    def needs(self, unit: str) -> list[str]:
        needed = (need for job in self.members(unit) for need in job.needs)
        return list(dict.fromkeys(map(self.mark, needed)))

    def maker_of(self, file: str) -> str:
        return next((job.name for job in self.plan.jobs.values() if file in job.outputs), REPORT)

    # Before and after the jobs.

    def clear(self, forced: Collection[str]) -> Iterator[str]:
        """Remove all that is outdated, so nothing stale outlives a failure or a kill.

        The lines say what is made again for another reason than an edit of the study.
        """
        for name, job in self.plan.jobs.items():
            if name in forced or not self.outdated.isdisjoint(job.needs):
                self.outdated.add(name)
        current = self.plan.jobs.keys() - self.outdated
        # The chunks of a cell that has left a grid are kept, for when it comes back.
        spare = {job for job in self._receipts.keys() - self.plan.jobs if job.startswith("chunks/")}
        kept = current | {job for job in spare if self._receipts[job].code == code_hash()}
        staying = {path for job in kept for path in self._receipts[job].outputs}
        going = {path: then for path, then in self._owned.items() if path not in staying}
        ownership.record_study(self.plan, self.folder)
        self.folder.receipts.mkdir(exist_ok=True)
        moved = ownership.discard(going, self.folder)
        for name in self._receipts.keys() - kept:
            remove_file(self.folder.receipt(name))
        self._sweep({self.folder.log(job) for job in current})
        self.plan.save(self.folder)
        write_json(self._batch_file, self._batches)
        yield from self._reasons(moved)

    def _sweep(self, current_logs: set[Path]) -> None:
        """Old logs, what a killed run left half-written, and the records of version 0.1."""
        for log in set(self.folder.logs.rglob("*.log")) - current_logs:
            if log.stat().st_size and ownership.is_our_log(log):
                remove_file(log)
        scrap = [self.folder.stages]
        if (self.folder.work / "tickets").is_dir():
            remove_file(self.folder.work / "table.parquet")
            scrap += [self.folder.work / "chunks", self.folder.work / "tickets"]
        for path in scrap:
            shutil.rmtree(path, ignore_errors=True)

    def _reasons(self, moved: dict[str, str]) -> Iterator[str]:
        codes = {receipt.code for receipt in self._receipts.values()}
        if codes - {code_hash()}:
            yield f"{self.shown} is made again: another version of the code made it."
        elif self._owned and not codes:
            yield f"{self.shown} has no record of how it was made, so it is made again."
        lines = [
            f"{self.shown / name} was edited or damaged, and is made again. "
            f"That copy is kept as {self.shown / place}."
            for name, place in moved.items()
        ]
        lost = [name for name in self._damaged if name not in moved]
        lines += [
            f"{self.shown / name} is {'missing' if is_public(name) else 'missing or damaged'}, "
            "and is made again."
            for name in lost
        ]
        yield from lines[:_MOST_LINES]
        if rest := [*moved, *lost][_MOST_LINES:]:
            yield f"So are {listing(rest)}."

    def has_ended_well(self, unit: str) -> bool:
        """A batch has, if it got through all its jobs and not all of them failed."""
        receipts = [receipt_for(job, self.folder) for job in self.members(unit)]
        return all(receipts) and any(receipt and not receipt.failure for receipt in receipts)

    def await_receipts(self, units: Iterable[str]) -> None:
        await_files(self.folder.receipt(job.name) for unit in units for job in self.members(unit))

    def record_lost(self, unit: str) -> None:
        """For a unit that Snakemake counts as failed: its jobs that could not even say why."""
        for job in self.members(unit):
            if not receipt_for(job, self.folder):
                lost = replace(Receipt.of(job), failure=STOPPED_BY_CLUSTER)
                self.executor.record_failure(job, lost)

    def report_what_there_is(self) -> None:
        """Snakemake starts no job after a failed one, so the incomplete report is made here."""
        receipts, report = read_receipts(self.folder), self.plan.jobs[REPORT]
        failed = failures(self.plan, receipts)
        if REPORT in failed.keys() - receipts and (failed | receipts).keys() >= set(report.needs):
            for name in failed.keys() - receipts - {REPORT}:
                failed[name].save(self.folder)
            self.executor.run(report)

    def failures(self) -> dict[str, Receipt]:
        return failures(self.plan, read_receipts(self.folder))

    def failure_lines(self) -> Iterator[str]:
        """Jobs that failed for one cause share a line."""
        by_cause: dict[str, list[str]] = {}
        for name, receipt in self.failures().items():
            by_cause.setdefault("" if receipt.blocked else receipt.failure, []).append(name)
        blocked = [
            name for name in by_cause.pop("", []) if is_public(self.plan.jobs[name].outputs[0])
        ]
        for cause, names in by_cause.items():
            yield f"{self.name}: {listing(names)} failed. {cause}"
        if blocked:
            yield f"{self.name}: {listing(blocked)} could therefore not be made."
        if changed := self.plan.changed_sources(self.executor.hashes):
            names = [path.name for path in changed if not path.is_dir()]
            if names and not any("changed during the run" in cause for cause in by_cause):
                yield f"{self.name}: {listing(names)} changed during the run. Run again."
