"""Lagrange multiplier tests that coefficients are constant. All are χ² and assume normal errors.

Random coefficients make the error variance depend on the squared regressors. The first three
tests are half the explained sum of squares of û²/(RSS/n), not studentised, so heteroskedasticity
of any other origin also makes them reject.

| `against` | residuals from | regressed on |
| --- | --- | --- |
| `entity` | a fit for each period | 1, x² |
| `time` | a fit for each entity | 1, x² |
| `random_walk` | the pooled fit | 1, t, t·x², with t = 1 in the first period |

A separate fit shrinks the residuals of rows with large x², so the first two statistics reject too
often when the fits are many and short. The verdict uses `adjusted_statistic` and
`adjusted_p_value`, which compare each û² with its expectation σ²(1 − leverage), and use the exact
covariance of those differences.

`entity_means` takes the residuals ω_i of the regression of entity means, each divided by that
entity's residual standard deviation s_i, and regresses T_iω_i² − 1 on the products of x̄_i/s_i. It
rejects too often unless T is at least twice N. `information_matrix` is White's test of the pooled
fit in Chesher's form, by entity; it rejects too often unless there are thousands of entities.

Collinear columns lower the degrees of freedom. For an F test over time see `homogeneity`.
"""

from typing import Literal

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.unit_fits import UnitFits
from panelkit.inference.estimates import on_sample
from panelkit.inference.hypotheses import chi2_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.varying_coefficients._common import (
    HSIAO,
    crossed_columns,
    distinct_products,
    formula_fits,
    refuse_exact_fit,
    regression_data,
    square_root,
    whitening,
)
from panelkit.numerics.arrays import Floats
from panelkit.numerics.batched import group_products
from panelkit.numerics.distributions import chi2_tail
from panelkit.numerics.least_squares import (
    COLLINEAR,
    column_norms,
    independent_columns,
    least_squares,
    orthonormal_basis,
)
from panelkit.numerics.symmetric import quadratic_form
from panelkit.results import TestResult
from panelkit.sample.options import FormulaOptions
from panelkit.sample.sample import Sample

_MANY_ENTITIES = 1000
# A noncentrality of this much raises the size of a 5% test to about 8%.
_TOLERABLE_SHIFT = 0.25
_AGAINST = {
    "entity": "random variation across entities",
    "time": "random variation over time",
    "random_walk": "a random walk",
    "entity_means": "random variation across entities, from their means",
    "information_matrix": "random variation across entities, by the information matrix",
}
_REJECTIONS = {
    "time": "The coefficients vary at random over time, or the errors are heteroskedastic.",
    "random_walk": "The coefficients drift over time, or the error variance does.",
}


class Options(FormulaOptions):
    against: Literal["entity", "time", "random_walk", "entity_means", "information_matrix"] = (
        "entity"
    )
    """The kind of variation to look for, and the form of the test."""


@hypothesis_test(
    title="LM test of constant coefficients",
    null="The coefficients have no random variation.",
    rejection="The coefficients vary across entities, or the errors are heteroskedastic.",
    null_draw="constant_coefficients",
    references=(
        "Breusch and Pagan (1979), A simple test for heteroscedasticity and random coefficient "
        "variation, Econometrica",
        "Chesher (1984), Testing for neglected heterogeneity, Econometrica",
        HSIAO,
    ),
    evidence=Evidence(
        "package",
        "R lmtest 0.9-40, bptest; `entity_means` by lm, `information_matrix` by simulation",
        ("Hsiao's (6.3.21) omits the squares, and his random-walk regression the constant.",),
    ),
    example="""
        data: {dataset: grunfeld, entity: firm, time: year}
        tests:
          constant:
            method: coefficient_variation
            formula: inv ~ value + capital
    """,
)
def coefficient_variation(panel: Panel, options: Options) -> TestResult:
    test = {
        "random_walk": _random_walk,
        "entity_means": _entity_means,
        "information_matrix": _information_matrix,
    }.get(options.against)
    adjusted = {}
    if test is None:
        fits = formula_fits(panel, options, "time" if options.against == "entity" else "entity")
        sample, (statistic, df) = (
            fits.sample,
            _breusch_pagan(fits.residuals, fits.columns.matrix**2),
        )
        adjusted = _net_of_leverage(fits) if df else {}
    else:
        sample, statistic, df = test(panel, options)
    if df < 1:
        raise EstimationError(
            "There is nothing to test, as no term's square varies. Add a regressor or more data."
        )
    details, rejection = (
        {"against": _AGAINST[options.against]},
        _REJECTIONS.get(options.against, ""),
    )
    result = chi2_test(statistic, df, statistics=adjusted, details=details, rejection=rejection)
    return on_sample(result, sample)


def _breusch_pagan(residuals: Floats, drivers: Floats) -> tuple[float, int]:
    squares = residuals**2 / np.mean(residuals**2) - 1
    fit = least_squares(np.column_stack([np.ones(len(squares)), drivers]), squares)
    return float(((squares - fit.residuals) ** 2).sum() / 2), fit.rank - 1


def _net_of_leverage(fits: UnitFits) -> dict[str, float]:
    """With M a fit's residual maker, normal errors give the squares the covariance 2σ⁴(M ∘ M)."""
    units, x = fits.units, fits.columns.matrix
    roots = np.stack([square_root(bread) for bread in fits.bread])
    bases = np.einsum("rj,rjk->rk", x, units.expand(roots))
    shares = np.maximum(1 - (bases**2).sum(axis=1), 0.0)
    shift, df = _breusch_pagan(np.sqrt(shares), x**2)
    if shift > _TOLERABLE_SHIFT * np.sqrt(df):
        fits.sample.warn(
            "The separate fits are so many and so short that their leverage alone makes the usual "
            "p-value reject too often. Report `adjusted_p_value`."
        )
    drivers = x**2 - shares @ x**2 / shares.sum()
    drivers = orthonormal_basis(drivers[:, independent_columns(drivers, column_norms(x**2))])
    scores = fits.residuals**2 @ drivers * shares.sum() / fits.rss.sum()
    crossed = group_products(drivers, crossed_columns(bases, bases), units)
    covariance = (drivers.T * (2 * shares - 1)) @ drivers + (crossed @ crossed.mT).sum(axis=0)
    statistic, rank = quadratic_form(scores, 2 * covariance)
    return {"adjusted_statistic": statistic, "adjusted_p_value": chi2_tail(statistic, rank)}


def _random_walk(panel: Panel, options: Options) -> tuple[Sample, float, int]:
    sample, columns, y = regression_data(panel, options)
    if sample.times.count < 2:
        raise EstimationError("A test against a random walk needs several periods. Use more.")
    residuals = least_squares(columns.matrix, y).residuals
    refuse_exact_fit(residuals, y)
    elapsed = (sample.periods - sample.periods.min() + 1.0)[:, None]
    return sample, *_breusch_pagan(residuals, np.hstack([elapsed, elapsed * columns.matrix**2]))


def _entity_means(panel: Panel, options: Options) -> tuple[Sample, float, int]:
    fits = formula_fits(panel, options, drop_exact=True)
    units, errors = fits.units, np.sqrt(fits.error_variances)
    means = units.means(fits.columns.matrix)
    means[np.abs(means) <= COLLINEAR * units.means(np.abs(fits.columns.matrix))] = 0.0
    scaled = means / errors[:, None]
    excess = units.sizes * least_squares(scaled, units.means(fits.y) / errors).residuals ** 2 - 1
    fit = least_squares(distinct_products(scaled), excess)
    _require_entities(units.count, fit.rank)
    # Both sides of the regression divide by s_i², which shifts the statistic by about N/T.
    if (1 / fits.df_residual).sum() > 0.5:
        fits.sample.warn(
            "Unless periods far outnumber entities, `entity_means` rejects too often. "
            "Prefer `pesaran_yamagata`."
        )
    return fits.sample, float(((excess - fit.residuals) ** 2).sum() / 2), fit.rank


def _information_matrix(panel: Panel, options: Options) -> tuple[Sample, float, int]:
    sample, columns, y = regression_data(panel, options)
    units, x = sample.entities, columns.matrix @ whitening(columns.matrix)
    residuals = least_squares(x, y).residuals
    refuse_exact_fit(residuals, y)
    residuals /= np.sqrt(np.mean(residuals**2))
    slopes = units.sums(x * residuals[:, None])
    scores = np.column_stack([slopes, units.sums(residuals**2 - 1)])
    first, second = np.triu_indices(columns.width)
    indicators = distinct_products(slopes) - group_products(x, x, units)[:, first, second]
    fit = least_squares(np.hstack([scores, indicators]), np.ones(units.count))
    _require_entities(units.count, scores.shape[1] + indicators.shape[1])
    if units.count < _MANY_ENTITIES:
        sample.warn(
            f"With only {units.count} entities the information-matrix test rejects far too often."
        )
    return sample, units.count - fit.rss, int((fit.kept >= scores.shape[1]).sum())


def _require_entities(count: int, columns: int) -> None:
    if count <= columns:
        raise EstimationError(
            f"This test needs more entities than the {columns} columns of its auxiliary "
            f"regression, and has {count}. Use fewer terms, or `swamy_test`."
        )
