"""Run one job, and put its files in place only if it read what it was meant to read.

A worker writes in a scratch folder alone. The process that asked moves the files, so a worker
that outlives it can change no result.
"""

from __future__ import annotations

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from secrets import token_hex

from panelkit.errors import PanelkitError
from panelkit.runner.cluster import STOPPED_BY_CLUSTER, await_files
from panelkit.runner.fingerprints import Hashes, file_hash, stamp
from panelkit.runner.folder import PAGE, StudyFolder
from panelkit.runner.ownership import discard, is_our_log, log_heading, refuse_foreign
from panelkit.runner.plan import REPORT, Plan, PlannedJob, saved_plan
from panelkit.runner.receipts import Receipt, blocked_by, read_receipt, receipt_for
from panelkit.runner.workers import Died, Stopped, Workers
from panelkit.storage import move_file, write_text

_ATTEMPTS = 3


@dataclass(frozen=True)
class Executor:
    """`shown` is the folder as the user knows it. A `remote` one works on a cluster's node."""

    plan: Plan
    folder: StudyFolder
    shown: Path
    workers: Workers
    hashes: Hashes
    remote: bool = False

    def run(self, job: PlannedJob, threads: int = 1) -> Receipt:
        """The receipt, which is saved whether or not the job succeeded."""
        self._check_wanted(job)
        try:
            write_text(self.folder.log(job.name), log_heading(job, self.folder))
            receipt = self._attempt(job, threads)
        except (PanelkitError, OSError) as error:
            cause = STOPPED_BY_CLUSTER if self.remote and isinstance(error, Died) else str(error)
            receipt = replace(Receipt.of(job), failure=cause)
        if receipt.failure:
            return self.record_failure(job, receipt)
        self._log(job, "Done.")
        return receipt

    def record_failure(self, job: PlannedJob, receipt: Receipt) -> Receipt:
        self._check_wanted(job)
        if earlier := read_receipt(self.folder.receipt(job.name)):
            try:
                discard(earlier.outputs, self.folder)
            except (PanelkitError, OSError):  # they stay on record as ours, for the next run
                receipt = replace(receipt, outputs=earlier.outputs)
        receipt.save(self.folder)
        self._log(job, f"Error: {receipt.failure}")
        return receipt

    def _log(self, job: PlannedJob, line: str) -> None:
        if is_our_log(self.folder.log(job.name)):
            with suppress(OSError), self.folder.log(job.name).open("a", encoding="utf-8") as log:
                print(line, file=log)

    def _check_wanted(self, job: PlannedJob) -> None:
        """A cluster job may outlive its run, and the study be edited and run again meanwhile."""
        if not self.remote:
            return
        latest = saved_plan(self.folder)
        if latest is None or _lineage(job, self.plan) != _lineage(job, latest):
            raise Stopped

    def _attempt(self, job: PlannedJob, threads: int) -> Receipt:
        needs = [self._receipt_of(self.plan.jobs[name]) for name in job.needs]
        failed = [need for need in needs if need.failure]
        # The report shows whatever there is.
        if failed and (job.name != REPORT or len(failed) == len(needs)):
            return blocked_by(failed[0], job)
        inputs = dict(pair for need in needs if not need.failure for pair in need.outputs.items())
        request = {
            "step": job.step,
            "ticket": job.ticket,
            "study": self.plan.study,
            "folder": str(self.folder.path),
            "log": str(self.folder.log(job.name)),
            "outputs": job.outputs,
            "inputs": inputs,
            "failures": {need.job: need.failure for need in failed},
        }
        paths = [*map(Path, job.files), *(self.folder.path / name for name in inputs)]
        self._await(paths)
        for _ in range(_ATTEMPTS):
            with self._stage() as stage:
                before = [stamp(path) for path in paths]
                try:
                    warnings = self.workers.ask({**request, "stage": str(stage)}, threads)
                finally:  # a changed input is the cause of whatever else went wrong
                    self._check_read(job, inputs)
                # A file that was changed and changed back may have been read in between.
                if before == [stamp(path) for path in paths]:
                    receipt = replace(Receipt.of(job), inputs=inputs, warnings=warnings or [])
                    return self._commit(job, receipt, stage)
        raise PanelkitError("Another program keeps writing to its input. Run again afterwards.")

    def _receipt_of(self, need: PlannedJob) -> Receipt:
        self._await([self.folder.receipt(need.name)])
        missing = replace(Receipt.of(need), failure="It has not been run.")
        return receipt_for(need, self.folder) or missing

    def _await(self, paths: Iterable[Path]) -> None:
        if self.remote:
            await_files(paths)

    def _check_read(self, job: PlannedJob, inputs: dict[str, str]) -> None:
        expected = {self.folder.path / name: then for name, then in inputs.items()}
        expected |= {Path(path): then for path, then in job.files.items()}
        for path, then in expected.items():
            if self.hashes.of(path, afresh=str(path) in job.files) != then:
                raise PanelkitError(f"{path.name} changed during the run. Run again.")

    @contextmanager
    def _stage(self) -> Iterator[Path]:
        stage = self.folder.stages / token_hex(4)
        stage.mkdir(parents=True)
        try:
            yield stage
        finally:
            shutil.rmtree(stage, ignore_errors=True)

    def _commit(self, job: PlannedJob, receipt: Receipt, stage: Path) -> Receipt:
        """The receipt comes first: after a kill, it tells that the files in place are ours."""
        files = {path.relative_to(stage).as_posix(): path for path in sorted(stage.rglob("*"))}
        outputs = {name: file_hash(path) or "" for name, path in files.items() if path.is_file()}
        self._check_wanted(job)
        earlier = read_receipt(self.folder.receipt(job.name)) or receipt
        refuse_foreign(outputs, self.folder, earlier.outputs, self.shown)
        discard(earlier.outputs, self.folder)
        receipt = replace(receipt, outputs=outputs)
        receipt.save(self.folder)
        for name in sorted(outputs, key=lambda name: name == PAGE):
            move_file(files[name], self.folder.path / name)
            self.hashes.note(self.folder.path / name, outputs[name])
        return receipt


def _lineage(job: PlannedJob, plan: Plan) -> dict[str, str]:
    """The keys that a plan has for the job and for all that leads to it, and its code."""
    keys, waiting = {"": plan.code}, [job.name]
    while waiting:
        if (name := waiting.pop()) not in keys and name in plan.jobs:
            keys[name] = plan.jobs[name].key
            waiting += plan.jobs[name].needs
    return keys
