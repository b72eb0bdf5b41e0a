"""The F test of one least-squares model inside another."""

from typing import Any

from panelkit.errors import EstimationError
from panelkit.inference.hypotheses import f_test
from panelkit.methods.specification._specification import Residuals
from panelkit.results import TestResult


def nested_f(small: Residuals, large: Residuals, **fields: Any) -> TestResult:
    tested = small.df - large.df
    if tested <= 0:
        raise EstimationError(
            "There is nothing to test: the larger model adds no parameter. It needs several "
            "groups, and terms that vary inside them and do not already span the effects."
        )
    gain = max(small.rss - large.rss, 0.0)  # rounding can make an exact zero negative
    return f_test(gain / tested / (large.rss / large.df), tested, large.df, **fields)
