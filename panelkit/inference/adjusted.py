"""A better p-value beside the textbook one. The report's verdict follows it."""

from dataclasses import replace

from panelkit.results import TestResult

# The usual p-value misleads if it would reject at some usual level, and the better one is so many
# times as large, without itself rejecting at all of them.
_SUGGESTIVE, _DECISIVE, _APART = 0.10, 0.01, 1.5


def with_adjusted_p_value(test: TestResult, adjusted: float, when: str) -> TestResult:
    """`when` completes "The usual p-value is too small ...", said only where that matters."""
    warnings = list(test.warnings)
    if test.p_value < _SUGGESTIVE and adjusted > max(_DECISIVE, _APART * test.p_value):
        warnings.append(
            f"The usual p-value ({test.p_value:.2g}) is too small {when}. "
            f"Report `adjusted_p_value` ({adjusted:.2g})."
        )
    statistics = {**test.statistics, "adjusted_p_value": adjusted}
    return replace(test, statistics=statistics, warnings=warnings)
