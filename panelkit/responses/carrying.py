"""Carry values that a fit keeps by row, such as its effects, to the rows of another panel."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelkit.data.panel import Layout, Panel
from panelkit.numerics.arrays import Floats, Integers
from panelkit.results import ModelResult
from panelkit.sample.fitted_rows import matching_rows

_ADDITIVE = 1e-7


@dataclass(frozen=True)
class Grouping:
    """Each combination of the columns `by` has a level, and a slope on each of `slopes`."""

    by: tuple[str, ...]
    slopes: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.by, *self.slopes)

    @classmethod
    def written(cls, item: Any) -> Grouping:
        """From an item of `absorb`, as a result's options hold it."""
        by = item["by"] if isinstance(item, Mapping) else item
        slopes = item.get("slopes", ()) if isinstance(item, Mapping) else ()
        return cls(*((one,) if isinstance(one, str) else tuple(one) for one in (by, slopes)))


def key_column(panel: Panel, name: str) -> str:
    """What a model's rows call a column that identifies groups."""
    return name if name in (panel.entity, panel.time) else f"key[{name}]"


def on_same_rows(panel: Panel, model: ModelResult, values: Floats) -> Floats:
    """For each row of `panel`, the value of the fit's row with its keys."""
    rows = matching_rows(panel, model)
    carried = np.full(panel.n_obs, np.nan)
    carried[rows[rows >= 0]] = values[rows >= 0]
    return carried


def on_same_groups(
    panel: Panel, model: ModelResult, values: Floats, groupings: Sequence[Grouping]
) -> Floats | None:
    """`values` as a sum of effects of `groupings`, on the rows of `panel`; None if it is no sum.

    A row is missing where the fit does not determine the sum: in a new group, or between groups
    that nothing connects. There a second problem, whose solution is known, is not reproduced.
    """
    from scipy import sparse
    from scipy.sparse.linalg import lsqr

    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return None
    blocks = [block for one in groupings for block in _dummies(panel, model.rows.iloc[known], one)]
    whole = sparse.hstack(blocks, format="csr")
    fitted, wanted = whole[: len(known)], whole[len(known) :]
    norms = np.sqrt(np.asarray(fitted.power(2).sum(axis=0))).ravel()
    scaling = sparse.diags_array(1 / np.where(norms > 0, norms, 1.0))
    fitted, wanted = fitted @ scaling, wanted @ scaling

    def solved(target: Floats) -> Floats:
        return np.asarray(lsqr(fitted, target, atol=1e-15, btol=1e-15, iter_lim=5000)[0])

    effects = solved(values[known])
    if np.abs(fitted @ effects - values[known]).max() > _ADDITIVE * np.abs(values[known]).max():
        return None
    probe = np.random.default_rng(0).uniform(1, 2, len(norms)) * np.maximum(norms, 1.0)
    is_determined = np.abs(wanted @ (solved(fitted @ probe) - probe)) < 1e-6
    return np.where(is_determined, wanted @ effects, np.nan)


def _stacked(panel: Panel, table: pd.DataFrame, name: str) -> pd.Series:
    """A column on the fit's rows, and then on the panel's."""
    sides = (table[key_column(panel, name)], Layout(panel).column(name))
    return pd.concat([pd.Series(side.to_numpy()) for side in sides], ignore_index=True)


def _dummies(panel: Panel, table: pd.DataFrame, grouping: Grouping) -> list[Any]:
    from scipy import sparse

    size = len(table) + panel.n_obs
    codes: Integers = np.zeros(size, dtype=np.int64)
    for name in grouping.by:
        own, levels = pd.factorize(_stacked(panel, table, name), use_na_sentinel=False)
        codes = pd.factorize(codes * len(levels) + own)[0]
    multipliers = [np.ones(size)]
    for name in grouping.slopes:
        values = _stacked(panel, table, name).to_numpy(np.float64, na_value=np.nan)
        multipliers.append(values - values[: len(table)].mean())
    return [sparse.csr_array((one, (np.arange(size), codes))) for one in multipliers]
