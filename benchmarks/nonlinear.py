"""Likelihoods on the shapes of panel that strain them, in CPU time after any compilation."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import panelkit

HEADER = "method | entities | periods | formula | time"
_SELECTION = {"formula": "seen ~ x", "selection": "d ~ x + z"}
_CASES: list[tuple[str, int, int, dict[str, Any]]] = [
    ("conditional_ml", 200, 2000, {"formula": "d ~ x + z"}),
    ("conditional_ml", 5000, 10, {"formula": "d ~ x + C(level)"}),
    ("latent_ar1", 2000, 8, {"formula": "d ~ x + z"}),
    ("simulated_ml", 2000, 8, {"formula": "d ~ x + z"}),
    ("random_effects_selection", 2000, 8, _SELECTION),
    ("semiparametric_selection", 2000, 8, _SELECTION),
    ("correlated_effects_selection", 2000, 8, _SELECTION),
]


def choice_panel(entities: int, periods: int) -> panelkit.Panel:
    """A choice with an entity effect, an outcome seen when it is made, and 500 idle levels."""
    generator, shape = np.random.default_rng(1), (entities, periods)
    x, z, luck, noise = generator.normal(size=(4, *shape))
    taste, skill = generator.normal(size=(2, entities, 1))
    d = 0.5 * x + 0.5 * z + 0.7 * taste + luck > 0
    seen = np.where(d, x + skill + 0.3 * taste + noise + 0.5 * luck, np.nan)
    columns = dict(zip(("id", "t"), np.indices(shape), strict=True))
    columns |= {"x": x, "z": z, "d": d.astype(int), "seen": seen}
    columns["level"] = generator.integers(500, size=shape)
    frame = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return panelkit.Panel(frame, entity="id", time="t")


def nonlinear_rows() -> Iterator[list[str]]:
    panelkit.fit(choice_panel(100, 4), method="conditional_ml", formula="d ~ x")
    for method, entities, periods, options in _CASES:
        panel, start = choice_panel(entities, periods), time.process_time()
        panelkit.fit(panel, method=method, **options)
        seconds = f"{time.process_time() - start:.1f} s"
        yield [f"`{method}`", f"{entities:,}", f"{periods:,}", f"`{options['formula']}`", seconds]
