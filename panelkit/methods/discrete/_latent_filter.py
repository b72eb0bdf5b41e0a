"""The likelihood of an index with a latent Gaussian AR(1), by filtering on a fixed grid.

A backward pass gives the chance of each entity's later outcomes. The forward pass then carries,
beside the filter, the expected score so far, which makes the Hessian exact at the cost of about
one more evaluation.
"""

from dataclasses import dataclass

import numpy as np

from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.groups import Groups
from panelkit.numerics.index_model import (
    IndexModel,
    RowTerms,
    chained,
    equal_length_blocks,
    weighted,
)
from panelkit.numerics.optimize import Evaluation

REACH = 6.5
_BLOCK_CELLS = 1 << 14
_STRIP = 48


class _Banded:
    """A matrix to multiply by, in strips of columns that leave out their rows of zeros.

    A persistent process needs many points, and moves to few of them.
    """

    __array_ufunc__ = None  # so that an array leaves `@` to `__rmatmul__`

    def __init__(self, matrix: Floats) -> None:
        self.strips = []
        for start in range(0, len(matrix), _STRIP):
            columns = slice(start, start + _STRIP)
            used = np.flatnonzero(matrix[:, columns].any(axis=1))
            rows = slice(used[0], used[-1] + 1) if len(used) else slice(0, 0)
            self.strips.append((rows, columns, matrix[rows, columns].copy()))

    def __rmatmul__(self, values: Floats) -> Floats:
        product = np.empty(values.shape)
        for rows, columns, strip in self.strips:
            np.matmul(values[:, rows], strip, out=product[:, columns])
        return product


@dataclass(frozen=True)
class _Transition:
    """The chance of moving from one point to another, and its two derivatives in atanh ρ.

    The last two are transposes.
    """

    matrix: _Banded
    slope: _Banded
    bend: _Banded
    matrix_back: _Banded
    slope_back: _Banded

    @classmethod
    def on(cls, grid: Floats, angle: float) -> "_Transition":
        # With ρ = tanh(angle), (to - ρ·from)/√(1 - ρ²) is this error.
        error = np.cosh(angle) * grid - np.sinh(angle) * grid[:, None]
        change = np.sinh(angle) * grid - np.cosh(angle) * grid[:, None]
        squares = error**2
        matrix = np.exp((squares.min(axis=1, keepdims=True) - squares) / 2)
        matrix[matrix < 1e-100] = 0  # subnormal products are very slow
        matrix /= matrix.sum(axis=1, keepdims=True)

        def centred(values: Floats) -> Floats:
            return np.asarray(values - (matrix * values).sum(axis=1, keepdims=True))

        score = centred(-error * change)
        bend = matrix * centred(score**2 - change**2 - squares)
        return cls(*map(_Banded, (matrix, matrix * score, bend, matrix.T, (matrix * score).T)))


@dataclass(frozen=True)
class _Period:
    """One period of a block of entities. An entity without a row there has designs of zero."""

    terms: RowTerms
    designs: list[Floats]
    chances: Floats
    log_scale: Floats


class LatentFilter:
    """The parameters are the model's, then σ, then atanh ρ."""

    def __init__(self, model: IndexModel, entities: Groups, periods: Integers, nodes: int) -> None:
        self.model, self.count = model, entities.count
        self.weights = model.entity_weights(entities)
        self.grid = np.linspace(-REACH, REACH, nodes)
        self.prior = np.exp(-(self.grid**2) / 2) / np.exp(-(self.grid**2) / 2).sum()
        # The process is stationary, so each entity can start at its own first period.
        elapsed = periods - entities.expand(periods[entities.first])
        spans = elapsed[entities.offsets[1:] - 1] + 1
        starts = np.cumsum(spans) - spans
        slots = np.full(spans.sum(), -1)
        slots[entities.expand(starts) + elapsed] = np.arange(len(periods))
        self.blocks = [
            (members, slots[starts[members] + np.arange(spans[members[0]])[:, None]])
            for members in equal_length_blocks(spans, 2 * _BLOCK_CELLS // nodes)
        ]

    def __call__(self, parameters: Floats) -> Evaluation:
        forms = self.model.forms(parameters)
        transition = _Transition.on(self.grid, parameters[-1])
        scores = np.empty((self.count, len(parameters)))
        value, half = 0.0, np.zeros((len(parameters), len(parameters)))
        for members, table in self.blocks:
            periods = [self._period(rows, forms, parameters[-2]) for rows in table]
            weights = None if self.weights is None else self.weights[members]
            total, scores[members] = self._forward(periods, transition, weights, half)
            value += total
        counted = weighted(scores, self.weights)
        return Evaluation.of_scores(value, counted, counted.T @ scores - half - half.T)

    def _period(self, rows: Integers, forms: list[Floats], sigma: float) -> _Period:
        present, rows = (rows >= 0)[:, None], np.maximum(rows, 0)
        index, *others = (form[rows] for form in forms)
        terms = self.model.likelihood(rows, index + sigma * self.grid, others)
        values = terms.value * present
        peak = values.max(axis=1, keepdims=True)
        designs = [present * matrix[rows] for matrix in self.model.designs]
        chances = np.exp(np.maximum(values - peak, -200))
        return _Period(terms, [*designs, present.astype(np.float64)], chances, peak)

    def _forward(
        self, periods: list[_Period], transition: _Transition, weights: Floats | None, half: Floats
    ) -> tuple[float, Floats]:
        """The block's log-likelihood and scores. Adds half of Σ L''/L, one way round, to `half`."""
        count, size = len(periods[0].chances), len(half)
        state = np.tile(self.prior, (count, 1))
        carried = np.zeros((count, size, len(self.grid)))
        value = 0.0
        for step, (period, later) in enumerate(
            zip(periods, _backward(periods, transition.matrix_back), strict=True)
        ):
            predicted = state @ transition.matrix if step else state
            scale = (predicted * period.chances).sum(axis=1, keepdims=True)
            update = period.chances / scale
            ahead = update * later
            ahead = weighted(ahead / (predicted * ahead).sum(axis=1, keepdims=True), weights)
            if step:
                carried = _move(state, carried, ahead, transition, half)
            self._add_curvature(period, predicted * ahead, carried, ahead, half)
            state = predicted * update
            carried *= update[:, None, :]
            self._add_score(period, state, carried)
            value += float(weighted(np.log(scale) + period.log_scale, weights).sum())
        return value, carried.sum(axis=2)

    def _add_score(self, period: _Period, state: Floats, carried: Floats) -> None:
        slopes = np.stack([state * slope for slope in period.terms.first], axis=1)
        carried[:, :-2] += np.stack(period.designs[:-1], axis=2) @ slopes
        carried[:, -2] += period.designs[-1] * slopes[:, 0] * self.grid

    def _add_curvature(
        self, period: _Period, posterior: Floats, carried: Floats, ahead: Floats, half: Floats
    ) -> None:
        """The outcome's own second derivatives, and its score times the scores before it."""
        first, designs, present = period.terms.first, period.designs[:-1], period.designs[-1]
        slopes = np.stack([ahead * slope for slope in (*first, first[0] * self.grid)], axis=1)
        crossed = carried @ slopes.transpose(0, 2, 1)
        for form, matrix in enumerate(designs):
            half[:, :-2] += crossed[:, :, form].T @ matrix
        half[:, -2] += present[:, 0] @ crossed[:, :, -1]
        powers = self.grid[:, None] ** np.arange(3)
        for one, other, bend in period.terms.pairs():
            moments = present * ((posterior * (bend + first[one] * first[other])) @ powers)
            share = 0.5 if one == other else 1.0
            half[:-2, :-2] += chained(designs[one], share * moments[:, 0], designs[other], False)
            if other == 0:
                half[:-2, -2] += moments[:, 1] @ designs[one]
            if one == 0:
                half[-2, -2] += moments[:, 2].sum() / 2


def _backward(periods: list[_Period], back: _Banded) -> list[Floats]:
    """For each period and point, the chance of the outcomes after it, up to a factor."""
    chances = [np.ones_like(periods[0].chances)]
    for period in periods[:0:-1]:
        earlier = (period.chances * chances[-1]) @ back
        chances.append(earlier / earlier.max(axis=1, keepdims=True))
    return chances[::-1]


def _move(
    state: Floats, carried: Floats, ahead: Floats, transition: _Transition, half: Floats
) -> Floats:
    """Take the carried scores one step on, and add that step's curvature to `half`."""
    half[:, -1] += (carried @ (ahead @ transition.slope_back)[:, :, None]).sum(axis=0)[:, 0]
    half[-1, -1] += np.vdot(state @ transition.bend, ahead) / 2
    moved = (carried.reshape(-1, carried.shape[2]) @ transition.matrix).reshape(carried.shape)
    moved[:, -1] += state @ transition.slope
    return np.asarray(moved)
