"""The likelihood-ratio test of two nested models of one kind of likelihood, on the same rows.

The statistic is twice the gain in log-likelihood, and `df` the number of added parameters. The
models have the same method, or the first is a special case of the second: pooled within random or
fixed effects, Poisson within negative binomial. Least squares counts as a normal likelihood.

Where the general model adds a variance or a dispersion, the restriction lies on a boundary, and
the p-value is the mean of the chi-squared tails with df and df - 1: for df = 1, half the usual one.

The test needs the restricted likelihood to be right, whatever `vcov` the models have. Between two
pooled models that means independent rows, which panels seldom have; `wald` is then the safer test.
Pseudo-likelihoods are refused: pairwise and two-step ones, and those with sampling weights.
Restricted likelihoods (`reml`) are compared only if the models have the same terms.
"""

from typing import ClassVar, Self

from pydantic import Field, model_validator

from panelkit.data.panel import Panel
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.examined import FittedModel
from panelkit.postestimation._nesting import check_nesting, likelihood_ratio_test
from panelkit.results import TestResult
from panelkit.sample.options import MethodOptions


class Options(MethodOptions):
    stata: ClassVar[str] = "lrtest: nothing differs, except that a boundary halves the p-value"

    models: list[FittedModel] = Field(min_length=2, max_length=2)
    """The restricted model, then the general one."""

    @model_validator(mode="after")
    def _models_nest(self) -> Self:
        check_nesting(self.models[0], self.models[1])
        return self


@hypothesis_test(
    title="Likelihood-ratio test",
    null="The restricted model holds.",
    rejection="The general model fits better than chance would explain.",
    null_draw="restricted_model",
    references=(
        "Wilks (1938), Annals of Mathematical Statistics 9",
        "Self and Liang (1987), Journal of the American Statistical Association 82",
    ),
    evidence=Evidence("package", "R lme4 1.1-31, MASS 7.3-58.2, fixest 0.14.2 and survival 3.5-3"),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        models:
          short:
            method: random_effects
            formula: lwage ~ educ + exper + union
            variance: ml
          long:
            method: random_effects
            formula: lwage ~ educ + exper + union + black + hisp
            variance: ml
        tests:
          ethnicity:
            method: likelihood_ratio
            models: [short, long]
    """,
)
def likelihood_ratio(panel: Panel, options: Options) -> TestResult:
    return likelihood_ratio_test(options.models[0], options.models[1])
