"""Quantile regressions with entity effects, as linear programmes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from panelkit.inference.estimates import in_draw
from panelkit.numerics.arrays import Floats
from panelkit.numerics.check_loss import minimize_check_loss
from panelkit.numerics.groups import Groups
from panelkit.numerics.instruments import block_diagonal
from panelkit.numerics.interior_point import interior_minimum


@dataclass(frozen=True)
class QuantileFit:
    """`objective` is that of all the quantiles that were fitted together, this one with `weight`.

    `effects` are the entities', where they were estimated with the coefficients.
    """

    quantile: float
    coefficients: Floats
    residuals: Floats
    objective: float
    weight: float = 1.0
    effects: Floats | None = None


# Up to here a simplex is quick, and it leaves exact zeros among the residuals.
_SIMPLEX_ROWS = 5000


def _minimum(
    x: Floats, y: Floats, costs: Floats, groups: Groups | None = None
) -> tuple[Floats, Floats, Floats, float]:
    """The coefficients, the effects of any `groups`, the residuals and the loss."""
    is_quick = len(y) < _SIMPLEX_ROWS and not in_draw()
    found = None if is_quick else interior_minimum(x, y, costs[:, 0], costs[:, 1], groups)
    coefficients, effects = found or _by_simplex(x, y, costs, groups)
    residuals = y - x @ coefficients - (0 if groups is None else groups.expand(effects))
    loss = residuals @ np.where(residuals > 0, costs[:, 0], -costs[:, 1])
    return coefficients, effects, residuals, float(loss)


def _by_simplex(
    x: Floats, y: Floats, costs: Floats, groups: Groups | None
) -> tuple[Floats, Floats]:
    from scipy import sparse

    matrix: Floats | sparse.csr_array = x
    if groups is not None:
        dummies = sparse.csr_array((np.ones(len(y)), (np.arange(len(y)), groups.codes)))
        matrix = sparse.csr_array(sparse.hstack([sparse.csr_array(x), dummies]))
    solution = minimize_check_loss(matrix, y, costs[:, 0], costs[:, 1]).coefficients
    return solution[: x.shape[1]], solution[x.shape[1] :]


def pooled_fit(x: Floats, y: Floats, quantile: float, row_weights: Floats) -> QuantileFit:
    costs = np.outer(row_weights, [quantile, 1 - quantile])
    coefficients, _, residuals, loss = _minimum(x, y, costs)
    return QuantileFit(quantile, coefficients, residuals, loss)


def fits_with_effects(
    x: Floats,
    y: Floats,
    entities: Groups,
    weights: dict[float, float],
    penalty: float,
    has_constant: bool,
    row_weights: Floats,
) -> Sequence[QuantileFit]:
    """The quantiles that `weights` lists, each with its own coefficients but the same effects.

    A constant comes first in `x`. Without a penalty it is made unique by effects of mean zero.
    """
    count, size = len(weights), entities.count
    slopes, outcome = block_diagonal([x] * count), np.tile(y, count)
    owners = np.tile(entities.codes, count)
    costs = np.vstack([np.outer(row_weights, [w * q, w * (1 - q)]) for q, w in weights.items()])
    if penalty:  # |α| is the loss of one more row, with the outcome zero
        slopes, outcome = np.pad(slopes, ((0, size), (0, 0))), np.pad(outcome, (0, size))
        owners, costs = (
            np.append(owners, np.arange(size)),
            np.vstack([costs, np.full((size, 2), penalty)]),
        )
    redundant = int(has_constant and not penalty)
    solution, effects, left, loss = _minimum(
        slopes[:, redundant:], outcome, costs, Groups(owners, size)
    )
    coefficients = np.pad(solution, (redundant, 0)).reshape(count, -1)
    coefficients[:, 0] += redundant * np.average(effects, weights=entities.sums(row_weights))
    residuals = left[: count * len(y)].reshape(count, len(y))
    return [
        QuantileFit(quantile, own, left, loss, weights[quantile], effects)
        for quantile, own, left in zip(weights, coefficients, residuals, strict=True)
    ]
