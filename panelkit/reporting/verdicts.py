"""What a test says, in plain words."""

import math
import re
from typing import Literal

from panelkit.errors import counted
from panelkit.reporting.numbers import format_number, format_share, format_short, known, p_phrase
from panelkit.results import TestResult

Decision = Literal["Rejected", "Not rejected", "No p-value"]
_DISTRIBUTIONS = {"chi2": "χ²", "normal": "N(0, 1)"}
# With fewer draws at each departure, a power of 0.8 has a 95% margin of over 0.11.
_FEW_POWER_DRAWS = 50


# What a positive and a negative statistic mean.
_PERSISTENCE = ("the last outcome tends to repeat itself", "the last outcome tends to reverse")
_DIRECTIONS = {
    "state_dependence": _PERSISTENCE,
    "halliday": _PERSISTENCE,
    "cross_dependence": ("the entities move together", "the entities move against each other"),
}


def deciding_p_value(test: TestResult) -> tuple[float, str]:
    """The p-value that deserves most trust, and its kind if it is not the usual one."""
    for kind in ("calibrated", "adjusted"):
        if known(p_value := test.statistics.get(f"{kind}_p_value", math.nan)):
            return p_value, kind
    return test.p_value, ""


def decision(test: TestResult, level: float = 0.05) -> Decision:
    p_value = deciding_p_value(test)[0]
    if not known(p_value):
        return "No p-value"
    return "Rejected" if p_value < level else "Not rejected"


def verdict(test: TestResult, level: float = 0.05) -> str:
    """Whether the null is rejected at `level`, what that means, and what could have been found."""
    p_value, kind = deciding_p_value(test)
    if not known(p_value):
        if test.verdict:
            return test.verdict
        cause = "there is no p-value" if known(test.statistic) else "the statistic is undefined"
        return f"No verdict: {cause}."
    phrase = f"{kind} {p_phrase(p_value, [level])}".strip()
    if kind and known(test.p_value):
        phrase += f"; usual {p_phrase(test.p_value, [level])}"
    evidence = f"at the {format_share(level)} level ({phrase})"
    if p_value < level:
        # The side that was found takes the place of an account of both.
        rejection = test.rejection.partition(": a positive statistic")[0]
        meaning = f": {clause(rejection)}" if rejection else ""
        return f"The null is rejected {evidence}{meaning}.{_direction(test)}"
    meaning = f": no evidence against the hypothesis that {clause(test.null)}" if test.null else ""
    return f"The null is not rejected {evidence}{meaning}.{_detectable(test)}{_roughness(test)}"


def _direction(test: TestResult) -> str:
    """Which way a signed test points. A one-sided one can reject in only one way."""
    if known(gap := test.statistics.get("estimate", math.nan)) and test.method == "wald":
        side = "above" if gap > 0 else "below"
        return f" The estimate lies {format_number(abs(gap))} {side} the null's value."
    one_sided = test.details.get("alternative") in ("less", "greater")
    meanings = _DIRECTIONS.get(test.method)
    if test.distribution not in ("normal", "t") or (one_sided and not meanings):
        return ""
    is_negative = test.statistic < 0
    meaning = f": {meanings[is_negative]}" if meanings else ""
    sign = "negative" if is_negative else "positive"
    return f" The statistic is {sign} ({format_number(test.statistic, 2)}){meaning}."


def _detectable(test: TestResult) -> str:
    departure, figures = test.details.get("departure", "the departure"), test.statistics
    if known(smallest := figures.get("detectable_departure")):
        size = format_number(smallest, 2)
        return (
            f" On this panel the test would reject four times in five if {departure} were {size}."
        )
    if known(power := figures.get("largest_power")):
        size = format_number(figures.get("largest_departure"), 2)
        return f" Even if {departure} were {size}, it would reject only {power:.0%} of the time."
    return ""


def _roughness(test: TestResult) -> str:
    draws = test.statistics.get("power_draws", math.inf)
    if draws >= _FEW_POWER_DRAWS:
        return ""
    basis = counted(int(draws), "draw")
    return f" That figure is rough: it rests on as few as {basis} at each departure."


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
