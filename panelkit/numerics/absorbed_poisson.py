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
from panelkit.numerics.effect_columns import plain, spread
from panelkit.numerics.groups import Groups
from panelkit.numerics.index_model import weighted
from panelkit.numerics.least_squares import LeastSquares, least_squares, triangular_factor
from panelkit.numerics.sparse_columns import Columns, SparseColumns, columns_at, rows_at
from panelkit.numerics.sparse_least_squares import norms_of, regress, weighted_products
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
    swept: Columns
    iterations: int
    converged: bool
    separated: Mask


def fit_poisson(x: Columns, y: Floats, offset: Floats, absorber: Absorber) -> PoissonFit:
    """`x` has full rank beside the effects, and each group has a positive count.

    Any weights of the `absorber` multiply the rows' likelihoods. A sparse `x` is not yet swept.
    """
    working = _SparseRegression(x) if isinstance(x, SparseColumns) else _Regression(x)
    factors, weights = [plain(factor) for factor in absorber.factors], absorber.weights
    mean = (y + _typical(y, factors)) / 2
    working.response[:] = np.log(mean) - offset + y / mean - 1
    takes_turns = bool(factors) and factors == absorber.factors
    first = Absorber([_finest(factors)]) if takes_turns else absorber  # the turns fit the others
    coefficients, index = working.solve(first, weighted(mean, weights), _FIRST_TOLERANCE)
    index += offset
    search = _Search(y, factors, weights, coefficients, index)
    zero, separated = y == 0, np.zeros(len(y), dtype=bool)
    iteration, converged, largest = 1, False, np.inf
    while iteration < _MOST_ITERATIONS and not converged:
        iteration += 1
        # Far from the maximum a rough sweep does as well. Separation needs exact steps to show.
        is_rough = iteration <= _ROUGH_STEPS and largest > _NEARLY_THERE
        tolerance = min(_FIRST_TOLERANCE, largest**2 / 100) if is_rough else EXACT
        if takes_turns and is_rough and search.settles(working.swept):
            is_rough, tolerance = False, _SETTLED_TOLERANCE
        search.match_totals()
        np.divide(search.counts, search.mean, out=working.response)
        working.response -= 1
        step, change = working.solve(absorber, search.mean, tolerance)
        largest = _largest(change)
        converged = largest <= _SHORT_STEP and not is_rough
        if not converged and (separated := _separated(x, zero, change, absorber)).any():
            break
        if not (share := search.rising_share(change, largest)):
            converged = largest <= 100 * _SHORT_STEP
            break
        search.move(share * step, share * change)
    return PoissonFit(coefficients, index, working.swept, iteration, converged, separated)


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

    def settles(self, x: Columns) -> bool:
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
                inverse, rank = generalized_inverse(weighted_products(x, self.mean))
            step = inverse @ (observed - self.mean @ x)
            largest = _largest(_times(x, step, change))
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
        self.move(slopes, _times(x, slopes, change))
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


def _times(x: Columns, coefficients: Floats, out: Floats) -> Floats:
    if isinstance(x, SparseColumns):
        out[:] = x @ coefficients
        return out
    return np.matmul(x, coefficients, out=out)


def _largest(values: Floats) -> float:
    return float(max(values.max(), -values.min()))


def _typical(y: Floats, factors: Sequence[Groups]) -> Floats:
    """The mean count in each row's group of the finest factor, or else overall."""
    if not factors:
        return np.full(len(y), y.mean())
    return _finest(factors).expand(_finest(factors).means(y))


def _finest(factors: Sequence[Groups]) -> Groups:
    return max(factors, key=lambda factor: factor.count)


class _Regression:
    """The weighted regression of each step. Its columns are swept again in place."""

    def __init__(self, x: Floats) -> None:
        self._both = np.empty((len(x), x.shape[1] + 1), order="F")
        self.swept, self.response = self._both[:, :-1], self._both[:, -1]
        self.swept[:] = x

    def solve(self, absorber: Absorber, weights: Floats, tolerance: float) -> tuple[Floats, Floats]:
        """The coefficients and the fitted values."""
        absorber = absorber.reweighted(weights)
        _, effects = absorber.decompose(self._both, in_place=True, tolerance=tolerance)
        factor = triangular_factor(self._both, weights=weights)
        solved = least_squares(factor[:, :-1], factor[:, -1])
        return _fitted(self.swept, solved, absorber, [one[:, -1] for one in effects])


class _SparseRegression:
    """The same for sparse columns, which each step sweeps afresh."""

    def __init__(self, x: SparseColumns) -> None:
        self._x = self.swept = x
        self.response = np.empty(len(x))

    def solve(self, absorber: Absorber, weights: Floats, tolerance: float) -> tuple[Floats, Floats]:
        absorber, root = absorber.reweighted(weights), np.sqrt(weights)
        self.swept = absorber.sweep_sparse(self._x)
        response, effects = absorber.decompose(self.response, tolerance=tolerance)
        solved = regress(self.swept.scaled(root), response * root)
        return _fitted(self.swept, solved, absorber, effects)


def _fitted(
    swept: Columns, solved: LeastSquares, absorber: Absorber, effects: Sequence[Floats]
) -> tuple[Floats, Floats]:
    coefficients = np.zeros(swept.shape[1])
    coefficients[solved.kept] = solved.coefficients
    # The working response less the residual would lose every digit where a mean is tiny.
    fitted = swept @ coefficients
    for groups, effect in zip(absorber.factors, effects, strict=True):
        fitted += spread(groups, effect)
    return coefficients, fitted


def _separated(x: Columns, zero: Mask, change: Floats, absorber: Absorber) -> Mask:
    """The zeros that a step proves to be separated: usually none."""
    none = np.zeros(len(zero), dtype=bool)
    fall = -change.min()
    if fall < 0.1 or (drift := np.abs(change[~zero]).max()) > 0.01 * fall:
        return none
    # Take out what the other rows can account for. The rest is exactly zero on those rows.
    others = np.abs(change) <= max(10 * drift, 1e-6 * fall)
    absorber = absorber.reweighted(others.astype(np.float64))
    swept, rest = absorber.sweep_columns(x), absorber.sweep(change)
    solved = regress(rows_at(swept, others), rest[others], norms_of(x))
    rest -= columns_at(swept, solved.kept) @ solved.coefficients
    if max(rest.max(), np.abs(rest[others]).max()) > 1e-9 * fall:
        return none
    return np.asarray(rest < -1e-6 * fall)
