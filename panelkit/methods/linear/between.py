"""Least squares on group means: one unweighted row for each entity, or for each period.

It uses only the variation between groups, and needs effects that are uncorrelated with the terms.
`n_obs` counts the rows behind the means, while the degrees of freedom count groups. A cluster must
hold whole groups.

With `effects: time` the means form one series, to which `driscoll_kraay`, `newey_west` and
`panel_corrected` apply. Entity means have no time dimension: `newey_west` is then `robust`, and the
other two would be zero and are refused.

Statistics: `r2`, `rss`, `df_residual`, `sigma_error`. Each row has its group's residual.
"""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.estimators.group_means import (
    check_means_covariance,
    means_covariance,
    sample_of_means,
)
from panelkit.estimators.least_squares_result import LeastSquaresOptions, least_squares_result
from panelkit.estimators.linear_fit import EFFECT_WORDS, fit_linear
from panelkit.inference.estimates import on_sample
from panelkit.methods.declaration import Evidence, model
from panelkit.numerics.least_squares import column_norms
from panelkit.results import ModelResult
from panelkit.sample.design import regressors
from panelkit.sample.options import FormulaOptions, TimeDummyOptions


class Options(LeastSquaresOptions, TimeDummyOptions, FormulaOptions):
    effects: Literal["entity", "time"] = "entity"
    """The groups whose means are used."""

    @model_validator(mode="after")
    def _settings_suit_the_groups(self) -> Self:
        self.only_with(self.effects == "entity", "`effects: entity`", "time_dummies")
        check_means_covariance(self.vcov, self.effects)
        return self


@model(
    title="Between estimator",
    is_static_linear=True,
    references=("Hsiao (2014), Analysis of Panel Data, 3rd edition, chapter 3",),
    evidence=Evidence("package", "R plm 2.6-2"),
    example="""
        data: {dataset: grunfeld, entity: firm, time: year}
        models:
          means:
            method: between
            formula: inv ~ value + capital
    """,
)
def between(panel: Panel, options: Options) -> ModelResult:
    sample = options.sample(panel)
    columns = regressors(sample, options.formula, time_dummies=options.time_dummies)
    groups, firsts = sample_of_means(sample, options.effects, options.vcov)
    norms = column_norms(columns.matrix) * np.sqrt(groups.count / sample.n_obs)
    options = options.model_copy(update={"vcov": means_covariance(options.vcov, options.effects)})
    y = groups.means(sample.numbers(options.formula.outcome))
    means = columns.with_matrix(groups.means(columns.matrix))
    fit = fit_linear(firsts, means, y, norms=norms)
    total = np.sum((y - y.mean() * options.formula.intercept) ** 2)
    result = least_squares_result(
        fit,
        options,
        outcome=options.formula.outcome.name,
        statistics={"r2": 1 - fit.rss / total if total else np.nan},
        details={"effects": f"none (means by {EFFECT_WORDS[options.effects]})"},
    )
    fitted = fit.predict(means)
    return on_sample(
        result, sample, residual=groups.expand(y - fitted), fitted=groups.expand(fitted)
    )
