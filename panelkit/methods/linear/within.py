"""Fixed effects: least squares after sweeping out entity effects, period effects or both.

The sweep is exact in unbalanced panels. There is no `Intercept` term; the statistic `intercept`
is the mean of y less the mean of x times the slopes. Other statistics: `r2_within`, `rss`,
`df_residual`, `sigma_error`. The estimated effects are in the model's rows, centred at zero.
"""

from typing import ClassVar, Literal

import numpy as np

from panelkit.data.panel import Panel
from panelkit.methods._shared.linear_covariance import LinearCovarianceOptions
from panelkit.methods._shared.linear_fit import (
    effect_groups,
    fit_linear,
    linear_result,
    with_positive_weights,
)
from panelkit.methods._shared.options import ColumnNames, FormulaOptions, TimeDummyOptions, VcovType
from panelkit.methods._shared.outcomes import on_sample
from panelkit.methods.declaration import Evidence, model
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.groups import Groups
from panelkit.results import ModelResult
from panelkit.sample.design import regressors
from panelkit.sample.fields import Expression
from panelkit.sample.sample import Sample


class Options(LinearCovarianceOptions, TimeDummyOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = (
        *LinearCovarianceOptions.covariances,
        "stock_watson",
    )

    effects: Literal["entity", "time", "twoway"] = "entity"
    """The effects to sweep out."""
    absorb: ColumnNames = []
    """Further columns whose levels each get an effect."""
    weights: Expression | None = None
    """A column of weights. Rows of weight zero are dropped."""
    singletons: Literal["keep", "drop"] = "keep"
    """`drop` repeatedly removes rows that are alone in a group, as fixest and reghdfe do."""


@model(
    title="Fixed effects (within)",
    references=("Hsiao (2014), Analysis of Panel Data, 3rd edition, chapter 3",),
    evidence=Evidence("package", "R plm 2.6-2 and fixest 0.14.2"),
    example="""
        data: {dataset: grunfeld, entity: firm, time: year}
        models:
          fe:
            method: within
            formula: inv ~ value + capital
    """,
)
def within(panel: Panel, options: Options) -> ModelResult:
    sample = _sample(panel, options)
    weights = sample.numbers(options.weights) if options.weights else None
    absorber = Absorber(_factors(sample, options), weights)
    y = sample.numbers(options.formula.outcome)
    columns = regressors(sample, options.formula, time_dummies=options.time_dummies, absorbed=True)
    fit = fit_linear(sample, columns, y, absorber)
    residuals = fit.residuals if weights is None else fit.residuals / np.sqrt(weights)
    kept = columns.take(np.isin(columns.names, fit.columns.names))
    effects = y - residuals - kept.matrix @ fit.coefficients
    intercept = float(np.average(effects, weights=weights))
    result = linear_result(
        fit,
        options.vcov,
        options.small_sample,
        outcome=options.formula.outcome.name,
        statistics={"r2_within": 1 - fit.rss / (fit.y @ fit.y), "intercept": intercept},
        details={"effects": ", ".join(_factor_names(panel, options))},
    )
    roles = ["entity", "time"] if options.effects == "twoway" else [options.effects]
    found = zip(absorber.factors, absorber.effects(effects - intercept), strict=True)
    by_row = {
        f"{role}_effect": factor.expand(effect)
        for role, (factor, effect) in zip([*roles, *options.absorb], found, strict=True)
    }
    return on_sample(result, sample, residual=residuals, fitted=y - residuals, **by_row)


def _factors(sample: Sample, options: Options) -> list[Groups]:
    return effect_groups(sample, options.effects) + [sample.groups(one) for one in options.absorb]


def _factor_names(panel: Panel, options: Options) -> list[str]:
    named = {"entity": [panel.entity], "time": [panel.time], "twoway": [panel.entity, panel.time]}
    return [*named[options.effects], *options.absorb]


def _sample(panel: Panel, options: Options) -> Sample:
    sample = options.sample(panel, options.weights, *options.absorb)
    sample = with_positive_weights(sample, options.weights)
    while options.singletons == "drop":
        shared = [factor.expand(factor.sizes > 1) for factor in _factors(sample, options)]
        if np.all(shared):
            break
        sample = sample.keep(np.all(shared, axis=0), "alone in its group")
    return sample
