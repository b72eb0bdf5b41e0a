"""Hausman's test: does an efficient estimator agree with one that is consistent more widely?

Most often the models are `within` and `random_effects`, and the test asks whether the effects are
uncorrelated with the terms. It compares their common terms, without the constant and period
dummies.

`variant: classical` takes two models of any family with classical covariances, and weighs the gap
between the estimates by the difference of the covariances (their sum for `within` against
`between`, also as estimators of `panel_iv`). The degrees of freedom are the rank of that matrix. It
is often not positive definite, which draws a warning; a negative statistic is reported as it is,
without a p-value. Coefficients on different scales, as of a logit and a probit, are refused. For
`mean_group` against `pooled_mean_group` it compares the long-run effects. For `within` against
`random_effects`, `adjusted_p_value` is that of `common_variance: true`, which is better sized.

`variant: regression` is for `within` against one-way `random_effects`. It adds the demeaned terms
to the quasi-demeaned regression and tests them. It is never negative, and with its default
clustered covariance it allows heteroscedasticity and serial correlation. Prefer it. On up to 100
clusters, `adjusted_p_value` takes the jackknife's covariance and Hotelling's distribution.

Both models must use the same rows, apart from entities that the first drops because their outcome
never changes. Terms, effects or weights that only one of them has draw a warning, since the
estimates then differ for that reason too. For `within` against `hausman_taylor`, set
`common_variance: true`: the degrees of freedom are then the number of surplus instruments. Set it
too for `panel_iv` against least squares, where they are the number of endogenous terms.
"""

from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import SpecError
from panelkit.inference.options import SmallSample, Vcov
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.examined import FittedModel
from panelkit.postestimation._hausman_contrast import check_contrast, contrast_test
from panelkit.postestimation._hausman_mismatch import (
    copies_differ,
    lacks_only_constant_entities,
    mismatches,
)
from panelkit.postestimation._hausman_pairs import comparable
from panelkit.postestimation._hausman_regression import check_regression, regression_test
from panelkit.results import ModelResult, TestResult
from panelkit.sample.design import find_terms
from panelkit.sample.fitted_rows import model_name, require_same_rows
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.options import MethodOptions


def _as_mapping(value: object) -> object:
    return {"type": value} if isinstance(value, str) else value


class Options(MethodOptions):
    stata: ClassVar[str] = "hausman, xtoverid: nothing differs"

    models: list[FittedModel] = Field(min_length=2, max_length=2)
    """The consistent model, then the efficient one."""
    variant: Literal["classical", "regression"] = "classical"
    """The contrast of the estimates, or the auxiliary regression."""
    terms: list[str] = []
    """The terms to compare; by default the common ones, without constant and period dummies."""
    common_variance: bool = False
    """For `classical`: scale both covariances by the second model's error variance (sigmamore)."""
    vcov: Annotated[Vcov, BeforeValidator(_as_mapping)] | None = None
    """For `regression`: the covariance of that regression; by default `cluster`."""
    small_sample: SmallSample = "stata"
    """For `regression`: whose finite-sample factor to use."""

    @model_validator(mode="after")
    def _models_suit_the_variant(self) -> Self:
        is_classical = self.variant == "classical"
        self.only_with(is_classical, "`variant: classical`", "common_variance")
        self.only_with(not is_classical, "`variant: regression`", "vcov", "small_sample")
        if is_classical:
            check_contrast(self.models[0], self.models[1], self.common_variance)
        else:
            check_regression(self.models[0], self.models[1], self.vcov)
        return self


@hypothesis_test(
    title="Hausman test",
    null="Both estimators are consistent, so their estimates differ only by chance.",
    rejection="The estimates differ, so the second model's extra assumptions fail. Use the first.",
    null_draw="efficient_model",
    references=(
        "Hausman (1978), Econometrica 46",
        "Arellano (1993), Journal of Econometrics 59",
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, chapter 3",
    ),
    evidence=Evidence(
        "package",
        "R plm 2.6-2 and gretl 2022c",
        (
            "plm prints the absolute value of a negative statistic; here it keeps its sign.",
            "plm's auxiliary regression leaves the constant untransformed, which differs in "
            "unbalanced panels; ours follows gretl.",
        ),
    ),
    example="""
        data: {dataset: grunfeld, entity: firm, time: year}
        models:
          fe:
            method: within
            formula: inv ~ value + capital
          re:
            method: random_effects
            formula: inv ~ value + capital
        tests:
          fe_or_re:
            method: hausman
            models: [fe, re]
    """,
)
def hausman(panel: Panel, options: Options) -> TestResult:
    first, second = options.models
    first = comparable(first, second)
    if not lacks_only_constant_entities(panel, first, second):
        require_same_rows(first, second)
    terms = _compared_terms(panel, first, second, options.terms)
    words = {}
    if first.method == "within" and second.method in ("random_effects", "between"):
        words = {
            "null": "The effects are uncorrelated with the terms, as random effects assume.",
            "rejection": "The effects are correlated with the terms. Use fixed effects.",
        }
    if options.variant == "classical":
        result = contrast_test(first, second, terms, options.common_variance, words)
        doubts = [*mismatches(panel, first, second)]
        doubts += () if options.common_variance else copies_differ(first, second)
        return replace(result, warnings=(*doubts, *result.warnings))
    vcov = options.vcov or Vcov(type="cluster")
    return regression_test(panel, first, second, terms, vcov, options.small_sample, words)


def _is_constant_or_period(panel: Panel, model: ModelResult, term: str) -> bool:
    equation, _, own = term.partition(".")
    term = own if own and equation in model.parts else term
    is_period = term.startswith(f"{panel.time}[") and ":" not in term.split("]")[-1]
    return term == INTERCEPT or is_period


def _compared_terms(
    panel: Panel, first: ModelResult, second: ModelResult, wanted: list[str]
) -> list[str]:
    if wanted:
        found = find_terms(wanted, first.terms, first.dropped_terms)
        terms = [first.terms[index] for index in found]
        find_terms(terms, second.terms, second.dropped_terms)
    else:
        terms = [term for term in first.terms if not _is_constant_or_period(panel, first, term)]
    terms = [term for term in terms if term in second.estimate]
    if not terms:
        raise SpecError(
            f"The models {model_name(first)} and {model_name(second)} have no term to compare. "
            "Give them the same formula, or name `terms`."
        )
    return terms
