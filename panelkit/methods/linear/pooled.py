"""Least squares on all rows, with no effects.

An entity's errors are usually correlated, so `vcov: cluster` is the safer covariance, and
`vcov: wild_bootstrap` with few clusters. With `weights`, each row is multiplied by the root of
its weight, as with Stata's analytic weights.

Statistics: `r2` (uncentred without a constant), `rss`, `df_residual`, `sigma_error`.
"""

import numpy as np

from panelkit.data.panel import Panel
from panelkit.estimators.least_squares_result import LeastSquaresOptions, least_squares_result
from panelkit.estimators.linear_fit import LinearFit, fit_linear, with_positive_weights
from panelkit.inference.estimates import on_sample
from panelkit.methods.declaration import Evidence, model
from panelkit.numerics.absorb import Absorber
from panelkit.results import ModelResult
from panelkit.sample.design import regressors
from panelkit.sample.fields import Expression
from panelkit.sample.options import FormulaOptions, TimeDummyOptions


class Options(LeastSquaresOptions, TimeDummyOptions, FormulaOptions):
    weights: Expression | None = None
    """A column of weights. Rows of weight zero are dropped."""


@model(
    title="Pooled least squares",
    is_static_linear=True,
    references=("Hsiao (2014), Analysis of Panel Data, 3rd edition, chapter 2",),
    evidence=Evidence("package", "R plm 2.6-2 and fixest 0.14.2"),
    example="""
        data: {dataset: grunfeld, entity: firm, time: year}
        models:
          ols:
            method: pooled
            formula: inv ~ value + capital
    """,
)
def pooled(panel: Panel, options: Options) -> ModelResult:
    fit = pooled_fit(panel, options)
    sample, weights = fit.regression.sample, fit.absorber.weights
    y = sample.numbers(options.formula.outcome)
    centre = np.average(y, weights=weights) if options.formula.intercept else 0.0
    total = np.sum((y - centre) ** 2 * (1 if weights is None else weights))
    result = least_squares_result(
        fit,
        options,
        outcome=options.formula.outcome.name,
        statistics={"r2": 1 - fit.rss / total if total else np.nan},
        details={"effects": "none"},
    )
    residuals = fit.unweighted_residuals
    return on_sample(result, sample, residual=residuals, fitted=y - residuals)


def pooled_fit(panel: Panel, options: Options) -> LinearFit:
    sample = with_positive_weights(options.sample(panel, options.weights), options.weights)
    weights = sample.numbers(options.weights) if options.weights else None
    y = sample.numbers(options.formula.outcome)
    columns = regressors(sample, options.formula, time_dummies=options.time_dummies)
    return fit_linear(sample, columns, y, Absorber([], weights), overwrite=True)
