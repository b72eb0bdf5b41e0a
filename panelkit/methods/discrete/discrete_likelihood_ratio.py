"""The likelihood-ratio test of two nested discrete-choice models fitted to the same rows.

The statistic is twice the gain in log-likelihood, and `df` the number of added parameters. A
pooled model against one with random effects tests for heterogeneity, and constant random effects
against `latent_ar1` tests whether the effects drift. In both the restriction lies on a boundary, so
the p-value is the mean of the chi-squared tails with df and df - 1: for df = 1, half the usual one.

The test needs the restricted likelihood to be right, whatever `vcov` the models have. Between two
pooled models that means independent rows, which panels seldom have.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Self

from pydantic import Field, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, SpecError, listing
from panelkit.inference.hypotheses import chi2_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.examined import FittedModel, require_method
from panelkit.numerics.distributions import chi2_tail
from panelkit.numerics.effect_fit import ACCURACY
from panelkit.results import ModelResult, TestResult
from panelkit.sample.fitted_rows import model_name, require_same_rows
from panelkit.sample.options import MethodOptions
from panelkit.spec import Fault

# How many parameters describe each method's random effect.
_EFFECT_PARAMETERS = {
    "discrete_pooled": 0,
    "discrete_fixed_effects": 0,
    "discrete_random_effects": 1,
    "discrete_dynamic": 1,
    "latent_ar1": 2,
}
_FIXED = "discrete_fixed_effects"


class Options(MethodOptions):
    models: list[FittedModel] = Field(min_length=2, max_length=2)
    """The restricted model, then the general one."""

    @model_validator(mode="after")
    def _models_nest(self) -> Self:
        for fit in self.models:
            require_method(fit, tuple(_EFFECT_PARAMETERS), "models")
        restricted, general = self.models
        if len({fit.options.get("family", "logit") for fit in self.models}) > 1:
            raise Fault("The models differ in `family`, so they are not nested.", "models")
        if _first_outcome(restricted) != _first_outcome(general):
            raise Fault(
                "The likelihoods treat the initial outcome differently, so they are not nested. "
                "Give both models the same `initial`.",
                "models",
            )
        if (
            _added_variances(restricted, general) < 0
            or restricted.method == _FIXED != general.method
        ):
            raise Fault(
                "The first model's effects are not a special case of the second's. List the "
                "restricted model first.",
                "models",
            )
        return self


def _first_outcome(fit: ModelResult) -> str | None:
    """How the likelihood models the initial outcome, if it does."""
    initial = fit.options.get("initial")
    return str(initial) if initial in ("heckman", "equilibrium") else None


def _added_variances(restricted: ModelResult, general: ModelResult) -> int:
    return _EFFECT_PARAMETERS[general.method] - _EFFECT_PARAMETERS[restricted.method]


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
    restricted, general = options.models
    require_same_rows(restricted, general)
    for fit in options.models:
        if not fit.converged:
            raise EstimationError(f"The model {model_name(fit)} did not converge. Simplify it.")
    gain, added = (
        general.statistics[name] - restricted.statistics[name]
        for name in ("log_likelihood", "n_parameters")
    )
    if added <= 0 or gain < -2 * ACCURACY:
        raise SpecError(
            f"The model {model_name(restricted)} is not nested in {model_name(general)}, which "
            f"{'has no more parameters' if added <= 0 else 'fits worse'}. List the restricted "
            "model first, and keep all its terms in the general one."
        )
    result = chi2_test(
        max(2 * gain, 0.0),
        int(added),
        n_obs=general.n_obs,
        n_entities=general.n_entities,
        sample_key=general.sample_key,
        warnings=list(_doubts(restricted, general)),
    )
    if not _added_variances(restricted, general):
        return result
    fewer = chi2_tail(result.statistic, added - 1) if added > 1 else 0.0
    boundary = {"p-value": "mean of the tails with df and df - 1, as the null is on a boundary"}
    return replace(result, p_value=(result.p_value + fewer) / 2, details=boundary)


def _doubts(restricted: ModelResult, general: ModelResult) -> Iterator[str]:
    absorbed = (*general.dropped_terms, "Intercept") if general.method == _FIXED else ()
    if extra := [term for term in restricted.terms if term not in (*general.terms, *absorbed)]:
        yield (
            f"The general model lacks {listing(extra)}. The test holds only if its own terms "
            "can reproduce them."
        )
    if general.method == "discrete_pooled":
        yield "The test treats an entity's rows as independent. If they are not, use a Wald test."
    if general.method == _FIXED:
        yield "With estimated entity effects the test holds only when there are many periods."
    if _added_variances(restricted, general) == 2:
        yield "Without an effect its autocorrelation is undefined, so the p-value is a rough guide."
