"""Quantile regressions with entity effects, as sparse linear programmes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from panelkit.numerics.arrays import Floats
from panelkit.numerics.check_loss import minimize_check_loss
from panelkit.numerics.groups import Groups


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


def pooled_fit(x: Floats, y: Floats, quantile: float) -> QuantileFit:
    fit = minimize_check_loss(x, y, quantile, 1 - quantile)
    return QuantileFit(quantile, fit.coefficients, fit.residuals, fit.objective)


def fits_with_effects(
    x: Floats,
    y: Floats,
    entities: Groups,
    weights: dict[float, float],
    penalty: float,
    has_constant: bool,
) -> Sequence[QuantileFit]:
    """The quantiles that `weights` lists, each with its own coefficients but the same effects.

    A constant comes first in `x`. Without a penalty it is made unique by effects of mean zero.
    """
    from scipy import sparse

    count, size = len(y), entities.count
    dummies = sparse.csr_array((np.ones(count), (np.arange(count), entities.codes)))
    slopes = sparse.block_diag([sparse.csr_array(x)] * len(weights))
    blocks = [[slopes, sparse.vstack([dummies] * len(weights))]]
    costs = np.repeat([[w * q, w * (1 - q)] for q, w in weights.items()], count, axis=0)
    if penalty:  # |α| is the loss of one more row, with the outcome zero
        blocks.append([sparse.csr_array((size, slopes.shape[1])), sparse.eye_array(size)])
        costs = np.vstack([costs, np.full((size, 2), penalty)])
    outcome = np.pad(np.tile(y, len(weights)), (0, len(costs) - count * len(weights)))
    redundant = int(has_constant and not penalty)
    matrix = sparse.csr_array(sparse.block_array(blocks))[:, redundant:]
    fit = minimize_check_loss(matrix, outcome, costs[:, 0], costs[:, 1])
    solution = np.pad(fit.coefficients, (redundant, 0))
    coefficients = solution[:-size].reshape(len(weights), -1)
    coefficients[:, 0] += redundant * np.average(solution[-size:], weights=entities.sizes)
    residuals = fit.residuals[: count * len(weights)].reshape(len(weights), count)
    return [
        QuantileFit(quantile, own, left, fit.objective, weights[quantile], solution[-size:])
        for quantile, own, left in zip(weights, coefficients, residuals, strict=True)
    ]
