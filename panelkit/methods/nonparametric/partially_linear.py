"""Linear terms beside unknown smooth functions, with fixed, random or no entity effects.

The formula holds the linear terms, and `smooth` those with an unknown function each. An inner list
there is one index: a function of a weighted sum whose first weight is 1, and whose other weights
are reported under their terms' names. Each function is a B-spline with evenly spaced knots over the
range used; `knots: 0` gives a polynomial. Splines that have no data are left out. Index weights are
searched from the ratios of a linear fit, and again wherever a scan of one weight finds a better
fit. Put a term that clearly matters first.

Fixed effects are removed by demeaning the splines. `random_effects: true` uses the GLS of
`rotating_panel` in place of that. The curves have mean zero over the rows, and are figures. Errors
are clustered by entity with the factor G/(G - 1), and take the spline to be the true function.
Weights enter the fit and the centring; under random effects they must be constant within entities.

The part `linearity` is the Wald test that every function is a line. It and the figures' bands are
clustered unless `vcov` is `classical`. The statistic `rss` is that of the transformed regression.

A clustered Wald test rejects too often where few rows lie at the ends of a curve. The verdict uses
the part's `adjusted_statistic` and `adjusted_p_value`: the clustered score test, from the residuals
of the straight lines.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, listing
from panelkit.estimators.feedback import warn_of_lagged_outcome
from panelkit.estimators.pooled_components import pooled_components
from panelkit.figures import Figure
from panelkit.inference.bands import banded, combination_errors
from panelkit.inference.clusters import cluster_groups
from panelkit.inference.estimates import estimates, in_draw
from panelkit.inference.fit import Fit
from panelkit.inference.hypotheses import wald_test
from panelkit.inference.linear_covariance import Regression
from panelkit.inference.options import MOST_CLUSTER_ITEMS, CovarianceOptions, Vcov, VcovType
from panelkit.inference.scores import Scores, score_covariance
from panelkit.methods.declaration import HSIAO, Evidence, NoDraw, model
from panelkit.methods.nonparametric._series import Series, Smooth, Transform
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.distributions import chi2_tail
from panelkit.numerics.least_squares import (
    EXACT_FIT,
    column_norms,
    independent_columns,
    least_squares,
    orthonormal_basis,
)
from panelkit.numerics.symmetric import quadratic_form
from panelkit.results import TestResult
from panelkit.sample.design import Design, regressors
from panelkit.sample.fields import Expression
from panelkit.sample.formula import Term
from panelkit.sample.nodes import Node
from panelkit.sample.options import FormulaOptions, TimeDummyOptions, WeightOptions
from panelkit.sample.sample import Need, Sample
from panelkit.spec import Fault

_CURVE_POINTS = 60
_HIGH_LEVERAGE = 0.1


class Options(CovarianceOptions, WeightOptions, TimeDummyOptions, FormulaOptions):
    no_absorb = "Only entity effects are swept out of the splines. Add the category as C(region)."
    covariances: ClassVar[tuple[VcovType, ...]] = ("cluster", "classical", "bootstrap", "none")
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS

    smooth: list[Annotated[list[Expression], Field(min_length=1)] | Expression] = Field(
        min_length=1
    )
    """The terms with unknown functions. An inner list is one index."""
    degree: int = Field(3, ge=1, le=10)
    """The degree of the splines."""
    knots: int = Field(3, ge=0, le=200)
    """The number of interior knots."""
    effects: Literal["entity", "none"] = "entity"
    """Whether each entity has an effect."""
    random_effects: bool = False
    """Take the entity effects as random and unrelated to the terms, not as fixed."""

    @property
    def indices(self) -> list[list[Node]]:
        return [one if isinstance(one, list) else [one] for one in self.smooth]

    @property
    def has_fixed_effects(self) -> bool:
        return self.effects == "entity" and not self.random_effects

    def ties_entities(self) -> bool:
        return self.random_effects

    @model_validator(mode="after")
    def _each_term_has_one_role(self) -> Self:
        self.only_with(self.effects == "entity", "`effects: entity`", "random_effects")
        seen = {Term.of(self.formula.outcome), *self.formula.terms}
        for node in (node for index in self.indices for node in index):
            if Term.of(node) in seen:
                raise Fault(
                    f"{node.name} is already in the formula or in `smooth`. Name it once.", "smooth"
                )
            seen.add(Term.of(node))
        if not self.has_fixed_effects and not self.formula.intercept:
            raise Fault("The curves are centred, so keep the formula's constant.", "formula")
        return self

    def needs(self) -> tuple[Need, ...]:
        return (*super().needs(), *(node for index in self.indices for node in index))


@dataclass(frozen=True)
class _Fit:
    """Over all splines, linear terms and index weights, of which only `kept` were estimated."""

    values: Floats
    kept: Integers
    regression: Regression

    @property
    def padding(self) -> Floats:
        """From the estimated parameters to all of them."""
        return np.eye(len(self.values))[:, self.kept]


@model(
    title="Partially linear model",
    no_response="Its smooth part is known only in the fitted rows.",
    draw=NoDraw("It leaves the form of its smooth part and the distribution of the errors open."),
    references=(
        f"{HSIAO}, section 12.7",
        "Baltagi and Li (2002), Annals of Economics and Finance 3",
    ),
    evidence=Evidence(
        "computation",
        "R 4.2.2 `lm` on demeaned splines with sandwich 3.0-2; a separate computation and "
        "simulation for an index",
    ),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        models:
          wages:
            method: partially_linear
            formula: lwage ~ union + married
            smooth: [exper]
    """,
)
def partially_linear(panel: Panel, options: Options) -> Fit:
    sample = options.sample(panel)
    if options.effects == "entity":
        warn_of_lagged_outcome(sample, options.formula)
    linear = regressors(
        sample,
        options.formula,
        time_dummies=options.time_dummies,
        absorbed=options.has_fixed_effects,
    )
    series, converged = _series(sample, linear, options).profiled()
    statistics, variance = {}, None
    if options.random_effects:
        components = pooled_components(sample, series.columns(), series.y)
        statistics, variance = components.statistics, components.variances.error
        series, converged = replace(
            series, transform=_weighted(sample, components.transform)
        ).profiled()
    fit = _fit(sample, series, options)
    names = _reported(sample, series, linear, fit)
    shown, residuals = list(names), fit.regression.residuals
    scores, parts, figures = fit.regression.as_scores(variance), {}, []
    if not in_draw():
        vcov = options.vcov if options.analytic_covariance else Vcov(type="cluster")
        covariance = score_covariance(scores, vcov)
        assert covariance.matrix is not None
        whole = fit.padding @ covariance.matrix @ fit.padding.T
        parts = _linearity(series, fit, whole, covariance.description, vcov)
        figures = _curves(series, fit, whole, options.formula.outcome.name)
    kind = "random" if options.random_effects else "fixed"
    table = estimates(
        list(names.values()),
        fit.values[shown],
        outcome=options.formula.outcome.name,
        converged=converged,
        parts=parts,
        figures=figures,
        statistics={"rss": residuals @ residuals, **statistics},
        details={
            "effects": f"{kind} (entity)" if options.effects == "entity" else "none",
            "splines": f"degree {options.degree}, {options.knots} interior knot(s)",
        },
    )
    if options.random_effects:  # as elsewhere, the residual then includes the effect
        residuals = series.y - series.columns() @ fit.values[: len(fit.values) - len(series.ratios)]
    elif sample.weights is not None:
        residuals = residuals / np.sqrt(sample.weights)
    fitted, which = series.y - residuals, "with" if options.has_fixed_effects else "without"
    by_row = {"residual": residuals, "fitted": fitted, f"fitted_{which}_effects": fitted}
    return Fit(sample, table, scores, fit.padding[shown], by_row=by_row)


def _weighted(sample: Sample, transform: Transform) -> Transform:
    if sample.weights is None:
        return transform
    roots = np.sqrt(sample.weights)
    return lambda values: (transform(values).T * roots).T


def _series(sample: Sample, linear: Design, options: Options) -> Series:
    smooths = []
    for index in options.indices:
        variables = np.column_stack([sample.numbers(node) for node in index])
        names, ratios = [node.name for node in index], np.zeros(len(index) - 1)
        smooths.append(
            Smooth(names, variables, ratios, options.degree, options.knots, sample.weights)
        )
        if not np.ptp(variables, axis=0).all():
            raise EstimationError(f"The smooth term {smooths[-1].label} has no variation. Drop it.")
    demean = partial(sample.entities.demean, weights=sample.weights)
    transform = _weighted(sample, demean if options.has_fixed_effects else np.asarray)
    y = sample.numbers(options.formula.outcome)
    return Series(smooths, linear.matrix, y, transform).from_linear_fit()


def _fit(sample: Sample, series: Series, options: Options) -> _Fit:
    """The index weights enter the covariance as regressors, through the fit's derivative."""
    columns = series.columns()
    x, norms = series.transform(columns), column_norms(columns)
    solved = least_squares(x, series.transform(series.y), norms)
    if solved.rss <= EXACT_FIT * (series.y @ series.y):
        raise EstimationError(
            "The model fits the outcome exactly. Check that the outcome varies, or use more rows "
            "or fewer `knots`."
        )
    coefficients = np.zeros(x.shape[1])
    coefficients[solved.kept] = solved.coefficients
    moves = series.transform(series.derivative(coefficients))
    derivative = np.hstack([x[:, solved.kept], moves])
    if len(independent_columns(derivative)) < derivative.shape[1]:
        raise EstimationError(
            "The weights of an index are not identified on this sample. Use terms that take "
            "more values, fewer `knots`, or a function for each term."
        )
    bread = least_squares(derivative, solved.residuals).bread
    absorbed = sample.entities.count * options.has_fixed_effects
    return _Fit(
        np.append(coefficients, series.ratios),
        np.append(solved.kept, x.shape[1] + np.arange(moves.shape[1])),
        Regression(sample, derivative, solved.residuals, bread, concentrated=absorbed),
    )


def _reported(sample: Sample, series: Series, linear: Design, fit: _Fit) -> dict[int, str]:
    """The position and name of each linear term and index weight; warns of those dropped."""
    weights = [name for smooth in series.smooths for name in smooth.names[1:]]
    first = sum(smooth.width for smooth in series.smooths)
    names = dict(enumerate([*linear.names, *weights], start=first))
    if lost := [name for position, name in names.items() if position not in fit.kept]:
        sample.dropped_terms.extend(lost)
        sample.warn(
            f"Dropped {listing(lost, most=30)}: collinear with the effects, the smooth terms or "
            "the terms before. The curves absorb what was dropped."
        )
    return {position: name for position, name in names.items() if position in fit.kept}


def _spans(series: Series) -> list[Integers]:
    """The positions of each function's coefficients."""
    edges = np.cumsum([0, *(smooth.width for smooth in series.smooths)])
    return [np.arange(start, stop) for start, stop in pairwise(edges)]


def _linearity(
    series: Series, fit: _Fit, covariance: Floats, description: str, vcov: Vcov
) -> dict[str, TestResult]:
    bends = np.intersect1d(np.concatenate([span[1:] for span in _spans(series)]), fit.kept)
    if not len(bends):
        return {}
    test = wald_test(
        fit.values[bends],
        covariance[np.ix_(bends, bends)],
        title="Test of linearity",
        null="Every smooth function is a straight line.",
        rejection="At least one function is curved, so a linear model is misspecified.",
        details={"covariance": description},
    )
    return {
        "linearity": test if vcov.type == "classical" else _with_score_test(test, fit, bends, vcov)
    }


def _with_score_test(test: TestResult, fit: _Fit, bends: Integers, vcov: Vcov) -> TestResult:
    """Residuals of the straight lines do not shrink where a spline bends to fit a few rows."""
    sample, x, is_bend = fit.regression.sample, fit.regression.x, np.isin(fit.kept, bends)
    straight = fit.regression.residuals + x[:, is_bend] @ fit.values[bends]
    net = least_squares(x[:, ~is_bend], np.column_stack([straight, x[:, is_bend]])).residuals
    basis = orthonormal_basis(net[:, 1:])
    scores = basis * net[:, :1]
    covariance = score_covariance(Scores(sample, scores, unit="row"), vcov, "none").matrix
    assert covariance is not None
    statistic, rank = quadratic_form(scores.sum(axis=0), covariance)
    leverages, warnings = (basis**2).sum(axis=1), list(test.warnings)
    if (
        max(one.sums(leverages).max() for one in cluster_groups(sample, vcov).values())
        > _HIGH_LEVERAGE
    ):
        warnings.append(
            "A few clusters decide how a curve bends, most often at its ends, so the usual "
            "p-value rejects too often. Report `adjusted_p_value`."
        )
    adjusted = {"adjusted_statistic": statistic, "adjusted_p_value": chi2_tail(statistic, rank)}
    return replace(test, statistics=adjusted, warnings=warnings)


def _curves(series: Series, fit: _Fit, covariance: Floats, outcome: str) -> list[Figure]:
    """On observed values near an even grid, since a spline is arbitrary where there are none."""
    figures = []
    for smooth, span in zip(series.smooths, _spans(series), strict=True):
        values, rows = np.unique(smooth.index, return_index=True)
        even = np.linspace(values[0], values[-1], _CURVE_POINTS)
        chosen = np.unique(np.searchsorted(values, even))
        basis = smooth.basis()[rows[chosen]]
        errors = combination_errors(basis, covariance[np.ix_(span, span)])
        line = banded(smooth.label, values[chosen], basis @ fit.values[span], errors)
        title, note = f"Function of {smooth.label}", "Centred at zero; the 95% band is pointwise."
        figures.append(Figure(title, smooth.label, outcome, [line], horizontal=0, note=note))
    return figures
