"""Wooldridge's test for serial correlation in a model with entity effects; it suits short panels.

Removing the effects gives uncorrelated errors a known autocorrelation: -0.5 after differencing and
-1/(T - 1) after demeaning. The test regresses the residuals on their lag, clusters by entity, and
compares the slope (the statistic `ar1`) with that value by an F test.

The defaults are Stata's `xtserial`. With `small_sample: plm` the second regression always has a
constant and no finite-sample factor, as in plm's `pwfdtest` and `pwartest`. Some entities need
three consecutive periods, and `variant: within` needs a balanced panel.
"""

from dataclasses import replace
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.inference.estimates import on_sample
from panelkit.inference.hypotheses import f_test
from panelkit.inference.linear_covariance import Regression, linear_covariance
from panelkit.inference.options import SmallSample, Vcov
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.specification._specification import (
    Specification,
    SpecificationOptions,
    consecutive_pairs,
    residuals_of,
)
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import least_squares
from panelkit.results import TestResult
from panelkit.sample.changes import changes
from panelkit.sample.sample import Sample

_TOO_SHORT = "This test needs several entities with three consecutive periods."


class Options(SpecificationOptions):
    stata: ClassVar[str] = "xtserial: nothing differs"

    variant: Literal["first_difference", "within"] = "first_difference"
    """How the effects are removed."""
    uncorrelated: Literal["levels", "differences"] = "levels"
    """Which errors are uncorrelated under the null; `differences` means a random walk in levels."""
    small_sample: SmallSample = "stata"
    """Whose second regression, finite-sample factor and degrees of freedom to use."""

    @model_validator(mode="after")
    def _null_suits_the_variant(self) -> Self:
        self.only_with(self.variant != "within", "`variant: first_difference`", "uncorrelated")
        return self


@hypothesis_test(
    title="Wooldridge test for serial correlation",
    null="Apart from the entity effect, the errors are serially uncorrelated.",
    rejection="The errors are serially correlated. Cluster by entity, or model the correlation.",
    null_draw="uncorrelated_errors",
    references=(
        "Wooldridge (2010), Econometric Analysis of Cross Section and Panel Data, 2nd edition, "
        "chapter 10",
        "Drukker (2003), Stata Journal 3",
    ),
    evidence=Evidence("package", "gretl 2022c and R plm 2.6-2"),
    example="""
        data: {dataset: grunfeld, entity: firm, time: year}
        tests:
          serial:
            method: wooldridge_serial
            formula: inv ~ value + capital
    """,
)
def wooldridge_serial(panel: Panel, options: Options) -> TestResult:
    return options.run(panel, lambda regression: _test(regression, options))


def _test(regression: Specification, options: Options) -> TestResult:
    sample, residuals, expected = _residuals(regression, options)
    has_lag = sample.shifted(1) >= 0
    if len(np.unique(sample.entities.codes[has_lag])) < 2:
        raise EstimationError(f"{_TOO_SHORT} {sample.calendar_hint}")
    current, lagged = consecutive_pairs(sample, residuals)
    has_constant = options.variant == "within" or options.small_sample == "plm"
    x = np.column_stack([lagged, np.ones(len(lagged))] if has_constant else [lagged])
    fit = least_squares(x, current)
    if fit.rank < x.shape[1]:
        raise EstimationError("The lagged residuals do not vary. Check that the outcome varies.")
    second = Regression(sample.keep(has_lag, "no lagged residual"), x, fit.residuals, fit.bread)
    covariance = linear_covariance(second, Vcov(type="cluster"), options.small_sample)
    assert covariance.matrix is not None
    slope = fit.coefficients[0]
    statistic = (slope - expected) ** 2 / covariance.matrix[0, 0]
    statistics = {"ar1": slope, "ar1_under_null": expected}
    result = f_test(statistic, 1, covariance.df, statistics=statistics)
    if options.uncorrelated == "differences":
        result = replace(
            result,
            null="The differenced errors are serially uncorrelated, as for a random walk.",
            rejection="The differenced errors are serially correlated. Cluster by entity.",
        )
    return on_sample(result, sample)


def _residuals(regression: Specification, options: Options) -> tuple[Sample, Floats, float]:
    """The rows, their residuals, and the slope that the null implies."""
    sample = regression.sample
    if options.variant == "within":
        sample.require_balanced("`variant: within`")
        if sample.times.count < 3:
            raise EstimationError(f"{_TOO_SHORT} Use a longer panel.")
        return sample, regression.within(sample.entities).values, -1 / (sample.times.count - 1)
    data = changes(sample, regression.formula, constant=False, time_dummies=regression.time_dummies)
    residuals = residuals_of(data.columns.matrix, data.y, regression.y, data.norms)
    return data.sample, residuals.values, -0.5 if options.uncorrelated == "levels" else 0.0
