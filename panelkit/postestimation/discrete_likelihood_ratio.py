"""`likelihood_ratio`, for two discrete-choice models only.

A pooled model against one with random effects tests for heterogeneity, and constant random effects
against `latent_ar1` tests whether the effects drift. In both the restriction lies on a boundary, so
the p-value is the mean of the chi-squared tails with df and df - 1: for df = 1, half the usual one.
"""

from typing import Self

from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.examined import require_method
from panelkit.postestimation import likelihood_ratio
from panelkit.postestimation._nesting import likelihood_ratio_test
from panelkit.results import TestResult

_METHODS = (
    "discrete_pooled",
    "discrete_fixed_effects",
    "discrete_random_effects",
    "discrete_dynamic",
    "latent_ar1",
)


class Options(likelihood_ratio.Options):
    @model_validator(mode="after")
    def _models_are_discrete(self) -> Self:
        for fit in self.models:
            require_method(fit, _METHODS, "models")
        return self


@hypothesis_test(
    title="Likelihood-ratio test",
    null="The restricted model holds.",
    rejection="The general model fits better than chance would explain.",
    null_draw="restricted_model",
    references=(
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, section 7.5.4",
        "Self and Liang (1987), Journal of the American Statistical Association 82",
    ),
    evidence=Evidence("package", "R lme4 1.1-31 against glm"),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        models:
          pooled:
            method: discrete_pooled
            formula: union ~ married + educ
          random:
            method: discrete_random_effects
            formula: union ~ married + educ
        tests:
          heterogeneity:
            method: discrete_likelihood_ratio
            models: [pooled, random]
    """,
)
def discrete_likelihood_ratio(panel: Panel, options: Options) -> TestResult:
    return likelihood_ratio_test(options.models[0], options.models[1])
