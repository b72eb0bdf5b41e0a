"""From a statistic to a test's result."""

from __future__ import annotations

from typing import Any

import numpy as np

from panelkit.numerics.arrays import Floats
from panelkit.numerics.distributions import Alternative, chi2_tail, f_tail, signed_tail
from panelkit.numerics.symmetric import quadratic_form
from panelkit.results import TestResult


def chi2_test(statistic: float, df: int, **fields: Any) -> TestResult:
    p_value = chi2_tail(statistic, df)
    return TestResult(statistic=statistic, df=df, p_value=p_value, distribution="chi2", **fields)


def overidentification_test(
    name: str,
    statistic: float,
    df: int,
    *notes: str,
    null: str = "The instruments are uncorrelated with the errors.",
    rejection: str = "Some instruments are invalid, or the model is misspecified.",
) -> TestResult:
    return chi2_test(
        statistic,
        df,
        title=f"{name} test of overidentifying restrictions",
        null=null,
        rejection=rejection,
        notes=notes,
    )


def f_test(statistic: float, numerator: int, denominator: float, **fields: Any) -> TestResult:
    p_value, df = f_tail(statistic, numerator, denominator), (numerator, denominator)
    return TestResult(statistic=statistic, df=df, p_value=p_value, distribution="F", **fields)


def normal_test(
    statistic: float, alternative: Alternative = "two_sided", **fields: Any
) -> TestResult:
    p_value = float(signed_tail(statistic, None, alternative))
    details = {"alternative": alternative.replace("_", "-"), **fields.pop("details", {})}
    return TestResult(
        statistic=statistic, p_value=p_value, distribution="normal", details=details, **fields
    )


def wald_test(
    values: Floats, covariance: Floats, denominator: float | None = None, **fields: Any
) -> TestResult:
    """That `values` are zero: χ², or F when the `denominator` degrees of freedom are given."""
    statistic, rank = quadratic_form(values, covariance)
    if rank < len(values):
        fields["warnings"] = (
            *fields.get("warnings", ()),
            f"The covariance is singular, so only {rank} of {len(values)} restrictions are tested.",
        )
    if denominator is None:
        return chi2_test(statistic if rank else np.nan, rank, **fields)
    return f_test(statistic / rank if rank else np.nan, rank, denominator, **fields)
