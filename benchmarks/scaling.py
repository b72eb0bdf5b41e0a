"""How time and memory grow at ten times the entities."""

import time
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from statistics import median

import pandas as pd

from benchmarks.timing import REPEATS, fit_panelkit, megabytes
from benchmarks.workloads import WORKLOADS

HEADER = "ten times the entities | time | growth | allocated | growth | over the input"
Work = Callable[[pd.DataFrame], object]


def _seconds(work: Work, frame: pd.DataFrame) -> float:
    start = time.perf_counter()
    work(frame)
    return time.perf_counter() - start


def _allocated(work: Work, frame: pd.DataFrame) -> int:
    tracemalloc.start()
    work(frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _row(title: str, work: Work, name: str) -> list[str]:
    """The two sizes run in turn, so that they share any disturbance."""
    workload = WORKLOADS[name]
    small, large = workload.data(workload.entities), workload.data(10 * workload.entities)
    short, long = [], []
    for _ in range(REPEATS):
        work(small)  # the large run has emptied the caches
        short.append(_seconds(work, small))
        long.append(_seconds(work, large))
    peak = _allocated(work, large)
    return [
        title,
        f"{median(long):.2f} s",
        f"{median(long) / median(short):.1f}x",
        megabytes(peak),
        f"{peak / _allocated(work, small):.1f}x",
        f"{peak / large.memory_usage().sum():.1f}x",
    ]


def scaling_rows(names: Sequence[str]) -> Iterator[list[str]]:
    for name in names:
        yield _row(name, partial(fit_panelkit, workload=WORKLOADS[name]), name)
    yield _row("control: copy the data of `within`", pd.DataFrame.copy, "twoway_within")
