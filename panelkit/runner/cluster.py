"""What a cluster needs: small jobs that share an allocation, and an end to waiting."""

from __future__ import annotations

import subprocess
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Collection, Iterable
from pathlib import Path
from typing import Any

from panelkit.runner.fingerprints import digest
from panelkit.runner.plan import Plan

BATCH_SIZE = 25
# How many seconds a file that another node wrote may take to show.
_LATENCY = 60
STOPPED_BY_CLUSTER = (
    "The cluster ended it, most likely for lack of memory or time. Raise `mem_mb` or `runtime` in "
    "a copy of the profile; the cluster's own logs are in .snakemake/ in the output folder."
)


def batches(plan: Plan, outdated: Collection[str]) -> dict[str, list[str]]:
    """The small jobs to be run, by the name of their batch.

    Those of a batch have one rule and one depth in the graph, so none waits for another, and no
    two batches wait for each other.
    """
    depths: dict[str, int] = {}
    alike = defaultdict(list)
    for name, job in plan.jobs.items():
        depths[name] = 1 + max((depths[need] for need in job.needs), default=0)
        if job.small and name in outdated:
            alike[job.rule, depths[name]].append(name)
    groups = (
        names[start : start + BATCH_SIZE]
        for names in alike.values()
        for start in range(0, len(names), BATCH_SIZE)
    )
    return {f"batches/{digest(group)[:12]}": group for group in groups if len(group) > 1}


def await_files(paths: Iterable[Path]) -> None:
    deadline = time.monotonic() + _LATENCY
    for path in paths:
        while not path.exists() and time.monotonic() < deadline:
            time.sleep(1)


def queued_jobs(run_name: str) -> set[str] | None:
    """The ids that Slurm still knows, in any state; None if it does not answer."""
    words = ["squeue", "--all", "--array", "--states=all", "--noheader", "--format=%i"]
    words += ["--name", run_name]
    try:
        listed = subprocess.run(words, capture_output=True, text=True, check=True, timeout=60)
    except (OSError, subprocess.SubprocessError):
        return None
    return set(listed.stdout.split())


def settle_vanished_jobs(executor: Any, has_ended_well: Callable[[Any], bool]) -> None:
    """Let a job that has left `squeue` count as ended, well or badly as its receipts say.

    Slurm forgets a job some minutes after its end, and Snakemake's executor then waits for ever.
    It also loses sight of all its jobs when one query fails.
    """
    check = executor.check_active_jobs
    settled: set[int] = set()

    def noting(report: Callable[..., None]) -> Callable[..., None]:
        def noted(info: Any, *arguments: Any, **keywords: Any) -> None:
            settled.add(id(info))
            report(info, *arguments, **keywords)

        return noted

    async def check_active_jobs(active: list[Any]) -> AsyncIterator[Any]:
        settled.clear()
        async for _ in check(active):
            pass
        unsettled = [info for info in active if id(info) not in settled]
        queued = queued_jobs(executor.run_uuid) if unsettled else None
        for info in unsettled:
            is_elsewhere = any(
                map(info.job.resources.get, ("cluster", "clusters", "slurm_cluster"))
            )
            if queued is None or is_elsewhere or str(info.external_jobid) in queued:
                yield info
            elif has_ended_well(info.job):
                executor.report_job_success(info)
            else:
                executor.report_job_error(info, msg="The job left the queue without a result. ")

    executor.report_job_success = noting(executor.report_job_success)
    executor.report_job_error = noting(executor.report_job_error)
    executor.check_active_jobs = check_active_jobs
