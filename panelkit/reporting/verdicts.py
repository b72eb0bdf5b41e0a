"""What a test says, in plain words."""

import re
from typing import Literal

from panelkit.reporting.numbers import format_share, format_short, known, p_phrase
from panelkit.results import TestResult

Decision = Literal["Rejected", "Not rejected", "No p-value"]
_DISTRIBUTIONS = {"chi2": "χ²", "normal": "N(0, 1)"}


def decision(test: TestResult, level: float = 0.05) -> Decision:
    if not known(test.p_value):
        return "No p-value"
    return "Rejected" if test.p_value < level else "Not rejected"


def verdict(test: TestResult, level: float = 0.05) -> str:
    """One sentence: whether the null is rejected at `level`, and what that means."""
    if not known(test.p_value):
        if test.verdict:
            return test.verdict
        cause = "there is no p-value" if known(test.statistic) else "the statistic is undefined"
        return f"No verdict: {cause}."
    evidence = f"at the {format_share(level)} level ({p_phrase(test.p_value, [level])})"
    if decision(test, level) == "Rejected":
        meaning = f": {clause(test.rejection)}" if test.rejection else ""
        return f"The null is rejected {evidence}{meaning}."
    meaning = f": no evidence against the hypothesis that {clause(test.null)}" if test.null else ""
    return f"The null is not rejected {evidence}{meaning}."


def clause(sentence: str) -> str:
    """A sentence as part of another. Symbols, acronyms and `Hansen's` keep their capitals."""
    text = sentence.strip().removesuffix(".")
    is_plain_word = re.match(r"(A|[A-Z][a-z]+(-[a-z]+)*)[ ,]", text)
    return text[0].lower() + text[1:] if is_plain_word else text


def reference_distribution(test: TestResult) -> str:
    """Such as `χ²(2)` or `F(9, 188)`."""
    name = _DISTRIBUTIONS.get(test.distribution, test.distribution.replace("_", " "))
    if test.df is None or test.distribution == "normal":
        return name
    df = ", ".join(map(format_short, test.df if isinstance(test.df, tuple) else [test.df]))
    return f"{name}({df})" if name else f"{df} df"
