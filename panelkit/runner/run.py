"""A run of some studies: its lock, its plans, its workers, and what the Snakefile calls."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from panelkit.errors import PanelkitError, SpecError
from panelkit.runner.cluster import settle_vanished_jobs
from panelkit.runner.execution import Executor
from panelkit.runner.fingerprints import Hashes
from panelkit.runner.folder import StudyFolder
from panelkit.runner.lock import locked
from panelkit.runner.plan import REPORT, RULES, Plan, saved_plan
from panelkit.runner.study_run import StudyRun
from panelkit.runner.workers import Stopped, Workers


class JobFailed(Exception):
    """Tells Snakemake that a job failed. The cause is also in the job's receipt."""


class Run:
    """`say` takes lines for the user. As a context, it ends its workers and frees its lock."""

    def __init__(self, out: Path, say: Callable[[str], None]) -> None:
        self.shown, self.out, self.say = out, out.absolute(), say
        self.studies: dict[str, StudyRun] = {}
        self.workers, self.hashes = Workers(), Hashes()
        self.interrupted = self.started = False
        self._workflow: Any = None
        self._scheduled: list[Any] = []
        self._unrecorded: dict[str, None] = {}
        self._marks_laid = False
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        is_main = threading.current_thread() is threading.main_thread()
        if is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            before = signal.signal(signal.SIGINT, self._interrupt)
            self._stack.callback(signal.signal, signal.SIGINT, before)
        return self

    def __exit__(self, *_: object) -> None:
        self.workers.stop()
        self._stack.close()

    def _interrupt(self, *_: object) -> None:
        self.interrupted = True
        self.workers.stop()
        raise KeyboardInterrupt

    def open(self, studies: Sequence[Path], meanwhile: Callable[[], object] = object) -> None:
        """Validate every study that changed, and find what is outdated. No result is touched."""
        folders = _folders(studies, self.out)
        self._stack.enter_context(locked(self.shown))
        plans = {folder: saved_plan(folder) for folder in folders}
        holding = {
            folder: plan
            for folder, plan in plans.items()
            if plan and plan.still_holds(folders[folder], self.hashes)
        }
        if unplanned := [folder for folder in folders if folder not in holding]:
            self.workers.warm_up()
            with ThreadPoolExecutor(1) as thread:
                made = thread.submit(lambda: {one: self._plan(folders[one]) for one in unplanned})
                meanwhile()
                holding |= made.result()
        for folder in folders:
            self._add(holding[folder], folder).inspect()
        for folder in unplanned:
            self.studies[folder.path.name].save_if_current()

    def open_on_node(self, names: Sequence[str]) -> None:
        """A cluster job takes the saved plans: the study may have been edited since."""
        self._marks_laid = True
        for folder in (StudyFolder(self.out / name) for name in names):
            if plan := saved_plan(folder):
                self._add(plan, folder, remote=True)

    def _plan(self, study: Path) -> Plan:
        try:
            return Plan.from_dict(self.workers.ask({"step": "plan", "study": str(study)}))
        except PanelkitError as error:
            named = str(study) in str(error) or study.name in str(error)
            raise SpecError(error if named else f"{study} could not be read. {error}") from None

    def _add(self, plan: Plan, folder: StudyFolder, *, remote: bool = False) -> StudyRun:
        name = folder.path.name
        executor = Executor(plan, folder, self.shown / name, self.workers, self.hashes, remote)
        self.studies[name] = StudyRun(executor)
        return self.studies[name]

    @property
    def is_current(self) -> bool:
        return not any(study.outdated for study in self.studies.values())

    # What the rules ask. `wildcards` has a `study`, and a `unit` or a `file`.

    def serve(self, workflow: Any) -> Self:
        self._workflow = workflow
        return self

    def _study(self, name: str) -> StudyRun:
        # Not sooner, since Snakemake chooses its executor after it has read the Snakefile.
        if not self._marks_laid:
            self._marks_laid = True
            for study in self.studies.values():
                study.lay_marks(on_cluster=self._workflow.non_local_exec)
        return self.studies[name]

    def reports(self, _: Any) -> list[str]:
        return [self._study(name).mark(REPORT) for name in self.studies]

    def needs(self, wildcards: Any) -> list[str]:
        return self._study(wildcards.study).needs(wildcards.unit)

    def maker(self, wildcards: Any) -> str:
        """The rule `file` is forced, or Snakemake would take a stale file for a finished one."""
        self._workflow.dag.forcerules.add(self._workflow.get_rule("file"))
        study = self._study(wildcards.study)
        return study.mark(study.maker_of(wildcards.file))

    def outputs(self, wildcards: Any) -> str:
        jobs = self.studies[wildcards.study].members(wildcards.unit)
        return ", ".join(f"{wildcards.study}/{job.outputs[0]}" for job in jobs)

    def execute(self, wildcards: Any, threads: int, mark: str) -> None:
        """A batch goes on after a failure, and fails only if all its jobs do."""
        study = self.studies[wildcards.study]
        try:
            receipts = [study.executor.run(job, threads) for job in study.members(wildcards.unit)]
        except Stopped:
            raise JobFailed("The run has ended.") from None
        except (PanelkitError, OSError) as error:  # not even a receipt could be written
            self._unrecorded[f"{study.name}: Cannot write to {study.shown}. {error}"] = None
            raise JobFailed(error) from None
        if all(receipt.failure for receipt in receipts):
            raise JobFailed(receipts[0].failure)
        Path(mark).touch()

    # The hooks.

    def before_jobs(self) -> None:
        workflow = self._workflow
        if workflow.touch:
            raise PanelkitError("--touch cannot make a result current. Run without it.")
        stop_polling(workflow.scheduler)
        executor = workflow.scheduler._executor
        if hasattr(executor, "run_uuid") and "slurm" in type(executor).__module__:
            settle_vanished_jobs(executor, self._has_ended_well)
        scheduled = [job for job in workflow.dag.needrun_jobs() if job.rule.name in RULES]
        for study in self.studies.values():
            forced = {job.name for unit in _units(scheduled, study) for job in study.members(unit)}
            for line in study.clear(forced):
                self.say(line)
        self._scheduled, self.started = scheduled, True

    def _has_ended_well(self, job: Any) -> bool:
        return all(
            self.studies[one.wildcards.study].has_ended_well(one.wildcards.unit)
            for one in _ungrouped([job])
        )

    def after_jobs(self) -> None:
        if self.interrupted:
            return
        finished = list(filter(self._workflow.dag.finished, self._scheduled))
        for study in self.studies.values():
            if self._workflow.non_local_exec:
                study.await_receipts(_units(finished, study))
                for unit in _units(self._workflow.scheduler.failed, study):
                    study.record_lost(unit)
            if REPORT in _units(self._scheduled, study):
                study.report_what_there_is()

    def failure_lines(self) -> list[str]:
        lines = (line for study in self.studies.values() for line in study.failure_lines())
        return [*lines, *list(self._unrecorded)[:1]]

    def progress(self) -> tuple[int, int, list[str]]:
        """How many jobs are done, how many there are, and the names of those that are running."""
        if not self._scheduled:
            return 0, 0, []
        workflow, done, total, running = self._workflow, 0, 0, []
        for job in self._scheduled:
            study = self.studies[job.wildcards.study]
            names = [one.name for one in study.members(job.wildcards.unit)]
            total += len(names)
            if workflow.dag.finished(job) or job in workflow.scheduler.failed:
                done += len(names)
            elif job in workflow.scheduler.running:
                prefix = f"{study.name}/" if len(self.studies) > 1 else ""
                running += [prefix + name for name in names]
        return done, total, running


def _ungrouped(jobs: Any) -> Iterator[Any]:
    """A profile may gather Snakemake's jobs into groups."""
    for job in jobs:
        yield from job.jobs if job.is_group() else [job]


def _units(jobs: Any, study: StudyRun) -> Iterator[str]:
    """The study's units among some of Snakemake's jobs."""
    for job in _ungrouped(jobs):
        if job.rule.name in RULES and job.wildcards.study == study.name:
            yield job.wildcards.unit


def _folders(studies: Sequence[Path], out: Path) -> dict[StudyFolder, Path]:
    by_name: dict[str, Path] = {}
    for study in studies:
        other = by_name.setdefault(study.stem.casefold(), study)  # as some file systems do
        if other.resolve() != study.resolve():
            raise SpecError(f"{other} and {study} would share one output folder. Rename one.")
    return {StudyFolder.of(study, out): study for study in by_name.values()}


def stop_polling(scheduler: Any) -> None:
    """Drop Snakemake's default limit of 100 job starts a second. Any other limit stands.

    Under a limit, each finished job leaves a timer that rescans all waiting jobs every second. With
    hundreds of jobs that takes half a core, and no option turns the limit off.
    """
    limiter = getattr(scheduler, "job_rate_limiter", None)
    if limiter is not None and (limiter.max_jobs, limiter.timespan) == (100, 1):
        scheduler.job_rate_limiter = None
