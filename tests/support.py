"""What tests share: the reference data, small simulated panels and comparisons."""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import panelkit

REFERENCE = Path(__file__).parent / "reference"
OPEN_DATA = REFERENCE / "data" / "open"


@cache
def open_panel(name, entity, time):
    return panelkit.read_panel(OPEN_DATA / f"{name}.csv", entity=entity, time=time)


def external_file(name):
    """A data file that may not be redistributed; the test skips without it."""
    folder = os.environ.get("PANELKIT_EXTERNAL_DATA")
    found = sorted(Path(folder).rglob(name), key=lambda path: len(path.parts)) if folder else []
    if not found:
        pytest.skip(f"{name} is not redistributable: set PANELKIT_EXTERNAL_DATA to its folder")
    return found[0]


def panel_of(**columns):
    """A panel with the keys `id` and `t` (from 1), from arrays of entities by periods."""
    shape = np.broadcast_shapes(*(np.shape(values) for values in columns.values()))
    entities, periods = np.indices(shape) + 1
    flat = {name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()}
    frame = pd.DataFrame({"id": entities.ravel(), "t": periods.ravel(), **flat})
    return panelkit.Panel(frame, entity="id", time="t")


def with_frame(panel, frame):
    return panelkit.Panel(frame, entity=panel.entity, time=panel.time)


def errors_of(result):
    return np.array(list(result.std_error.values()))


def repeated_entities(panel, column):
    """Each entity as many times as `column` says, every copy an entity of its own."""
    frame = panel.frame
    frame = frame.loc[frame.index.repeat(frame[column])]
    copy = frame.groupby(level=0).cumcount().astype(str)
    return with_frame(
        panel, frame.assign(**{panel.entity: frame[panel.entity].astype(str) + "/" + copy})
    )


def assert_same_fit(result, expected, rel=1e-5):
    """Sizes, estimates, errors, statistics and tests agree, in the parts too."""
    for name in ("n_obs", "n_entities", "estimate", "std_error", "statistic", "statistics"):
        if getattr(expected, name, None) is not None:
            wanted = pytest.approx(getattr(expected, name), rel=rel, abs=1e-9, nan_ok=True)
            assert getattr(result, name) == wanted, name
    for name in result.parts.keys() & expected.parts.keys():
        assert_same_fit(result.parts[name], expected.parts[name], rel)
