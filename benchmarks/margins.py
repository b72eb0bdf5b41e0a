"""All average slopes of a logit with 10 variables, with their errors, beside marginaleffects."""

import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from importlib import import_module
from importlib.util import find_spec
from statistics import median

import numpy as np
import pandas as pd

import panelkit
from benchmarks.timing import megabytes

HEADER = (
    "rows | panelkit | allocated | marginaleffects | ratio | wanted | estimates differ by | "
    "errors differ by"
)
ROWS, WANTED = (100_000, 1_000_000), 5
_PERIODS, _REPEATS = 10, 3
_VARIABLES = [f"x{number}" for number in range(1, 11)]
_FORMULA = f"y ~ {' + '.join(_VARIABLES)}"
# The estimate and the error of each variable, from a model that is already fitted.
Slopes = Callable[[], list[tuple[float, float]]]


def logit_frame(rows: int) -> pd.DataFrame:
    """Eight continuous variables and two of zeros and ones."""
    generator = np.random.default_rng(1)
    x = generator.normal(size=(rows, len(_VARIABLES)))
    x[:, -2:] = x[:, -2:] > 0
    y = x @ np.linspace(-0.5, 0.5, len(_VARIABLES)) + generator.logistic(size=rows) > 0
    entities, periods = np.divmod(np.arange(rows), _PERIODS)
    return pd.DataFrame(x, columns=_VARIABLES).assign(id=entities, t=periods, y=1.0 * y)


def _ours(frame: pd.DataFrame) -> Slopes:
    panel = panelkit.Panel(frame, entity="id", time="t")
    model = panelkit.fit(panel, "discrete_pooled", formula=_FORMULA, vcov="classical")

    def slopes() -> list[tuple[float, float]]:
        result = panelkit.fit(panel, "margins", model=model)
        return [(result.estimate[name], result.std_error[name]) for name in _VARIABLES]

    return slopes


def _theirs(frame: pd.DataFrame) -> Slopes:
    model = import_module("statsmodels.formula.api").logit(_FORMULA, frame).fit(disp=False)
    average = import_module("marginaleffects").avg_slopes

    def slopes() -> list[tuple[float, float]]:
        with warnings.catch_warnings(action="ignore"):
            table = average(model)
        pairs = zip(table["estimate"], table["std_error"], strict=True)
        by_name = dict(zip(table["term"], pairs, strict=True))
        return [by_name[name] for name in _VARIABLES]

    return slopes


def _timed(slopes: Slopes, repeats: int) -> tuple[float, list[tuple[float, float]]]:
    """In CPU time, so that the peer's threads count."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        found = slopes()
        seconds.append(time.process_time() - start)
    return median(seconds), found


def _allocated(slopes: Slopes) -> int:
    tracemalloc.start()
    slopes()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def margins_rows(sizes: tuple[int, ...] = ROWS) -> Iterator[list[str]]:
    for rows in sizes:
        frame = logit_frame(rows)
        ours = _ours(frame)
        seconds, found = _timed(ours, _REPEATS)
        own = [f"{rows:,}", f"{seconds:.2f} s", megabytes(_allocated(ours))]
        if not find_spec("marginaleffects"):
            yield [*own, "not installed", "", f"{WANTED}x", "", ""]
            continue
        their_seconds, expected = _timed(_theirs(frame), 1)
        gaps = np.abs(np.array(found) / np.array(expected) - 1).max(axis=0)
        ratio = f"**{their_seconds / seconds:.0f}x**"
        yield [*own, f"{their_seconds:.1f} s", ratio, f"{WANTED}x", *(f"{gap:.0e}" for gap in gaps)]
