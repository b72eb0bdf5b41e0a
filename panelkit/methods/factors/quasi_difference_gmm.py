"""GMM for a short panel with common factors: y = Xβ + loadings · factors + u.

With r `factors`, each period's factors are a combination θ of those of the r periods before, so
subtracting that combination of the earlier periods removes the loadings. With one factor θ is the
ratio of its two values. The regressors of all periods instrument each such equation, so they must
be strictly exogenous; u may be serially correlated and heteroscedastic. The estimator has two
steps, the first weighted as 2SLS. The terms are the slopes and `theta[PERIOD]`, or with several
factors `theta[PERIOD,LAG]`. The part `hansen` tests the surplus moments: use the fewest factors
that it does not reject. Errors are the uncorrected two-step ones, for many entities; `cluster`
keeps the estimate and sums the entities' moments by cluster.

The panel must be balanced. The model has no constant and no additive effects: centre the data by
period first if it needs period effects, and count entity effects as a factor. θ is identified only
if the regressors are correlated with each factor's loadings, and the factors of any r periods in a
row are not collinear. `first_stage_f` measures that, and is low too if `factors` is too high.
"""

from functools import cached_property
from typing import ClassVar

import numpy as np
from pydantic import Field

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, SpecError
from panelkit.estimators.lag_instruments import (
    SINGULAR_MOMENTS,
    check_instrument_count,
    warn_of_many_instruments,
)
from panelkit.estimators.many_moments import warn_of_estimated_weight
from panelkit.estimators.strength import gmm_strength, report_strength
from panelkit.inference.estimates import estimates, in_draw
from panelkit.inference.fit import Fit
from panelkit.inference.hypotheses import overidentification_test
from panelkit.inference.options import MOST_CLUSTER_ITEMS, CovarianceOptions, Factor, VcovType
from panelkit.inference.scores import Scores
from panelkit.methods.declaration import HSIAO, Evidence, NoDraw, model
from panelkit.numerics.arrays import Floats
from panelkit.numerics.gmm import (
    LinearGmm,
    NonlinearStep,
    Step,
    Units,
    Weight,
    gauss_newton,
    minimize_linear,
)
from panelkit.numerics.groups import Groups
from panelkit.numerics.instruments import DenseInstruments
from panelkit.numerics.least_squares import least_squares, orthonormal_basis
from panelkit.results import TestResult
from panelkit.sample.design import Design, independent, regressors
from panelkit.sample.options import FormulaOptions, WeightOptions
from panelkit.sample.outcome_lags import feedback_terms
from panelkit.sample.requirements import require_residual_variation
from panelkit.sample.sample import Sample

_REMEDY = "Use fewer periods or terms."
_THETA_STARTS = (1.0, 0.0, -1.0, 0.5, 2.0)
_ALTERNATIONS = 30
_SCREENED, _KEPT = 200, 2


class Options(CovarianceOptions, WeightOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("two_step", "cluster", "bootstrap", "none")
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS
    factor: ClassVar[Factor] = "none"
    weights_by_entity: ClassVar[bool] = True
    no_absorb: ClassVar[str] = (
        "Quasi-differencing removes effects with the factors. Raise `factors` instead."
    )

    factors: int = Field(1, ge=1)
    """The number of factors."""


class _Moments:
    """Z'(e_t - Σ θ_tj e_{t-j}) with e = y - Xβ; parameters are β, then θ by period and lag."""

    def __init__(self, x: Floats, y: Floats, order: int) -> None:
        self.x, self.y, self.width, self.order = x, y, x.shape[2], order
        self.instruments = orthonormal_basis(x.reshape(len(x), -1))
        self.of_x = np.einsum("im,itk->tmk", self.instruments, x)
        self.of_y = y.T @ self.instruments
        self.size = self.of_y[order:].size
        later = np.arange(order, y.shape[1])
        self.earlier = later[:, None] - np.arange(1, order + 1)

    def _filter(self, theta: Floats) -> Floats:
        """The matrix that takes a series to its quasi-differences."""
        matrix = np.eye(len(self.earlier), len(self.of_y), self.order)
        np.put_along_axis(matrix, self.earlier, -theta.reshape(self.earlier.shape), axis=1)
        return matrix

    def _differenced(self, theta: Floats) -> tuple[Floats, Floats]:
        matrix = self._filter(theta)
        slopes = matrix @ self.of_x.reshape(len(self.of_x), -1)
        return slopes.reshape(self.size, -1), (matrix @ self.of_y).ravel()

    def _theta_slopes(self, slopes: Floats) -> Floats:
        earlier = (self.of_y - self.of_x @ slopes)[self.earlier].mT
        blocks: Floats = earlier[:, :, None] * np.eye(len(earlier))[:, None, :, None]
        return blocks.reshape(self.size, -1)

    def __call__(self, point: Floats) -> tuple[Floats, Floats]:
        slopes, theta = point[: self.width], point[self.width :]
        differenced = (self.y - self.x @ slopes) @ self._filter(theta).T
        moments = (differenced[:, :, None] * self.instruments[:, None]).reshape(len(self.y), -1)
        return moments, -np.hstack([self._differenced(theta)[0], self._theta_slopes(slopes)])

    def _theta_given(self, slopes: Floats, weight: Weight) -> Step:
        later = (self.of_y - self.of_x @ slopes)[self.order :].ravel()
        return minimize_linear(self._theta_slopes(slopes), later, weight)

    def alternate(self, theta: Floats, weight: Weight) -> tuple[float, Floats]:
        """The problem is linear in β given θ, and in θ given β."""
        for _ in range(_ALTERNATIONS):
            slopes = minimize_linear(*self._differenced(theta), weight).coefficients
            step = self._theta_given(slopes, weight)
            theta = step.coefficients
        return step.criterion, np.append(slopes, theta)

    @cached_property
    def _promising(self) -> Floats:
        """Of slopes scattered around least squares, those that bring Z'e closest to rank r."""
        plain = least_squares(self.x.reshape(-1, self.width), self.y.ravel())
        steps = np.random.default_rng(0).normal(size=(_SCREENED, self.width))
        points = plain.coefficients + steps @ np.linalg.cholesky(plain.bread * plain.rss).T
        sizes = np.linalg.svdvals(self.of_y - np.tensordot(points, self.of_x, (1, 2)))
        return np.asarray(points[np.argsort((sizes[:, self.order :] ** 2).sum(axis=1))[:_KEPT]])

    def minimize(self, weight: Weight, *further_starts: Floats) -> NonlinearStep:
        """The starts are the filters (1 - θL)^r, and those that suit the most promising slopes."""
        filters = (np.poly([value] * self.order) for value in _THETA_STARTS)
        starts = [np.tile(-one[1:], len(self.earlier)) for one in filters]
        starts += [self._theta_given(slopes, weight).coefficients for slopes in self._promising]
        ends = [self.alternate(start, weight) for start in (*starts, *further_starts)]
        return gauss_newton(self, min(ends, key=lambda end: end[0])[1], weight)


@model(
    title="Quasi-difference GMM",
    no_response="It differences away a factor on which the mean depends.",
    draw=NoDraw("It states moment conditions, and no distribution."),
    references=(
        "Ahn, Lee and Schmidt (2001), GMM estimation of linear panel data models with time-varying "
        "individual effects, Journal of Econometrics",
        "Ahn, Lee and Schmidt (2013), Panel data models with multiple time-varying individual "
        "effects, Journal of Econometrics",
        f"{HSIAO}, chapter 9",
    ),
    evidence=Evidence(
        "simulation",
        "recovery of β and θ, coverage, and the size of Hansen's test, with one and two factors",
        ("Hsiao's two quasi-differences in turn are one of the second order, which we fit.",),
    ),
    example="""
        data: {dataset: produc, entity: state, time: year}
        models:
          one_factor:
            method: quasi_difference_gmm
            formula: log(gsp) ~ log(emp)
            where: year <= 1973
    """,
)
def quasi_difference_gmm(panel: Panel, options: Options) -> Fit:
    sample = options.sample(panel)
    columns, moments = _problem(sample, options)
    first = moments.minimize(Weight(np.eye(moments.size)))
    units = Units(copies=sample.group_copies(sample.entities))
    weight = Weight.of_moments(units.pooled(first.moments))
    second = moments.minimize(weight, first.coefficients[columns.width :])
    if second.weight.rank < moments.size:
        sample.warn(SINGULAR_MOMENTS)
    slopes, thetas = second.coefficients[: columns.width], _theta_names(sample, options.factors)
    surplus = second.weight.rank - len(second.coefficients)
    table = estimates(
        [*columns.names, *(name for names in thetas for name in names)],
        second.coefficients,
        second.bread if options.vcov.type == "two_step" else None,
        outcome=options.formula.outcome.name,
        converged=first.converged and second.converged,
        statistics={"n_instruments": moments.size, "n_factors": options.factors}
        | ({} if in_draw() else _strength(sample, moments, slopes, thetas, units)),
        parts={"hansen": _hansen(second.criterion, surplus, options.factors)} if surplus else {},
        details={"covariance": "two-step GMM"} if options.vcov.type == "two_step" else {},
        notes=("The model has no constant and no additive effects.",),
    )
    scores = Scores(sample, second.moments @ second.influence.T, unit="entity")
    fitted = columns.matrix @ slopes
    by_row = {"residual": sample.numbers(options.formula.outcome) - fitted, "fitted": fitted}
    return Fit(sample, table, scores if options.vcov.type == "cluster" else None, by_row=by_row)


def _theta_names(sample: Sample, order: int) -> list[list[str]]:
    lags = [f",{lag}" for lag in range(1, order + 1)] if order > 1 else [""]
    return [[f"theta[{label}{lag}]" for lag in lags] for label in sample.time_labels[order:]]


def _problem(sample: Sample, options: Options) -> tuple[Design, _Moments]:
    formula, order = options.formula, options.factors
    if not formula.terms or feedback_terms(formula):
        raise SpecError("The formula needs strictly exogenous terms, and no lag of the outcome.")
    sample.require_balanced("Quasi-differencing")
    length = sample.times.count
    if length <= order:
        raise EstimationError(
            f"Quasi-differencing needs at least two periods, and more than `factors`: there are "
            f"{length} for {order}. Use more of them."
        )
    columns = independent(sample, regressors(sample, formula, absorbed=True))
    y, count = sample.numbers(formula.outcome), length * (length - order) * columns.width
    require_residual_variation(least_squares(columns.matrix, y).residuals, y)
    check_instrument_count(count, _REMEDY)
    warn_of_many_instruments(sample, count, _REMEDY)
    if options.vcov.type in ("two_step", "cluster"):
        warn_of_estimated_weight(sample, count, f"{_REMEDY[:-1]}, or `vcov: bootstrap`.")
    root = np.ones(sample.n_obs) if sample.weights is None else np.sqrt(sample.weights)
    x = sample.wide(columns.matrix * root[:, None])
    return columns, _Moments(x, sample.wide(y * root), order)


def _hansen(statistic: float, df: int, order: int) -> TestResult:
    factors = "One factor" if order == 1 else f"{order} factors"
    return overidentification_test(
        "Hansen",
        statistic,
        df,
        null=f"{factors} and strictly exogenous regressors describe the data.",
        rejection="There are further factors or effects, or a regressor is not exogenous.",
    )


def _strength(
    sample: Sample, moments: _Moments, slopes: Floats, thetas: list[list[str]], units: Units
) -> dict[str, float]:
    """A period's θ rests on the instruments predicting the errors of the periods before."""
    errors = moments.y - moments.x @ slopes
    strength: dict[str, float] = {}
    each = Groups.of(np.arange(len(errors)))
    instruments = DenseInstruments(moments.instruments, each)
    for names, earlier in zip(thetas, moments.earlier, strict=True):
        gmm = LinearGmm(instruments, errors[:, earlier], errors[:, earlier[0] + 1], units=units)
        strength |= gmm_strength(gmm, names, np.ones(len(names), dtype=bool))
    remedy = "θ is weakly identified: use fewer `factors`, or regressors related to the loadings."
    return report_strength(
        sample, strength, remedy, surplus=moments.instruments.shape[1] - moments.order
    )
