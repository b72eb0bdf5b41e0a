"""One-step difference GMM with every lag of two variables, where instruments outnumber entities."""

import time
import tracemalloc
from collections.abc import Iterator

import numpy as np
import pandas as pd

import panelkit
from benchmarks.timing import megabytes

HEADER = "entities x periods | instruments | time | allocated"
# The middle shape is that of Acemoglu, Naidu, Restrepo and Robinson (2019).
SHAPES = ((175, 25), (175, 51), (175, 70))


def dynamic_panel(entities: int, periods: int) -> panelkit.Panel:
    x, y = np.random.default_rng(1).normal(size=(2, entities, periods))
    for period in range(1, periods):
        y[:, period] += 0.8 * y[:, period - 1] + x[:, period]
    ids, times = np.indices(y.shape).reshape(2, -1)
    frame = pd.DataFrame({"id": ids, "t": times, "y": y.ravel(), "x": x.ravel()})
    return panelkit.Panel(frame, entity="id", time="t")


def instrument_rows(shapes: tuple[tuple[int, int], ...] = SHAPES) -> Iterator[list[str]]:
    options = {
        "formula": "y ~ lag(y) + x",
        "predetermined": ["x"],
        "time_dummies": True,
        "steps": 1,
    }
    panelkit.fit(dynamic_panel(*SHAPES[0]), "difference_gmm", **options)  # pays for the imports
    for entities, periods in shapes:
        panel = dynamic_panel(entities, periods)
        tracemalloc.start()
        start = time.process_time()
        result = panelkit.fit(panel, "difference_gmm", **options)
        seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        count = result.statistics["n_instruments"]
        yield [f"{entities} x {periods}", f"{count:,.0f}", f"{seconds:.1f} s", megabytes(peak)]
