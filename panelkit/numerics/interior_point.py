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
    work = np.empty((3, *slacks.shape))  # fresh arrays would be paged in at every step
    for _ in range(_MOST_STEPS):
        if not (gap := np.vdot(slacks, parts)) > goal:
            break
        coefficients += _step(rows, slacks, parts, groups, work)
    if not gap <= 1e4 * goal:
        return None
    coefficients = whitening @ coefficients
    if groups is None:
        return coefficients, np.zeros(0)
    left = y - x @ coefficients
    distances = np.abs(parts[1] - parts[0])
    least = np.full(groups.count, np.inf)
    np.minimum.at(least, groups.codes, distances)
    nearest = np.flatnonzero(distances == groups.expand(least))
    return coefficients, left[nearest[Groups(groups.codes[nearest], groups.count).first]]


def _step(
    rows: Floats, slacks: Floats, parts: Floats, groups: Groups | None, work: Floats
) -> Floats:
    """Mehrotra's predictor and corrector. Moves the dual in place, and gives the slopes' move."""
    relative, targets, spare = work
    np.divide(parts, slacks, out=spare)
    weights = 1 / (spare[0] + spare[1])
    regress = _regression(rows, weights, groups)

    def direction(response: Floats) -> Floats:
        """Leaves each slack's move, as a share of it, in `relative`."""
        coefficients, fitted = regress(response)
        np.multiply(weights, response - fitted, out=relative[0])
        np.negative(relative[0], out=relative[1])
        np.divide(relative, slacks, out=relative)
        return coefficients

    # The predictor moves each part by -(1 + relative) times itself.
    direction(parts[1] - parts[0])
    dual, primal = _share(relative.min()), _share(-1 - relative.max())
    np.multiply(slacks, parts, out=spare)
    gap, first = spare.sum(), np.vdot(spare, relative)
    spare *= relative
    second = np.vdot(spare, relative)
    reached = (1 - primal) * (gap + dual * first) - primal * (first + dual * second)
    centre = (reached / gap) ** 3 * gap / slacks.size
    np.add(relative, 1, out=targets)
    targets *= spare
    targets += centre
    targets /= slacks
    targets -= parts

    coefficients = direction(targets[0] - targets[1])
    targets -= np.multiply(parts, relative, out=spare)  # the parts' move
    primal = _share(np.divide(targets, parts, out=spare).min())
    targets *= primal
    parts += targets
    relative *= _share(relative.min())
    relative += 1
    slacks *= relative
    return primal * coefficients


def _share(steepest: float) -> float:
    """How much of a step keeps values positive, given its least relative change."""
    return _SHORT_OF_THE_EDGE / max(-float(steepest), _SHORT_OF_THE_EDGE)


def _regression(rows: Floats, weights: Floats, groups: Groups | None) -> _Regress:
    """`rows` has a row for each term."""
    totals = np.ones(0) if groups is None else groups.sums(weights)

    def means(values: Floats) -> Floats | float:
        return 0.0 if groups is None else groups.expand(groups.sums(values * weights) / totals)

    swept = rows if groups is None else np.empty(rows.shape)
    for row, out in zip(rows, swept, strict=True) if groups is not None else ():
        np.subtract(row, means(row), out=out)
    weighted = swept * weights
    values, vectors = np.linalg.eigh(weighted @ swept.T)
    inverse = vectors / np.where(values > 1e-15 * values.max(initial=0), values, np.inf) @ vectors.T

    def regress(response: Floats) -> tuple[Floats, Floats]:
        level = means(response)
        coefficients = inverse @ (weighted @ (response - level))
        return coefficients, coefficients @ swept + level

    return regress
