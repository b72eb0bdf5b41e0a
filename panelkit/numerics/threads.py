"""Work split over threads in a way that cannot change the result."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def thread_count() -> int:
    """OMP_NUM_THREADS, which the workflow sets for each job, or else the usable cores."""
    setting = os.environ.get("OMP_NUM_THREADS", "")
    if setting.isdecimal() and int(setting) > 0:
        return int(setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(work: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """`work` on each item, in order. It gains only where `work` releases the GIL."""
    threads = min(thread_count(), len(items))
    if threads <= 1:
        return [work(item) for item in items]
    context = copy_context()  # holds numpy's handling of errors
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(lambda item: context.copy().run(work, item), items))


def in_blocks(work: Callable[[int, int], Outcome], count: int, size: int) -> list[Outcome]:
    """`work(start, stop)` on blocks of range(count) that do not depend on the thread count."""
    return in_threads(lambda start: work(start, min(start + size, count)), range(0, count, size))
