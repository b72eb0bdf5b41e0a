"""The type II Tobit model on pooled rows, in two steps and by maximum likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from panelkit.errors import EstimationError, SpecError
from panelkit.estimators.binary import BinaryFit, fit_binary
from panelkit.estimators.solution import Ancillary, Solution, tally
from panelkit.estimators.tobit import outcome_unit
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.inference.likelihood import likelihood_scores, scaled
from panelkit.inference.scores import Scores
from panelkit.methods.censored._likelihood import (
    Regression,
    checked_correlation,
    highest_peak,
)
from panelkit.methods.censored._options import SelectionOptions
from panelkit.methods.censored._selection import (
    SELECTION_TITLE,
    Selection,
    complete_selection,
    selection_columns,
    warn_without_exclusion,
)
from panelkit.numerics.arrays import Floats
from panelkit.numerics.index_model import chained, weighted
from panelkit.numerics.least_squares import LeastSquares, least_squares
from panelkit.numerics.links import PROBIT
from panelkit.numerics.optimize import Evaluation, Maximum, best_maximum
from panelkit.sample.design import Design
from panelkit.sample.sample import Sample

MILLS = "inverse_mills"
_LARGEST_START = 0.9


@dataclass(frozen=True)
class Heckman:
    """`w` has every row of the sample; `x` and `y` have the selected ones."""

    rows: Selection
    w: Design
    x: Design
    y: Floats
    outcome: str
    indicator: str

    @classmethod
    def of(cls, sample: Sample, options: SelectionOptions) -> "Heckman":
        rows = complete_selection(sample, options)
        w, x = selection_columns(rows.sample, options), options.columns(rows.selected)
        warn_without_exclusion(sample, w.names, x.names)
        y = rows.selected.numbers(options.formula.outcome)
        return cls(rows, w, x, y, options.outcome, options.selection.outcome.name)

    @property
    def statistics(self) -> dict[str, float]:
        mean = float(np.average(self.y, weights=self.rows.weights))
        return {"n_selected": tally(self.rows.sample, self.rows.seen), "outcome_mean": mean}

    @cached_property
    def probit(self) -> BinaryFit:
        return fit_binary(
            self.w,
            self.rows.d,
            weights=self.rows.sample.weights,
            information="observed",
            outcome=self.indicator,
        )

    @cached_property
    def regression(self) -> Regression:
        return Regression.of(self.x, self.y, self.outcome, self.rows.weights)

    @cached_property
    def scaled_w(self) -> Floats:
        return scaled(self.w).matrix

    def solution(self, maximum: Maximum, ancillary: Ancillary) -> Solution:
        """Of a likelihood of both equations. One that did not converge gets no errors."""
        maximum = self.regression.in_own_units(checked_correlation(self.rows.sample, maximum))
        return Solution(
            self.rows.sample,
            maximum,
            self.regression.equation,
            ancillary,
            {"selection": self.probit.equation(self.x.width, SELECTION_TITLE)},
            rho="error_correlation",
            has_errors=maximum.converged,
        )

    def fit(self, solution: Solution, **details: str) -> Fit:
        by_row = self.rows.by_row(self.y, self.x.matrix @ solution.coefficients)
        return solution.fit(
            self.outcome, by_row=by_row, statistics=self.statistics, details=details
        )


@dataclass(frozen=True)
class TwoStep:
    """Least squares on `columns`, whose last is the Mills ratio λ. `decay` is -dλ/d(w'a)."""

    data: Heckman
    columns: Floats
    decay: Floats
    fit: LeastSquares

    @classmethod
    def of(cls, data: Heckman) -> "TwoStep":
        index = data.probit.index[data.rows.seen]
        mills = PROBIT.mills(index)
        columns = np.column_stack([data.x.matrix, mills])
        fit = weighted_regression(columns, data.y, data.rows.weights)
        if fit.rank < columns.shape[1]:
            raise EstimationError(
                "The inverse Mills ratio is collinear with the terms, so the selection effect is "
                "not identified. Explain selection by a term that the formula lacks, or use more "
                "selected rows."
            )
        outcome_unit(fit.residuals, data.y, data.outcome)
        return cls(data, columns, mills * (mills + index), fit)

    @property
    def sigma(self) -> float:
        variances = self.fit.residuals**2 + self.fit.coefficients[-1] ** 2 * self.decay
        return float(np.sqrt(np.average(variances, weights=self.data.rows.weights)))

    @property
    def rho(self) -> float:
        return float(self.fit.coefficients[-1] / self.sigma)

    def _scores(self) -> Scores:
        """Of the coefficients, and then of the probit's."""
        data, probit, weights = self.data, self.data.probit, self.data.rows.weights
        # The bread goes in first: applied to a finished meat, it would magnify the rounding.
        x, w = self.columns @ self.fit.bread, data.scaled_w[data.rows.seen]
        decay = weighted(self.decay, weights)
        first = likelihood_scores(data.rows.sample, probit.maximum.information, None).bread
        assert first is not None and probit.maximum.scores is not None
        carried = np.vstack(
            [self.fit.coefficients[-1] * chained(x, decay, w, False), probit.unscale]
        )
        classical = carried @ first @ carried.T
        own = chained(x, weighted(1 - self.rho**2 * self.decay, weights), x, False)
        classical[: len(own), : len(own)] += self.sigma**2 * own
        influence = data.rows.spread(weighted(x, weighted(self.fit.residuals, weights)), 0.0)
        slope = mills_slope(self.columns, self.fit, -1, decay, w)
        influence += probit.maximum.scores @ (first @ slope.T)
        influence = np.hstack([influence, probit.influence])
        words = "classical, for both steps"
        return Scores(data.rows.sample, influence, None, classical, classical_words=words)

    def fitted(self, statistics: Mapping[str, float] | None = None, **details: str) -> Fit:
        data, sample = self.data, self.data.rows.sample
        if MILLS in data.x.names:
            raise SpecError(f"Two terms are both called '{MILLS}'. Rename the column.")
        if abs(self.rho) > 1:
            sample.warn(
                f"The implied correlation rho is {self.rho:.3g}, outside -1 to 1, so the model is "
                "doubtful and so are its classical errors. Compare maximum likelihood."
            )
        table = estimates(
            [*data.x.names, MILLS],
            self.fit.coefficients,
            outcome=data.outcome,
            converged=data.probit.maximum.converged,
            statistics={**data.statistics, **(statistics or {})},
            details={"estimator": "Heckman's two steps", **details},
            parts={"selection": data.probit.table(SELECTION_TITLE)},
        )
        implied = {"sigma_error": self.sigma, "error_correlation": self.rho, "rho": self.rho}
        size = self.columns.shape[1] + data.w.width
        # Only resampling gives the implied parameters errors.
        jacobian = np.vstack([np.eye(size), np.full((len(implied), size), np.nan)])
        by_row = data.rows.by_row(data.y, data.y - self.fit.residuals)
        return Fit(sample, table, self._scores, jacobian, ["selection"], implied, by_row=by_row)


def weighted_regression(x: Floats, y: Floats, weights: Floats | None) -> LeastSquares:
    """With the residuals of the rows as they are."""
    roots = np.ones(len(y)) if weights is None else np.sqrt(weights)
    fit = least_squares(x, y) if weights is None else least_squares(weighted(x, roots), y * roots)
    return replace(fit, residuals=fit.residuals / roots)


def mills_slope(x: Floats, fit: LeastSquares, place: int, decay: Floats, w: Floats) -> Floats:
    """How a regression's coefficients move with those of the probit behind its column `place`.

    The probit, whose regressors are `w`, moves the residuals and also that column.
    """
    slope = fit.coefficients[place] * chained(x @ fit.bread, decay, w, False)
    return np.asarray(slope - np.outer(fit.bread[place], (decay * fit.residuals) @ w))


def joint_likelihood(data: Heckman, parameters: Floats) -> Evaluation:
    """The parameters are β, a, log σ and atanh ρ.

    With τ = atanh ρ, (w'a + ρe)/√(1 - ρ²) is cosh τ·w'a + sinh τ·e.
    """
    x, w, rows = data.regression.x, data.scaled_w, data.rows
    slopes, selection, (log_sigma, angle) = np.split(parameters, [x.shape[1], -2])
    sigma, index = np.exp(log_sigma), w @ selection
    errors = (data.regression.y - x @ slopes) / sigma
    stretch, tilt = np.where(rows.seen, np.cosh(angle), 1.0), np.sinh(angle)
    choice = PROBIT.terms(rows.d, stretch * index + tilt * rows.spread(errors, 0.0))
    pull = choice.first[0][rows.seen]
    push = errors - tilt * pull
    of_angle = pull * (tilt * index[rows.seen] + np.cosh(angle) * errors)
    scores = [
        rows.spread(x * (push / sigma)[:, None], 0.0),
        w * (stretch * choice.first[0])[:, None],
        rows.spread(np.column_stack([push * errors - 1, of_angle]), 0.0),
    ]
    values = choice.value + rows.spread(PROBIT.log_density(errors) - log_sigma, 0.0)
    weights = rows.sample.weights
    return Evaluation.of_scores(
        weighted(values, weights).sum(), weighted(np.hstack(scores), weights)
    )


def _starts(two_step: TwoStep) -> list[Floats]:
    """The two-step estimates, and others since the likelihood can have several peaks in ρ."""
    regression, probit = two_step.data.regression, two_step.data.probit.maximum.parameters
    sigma, mills = two_step.sigma / regression.unit, two_step.columns[:, -1]
    starts = []
    for rho in (np.clip(two_step.rho, -_LARGEST_START, _LARGEST_START), -0.6, 0.6):
        slopes = least_squares(regression.x, regression.y - rho * sigma * mills).coefficients
        starts.append(np.concatenate([slopes, probit, [np.log(sigma), np.arctanh(rho)]]))
    return starts


def joint_maximum(data: Heckman) -> Maximum:
    """In the scaled units of `data.regression`, with scores by row."""
    return best_maximum(partial(joint_likelihood, data), _starts(TwoStep.of(data)))


def joint_solution(data: Heckman) -> Solution:
    regression, sample, two_step = data.regression, data.rows.sample, TwoStep.of(data)
    if abs(two_step.rho) > 1:
        sample.warn(
            f"The two-step correlation rho is {two_step.rho:.3g}, outside -1 to 1, so the model is "
            "doubtful. It was clipped to start the search."
        )
    peak = highest_peak(sample, partial(joint_likelihood, data), _starts(two_step))

    def ancillary(point: Floats) -> dict[str, float]:
        sigma = regression.unit * np.exp(point[-2])
        return {"sigma_error": sigma, "error_correlation": np.tanh(point[-1])}

    return data.solution(peak, ancillary)
