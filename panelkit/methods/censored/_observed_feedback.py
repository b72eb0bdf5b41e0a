"""Honoré's trimmed moments, for feedback from the outcome as it is recorded."""

from dataclasses import dataclass

import numpy as np

from panelkit.errors import EstimationError
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.methods.censored._moments import hansen_part, lag_strength, paired_scores
from panelkit.methods.censored._options import LimitOptions
from panelkit.methods.censored._pairs import Pairs
from panelkit.methods.censored._rows import (
    at_rows,
    held_before,
    known_rows,
    lag_column,
    split_first_lag,
)
from panelkit.numerics.arrays import Floats
from panelkit.numerics.gmm import NonlinearStep, Step, Weight, minimize_linear
from panelkit.numerics.least_squares import column_norms, orthonormal_basis
from panelkit.numerics.optimize import Evaluation, maximize
from panelkit.numerics.sandwich import score_sums
from panelkit.sample.design import design, regressors
from panelkit.sample.sample import Sample

_OTHER_STARTS = (0.5, 0.1, 0.9)
# A search has converged when its next step is below this share of a standard error.
_NEGLIGIBLE_STEP = 0.1


@dataclass(frozen=True)
class Moments:
    """`x` holds the differences of all terms, and `lag` is the place of γ among them.

    `heights` and `before` are each row's outcome and its lag, above the limit.
    """

    pairs: Pairs
    x: Floats
    lag: int
    instruments: Floats
    heights: Floats
    before: Floats

    def __call__(self, coefficients: Floats) -> tuple[Floats, Floats]:
        earlier, later, feedback = self.pairs.earlier, self.pairs.later, coefficients[self.lag]
        index = self.x @ coefficients - self.x[:, self.lag] * feedback
        net = np.maximum(self.heights - feedback * self.before, 0)
        residuals = np.maximum(net[later], index) - np.maximum(net[earlier], -index) - index
        late, early = net[later] >= index, net[earlier] >= -index
        slopes = self.x * (1.0 - late - early)[:, None]
        pace = self.before * (net > 0)
        slopes[:, self.lag] = early * pace[earlier] - late * pace[later]
        moments = score_sums(self.instruments, residuals, self.pairs.entities)
        return moments, self.instruments.T @ slopes


def observed_feedback(sample: Sample, options: LimitOptions) -> Fit:
    formula, (_, others) = options.formula, split_first_lag(options.formula)
    known = held_before(sample, known_rows(sample, *others), 1)
    sample = sample.keep(known, "missing a term in the period before")
    pairs = Pairs.of(sample)
    levels = regressors(sample, formula, time_dummies=options.time_dummies, absorbed=True)
    columns = pairs.changes(levels)
    lag = lag_column(columns, formula)
    previous = pairs.change(design(at_rows(sample, sample.rows - 1), others).matrix)
    z = orthonormal_basis(np.hstack([np.delete(columns.matrix, lag, axis=1), previous]))
    heights, before = (
        np.maximum(values - options.left, 0)
        for values in (
            sample.numbers(formula.outcome),
            levels.matrix[:, lag_column(levels, formula)],
        )
    )
    moments = Moments(pairs, columns.matrix, lag, z, heights, before)
    first = _first_step(moments)
    surplus = first.weight.rank - columns.width
    step = _minimize(moments, first.coefficients, first.efficient_weight) if surplus else first
    if step.coefficients[lag] < 0:
        sample.warn(
            "The coefficient of the lagged outcome is negative, and these moments hold only if "
            "it is not. Do not rely on the estimates."
        )
    result = estimates(
        columns.names,
        step.coefficients,
        outcome=options.outcome,
        converged=step.converged,
        statistics={
            "n_pairs": len(pairs),
            **lag_strength(
                sample, z, columns, lag, pairs.entities, "Add a term that moves the outcome."
            ),
        },
        details={
            "limits": options.described_limits,
            "effects": sample.panel.entity,
            "feedback": "from the recorded outcome",
        },
        parts=hansen_part(step.criterion, surplus),
    )
    return Fit(
        sample, result, lambda: paired_scores(sample, pairs.later, step.moments @ step.influence.T)
    )


def _minimize(moments: Moments, start: Floats, weight: Weight) -> NonlinearStep:
    """Gauss-Newton, cut short: the minimum often lies on a kink, where steps never shrink."""

    def linearised(point: Floats) -> tuple[Floats, Step, Floats]:
        by_entity, slopes = moments(point)
        step = minimize_linear(-slopes, by_entity.sum(axis=0), weight)
        return by_entity, step, column_norms(by_entity @ step.influence.T)

    by_entity, _, errors = linearised(start)
    root = weight.root / np.linalg.norm(by_entity @ weight.root)

    def objective(shift: Floats) -> Evaluation:
        by_entity, slopes = moments(start + shift * errors)
        gap, pace = by_entity.sum(axis=0) @ root, root.T @ slopes * errors
        return Evaluation(-float(gap @ gap) / 2, -gap @ pace, pace.T @ pace)

    found = maximize(objective, np.zeros(len(start)), most_iterations=30, most_halvings=8)
    estimate = start + found.parameters * errors
    by_entity, onward, errors = linearised(estimate)
    settled = bool((np.abs(onward.coefficients) < _NEGLIGIBLE_STEP * errors).all())
    total = by_entity.sum(axis=0)
    criterion = float(total @ weight.times(total))
    return NonlinearStep(
        estimate, criterion, onward.bread, onward.influence, weight, by_entity, settled
    )


def _first_step(moments: Moments) -> NonlinearStep:
    """From the linear estimate that ignores the limit; should that fail, from other values of γ."""
    z = moments.instruments
    weight = Weight.inverse_of(z.T @ z)
    change = moments.pairs.change(moments.heights)
    start = minimize_linear(z.T @ moments.x, z.T @ change, weight).coefficients
    found = []
    for feedback in (np.clip(start[moments.lag], 0.0, 0.9), *_OTHER_STARTS):
        start[moments.lag] = feedback
        try:
            found.append(_minimize(moments, start, weight))
        except EstimationError:
            continue
        if found[-1].converged:
            return found[-1]
    if not found:
        raise EstimationError(
            "The trimmed moments do not identify the coefficients: too much is censored, or past "
            "terms say little about the lagged outcome. Use more entities, or add such a term."
        )
    return min(found, key=lambda step: step.criterion)
