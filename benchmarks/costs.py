"""What resampling and a category of many levels cost, in fits of the plain model."""

import time
from collections.abc import Iterator
from statistics import median
from typing import Any

import numpy as np

import panelkit
from benchmarks.timing import REPEATS
from benchmarks.workloads import FORMULA, probit_data

HEADER = "model | entities x 8 | time | plain model | its time | in fits | limit"
_CLUSTERED = {"method": "within", "formula": FORMULA, "vcov": "cluster"}
_TWOWAY = {**_CLUSTERED, "effects": "twoway"}
_DRAWN = {"vcov": "bootstrap", "replications": 200}
_WILD = {"vcov": {"type": "wild_bootstrap", "by": "state"}}
_RANDOM = {**_CLUSTERED, "method": "random_effects"}
_MEDIAN = {"method": "quantile_regression", "formula": "x5 ~ x1 + x2 + x3", "vcov": "none"}
# Each has a title, its entities, the plain model in words and as options, the change, and a limit.
_CASES: list[tuple[str, int, str, dict[str, Any], dict[str, Any], str]] = [
    ("`within`, 200 draws", 20_000, "clustered", _CLUSTERED, _DRAWN, "20"),
    ("two-way `within`, 200 draws", 20_000, "clustered", _TWOWAY, _DRAWN, "20"),
    ("two-way `within`, 9,999 wild draws of 50 clusters", 20_000, "clustered", _TWOWAY, _WILD, ""),
    ("`random_effects`, 200 draws", 2_000, "clustered", _RANDOM, _DRAWN, ""),
    ("`quantile_regression`, 200 draws", 2_000, "no errors", _MEDIAN, _DRAWN, ""),
    (
        "two-way `within` with `C(g)` of 500 levels",
        5_000,
        "`g` absorbed",
        {**_TWOWAY, "absorb": ["g"]},
        {"formula": f"{FORMULA} + C(g)", "absorb": []},
        "",
    ),
]


def _seconds(panel: panelkit.Panel, options: dict[str, Any]) -> float:
    start = time.perf_counter()
    panelkit.fit(panel, **options)
    return time.perf_counter() - start


def cost_rows() -> Iterator[list[str]]:
    for title, entities, words, plain, change, limit in _CASES:
        frame = probit_data(entities)
        levels = np.random.default_rng(2).integers(500, size=len(frame))
        panel = panelkit.Panel(
            frame.assign(g=levels, state=frame["id"] % 50), entity="id", time="t"
        )
        single = median(_seconds(panel, plain) for _ in range(2 * REPEATS))
        whole = min(_seconds(panel, plain | change) for _ in range(2))
        times = [f"{whole:.2f} s", words, f"{1000 * single:.1f} ms", f"{whole / single:.0f}"]
        yield [title, f"{entities:,}", *times, limit]
