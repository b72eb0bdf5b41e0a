"""Carry values that a fit keeps by row, such as its effects, to the rows of another panel."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelkit.data.panel import Layout, Panel
from panelkit.errors import SpecError
from panelkit.numerics.arrays import Floats, Integers
from panelkit.results import ModelResult
from panelkit.sample.absorbed import Absorbed
from panelkit.sample.evaluation import Evaluator
from panelkit.sample.fitted_rows import matching_rows

_ADDITIVE = 1e-7


def key_values(panel: Panel, grouping: Absorbed) -> dict[str, Any]:
    """What identifies a row's groups and multiplies their slopes, as a model's rows name it."""
    layout, keys = Layout(panel), (panel.entity, panel.time)
    return {
        **{n if n in keys else f"key[{n}]": layout.column(n).to_numpy() for n in grouping.columns},
        **{f"slope[{node}]": Evaluator(panel).numbers(node) for node in grouping.slopes},
    }


def on_same_rows(panel: Panel, model: ModelResult, values: Floats) -> Floats:
    """For each row of `panel`, the value of the fit's row with its keys."""
    rows = matching_rows(panel, model)
    carried = np.full(panel.n_obs, np.nan)
    carried[rows[rows >= 0]] = values[rows >= 0]
    return carried


def on_same_groups(
    panel: Panel, model: ModelResult, values: Floats, groupings: Sequence[Absorbed]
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


def _dummies(panel: Panel, table: pd.DataFrame, grouping: Absorbed) -> list[Any]:
    """A block for the levels and one for each slope: the fit's rows, and then the panel's."""
    from scipy import sparse

    size = len(table) + panel.n_obs
    keys = key_values(panel, grouping)
    if any(name not in table for name in keys):
        raise SpecError(
            f"The model's effects belong to other keys than this panel's ({grouping}). Give the "
            "panel the `entity` and `time` of the fit."
        )
    stacked = [
        pd.concat([pd.Series(table[name].to_numpy()), pd.Series(values)], ignore_index=True)
        for name, values in keys.items()
    ]
    codes: Integers = np.zeros(size, dtype=np.int64)
    for column in stacked[: len(grouping.columns)]:
        own, levels = pd.factorize(column, use_na_sentinel=False)
        codes = pd.factorize(codes * len(levels) + own)[0]
    slopes = [one.to_numpy(np.float64) for one in stacked[len(grouping.columns) :]]
    multipliers = [np.ones(size), *(one - one[: len(table)].mean() for one in slopes)]
    return [sparse.csr_array((one, (np.arange(size), codes))) for one in multipliers]
