"""Least squares on all rows, with no effects.

Statistics: `r2` (uncentred without a constant), `rss`, `df_residual`, `sigma_error`.
"""

import numpy as np

from panelkit.data.panel import Panel
from panelkit.methods._shared.linear_covariance import LinearCovarianceOptions
from panelkit.methods._shared.linear_fit import fit_linear, linear_result, with_positive_weights
from panelkit.methods._shared.options import FormulaOptions, TimeDummyOptions
from panelkit.methods._shared.outcomes import on_sample
from panelkit.methods.declaration import Evidence, model
from panelkit.numerics.absorb import Absorber
from panelkit.results import ModelResult
from panelkit.sample.design import regressors
from panelkit.sample.fields import Expression


class Options(LinearCovarianceOptions, TimeDummyOptions, FormulaOptions):
    weights: Expression | None = None
    """A column of weights. Rows of weight zero are dropped."""


@model(
    title="Pooled least squares",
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
    formula = options.formula
    sample = with_positive_weights(options.sample(panel, options.weights), options.weights)
    weights = sample.numbers(options.weights) if options.weights else None
    y = sample.numbers(formula.outcome)
    columns = regressors(sample, formula, time_dummies=options.time_dummies)
    fit = fit_linear(sample, columns, y, Absorber([], weights), overwrite=True)
    centre = np.average(y, weights=weights) if formula.intercept else 0.0
    total = np.sum((y - centre) ** 2 * (1 if weights is None else weights))
    result = linear_result(
        fit,
        options.vcov,
        options.small_sample,
        outcome=formula.outcome.name,
        statistics={"r2": 1 - fit.rss / total},
        details={"effects": "none"},
    )
    residuals = fit.residuals if weights is None else fit.residuals / np.sqrt(weights)
    return on_sample(result, sample, residual=residuals, fitted=y - residuals)
