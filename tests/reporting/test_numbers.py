import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from panelkit.reporting.numbers import format_number, format_p, stars
from panelkit.reporting.verdicts import reference_distribution, verdict
from panelkit.results import TestResult
from tests.reporting.builders import chi2


@pytest.mark.parametrize(
    ("value", "digits", "text"),
    [
        (0.110124, 3, "0.110"),
        (-57.8344, 3, "−57.834"),
        (5001.6, 3, "5,001.6"),
        (1755850.48, 3, "1,755,850"),
        (5e-8, 3, "5.0×10⁻⁸"),
        (-2.5e12, 3, "−2.5×10¹²"),
        (0.00042, 3, "0.00042"),
        (0.00999, 3, "0.010"),
        (-0.004, 2, "−0.004"),
        (1.23456, 5, "1.23456"),
        (-0.0, 3, "0.000"),
        (1200, 3, "1,200"),
        (math.nan, 3, "–"),
        (None, 3, "–"),
    ],
)
def test_numbers(value, digits, text):
    assert format_number(value, digits) == text


@given(st.floats(-1e300, 1e300, allow_subnormal=False), st.integers(3, 10))
def test_a_written_number_keeps_two_figures(value, digits):
    as_python = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻−", "0123456789--", ",")
    read = float(format_number(value, digits).replace("×10", "e").translate(as_python))
    assert read == pytest.approx(value, rel=0.05, abs=0)


@pytest.mark.parametrize(
    ("p_value", "levels", "text"),
    [
        (0.0, [], "<0.001"),
        (2e-300, [0.05], "<0.001"),
        (0.311865, [0.05], "0.312"),
        (0.04996, [0.05], "0.04996"),
        (0.0004, [0.0001], "0.0004"),
    ],
)
def test_a_p_value_is_never_zero_nor_on_the_wrong_side(p_value, levels, text):
    assert format_p(p_value, levels=levels) == text


def test_stars_need_a_p_value_below_the_level():
    found = [stars(p, [0.1, 0.05, 0.01]) for p in (0.2, 0.05, 0.049, 0.0, math.nan, None)]
    assert found == ["", "*", "**", "***", "", ""]


def test_verdicts():
    # The upper tail of χ²(2) is exp(-x/2).
    assert verdict(chi2(7)) == "The null is rejected at the 5% level (p = 0.030): use fixed."
    assert verdict(chi2(7), 0.01) == (
        "The null is not rejected at the 1% level (p = 0.030): no evidence against the "
        "hypothesis that the effects are random."
    )
    assert verdict(chi2(70, rejection="OLS is biased.")).endswith("(p < 0.001): OLS is biased.")


def test_verdicts_without_a_p_value():
    assert verdict(TestResult(statistic=2, verdict="Two factors.")) == "Two factors."
    assert verdict(TestResult(statistic=2)) == "No verdict: there is no p-value."
    assert verdict(TestResult()) == "No verdict: the statistic is undefined."


def test_distributions():
    assert reference_distribution(chi2()) == "χ²(2)"
    assert reference_distribution(TestResult(df=(9, 188.5), distribution="F")) == "F(9, 188.5)"
