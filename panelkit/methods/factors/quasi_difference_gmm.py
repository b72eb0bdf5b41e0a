"""GMM for a short panel with one common factor: y = Xβ + loading · factor + u.

Subtracting θ times the previous period, where θ is the ratio of the two factor values, removes the
loadings. The regressors of all periods instrument each such equation, so they must be strictly
exogenous; u may be serially correlated and heteroscedastic. The estimator has two steps, the first
weighted as 2SLS. The terms are the slopes and `theta[PERIOD]`, and the part `hansen` tests the
surplus moments. Errors are the uncorrected two-step ones, for many entities.

The panel must be balanced. The model has no constant and no additive effects: centre the data by
period first if it needs period effects. θ is identified only if the regressors are correlated with
the loadings and the factor is not zero in the period before; a warning says when that is in doubt.
"""

from typing import ClassVar

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, SpecError, listing
from panelkit.estimators.lag_instruments import (
    SINGULAR_MOMENTS,
    check_instrument_count,
    warn_of_many_instruments,
)
from panelkit.inference.estimates import estimates, on_sample
from panelkit.inference.hypotheses import overidentification_test, wald_test
from panelkit.inference.options import CovarianceOptions, VcovType
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.numerics.arrays import Floats
from panelkit.numerics.gmm import NonlinearStep, Weight, gauss_newton, minimize_linear
from panelkit.numerics.least_squares import least_squares, orthonormal_basis
from panelkit.numerics.sandwich import outer_sum
from panelkit.results import ModelResult, TestResult
from panelkit.sample.design import independent, regressors
from panelkit.sample.options import FormulaOptions
from panelkit.sample.outcome_lags import holds_outcome
from panelkit.sample.requirements import require_residual_variation
from panelkit.sample.sample import Sample

_REMEDY = "Use fewer periods or terms."
_THETA_STARTS = (1.0, 0.0, -1.0, 0.5, 2.0)
_ALTERNATIONS = 30


class Options(CovarianceOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("two_step", "bootstrap", "none")


class _Moments:
    """Z'(e_t - θ_t e_{t-1}) with e = y - Xβ; parameters are β, then θ."""

    def __init__(self, x: Floats, y: Floats) -> None:
        self.x, self.y, self.width = x, y, x.shape[2]
        self.instruments = orthonormal_basis(x.reshape(len(x), -1))
        self.of_x = np.einsum("im,itk->tmk", self.instruments, x)
        self.of_y = y.T @ self.instruments
        self.size = self.of_y[1:].size

    def _differenced(self, theta: Floats) -> tuple[Floats, Floats]:
        slopes = self.of_x[1:] - theta[:, None, None] * self.of_x[:-1]
        constants = self.of_y[1:] - theta[:, None] * self.of_y[:-1]
        return slopes.reshape(self.size, -1), constants.ravel()

    def _theta_slopes(self, slopes: Floats) -> Floats:
        earlier = (self.of_y - self.of_x @ slopes)[:-1]
        blocks: Floats = earlier[:, :, None] * np.eye(len(earlier))[:, None]
        return blocks.reshape(self.size, -1)

    def __call__(self, point: Floats) -> tuple[Floats, Floats]:
        slopes, theta = point[: self.width], point[self.width :]
        errors = self.y - self.x @ slopes
        differenced = errors[:, 1:] - theta * errors[:, :-1]
        moments = (differenced[:, :, None] * self.instruments[:, None]).reshape(len(errors), -1)
        return moments, -np.hstack([self._differenced(theta)[0], self._theta_slopes(slopes)])

    def alternate(self, theta: Floats, weight: Weight) -> tuple[float, Floats]:
        """The problem is linear in β given θ, and in θ given β."""
        for _ in range(_ALTERNATIONS):
            slopes = minimize_linear(*self._differenced(theta), weight).coefficients
            later = (self.of_y - self.of_x @ slopes)[1:].ravel()
            step = minimize_linear(self._theta_slopes(slopes), later, weight)
            theta = step.coefficients
        return step.criterion, np.append(slopes, theta)

    def minimize(self, weight: Weight, *further_starts: Floats) -> NonlinearStep:
        starts = [np.full(len(self.of_y) - 1, value) for value in _THETA_STARTS]
        ends = [self.alternate(start, weight) for start in (*starts, *further_starts)]
        return gauss_newton(self, min(ends, key=lambda end: end[0])[1], weight)


@model(
    title="Quasi-difference GMM",
    references=(
        "Ahn, Lee and Schmidt (2001), GMM estimation of linear panel data models with time-varying "
        "individual effects, Journal of Econometrics",
        f"{HSIAO}, chapter 9",
    ),
    evidence=Evidence("simulation", "recovery of β and θ, coverage, and the size of Hansen's test"),
    example="""
        data: {dataset: produc, entity: state, time: year}
        models:
          one_factor:
            method: quasi_difference_gmm
            formula: log(gsp) ~ log(emp)
            where: year <= 1973
    """,
)
def quasi_difference_gmm(panel: Panel, options: Options) -> ModelResult:
    sample = options.sample(panel)
    names, moments = _problem(sample, options)
    first = moments.minimize(Weight(np.eye(moments.size)))
    second = moments.minimize(first.efficient_weight, first.coefficients[len(names) :])
    if second.weight.rank < moments.size:
        sample.warn(SINGULAR_MOMENTS)
    errors = moments.y - moments.x @ second.coefficients[: len(names)]
    _warn_if_unidentified(sample, moments.instruments, errors)
    surplus = second.weight.rank - len(second.coefficients)
    result = estimates(
        [*names, *(f"theta[{label}]" for label in sample.time_labels[1:])],
        second.coefficients,
        second.bread if options.analytic_covariance else None,
        outcome=options.formula.outcome.name,
        converged=first.converged and second.converged,
        statistics={"n_instruments": moments.size},
        parts={"hansen": _hansen(second.criterion, surplus)} if surplus else {},
        details={"covariance": "two-step GMM"},
        notes=("The model has no constant and no additive effects.",),
    )
    return on_sample(result, sample, residual=errors.ravel(), fitted=(moments.y - errors).ravel())


def _problem(sample: Sample, options: Options) -> tuple[list[str], _Moments]:
    formula = options.formula
    if not formula.terms or any(holds_outcome(term, formula.outcome) for term in formula.terms):
        raise SpecError("The formula needs strictly exogenous terms, and no lag of the outcome.")
    sample.require_balanced("Quasi-differencing")
    length = sample.times.count
    if length < 2:
        raise EstimationError("Quasi-differencing needs at least two periods. Use more of them.")
    columns = independent(sample, regressors(sample, formula, absorbed=True))
    y, count = sample.numbers(formula.outcome), length * (length - 1) * columns.width
    require_residual_variation(least_squares(columns.matrix, y).residuals, y)
    check_instrument_count(count, _REMEDY)
    warn_of_many_instruments(sample, count, _REMEDY)
    return columns.names, _Moments(sample.wide(columns.matrix), sample.wide(y))


def _hansen(statistic: float, df: int) -> TestResult:
    return overidentification_test(
        "Hansen",
        statistic,
        df,
        null="One factor and strictly exogenous regressors describe the data.",
        rejection="There are further factors or effects, or a regressor is not exogenous.",
    )


def _warn_if_unidentified(sample: Sample, instruments: Floats, errors: Floats) -> None:
    """θ_t rests on the instruments predicting the error of the period before."""
    weak = []
    for label, earlier in zip(sample.time_labels[1:], errors.T[:-1], strict=True):
        scores = instruments * earlier[:, None]
        if not wald_test(scores.sum(axis=0), outer_sum(scores)).p_value < 0.01:
            weak.append(label)
    if weak:
        sample.warn(
            f"θ is weakly identified for {listing(weak)}: the regressors hardly predict the factor "
            "term of the period before. The standard errors and Hansen's test are unreliable."
        )
