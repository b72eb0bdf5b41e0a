"""Least squares on all rows, with no effects.

An entity's errors are usually correlated, so `vcov: cluster` is the safer covariance, and
`vcov: wild_bootstrap` with few clusters. With `vcov: panel_corrected`, `ar1` first removes AR(1)
errors by the Prais-Winsten transformation, as in Stata's `xtpcse`.

Statistics: `r2` (uncentred without a constant), `r2_adjusted`, `rss`, `df_residual`,
`sigma_error`, `outcome_mean`, `n_parameters`, `aic`, `bic`; after `ar1: common`, `autocorrelation`.
"""

from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.estimators.linear_fit import LinearFit, fit_linear
from panelkit.estimators.linear_model import (
    LeastSquaresOptions,
    explained,
    gaussian_criteria,
    linear_model,
)
from panelkit.inference.fit import Fit
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.linear._prais_winsten import PraisWinsten, PraisWinstenOptions
from panelkit.sample.design import regressors
from panelkit.sample.options import FormulaOptions, TimeDummyOptions


class Options(LeastSquaresOptions, PraisWinstenOptions, TimeDummyOptions, FormulaOptions):
    no_absorb: ClassVar[str] = "With absorbed effects this model is `within`, with `effects: none`."
    stata: ClassVar[str] = (
        "regress: nothing differs. xtpcse: normal p-values, and autocorrelations cut to ±1"
    )

    @model_validator(mode="after")
    def _ar1_applies(self) -> Self:
        self.only_with(self.vcov.type == "panel_corrected", "`vcov: panel_corrected`", "ar1")
        return self


@model(
    title="Pooled least squares",
    response="linear",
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
def pooled(panel: Panel, options: Options) -> Fit:
    fit, formula = pooled_fit(panel, options), options.formula
    sample, details = fit.regression.sample, {"effects": "none"}
    y = sample.numbers(formula.outcome)
    residuals = fit.unweighted_residuals
    statistics = explained(fit, y, centred=formula.intercept) | gaussian_criteria(fit)
    if options.ar1:
        columns = regressors(sample, formula, time_dummies=options.time_dummies)
        transform = PraisWinsten.of(sample, residuals, options, cut=options.as_stata)
        fit = fit_linear(sample, columns.with_matrix(transform(columns.matrix)), transform(y))
        residuals = y - fit.predict(columns)
        statistics = explained(fit, transform(y), centred=formula.intercept) | transform.statistics
        statistics["outcome_mean"] = float(np.average(y, weights=sample.weights))
        details |= transform.details
    return linear_model(
        fit,
        student=not (options.as_stata and options.vcov.type == "panel_corrected"),
        is_plain=True,
        outcome=formula.outcome.name,
        statistics=statistics,
        details=details,
        by_row={"residual": residuals, "fitted": y - residuals},
    )


def pooled_fit(panel: Panel, options: Options) -> LinearFit:
    sample = options.sample(panel)
    y = sample.numbers(options.formula.outcome)
    columns = regressors(sample, options.formula, time_dummies=options.time_dummies)
    return fit_linear(sample, columns, y, overwrite=True)
