"""Random effects: feasible GLS or maximum likelihood with entity effects, period effects or both.

It is more precise than `within` and keeps time-invariant terms, but needs effects that are
uncorrelated with every term; `hausman` tests that. P-values are from the normal distribution.

| `variance` | the variances come from |
| --- | --- |
| `swamy_arora` | the within and between regressions; unbiased, and plm's default |
| `swamy_arora_harmonic` | the same with the harmonic mean of the group sizes, as Stata and gretl |
| `wallace_hussain` | pooled residuals |
| `amemiya` | residuals at the within slopes; every term must vary inside the groups |
| `nerlove` | the spread of the estimated fixed effects |
| `ml`, `reml` | the Gaussian likelihood, searched for its highest peak; covariance (X'V⁻¹X)⁻¹ |

A negative variance is set to zero, with a warning. For the moment estimators, every `vcov` works on
the transformed regression, and `classical` uses that regression's own residual variance.

With entity effects, weights must be constant within entities. `ml` then also has `vcov: cluster`,
and standard errors for its two standard deviations.

Statistics: the standard deviations `sigma_error`, `sigma_entity` and `sigma_time`; `entity_share`,
`r2_within`, `r2_between` and `r2_overall`, as in Stata's `xtreg`; `theta`, the share of the group
means that is removed, when it is one number; `log_likelihood`, `aic` and `bic` after `ml`; `rss`
and `df_residual` of the transformed regression. A row's residual includes the effects.
"""

from typing import Self

from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.estimators.feedback import warn_of_lagged_outcome
from panelkit.estimators.linear_fit import LinearFit
from panelkit.estimators.random_effects_fit import (
    Components,
    RandomEffects,
    VarianceOptions,
    estimate_components,
    fit_gls,
    random_effects_model,
)
from panelkit.inference.fit import Fit
from panelkit.methods.declaration import Evidence, model
from panelkit.numerics.arrays import Floats
from panelkit.sample.design import Design, regressors
from panelkit.sample.options import FormulaOptions, TimeDummyOptions
from panelkit.sample.sample import Sample
from panelkit.spec import Fault


class Options(VarianceOptions, TimeDummyOptions, FormulaOptions):
    effects: RandomEffects = "entity"
    """The effects that are random."""

    @model_validator(mode="after")
    def _settings_suit_the_effects(self) -> Self:
        self.only_with(self.effects == "entity", "`effects: entity`", "time_dummies")
        if self.variance == "swamy_arora_harmonic" and self.effects == "twoway":
            raise Fault("`swamy_arora_harmonic` is for one effect. Use `swamy_arora`.", "variance")
        if self.vcov.refits and self.effects != "entity":
            raise Fault(
                "Random period effects tie entities together, so a bootstrap of entities is not "
                "valid. Use another `vcov`.",
                "vcov",
            )
        return self


@model(
    title="Random effects",
    response="random_linear",
    is_static_linear=True,
    references=(
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, chapter 3",
        "Swamy and Arora (1972), Econometrica 40",
        "Baltagi and Chang (1994), Journal of Econometrics 62",
    ),
    evidence=Evidence(
        "package",
        "R plm 2.6-2, lme4 1.1-31 and gretl 2022c; dense GLS for unbalanced two-way panels",
        (
            "In unbalanced two-way panels plm's standard errors lack the factor sigma_error, and "
            "its Nerlove variances are not those of the dummy regression. Ours follow dense GLS.",
        ),
    ),
    example="""
        data: {dataset: grunfeld, entity: firm, time: year}
        models:
          re:
            method: random_effects
            formula: inv ~ value + capital
    """,
)
def random_effects(panel: Panel, options: Options) -> Fit:
    return random_effects_model(*_prepared(panel, options), options, options.formula.outcome.name)


def random_effects_fit(panel: Panel, options: Options) -> LinearFit:
    return fit_gls(*_prepared(panel, options))


def _prepared(panel: Panel, options: Options) -> tuple[Sample, Design, Floats, Components]:
    sample = options.sample(panel)
    if options.effects != "time":
        warn_of_lagged_outcome(sample, options.formula)
    y = sample.numbers(options.formula.outcome)
    columns = regressors(sample, options.formula, time_dummies=options.time_dummies)
    components = estimate_components(sample, columns, y, options.effects, options.chosen_variance)
    return sample, columns, y, components
