"""The type II Tobit model on pooled rows, in two steps and by maximum likelihood."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from panelkit.errors import EstimationError, SpecError
from panelkit.estimators.binary import BinaryFit, fit_binary
from panelkit.estimators.tobit import outcome_unit
from panelkit.inference.clusters import cluster_groups, describe_clusters
from panelkit.inference.estimates import estimates, on_sample
from panelkit.inference.likelihood import inverse_information, scaled
from panelkit.inference.options import Vcov
from panelkit.methods.censored._likelihood import (
    Equation,
    Estimate,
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
from panelkit.numerics.index_model import chained
from panelkit.numerics.least_squares import LeastSquares, least_squares
from panelkit.numerics.links import PROBIT
from panelkit.numerics.optimize import Evaluation, Maximum, best_maximum
from panelkit.numerics.sandwich import outer_sum, sandwich
from panelkit.results import ModelResult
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

    @cached_property
    def probit(self) -> BinaryFit:
        return fit_binary(self.w, self.rows.d, information="observed", outcome=self.indicator)

    @cached_property
    def regression(self) -> Regression:
        return Regression.of(self.x, self.y, self.outcome)

    @cached_property
    def scaled_w(self) -> Floats:
        return scaled(self.w).matrix

    def result(self, estimate: Estimate, vcov: Vcov, **details: str) -> ModelResult:
        """The table of a likelihood of both equations."""
        result = estimate.result(
            self.rows.sample,
            vcov,
            outcome=self.outcome,
            statistics={"n_selected": len(self.y)},
            details=details,
        )
        fitted = self.x.matrix @ estimate.coefficients
        return on_sample(result, self.rows.sample, **self.rows.by_row(self.y, fitted))

    @property
    def selection_equation(self) -> dict[str, Equation]:
        return {"selection": Equation.of_probit(self.probit, SELECTION_TITLE)}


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
        fit = least_squares(columns, data.y)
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
        lost = self.fit.coefficients[-1] ** 2 * self.decay.mean()
        return float(np.sqrt(np.mean(self.fit.residuals**2) + lost))

    @property
    def rho(self) -> float:
        return float(self.fit.coefficients[-1] / self.sigma)

    def _covariance(self, vcov: Vcov) -> tuple[Floats | None, str]:
        if vcov.type not in ("classical", "cluster"):
            return None, vcov.type
        data, bread, probit = self.data, self.fit.bread, self.data.probit.maximum
        # The bread goes in first: applied to a finished meat, it would magnify the rounding.
        x, w = self.columns @ bread, data.scaled_w[data.rows.seen]
        link, first = chained(x, self.decay, w, False), inverse_information(probit.information)
        if vcov.type == "classical":
            covariance = chained(x, 1 - self.rho**2 * self.decay, x, False)
            covariance += self.rho**2 * sandwich(link, first)
            return self.sigma**2 * covariance, "classical, for both steps"
        # The probit moves the residuals, and also the last regressor.
        slope = self.fit.coefficients[-1] * link
        slope -= np.outer(bread[-1], (self.decay * self.fit.residuals) @ w)
        influence = data.rows.spread(x * self.fit.residuals[:, None], 0.0)
        influence += probit.scores @ (first @ slope.T)
        clusters = cluster_groups(data.rows.sample, vcov)
        (groups,) = clusters.values()
        factor = groups.count / (groups.count - 1)
        return factor * outer_sum(influence, groups), describe_clusters(clusters)

    def result(self, vcov: Vcov) -> ModelResult:
        data, sample = self.data, self.data.rows.sample
        if MILLS in data.x.names:
            raise SpecError(f"Two terms are both called '{MILLS}'. Rename the column.")
        if abs(self.rho) > 1:
            sample.warn(
                f"The implied correlation rho is {self.rho:.3g}, outside -1 to 1, so the model is "
                "doubtful and so are its classical errors. Compare maximum likelihood."
            )
        covariance, description = self._covariance(vcov)
        first = data.probit.result(sample, vcov, cluster_factor=True, title=SELECTION_TITLE)
        result = estimates(
            [*data.x.names, MILLS],
            self.fit.coefficients,
            covariance,
            outcome=data.outcome,
            converged=first.converged,
            statistics={"sigma_error": self.sigma, "rho": self.rho, "n_selected": len(data.y)},
            details={"covariance": description, "estimator": "Heckman's two steps"},
            parts={"selection": first},
        )
        return on_sample(result, sample, **data.rows.by_row(data.y, data.y - self.fit.residuals))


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
    value = choice.value.sum() + (PROBIT.log_density(errors) - log_sigma).sum()
    return Evaluation.of_scores(value, np.hstack(scores))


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


def joint_estimate(data: Heckman) -> Estimate:
    regression, sample, two_step = data.regression, data.rows.sample, TwoStep.of(data)
    if abs(two_step.rho) > 1:
        sample.warn(
            f"The two-step correlation rho is {two_step.rho:.3g}, outside -1 to 1, so the model is "
            "doubtful. It was clipped to start the search."
        )
    peak = highest_peak(sample, partial(joint_likelihood, data), _starts(two_step))
    maximum = checked_correlation(sample, peak)

    def scalars(point: Floats) -> dict[str, float]:
        return {"sigma_error": regression.unit * np.exp(point[-2]), "rho": np.tanh(point[-1])}

    maximum = regression.in_own_units(maximum)
    return Estimate(maximum, regression.equation, scalars, data.selection_equation)
