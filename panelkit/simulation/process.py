"""A linear outcome as its fit plus errors, where the errors can be replaced."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelkit.data.panel import Panel
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.batched import grouped_least_squares
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import (
    column_norms,
    independent_columns,
    least_squares,
    orthonormal_basis,
)
from panelkit.sample.design import Design
from panelkit.sample.formula import Formula, Term
from panelkit.sample.outcome_lags import lag_order
from panelkit.sample.sample import Sample
from panelkit.simulation.disturbances import Disturbances, signs, single_rows
from panelkit.simulation.outcome import Outcome
from panelkit.simulation.recursion import Recursion
from panelkit.spec import Spec

_PILOTS, _BIAS_STEPS = 3, 6


@dataclass(frozen=True)
class Process:
    """`feedback` holds the coefficients of the outcome's lags, common or by row.

    `project` takes from a series what the fit would. `slopes` are the other terms' columns.
    """

    outcome: Outcome
    y: Floats
    residuals: Floats
    recursion: Recursion
    feedback: Floats
    slopes: Floats
    project: Callable[[Floats], Floats] = np.positive
    fitted_parameters: int = 0

    @property
    def sample(self) -> Sample:
        return self.outcome.sample

    @property
    def errors(self) -> Floats:
        """The residuals, with the variance that the fit took from them."""
        spare = max(len(self.y) - self.fitted_parameters, 1)
        errors: Floats = self.residuals * np.sqrt(len(self.y) / spare)
        return errors

    @property
    def sigma(self) -> float:
        return float(np.sqrt(np.mean(self.errors**2)))

    def values(self, errors: Floats) -> Floats:
        """The outcome under other errors. It starts from its observed values."""
        return self.y + self.recursion.run(self.feedback, errors - self.residuals)

    def panel(self, errors: Floats) -> Panel:
        return self.outcome.panel(self.values(errors))

    def serial_errors(self, *, across_entities: bool = True) -> Disturbances:
        """With the sample's serial correlation, unless the outcome's lags stand for it."""
        order = 0 if self.recursion.distances else 1
        return Disturbances(
            self.sample, self.errors, self.project, order, across_entities=across_entities
        )


@dataclass(frozen=True)
class Equation:
    """An outcome and its regressors. `options` are searched for its lags under other names."""

    sample: Sample
    formula: Formula
    columns: Design
    options: Sequence[Spec] = ()

    @property
    def distances(self) -> Integers:
        """For each column, which lag of the outcome it is; 0 for any other."""
        outcome = self.formula.outcome
        return np.array([lag_order(source, outcome) for source in self.columns.sources], dtype=int)

    def given(self, residuals: Floats, feedback: Floats) -> Process:
        """From a fit that was made elsewhere."""
        sample, formula, distances = self.sample, self.formula, self.distances
        is_term = np.array([isinstance(source, Term) for source in self.columns.sources], bool)
        return Process(
            Outcome(sample, formula.outcome, formula.terms, self.options),
            sample.numbers(formula.outcome),
            residuals,
            Recursion(sample, distances[distances > 0].tolist()),
            feedback,
            self.columns.matrix[:, is_term & (distances == 0)],
        )

    def separate(self, groups: Groups) -> Process:
        """By least squares in each group."""
        x = self.columns.matrix
        fits = grouped_least_squares(x, self.sample.numbers(self.formula.outcome), groups)
        return replace(
            self.given(fits.residuals, groups.expand(fits.coefficients[:, self.distances > 0])),
            project=lambda values: grouped_least_squares(x, values, groups).residuals,
            fitted_parameters=int(fits.ranks.sum()),
        )

    def fit(self, absorber: Absorber | Sequence[Groups] = ()) -> Process:
        """By least squares, less the bias that entity effects give the outcome's lags."""
        absorber = absorber if isinstance(absorber, Absorber) else Absorber(absorber)
        is_lag, x = self.distances > 0, self.columns.matrix
        project, rank = _projection(absorber, x[:, ~is_lag])
        y, lags = self.sample.numbers(self.formula.outcome), x[:, is_lag]
        start = replace(
            self.given(project(y), np.zeros(lags.shape[1])),
            project=project,
            fitted_parameters=rank + lags.shape[1],
        )
        if not is_lag.any():
            return start

        def estimate(values: Floats) -> Floats:
            moved = lags + start.recursion.lags(values - y)
            return padded_coefficients(project(moved), project(values))

        def with_feedback(feedback: Floats) -> Process:
            return replace(start, feedback=feedback, residuals=project(y - lags @ feedback))

        has_effects = any(one.nested_in(self.sample.entities) for one in absorber.factors)
        first = with_feedback(estimate(y))
        return _unbiased(first, estimate, with_feedback) if has_effects else first


def padded_coefficients(x: Floats, y: Floats) -> Floats:
    """Least squares, with zero for a collinear column."""
    fit, coefficients = least_squares(x, y), np.zeros(x.shape[1])
    coefficients[fit.kept] = fit.coefficients
    return coefficients


def _projection(absorber: Absorber, x: Floats) -> tuple[Callable[[Floats], Floats], int]:
    if not x.shape[1]:
        return absorber.sweep, absorber.rank
    swept = absorber.sweep(x)
    kept = independent_columns(swept, column_norms(x))
    basis = orthonormal_basis(swept[:, kept]) if len(kept) else swept[:, kept]

    def project(values: Floats) -> Floats:
        left = absorber.sweep(values)
        return left - basis @ (basis.T @ left)

    return project, absorber.rank + len(kept)


def _unbiased(
    first: Process, estimate: Callable[[Floats], Floats], refit: Callable[[Floats], Process]
) -> Process:
    """The process whose draws give the observed estimate on average (Everaert and Pozzi 2007)."""
    generator, process = np.random.default_rng(0), first
    pilots = [signs(generator, single_rows(first.sample)) for _ in range(_PILOTS)]
    for _ in range(_BIAS_STEPS):
        drawn = np.mean([estimate(process.values(one * process.errors)) for one in pilots], axis=0)
        feedback = process.feedback + first.feedback - drawn
        process = refit(feedback / max(feedback.sum(), 1.0))
    return process
