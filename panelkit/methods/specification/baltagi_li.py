"""Score tests that tell serial correlation from a random effect. They assume normal errors.

| `variant` | tests for | allows |
| --- | --- | --- |
| `conditional` | AR(1) or MA(1) errors | a random effect of any size, fitted by ML |
| `robust_serial` | AR(1) errors | a small random effect |
| `robust_effects` | a random effect | mild AR(1) errors |
| `joint` | either | |

`conditional` needs a balanced panel of at least three consecutive periods. The others use pooled
residuals and allow entities of unequal length, but their formulas assume that there are no gaps.
Each statistic is χ²; with a one-sided `alternative`, `conditional` gives its signed root instead.
"""

from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.random_effects_fit import estimate_components, fit_gls
from panelkit.inference.estimates import on_sample
from panelkit.inference.hypotheses import chi2_test, normal_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.specification._specification import (
    Specification,
    SpecificationOptions,
    consecutive_pairs,
)
from panelkit.numerics.distributions import Alternative
from panelkit.results import TestResult
from panelkit.sample.design import regressors

Variant = Literal["conditional", "joint", "robust_serial", "robust_effects"]
_VARIANT_WORDS = {
    "conditional": "serial correlation, given a random effect",
    "joint": "a random effect and serial correlation jointly",
    "robust_serial": "serial correlation, robust to a small random effect",
    "robust_effects": "a random effect, robust to mild serial correlation",
}
_WORDS = {
    "joint": (
        "There is neither a random effect nor serial correlation.",
        "There is a random effect, serial correlation or both; the robust variants tell which.",
    ),
    "robust_effects": (
        "There is no random effect, though there may be mild serial correlation.",
        "There is a random effect.",
    ),
}


class Options(SpecificationOptions):
    variant: Variant = "conditional"
    """The statistic."""
    alternative: Alternative = "two_sided"
    """For `conditional`: `greater` looks for positive correlation only, and `less` for negative."""

    @model_validator(mode="after")
    def _alternative_suits_the_variant(self) -> Self:
        self.only_with(self.variant == "conditional", "`variant: conditional`", "alternative")
        return self


@hypothesis_test(
    title="Baltagi-Li test",
    null="Apart from a random effect, the errors are serially uncorrelated.",
    rejection="The errors are serially correlated. Cluster by entity, or use `ar1_errors`.",
    null_draw="one_component",
    references=(
        "Baltagi and Li (1995), Journal of Econometrics 68",
        "Bera, Sosa-Escudero and Yoon (2001), Journal of Econometrics 101",
    ),
    evidence=Evidence("package", "R plm 2.6-2"),
    example="""
        data: {dataset: grunfeld, entity: firm, time: year}
        tests:
          serial:
            method: baltagi_li
            formula: inv ~ value + capital
    """,
)
def baltagi_li(panel: Panel, options: Options) -> TestResult:
    return options.run(panel, lambda regression: _test(regression, options))


def _test(regression: Specification, options: Options) -> TestResult:
    entities = regression.sample.entities
    if entities.count < 2 or entities.sizes.max() < 3:
        raise EstimationError(
            "This test needs several entities, some with at least three periods. Use a wider or "
            "longer panel."
        )
    if options.variant != "conditional":
        result = _from_pooled_residuals(regression, options.variant)
    elif options.alternative == "two_sided":
        result = chi2_test(_conditional_score(regression) ** 2, 1)
    else:
        result = normal_test(_conditional_score(regression), options.alternative)
    null, rejection = _WORDS.get(options.variant, ("", ""))
    details = {**result.details, "variant": _VARIANT_WORDS[options.variant]}
    result = replace(result, null=null, rejection=rejection, details=details)
    return on_sample(result, regression.sample)


def _conditional_score(regression: Specification) -> float:
    """The standardised score for the autocorrelation, at the ML fit without it."""
    sample, y = regression.sample, regression.y
    sample.require_balanced("`variant: conditional`", consecutive=True)
    columns = regressors(sample, regression.formula, time_dummies=regression.time_dummies)
    components = estimate_components(sample, columns, y, variance="ml")
    if not components.converged:
        sample.warn("The random-effects fit behind this test did not converge.")
    errors = y - fit_gls(sample, columns, y, components).predict(columns)
    errors = sample.wide(errors) / np.sqrt(components.variances.error)
    count, length = errors.shape
    beside, ones = np.eye(length, k=1) + np.eye(length, k=-1), np.ones((length, length))
    inverse = np.linalg.inv(np.eye(length) + components.variances.ratios[0] * ones)
    slopes = np.array([inverse @ beside, inverse @ ones, inverse])
    score = (np.sum(errors @ slopes[0] @ inverse * errors) - count * np.trace(slopes[0])) / 2
    information = count / 2 * np.einsum("aij,bji->ab", slopes, slopes)
    scale = np.sqrt(np.diag(information))
    variance = np.linalg.inv(information / np.outer(scale, scale))[0, 0] / scale[0] ** 2
    return float(score * np.sqrt(variance))


def _from_pooled_residuals(regression: Specification, variant: Variant) -> TestResult:
    sample, pooled = regression.sample, regression.pooled()
    rows, entities = sample.n_obs, sample.entities
    current, lagged = consecutive_pairs(sample, pooled.values)
    later_rows = rows - entities.count
    if len(current) < later_rows:
        sample.warn("The panel has gaps, which this test's variance ignores. Read it with care.")
    effect = 1 - np.sum(entities.sums(pooled.values) ** 2) / pooled.rss
    serial = current @ lagged / (current @ current)
    pairs = np.sum(entities.sizes**2.0) - rows
    distant_pairs = pairs - 2 * later_rows
    if variant == "robust_serial":
        score = rows * (serial + effect * later_rows / pairs)
        return chi2_test(score**2 * pairs / (later_rows * distant_pairs), 1)
    robust_effects = (rows * (effect + 2 * serial)) ** 2 / (2 * distant_pairs)
    if variant == "robust_effects":
        return chi2_test(robust_effects, 1)
    return chi2_test(robust_effects + (rows * serial) ** 2 / later_rows, 2)
