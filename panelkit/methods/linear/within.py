"""Fixed effects: least squares after sweeping out entity effects, period effects or both.

The sweep is exact in unbalanced panels. There is no `Intercept` term; the statistic `intercept`
is the mean of y less the mean of x times the slopes. Other statistics: `r2_within`, `rss`,
`df_residual`, `sigma_error`. The estimated effects are in the model's rows, centred at zero.

A term that the effects explain is dropped with a warning. `vcov: robust` does not cluster, unlike
Stata's `xtreg, fe robust`: use `vcov: cluster`, or `wild_bootstrap` with few clusters.
`stock_watson` corrects the bias of `robust` in short balanced panels without serial correlation.

The degrees of freedom are exact for one or two factors. Each further factor counts with its levels
less one, or not at all if another is nested in it; any other overlap makes errors conservative.
"""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.estimators.least_squares_result import LeastSquaresOptions, least_squares_result
from panelkit.estimators.linear_fit import (
    LinearFit,
    effect_groups,
    fit_linear,
    with_positive_weights,
)
from panelkit.inference.estimates import on_sample
from panelkit.inference.options import VcovType
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.linear._feedback import warn_of_lagged_outcome
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.groups import Groups
from panelkit.results import ModelResult
from panelkit.sample.design import regressors
from panelkit.sample.fields import Expression
from panelkit.sample.options import ColumnNames, FormulaOptions, TimeDummyOptions
from panelkit.sample.sample import Sample
from panelkit.spec import Fault


class Options(LeastSquaresOptions, TimeDummyOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = (
        *LeastSquaresOptions.covariances,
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

    @model_validator(mode="after")
    def _settings_agree(self) -> Self:
        self.only_with(self.vcov.type != "stock_watson", "another `vcov`", "weights")
        if len(set(self.absorb)) < len(self.absorb):
            raise Fault("`absorb` names a column twice. Remove one.", "absorb")
        return self


@model(
    title="Fixed effects (within)",
    is_static_linear=True,
    references=("Hsiao (2014), Analysis of Panel Data, 3rd edition, chapter 3",),
    evidence=Evidence(
        "package",
        "R plm 2.6-2, fixest 0.14.2 and gretl 2022c; dense dummy regressions",
        (
            "`stock_watson` divides the subtracted term of Hsiao's (3.7.21) by T - 1, as Stock "
            "and Watson (2008) do; the printed formula is inconsistent.",
        ),
    ),
    example="""
        data: {dataset: grunfeld, entity: firm, time: year}
        models:
          fe:
            method: within
            formula: inv ~ value + capital
    """,
)
def within(panel: Panel, options: Options) -> ModelResult:
    fit = within_fit(panel, options)
    sample, factors = fit.regression.sample, fit.absorber.factors
    if fit.regression.has_entity_effects:
        warn_of_lagged_outcome(sample, options.formula)
    effects = [factor.expand(effect) for factor, effect in zip(factors, fit.effects, strict=True)]
    centres = [float(np.average(effect, weights=fit.absorber.weights)) for effect in effects]
    for effect, centre in zip(effects, centres, strict=True):
        effect -= centre
    total = float(fit.y @ fit.y)
    result = least_squares_result(
        fit,
        options,
        outcome=options.formula.outcome.name,
        statistics={
            "r2_within": 1 - fit.rss / total if total else np.nan,
            "intercept": sum(centres),
        },
        details={"effects": ", ".join(_factor_names(panel, options))},
    )
    roles = ["entity", "time"] if options.effects == "twoway" else [options.effects]
    further = [f"absorbed_{column}" if column in roles else column for column in options.absorb]
    names = [f"{role}_effect" for role in roles + further]
    residuals = fit.unweighted_residuals
    fitted = sample.numbers(options.formula.outcome) - residuals
    by_row = dict(zip(names, effects, strict=True))
    return on_sample(result, sample, residual=residuals, fitted=fitted, **by_row)


def within_fit(panel: Panel, options: Options) -> LinearFit:
    sample = _sample(panel, options)
    weights = sample.numbers(options.weights) if options.weights else None
    absorber = Absorber(_factors(sample, options), weights)
    y = sample.numbers(options.formula.outcome)
    columns = regressors(sample, options.formula, time_dummies=options.time_dummies, absorbed=True)
    return fit_linear(sample, columns, y, absorber, overwrite=True)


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
