"""Least squares on group means: one unweighted row for each entity, or for each period.

It uses only the variation between groups, and needs effects that are uncorrelated with the terms.
`n_obs` counts the rows behind the means, while the degrees of freedom count groups. A cluster must
hold whole groups.

With `effects: time` the means form one series, to which `driscoll_kraay`, `newey_west` and
`panel_corrected` apply. Entity means have no time dimension: `newey_west` is then `robust`, and the
other two would be zero and are refused.

Statistics: `r2`, `rss`, `df_residual`, `sigma_error`. Each row has its group's residual.
"""

from dataclasses import replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import SpecError
from panelkit.methods._shared.least_squares_result import LeastSquaresOptions, least_squares_result
from panelkit.methods._shared.linear_fit import EFFECT_WORDS, effect_groups, fit_linear
from panelkit.methods._shared.options import FormulaOptions, TimeDummyOptions, Vcov
from panelkit.methods._shared.outcomes import on_sample
from panelkit.methods.declaration import Evidence, model
from panelkit.numerics.arrays import Integers
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import column_norms
from panelkit.results import ModelResult
from panelkit.sample.design import regressors
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

_UNSUITED = {"entity": ("driscoll_kraay", "panel_corrected"), "time": ("bootstrap",)}


class Options(LeastSquaresOptions, TimeDummyOptions, FormulaOptions):
    effects: Literal["entity", "time"] = "entity"
    """The groups whose means are used."""

    @model_validator(mode="after")
    def _settings_suit_the_groups(self) -> Self:
        self.only_with(self.effects == "entity", "`effects: entity`", "time_dummies")
        if self.vcov.type in _UNSUITED[self.effects]:
            raise Fault(
                f"`vcov: {self.vcov.type}` does not suit means by {self.effects}. Use `robust`.",
                "vcov",
            )
        if self.effects == "entity" and self.vcov.lags:
            raise Fault("Entity means have no lags. Remove `lags`.", "vcov")
        return self


class _Series(Sample):
    """One row for each period, in their order, taken as the rows of a single entity."""

    @cached_property
    def entities(self) -> Groups:
        return Groups(np.zeros(self.n_obs, dtype=np.int64), 1)

    @cached_property
    def periods(self) -> Integers:
        return self.layout.periods[self.rows]


@model(
    title="Between estimator",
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
    (groups,) = effect_groups(sample, options.effects)
    _require_whole_groups(sample, groups, options)
    columns = regressors(sample, options.formula, time_dummies=options.time_dummies)
    norms = column_norms(columns.matrix) * np.sqrt(groups.count / sample.n_obs)
    # Each group's first row stands for it.
    firsts = replace(sample, rows=sample.rows[groups.first])
    if options.effects == "time":
        firsts = _Series(sample.evaluator, firsts.rows, dropped_terms=sample.dropped_terms)
    elif options.vcov.type == "newey_west":
        options = options.model_copy(update={"vcov": Vcov(type="robust")})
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


def _require_whole_groups(sample: Sample, groups: Groups, options: Options) -> None:
    if options.vcov.type in ("cluster", "wild_bootstrap"):
        for column in options.vcov.by or [sample.panel.entity]:
            if not groups.nested_in(sample.groups(column)):
                raise SpecError(
                    f"Clusters of '{column}' split the groups whose means are used. Cluster by a "
                    "column that is constant inside them, or use `vcov: robust`."
                )
