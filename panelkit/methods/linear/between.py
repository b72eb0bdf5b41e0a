"""Least squares on group means: one unweighted row for each entity, or for each period.

It uses only the variation between groups, and needs effects that are uncorrelated with the terms.
`n_obs` counts the rows behind the means, while the degrees of freedom count groups. A cluster must
hold whole groups.

With `effects: time` the means form one series, to which `driscoll_kraay`, `newey_west` and
`panel_corrected` apply. Entity means have no time dimension: `newey_west` is then `robust`, and the
other two would be zero and are refused.

With `weights` the means are weighted, and each group counts by its total weight. Frequency weights
repeat whole entities.

Statistics: those of `pooled`, for the regression on means, and `r2_within`, `r2_between` and
`r2_overall` as in Stata's `xtreg`. Each row has its group's residual.
"""

from dataclasses import replace
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.estimators.group_means import (
    check_means_covariance,
    check_means_weights,
    means_covariance,
    sample_of_means,
    weights_of_means,
)
from panelkit.estimators.linear_fit import EFFECT_WORDS, fit_linear
from panelkit.estimators.linear_model import (
    LeastSquaresOptions,
    explained,
    linear_model,
    panel_r2,
)
from panelkit.inference.fit import Fit
from panelkit.methods.declaration import Evidence, model
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.least_squares import column_norms
from panelkit.sample.design import regressors
from panelkit.sample.options import FormulaOptions, TimeDummyOptions


class Options(LeastSquaresOptions, TimeDummyOptions, FormulaOptions):
    no_absorb: ClassVar[str] = "There is one row for each group. Add the category to the formula."
    stata: ClassVar[str] = "xtreg, be: nothing differs"

    effects: Literal["entity", "time"] = "entity"
    """The groups whose means are used."""

    @model_validator(mode="after")
    def _settings_suit_the_groups(self) -> Self:
        self.only_with(self.effects == "entity", "`effects: entity`", "time_dummies")
        check_means_covariance(self.vcov, self.effects)
        check_means_weights(self, self.effects)
        return self

    def ties_entities(self) -> bool:
        return self.weight_type == "frequency"


@model(
    title="Between estimator",
    response="between",
    is_static_linear=True,
    draw="group_means",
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
def between(panel: Panel, options: Options) -> Fit:
    sample = options.sample(panel)
    columns = regressors(sample, options.formula, time_dummies=options.time_dummies)
    groups, firsts = sample_of_means(sample, options.effects, options.vcov)
    norms = column_norms(columns.matrix) * np.sqrt(groups.count / sample.n_obs)
    outcome = sample.numbers(options.formula.outcome)
    y = groups.means(outcome, sample.weights)
    means = columns.with_matrix(groups.means(columns.matrix, sample.weights))
    fit = fit_linear(firsts, means, y, Absorber([], weights_of_means(sample, groups)), norms=norms)
    fitted = fit.predict(means)
    statistics = explained(fit, y, centred=options.formula.intercept)
    statistics["outcome_mean"] = float(np.average(outcome, weights=sample.weights))
    if options.effects == "entity":
        statistics |= panel_r2(sample, outcome, fit.predict(columns))
    found = linear_model(
        fit,
        sample=sample,
        outcome=options.formula.outcome.name,
        statistics=statistics,
        details={"effects": f"none (means by {EFFECT_WORDS[options.effects]})"},
        by_row={"residual": groups.expand(y - fitted), "fitted": groups.expand(fitted)},
    )
    return replace(found, vcov=means_covariance(options.vcov, options.effects))
