"""Maximum likelihood for a long run that entities share while their adjustment speeds differ."""

from dataclasses import dataclass

import numpy as np

from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.batched import inverses

MOST_ITERATIONS = 20_000


@dataclass(frozen=True)
class LongRun:
    coefficients: Floats
    covariance: Floats
    speeds: Floats
    variances: Floats
    log_likelihood: float
    converged: bool


def fit_long_run(products: Floats, sizes: Integers, start: Floats) -> LongRun:
    """Alternate between θ and each entity's speed and variance.

    `products` are each entity's cross-products of [x, lagged y, Δy], less its short run.
    """
    coefficients, converged = start, False
    for _ in range(MOST_ITERATIONS):
        crossed, squares, speeds, variances = _given_long_run(products, sizes, coefficients)
        weights = speeds / variances
        information = np.tensordot(weights * speeds, products[:, :-2, :-2], 1)
        score = -weights @ (products[:, :-2, -1] - speeds[:, None] * crossed)
        step = np.linalg.solve(information, score)
        if converged := bool(step @ score < 1e-17):
            break
        coefficients = coefficients + step
    information -= (crossed.T * (weights * speeds / squares)) @ crossed
    log_likelihood = -sizes @ (np.log(2 * np.pi * variances) + 1) / 2
    return LongRun(
        coefficients, inverses(information), speeds, variances, float(log_likelihood), converged
    )


def _given_long_run(
    products: Floats, sizes: Integers, coefficients: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """With ξ the lagged y less θ'x: X'ξ, ξ'ξ, the speeds and the variances."""
    weights = np.append(-coefficients, 1.0)
    crossed = products[:, :, :-1] @ weights
    squares = crossed[:, :-1] @ weights
    speeds = crossed[:, -1] / squares
    rss = products[:, -1, -1] - speeds * crossed[:, -1]
    return crossed[:, :-2], squares, speeds, rss / sizes
