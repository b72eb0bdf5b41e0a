"""Fixed effects: least squares after sweeping out entity effects, period effects or both.

The sweep is exact in unbalanced panels. There is no `Intercept` term; the statistic `intercept`
is the mean of y less the mean of x times the slopes. `r2_within` is that of the swept regression,
while `r2` and `r2_adjusted` count the effects as fitted. `r2_between`, `r2_overall`, `sigma_entity`
and `entity_share` are as in Stata's `xtreg`. Others: `rss`, `df_residual`, `sigma_error`,
`outcome_mean`, `n_parameters`, `aic`, `bic`. The model's rows hold the effects, centred at zero.

A term that the effects explain is dropped with a warning. `vcov: robust` does not cluster, unlike
Stata's `xtreg, fe robust`: use `vcov: cluster`, or `wild_bootstrap` with few clusters.
`stock_watson` corrects the bias of `robust` in short balanced panels without serial correlation.

The degrees of freedom count the rank of the effects. With three or more factors of thousands of
levels each, an overlap among them can be missed, which makes errors conservative.
"""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.estimators.feedback import warn_of_lagged_outcome
from panelkit.estimators.linear_fit import (
    LinearFit,
    fit_linear,
)
from panelkit.estimators.linear_model import (
    LeastSquaresOptions,
    gaussian_criteria,
    linear_model,
    with_effects,
)
from panelkit.inference.fit import Fit
from panelkit.inference.options import VcovType
from panelkit.methods.declaration import Evidence, model
from panelkit.sample.absorbed import Absorbed, AbsorbOptions, absorber_for, describe_absorbed
from panelkit.sample.design import regressors
from panelkit.sample.options import Effects, FormulaOptions, TimeDummyOptions
from panelkit.sample.sample import Sample
from panelkit.spec import Fault


class Options(LeastSquaresOptions, AbsorbOptions, TimeDummyOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = (
        *LeastSquaresOptions.covariances,
        "stock_watson",
    )

    stata: ClassVar[str] = "xtreg, fe: nothing differs; its vce(robust) is `vcov: cluster`"

    effects: Effects = "entity"
    """The effects to sweep out; with `none`, only those of `absorb`."""
    singletons: Literal["keep", "drop"] = "keep"
    """`drop` repeatedly removes rows that are alone in a group, as fixest and reghdfe do."""

    @model_validator(mode="after")
    def _settings_agree(self) -> Self:
        self.only_with(self.vcov.type != "stock_watson", "another `vcov`", "weights")
        if self.effects == "none" and not self.absorb:
            raise Fault("`effects: none` needs `absorb`. Add it, or use `pooled`.", "effects")
        return self


@model(
    title="Fixed effects (within)",
    response="within",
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
def within(panel: Panel, options: Options) -> Fit:
    fit, absorbed = within_fit(panel, options), options.absorbed(panel)
    sample = fit.regression.sample
    if fit.regression.has_entity_effects:
        warn_of_lagged_outcome(sample, options.formula)
    fit.regression.require_freedom()
    statistics, by_row = with_effects(fit, sample.numbers(options.formula.outcome), absorbed)
    return linear_model(
        fit,
        is_plain=True,
        outcome=options.formula.outcome.name,
        statistics=statistics | gaussian_criteria(fit),
        details={"effects": describe_absorbed(absorbed)},
        by_row=by_row,
    )


def within_fit(panel: Panel, options: Options) -> LinearFit:
    sample, absorbed = options.sample(panel), options.absorbed(panel)
    if options.singletons == "drop":
        sample = _without_singletons(sample, absorbed)
    y = sample.numbers(options.formula.outcome)
    columns = regressors(sample, options.formula, time_dummies=options.time_dummies, absorbed=True)
    return fit_linear(sample, columns, y, absorber_for(sample, absorbed), overwrite=True)


def _without_singletons(sample: Sample, absorbed: list[Absorbed]) -> Sample:
    while True:
        copies = np.ones(sample.n_obs) if sample.copies is None else sample.copies
        factors = (sample.groups(*one.columns) for one in absorbed)
        shared = np.all([factor.expand(factor.sums(copies) > 1) for factor in factors], axis=0)
        if shared.all():
            return sample
        sample = sample.keep(shared, "alone in its group")
