"""Poisson pseudo-likelihood with any number of absorbed effects, by reweighted least squares.

Under separation the likelihood has no maximum: some combination of terms and effects is zero
wherever the count is positive and negative on some zeros, whose means then fall without limit.
Newton's steps come to point along that combination, so the search itself reveals those rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from panelkit.numerics.absorb import EXACT, Absorber
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.effect_columns import plain, product, spread
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import column_norms, least_squares, weighted_factor

_MOST_ITERATIONS = 200
_MOST_HALVINGS = 80
# The search ends when no row's log mean moves by more; the error left is near its square.
_SHORT_STEP = 1e-7
_FIRST_TOLERANCE, _NEARLY_THERE, _ROUGH_STEPS = 1e-2, 1e-3, 6


@dataclass(frozen=True)
class PoissonFit:
    """`index` is the log of the mean. `swept` is x less its projection on the effects, weighted
    by the means. If any rows are `separated`, drop them and fit again.
    """

    coefficients: Floats
    index: Floats
    swept: Floats
    iterations: int
    converged: bool
    separated: Mask


def fit_poisson(x: Floats, y: Floats, offset: Floats, absorber: Absorber) -> PoissonFit:
    """`x` has full rank beside the effects, and each group has a positive count.

    Any weights of the `absorber` multiply the rows' likelihoods.
    """
    swept = np.empty((len(y), x.shape[1] + 1), order="F")  # the last column is the response
    swept[:, :-1] = x
    factors, weights = [plain(factor) for factor in absorber.factors], absorber.weights
    counts = y if weights is None else y * weights
    totals = [factor.sums(counts) for factor in factors]
    mean = (y + _typical(y, factors)) / 2
    swept[:, -1] = np.log(mean) - offset + y / mean - 1
    coefficients, index = _regress(swept, absorber, product(mean, weights), _FIRST_TOLERANCE)
    index += offset
    zero, separated = y == 0, np.zeros(len(y), dtype=bool)
    iteration, converged, largest = 1, False, np.inf
    while iteration < _MOST_ITERATIONS and not converged:
        iteration += 1
        mean = _match_totals(index, factors, totals, weights)
        swept[:, -1] = counts / mean - 1
        # Far from the maximum a rough sweep does as well. Separation needs exact steps to show.
        is_rough = iteration <= _ROUGH_STEPS and largest > _NEARLY_THERE
        tolerance = min(_FIRST_TOLERANCE, largest**2 / 100) if is_rough else EXACT
        step, change = _regress(swept, absorber, mean, tolerance)
        largest = float(np.abs(change).max())
        converged = largest <= _SHORT_STEP and not is_rough
        if not converged and (separated := _separated(x, zero, change, absorber)).any():
            break
        if not (share := 1.0 if converged else _rising_share(counts, mean, change)):
            converged = largest <= 100 * _SHORT_STEP
            break
        coefficients += share * step
        index += share * change
    return PoissonFit(coefficients, index, swept[:, :-1], iteration, converged, separated)


def _typical(y: Floats, factors: Sequence[Groups]) -> Floats:
    """The mean count in each row's group of the finest factor, or else overall."""
    if not factors:
        return np.full(len(y), y.mean())
    finest = max(factors, key=lambda factor: factor.count)
    return finest.expand(finest.means(y))


def _match_totals(
    index: Floats, factors: Sequence[Groups], totals: Sequence[Floats], weights: Floats | None
) -> Floats:
    """Move each factor's levels, in place, to their best values; return the weighted means.

    This is far cheaper than a Newton step, and saves several where groups differ in size.
    """
    mean: Floats = np.clip(index, -500, 500)
    np.exp(mean, out=mean)
    if weights is not None:
        mean *= weights
    for factor, total in zip(factors, totals, strict=True):
        ratio = total / factor.sums(mean)
        mean *= factor.expand(ratio)
        factor.subtract(-np.log(ratio), index, out=index)
    return mean


def _regress(
    swept: Floats, absorber: Absorber, weights: Floats | None, tolerance: float
) -> tuple[Floats, Floats]:
    """The last column's weighted regression on the rest: its coefficients and fitted values.

    `swept` is swept again in place.
    """
    assert weights is not None
    _, effects = absorber.reweighted(weights).decompose(swept, in_place=True, tolerance=tolerance)
    factor = weighted_factor(swept, weights)
    solved = least_squares(factor[:, :-1], factor[:, -1])
    coefficients = np.zeros(swept.shape[1] - 1)
    coefficients[solved.kept] = solved.coefficients
    # The working response less the residual would lose every digit where a mean is tiny.
    fitted = swept[:, :-1] @ coefficients
    for groups, effect in zip(absorber.factors, effects, strict=True):
        fitted += spread(groups, effect[:, -1])
    return coefficients, fitted


def _rising_share(y: Floats, mean: Floats, change: Floats) -> float:
    """How much of the step raises the likelihood; zero if none does."""
    if np.abs(change).max() < 0.5:  # the quadratic approximation then guarantees a rise
        return 1.0
    for halvings in range(_MOST_HALVINGS):
        part = change / 2**halvings
        if y @ part >= mean @ np.expm1(part):
            return 0.5**halvings
    return 0.0


def _separated(x: Floats, zero: Mask, change: Floats, absorber: Absorber) -> Mask:
    """The zeros that a step proves to be separated: usually none."""
    none = np.zeros(len(zero), dtype=bool)
    fall = -change.min()
    if fall < 0.1 or (drift := np.abs(change[~zero]).max()) > 0.01 * fall:
        return none
    # Take out what the other rows can account for. The rest is exactly zero on those rows.
    others = np.abs(change) <= max(10 * drift, 1e-6 * fall)
    absorber = absorber.reweighted(others.astype(np.float64))
    swept, rest = absorber.sweep(x), absorber.sweep(change)
    solved = least_squares(swept[others], rest[others], column_norms(x))
    rest -= swept[:, solved.kept] @ solved.coefficients
    if max(rest.max(), np.abs(rest[others]).max()) > 1e-9 * fall:
        return none
    return np.asarray(rest < -1e-6 * fall)
