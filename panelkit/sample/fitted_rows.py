"""The rows of a panel that a fitted model used, and its values there."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelkit.data.panel import Layout, Panel
from panelkit.errors import SpecError
from panelkit.numerics.arrays import Floats, Integers
from panelkit.results import ModelResult
from panelkit.sample.sample import Sample


def model_name(result: ModelResult) -> str:
    return f"'{result.name or result.method}'"


@dataclass(frozen=True)
class RowTable:
    """Makes a model's table of rows when it is asked for. `further` adds columns to it."""

    panel: Panel
    rows: Integers
    by_row: Mapping[str, Floats]
    further: Callable[[RowTable, pd.DataFrame], Mapping[str, Any]] | None = None

    def __call__(self) -> pd.DataFrame:
        names = (self.panel.entity, self.panel.time)
        keys = {name: Layout(self.panel).column(name).array[self.rows] for name in names}
        table = pd.DataFrame({**keys, **self.by_row})
        further = self.further(self, table) if self.further else {}
        return pd.DataFrame({**keys, **self.by_row, **further}) if further else table


def matching_rows(panel: Panel, result: ModelResult) -> Integers:
    """Where each of the model's rows is in `panel`, or -1."""
    table = result._load_rows
    # Panels that differ only in their columns share this array. A drawn one has repeated keys.
    if isinstance(table, RowTable) and Layout(table.panel).entities is Layout(panel).entities:
        return table.rows
    keys = [panel.entity, panel.time]
    if not set(keys) <= set(result.rows.columns):
        return np.full(len(result.rows), -1)
    everything = pd.MultiIndex.from_arrays([Layout(panel).column(key) for key in keys])
    rows = everything.get_indexer(pd.MultiIndex.from_frame(result.rows[keys])).astype(np.int64)
    if isinstance(table, RowTable) and not Layout(panel).has_time and _differ(table, panel, rows):
        return np.full(len(rows), -1)
    return rows


def _differ(table: RowTable, panel: Panel, rows: Integers) -> bool:
    """Without time a row is known only by its number, so some column must agree as well."""
    own, other, found = Layout(table.panel), Layout(panel), rows >= 0
    is_telling = False
    for name in set(panel.columns) & set(table.panel.columns) - set(own.key_columns):
        before = pd.Series(own.column(name).to_numpy()[table.rows[found]])
        after = pd.Series(other.column(name).to_numpy()[rows[found]])
        if before.dtype.kind in "biuf" and before.nunique() > 1:
            if before.astype(float).equals(pd.to_numeric(after, errors="coerce").astype(float)):
                return False
            is_telling = True
    return is_telling


def panel_rows(panel: Panel, result: ModelResult) -> Integers:
    """Where the model's rows are in `panel`, which must have them all."""
    rows = matching_rows(panel, result)
    if (rows < 0).any():
        raise SpecError(
            f"The model {model_name(result)} was fitted to rows that this panel lacks. "
            "Give the panel that the model used."
        )
    return rows


def sample_of(panel: Panel, result: ModelResult) -> Sample:
    """The rows that the model used."""
    used = np.zeros(panel.n_obs, dtype=bool)
    used[panel_rows(panel, result)] = True
    return Sample.select(panel).keep(used, f"not used by the model {model_name(result)}")


def by_row(result: ModelResult, column: str) -> Floats:
    """A model's `residual`, `fitted` or the like, in the order of `sample_of`."""
    table = result._load_rows
    if isinstance(table, RowTable) and column in table.by_row:  # spares making the whole table
        return np.array(table.by_row[column], dtype=np.float64)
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
