"""The rows of a panel that a fitted model used, and its values there."""

import numpy as np
import pandas as pd

from panelkit.data.panel import Layout, Panel
from panelkit.errors import SpecError
from panelkit.numerics.arrays import Floats, Integers
from panelkit.results import ModelResult
from panelkit.sample.sample import Sample


def model_name(result: ModelResult) -> str:
    return f"'{result.name or result.method}'"


def panel_rows(panel: Panel, result: ModelResult) -> Integers:
    """Where the model's rows are in `panel`."""
    keys = [panel.entity, panel.time]
    rows = np.array([-1])
    if set(keys) <= set(result.rows.columns):
        everything = pd.MultiIndex.from_arrays([Layout(panel).column(key) for key in keys])
        rows = everything.get_indexer(pd.MultiIndex.from_frame(result.rows[keys]))
    if (rows < 0).any():
        raise SpecError(
            f"The model {model_name(result)} was fitted to rows that this panel lacks. "
            "Give the test the panel that the model used."
        )
    return rows.astype(np.int64)


def sample_of(panel: Panel, result: ModelResult) -> Sample:
    """The rows that the model used."""
    used = np.zeros(panel.n_obs, dtype=bool)
    used[panel_rows(panel, result)] = True
    return Sample.select(panel).keep(used, f"not used by the model {model_name(result)}")


def by_row(result: ModelResult, column: str) -> Floats:
    """A model's `residual`, `fitted` or the like, in the order of `sample_of`."""
    if column not in result.rows.columns:
        raise SpecError(
            f"The model {model_name(result)} ({result.method}) has no {column} values. "
            "Name a model that has them."
        )
    return result.rows[column].to_numpy(dtype=np.float64)


def require_same_rows(*results: ModelResult) -> None:
    """Refuse models that differ in their rows or their outcome."""
    names = " and ".join(map(model_name, results))
    if len({result.sample_key for result in results}) > 1:
        sizes = " and ".join(f"{result.n_obs:,}" for result in results)
        raise SpecError(
            f"The models {names} were not fitted to the same rows ({sizes} rows). "
            "Give them the same variables, or the same `where`."
        )
    if len({result.outcome for result in results}) > 1:
        raise SpecError(f"The models {names} explain different outcomes. Give them the same one.")
