"""The check loss by a primal-dual interior-point method (Portnoy and Koenker 1997).

Each step is a weighted regression, from which the effects of any groups are eliminated by sums. So
a step costs the same with ten thousand effects as with none.
"""

from collections.abc import Callable

import numpy as np

from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import triangular_factor

_MOST_STEPS = 200
_GAP = 1e-12
_SHORT_OF_THE_EDGE = 0.9995
# A regression's coefficients and fitted values.
_Regress = Callable[[Floats], tuple[Floats, Floats]]


def interior_minimum(
    x: Floats, y: Floats, above: Floats, below: Floats, groups: Groups | None = None
) -> tuple[Floats, Floats] | None:
    """The coefficients and each group's effect under the costs of `check_loss`; None on failure.

    Where an effect is not unique it is moved to the nearest row, as a simplex would leave it.
    """
    swept = x if groups is None else groups.demean(x)
    whitening = np.linalg.inv(triangular_factor(swept))
    rows = whitening.T @ swept.T
    coefficients, fitted = _regression(rows, np.ones(len(y)), groups)(y)
    residuals = y - fitted
    # The dual's distances from its two bounds, and the residuals' negative and positive parts.
    slacks = np.array([below, above], dtype=np.float64)
    parts = np.maximum([-residuals, residuals], 0) + np.abs(residuals).mean() / 2
    goal = _GAP * np.vdot(slacks, parts)
    for _ in range(_MOST_STEPS):
        if not (gap := np.vdot(slacks, parts)) > goal:
            break
        coefficients += _step(rows, slacks, parts, groups)
    if not gap <= 1e4 * goal:
        return None
    coefficients = whitening @ coefficients
    if groups is None:
        return coefficients, np.zeros(0)
    left = y - x @ coefficients
    distances = np.abs(parts[1] - parts[0])
    nearest = np.lexsort((distances, groups.codes))[groups.offsets[:-1]]
    return coefficients, left[nearest]


def _step(rows: Floats, slacks: Floats, parts: Floats, groups: Groups | None) -> Floats:
    """Mehrotra's predictor and corrector. Moves the dual in place, and gives the slopes' move."""
    ratios = parts / slacks
    weights = 1 / (ratios[0] + ratios[1])
    regress = _regression(rows, weights, groups)

    def direction(targets: Floats) -> tuple[Floats, Floats, Floats]:
        response = targets[0] - targets[1]
        coefficients, fitted = regress(response)
        move = weights * (response - fitted)
        of_slacks = np.array([move, -move])
        return coefficients, of_slacks, targets - ratios * of_slacks

    _, of_slacks, of_parts = direction(-parts)
    gap = np.vdot(slacks, parts)
    reached = np.vdot(
        slacks + _share(slacks, of_slacks) * of_slacks, parts + _share(parts, of_parts) * of_parts
    )
    centre = (reached / gap) ** 3 * gap / slacks.size
    coefficients, of_slacks, of_parts = direction((centre - of_slacks * of_parts) / slacks - parts)
    share = _share(parts, of_parts)
    slacks += _share(slacks, of_slacks) * of_slacks
    parts += share * of_parts
    return share * coefficients


def _share(values: Floats, change: Floats) -> float:
    """How much of a step keeps `values` positive."""
    return _SHORT_OF_THE_EDGE / max(float(-(change / values).min()), _SHORT_OF_THE_EDGE)


def _regression(rows: Floats, weights: Floats, groups: Groups | None) -> _Regress:
    """`rows` has a row for each term."""
    totals = np.ones(0) if groups is None else groups.sums(weights)

    def means(values: Floats) -> Floats | float:
        return 0.0 if groups is None else groups.expand(groups.sums(values * weights) / totals)

    swept = (
        rows if groups is None else np.array([row - means(row) for row in rows]).reshape(rows.shape)
    )
    weighted = swept * weights
    inverse = np.linalg.pinv(weighted @ swept.T, rtol=1e-15, hermitian=True)

    def regress(response: Floats) -> tuple[Floats, Floats]:
        level = means(response)
        coefficients = inverse @ (weighted @ (response - level))
        return coefficients, coefficients @ swept + level

    return regress
