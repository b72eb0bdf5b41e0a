"""Poisson pseudo-likelihood with any number of absorbed effects, by reweighted least squares.

Under separation the likelihood has no maximum: some combination of terms and effects is zero
wherever the count is positive and negative on some zeros, whose means then fall without limit.
Newton's steps come to point along that combination, so the search itself reveals those rows.

A Newton step sweeps every column. Between such steps the levels and the slopes are improved in
turn, which needs no sweep and, where the groups are well connected, all but ends the search.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from panelkit.numerics.absorb import EXACT, Absorber
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.effect_columns import plain, product, spread
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import column_norms, least_squares, triangular_factor
from panelkit.numerics.symmetric import generalized_inverse

_MOST_ITERATIONS = 200
_MOST_HALVINGS = 80
# The search ends when no row's log mean moves by more; the error left is near its square.
_SHORT_STEP = 1e-7
_FIRST_TOLERANCE, _NEARLY_THERE, _ROUGH_STEPS = 1e-2, 1e-3, 6
# Turns go on while each is this much shorter than the last, and until the next would be this short.
_CONTRACTION, _SETTLED = 0.3, 1e-8
# Once they have settled, the sweep is wanted only for the covariance.
_SETTLED_TOLERANCE = 1e-8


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
    mean = (y + _typical(y, factors)) / 2
    swept[:, -1] = np.log(mean) - offset + y / mean - 1
    takes_turns = bool(factors) and factors == absorber.factors
    first = Absorber([_finest(factors)]) if takes_turns else absorber  # the turns fit the others
    coefficients, index = _regress(swept, first, product(mean, weights), _FIRST_TOLERANCE)
    index += offset
    search = _Search(y, factors, weights, coefficients, index)
    zero, separated = y == 0, np.zeros(len(y), dtype=bool)
    iteration, converged, largest = 1, False, np.inf
    while iteration < _MOST_ITERATIONS and not converged:
        iteration += 1
        # Far from the maximum a rough sweep does as well. Separation needs exact steps to show.
        is_rough = iteration <= _ROUGH_STEPS and largest > _NEARLY_THERE
        tolerance = min(_FIRST_TOLERANCE, largest**2 / 100) if is_rough else EXACT
        if takes_turns and is_rough and search.settles(swept[:, :-1]):
            is_rough, tolerance = False, _SETTLED_TOLERANCE
        search.match_totals()
        np.divide(search.counts, search.mean, out=swept[:, -1])
        swept[:, -1] -= 1
        step, change = _regress(swept, absorber, search.mean, tolerance)
        largest = _largest(change)
        converged = largest <= _SHORT_STEP and not is_rough
        if not converged and (separated := _separated(x, zero, change, absorber)).any():
            break
        if not (share := search.rising_share(change, largest)):
            converged = largest <= 100 * _SHORT_STEP
            break
        search.move(share * step, share * change)
    return PoissonFit(coefficients, index, swept[:, :-1], iteration, converged, separated)


class _Search:
    """Moves `coefficients` and `index` in place. `counts` and `mean` include the weights."""

    def __init__(
        self,
        y: Floats,
        factors: Sequence[Groups],
        weights: Floats | None,
        coefficients: Floats,
        index: Floats,
    ) -> None:
        self.factors, self.weights = factors, weights
        self.coefficients, self.index, self.mean = coefficients, index, np.empty(len(y))
        self.counts = y if weights is None else y * weights
        self.totals = [factor.sums(self.counts) for factor in factors]

    def match_totals(self) -> None:
        """Move each factor's levels to their best values, and renew `mean`.

        This is far cheaper than a Newton step, and saves several where groups differ in size.
        """
        self._renew_mean()
        self._shift_levels(self._matched())

    def settles(self, x: Floats) -> bool:
        """Improve the levels and the slopes of the swept `x` in turn, while that is quick.

        Only `mean` follows each turn. The index takes all their moves at the end.
        """
        self._renew_mean()
        shifts = [np.zeros(factor.count) for factor in self.factors]
        slopes, observed, change = np.zeros(x.shape[1]), self.counts @ x, np.empty(len(x))
        last, is_settled = np.inf, False
        while not is_settled:
            moves = self._matched()
            shifts = [shift + move for shift, move in zip(shifts, moves, strict=True)]
            if last > _FIRST_TOLERANCE:  # beyond that the information hardly changes
                factor = triangular_factor(x, weights=self.mean)
                inverse, rank = generalized_inverse(factor.T @ factor)
            step = inverse @ (observed - self.mean @ x)
            largest = _largest(np.matmul(x, step, out=change))
            # A long step on stale columns could take some means where no sweep recovers them.
            if rank < len(step) or not largest < 2 or self.rising_share(change, largest) < 1:
                break
            slopes += step
            length = largest + max(map(_largest, moves))
            if not length < _CONTRACTION * last:
                break
            self.mean *= np.exp(change, out=change)
            is_settled, last = length**2 < _SETTLED * min(last, 1), length
        self._shift_levels(shifts)
        self.move(slopes, np.matmul(x, slopes, out=change))
        return is_settled

    def rising_share(self, change: Floats, largest: float) -> float:
        """How much of a change of the index raises the likelihood; zero if none does."""
        if largest < 0.5:  # the quadratic approximation then guarantees a rise
            return 1.0
        for halvings in range(_MOST_HALVINGS):
            part = change / 2**halvings
            if self.counts @ part >= self.mean @ np.expm1(part):
                return 0.5**halvings
        return 0.0

    def move(self, step: Floats, change: Floats) -> None:
        self.coefficients += step
        self.index += change

    def _renew_mean(self) -> None:
        np.exp(np.clip(self.index, -500, 500, out=self.mean), out=self.mean)
        if self.weights is not None:
            self.mean *= self.weights

    def _matched(self) -> list[Floats]:
        """Scale `mean` to each factor's totals in turn, and give the moves of its levels."""
        moves = []
        for factor, total in zip(self.factors, self.totals, strict=True):
            ratio = total / factor.sums(self.mean)
            factor.scale(ratio, self.mean)
            moves.append(np.log(ratio))
        return moves

    def _shift_levels(self, shifts: Sequence[Floats]) -> None:
        for factor, shift in zip(self.factors, shifts, strict=True):
            factor.subtract(-shift, self.index, out=self.index)


def _largest(values: Floats) -> float:
    return float(max(values.max(), -values.min()))


def _typical(y: Floats, factors: Sequence[Groups]) -> Floats:
    """The mean count in each row's group of the finest factor, or else overall."""
    if not factors:
        return np.full(len(y), y.mean())
    return _finest(factors).expand(_finest(factors).means(y))


def _finest(factors: Sequence[Groups]) -> Groups:
    return max(factors, key=lambda factor: factor.count)


def _regress(
    swept: Floats, absorber: Absorber, weights: Floats | None, tolerance: float
) -> tuple[Floats, Floats]:
    """The last column's weighted regression on the rest: its coefficients and fitted values.

    `swept` is swept again in place.
    """
    assert weights is not None
    _, effects = absorber.reweighted(weights).decompose(swept, in_place=True, tolerance=tolerance)
    factor = triangular_factor(swept, weights=weights)
    solved = least_squares(factor[:, :-1], factor[:, -1])
    coefficients = np.zeros(swept.shape[1] - 1)
    coefficients[solved.kept] = solved.coefficients
    # The working response less the residual would lose every digit where a mean is tiny.
    fitted = swept[:, :-1] @ coefficients
    for groups, effect in zip(absorber.factors, effects, strict=True):
        fitted += spread(groups, effect[:, -1])
    return coefficients, fitted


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
