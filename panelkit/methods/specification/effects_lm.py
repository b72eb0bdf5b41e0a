"""Score tests for random effects, from the residuals of pooled least squares.

All variants cover unbalanced panels, and all also react to serial correlation.

| `variant` | distribution | remark |
| --- | --- | --- |
| `breusch_pagan` | χ² | two-sided; for one effect, `conventions: stata` halves the p-value |
| `honda` | normal, upper tail | one-sided, as a variance cannot be negative |
| `king_wu` | normal, upper tail | as `honda`, but weighs two effects by their information |
| `gourieroux_holly_monfort` | a mixture of χ² | two effects; ignores a negative component |
| `wooldridge` | normal, two-sided | one effect; needs neither normality nor equal variances |
"""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.linear_fit import EFFECT_WORDS, effect_groups
from panelkit.inference.estimates import on_sample
from panelkit.inference.hypotheses import chi2_test, normal_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.specification._specification import Specification, SpecificationOptions
from panelkit.numerics.arrays import Floats
from panelkit.numerics.distributions import chi2_tail
from panelkit.numerics.groups import Groups
from panelkit.results import TestResult
from panelkit.spec import Fault

Variant = Literal["breusch_pagan", "honda", "king_wu", "gourieroux_holly_monfort", "wooldridge"]
_AUTHORS = {
    "breusch_pagan": "Breusch-Pagan",
    "honda": "Honda",
    "king_wu": "King-Wu",
    "gourieroux_holly_monfort": "Gourieroux-Holly-Monfort",
    "wooldridge": "Wooldridge",
}


class Options(SpecificationOptions):
    stata: ClassVar[str] = "xttest0: `breusch_pagan` for one effect is one-sided"

    effects: Literal["entity", "time", "twoway"] = "entity"
    """The effects to test."""
    variant: Variant = "breusch_pagan"
    """The statistic."""

    @model_validator(mode="after")
    def _variant_suits_the_effects(self) -> Self:
        if self.variant == "gourieroux_holly_monfort" and self.effects != "twoway":
            raise Fault("This variant needs `effects: twoway`. For one, use `honda`.", "variant")
        if self.variant == "wooldridge" and self.effects == "twoway":
            raise Fault("This variant tests one effect, not `twoway`. Use `honda`.", "variant")
        return self

    @property
    def tests_periods(self) -> bool:
        return self.effects != "entity"


@hypothesis_test(
    title="Score test for random effects",
    null="The effects have no variance, so pooled least squares is enough.",
    rejection="Errors in one group are correlated. Use effects, or at least clustered errors.",
    null_draw="no_effects",
    references=(
        "Breusch and Pagan (1980), Review of Economic Studies 47",
        "Honda (1985), Review of Economic Studies 52",
        "King and Wu (1997), Econometric Reviews 16",
        "Gourieroux, Holly and Monfort (1982), Econometrica 50",
    ),
    evidence=Evidence("package", "R plm 2.6-2"),
    example="""
        data: {dataset: grunfeld, entity: firm, time: year}
        tests:
          effects:
            method: effects_lm
            formula: inv ~ value + capital
    """,
)
def effects_lm(panel: Panel, options: Options) -> TestResult:
    return options.run(panel, lambda regression: _of_regression(regression, options))


def _of_regression(regression: Specification, options: Options) -> TestResult:
    factors = effect_groups(regression.sample, options.effects)
    if any(factor.count in (1, len(factor.codes)) for factor in factors):
        raise EstimationError(
            "This test needs several groups, some with more than one row. Use more entities "
            "and periods."
        )
    details = {"effects": EFFECT_WORDS[options.effects], "variant": _AUTHORS[options.variant]}
    residuals = regression.pooled().values
    if options.as_stata and options.variant == "breusch_pagan" and len(factors) == 1:
        result = _one_sided(_test(residuals, factors, "honda", details))
    else:
        result = _test(residuals, factors, options.variant, details)
    return on_sample(result, regression.sample)


def _one_sided(honda: TestResult) -> TestResult:
    """The square of a positive score, whose null is half χ² and half zero."""
    statistic, p_value = max(honda.statistic, 0.0) ** 2, honda.p_value if honda.statistic > 0 else 1
    return TestResult(
        statistic=statistic,
        df=1,
        p_value=p_value,
        distribution="chi2 mixture",
        details=honda.details,
    )


def _test(
    residuals: Floats, factors: list[Groups], variant: Variant, details: dict[str, str]
) -> TestResult:
    # For each group, twice the sum of the products of two different residuals.
    products = [factor.sums(residuals) ** 2 - factor.sums(residuals**2) for factor in factors]
    if variant == "wooldridge":
        return normal_test(products[0].sum() / np.linalg.norm(products[0]), details=details)
    pairs = np.array([np.sum(factor.sizes**2.0) - len(residuals) for factor in factors])
    scores = np.array([one.sum() for one in products]) / np.mean(residuals**2) / np.sqrt(2 * pairs)
    if variant == "breusch_pagan":
        return chi2_test(scores @ scores, len(scores), details=details)
    if variant == "gourieroux_holly_monfort":
        statistic = float(np.sum(np.maximum(scores, 0) ** 2))
        p_value = chi2_tail(statistic, 1) / 2 + chi2_tail(statistic, 2) / 4 if statistic else 1.0
        return TestResult(
            statistic=statistic, p_value=p_value, distribution="chi2 mixture", details=details
        )
    weights = np.sqrt(pairs) if variant == "king_wu" else np.ones(len(pairs))
    return normal_test(weights @ scores / np.linalg.norm(weights), "greater", details=details)
