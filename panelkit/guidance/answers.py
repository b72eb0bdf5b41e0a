"""What each check's test says: yes, no, or that the data cannot tell."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from panelkit.guidance.checks import CORRELATED, DECISIVE, PREFIX, QUESTIONS, Checks
from panelkit.results import ModelResult, TestResult
from panelkit.summaries import Finding

# The answer when the null is rejected, and when it is not.
_ANSWERS = {
    "effects": ("Entities differ: do not pool them.", "No entity effects were found."),
    "period_effects": ("Periods differ: include their effects.", "No period effects were found."),
    "slopes": ("The slopes differ across entities.", "No differences in slopes were found."),
    "fixed_or_random": (
        "Fixed: the effects are correlated with the regressors.",
        "Random effects are not rejected.",
    ),
    "time_invariance": ("The effects appear to change over time.", "No change was found."),
    "state_dependence": ("The past outcome matters.", "No state dependence was found."),
    "serial_correlation": ("They are serially correlated.", "No serial correlation was found."),
    "dynamic_effects": ("It needs entity effects.", "No entity effects were found."),
    "cross_dependence": ("They are correlated across entities.", "No dependence was found."),
    "common_factor": (
        "Period effects leave a common factor.",
        "None was found beyond the period effects.",
    ),
    "unit_root": ("At least some series are stationary.", "A unit root cannot be ruled out."),
    "overdispersion": ("The counts are overdispersed.", "No overdispersion was found."),
}
_HIDDEN_EFFECTS = "Do not pool them: the effects follow the regressors, and so escape this test."
# These would replace the usual estimator by the one named. Several are asked at once, and chance
# alone would often give one rejection at the plain level.
_ALTERNATIVES = {
    "slopes": "mean_group",
    "cross_dependence": "cce",
    "time_invariance": "latent_ar1",
    "state_dependence": "dynamic_logit_pcml",
}
# Beyond these, differences say so little about the lags that effects could hide behind them.
_MOST_PERSISTENCE, _LARGEST_ERROR = 0.9, 0.1


@dataclass
class Answers:
    """`rejected` lacks the questions that were skipped or are undecided."""

    skipped: dict[str, str]
    rejected: dict[str, bool] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def answer(
    checks: Checks, results: Mapping[str, ModelResult | TestResult], failures: Mapping[str, str]
) -> Answers:
    answers, level = Answers(dict(checks.skipped)), checks.spec.level
    related = _test_for("fixed_or_random", checks, results)[1]
    # Regressors take up effects that are related to them, which then escape the test of effects.
    are_related = related is not None and _best_p_value(related) < DECISIVE * level
    for question, text in QUESTIONS.items():
        name, test = _test_for(question, checks, results)
        if test is None or math.isnan(p_value := _best_p_value(test)):
            if name:
                answers.skipped[question] = failures.get(name, "It gave no p-value on this sample.")
            continue
        rejects = p_value < level
        if question == "effects" and are_related and not rejects:
            words, answers.rejected[question] = _HIDDEN_EFFECTS, True
        elif doubt := _doubt(question, checks, test, p_value, answers.rejected):
            words = "The data cannot tell."
            answers.doubts.append(f"{text} {words} {doubt}")
        else:
            words, answers.rejected[question] = _ANSWERS[question][not rejects], rejects
        shown = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"
        kind = "calibrated " * ("calibrated_p_value" in test.statistics)
        answers.findings.append(Finding(text, name, f"{words[:-1]} ({kind}{shown})."))
    return answers


def _best_p_value(test: TestResult) -> float:
    usual = test.statistics.get("adjusted_p_value", test.p_value)
    return test.statistics.get("calibrated_p_value", usual)


def _doubt(
    question: str, checks: Checks, test: TestResult, p_value: float, rejected: Mapping[str, bool]
) -> str:
    level, kind = checks.spec.level, checks.facts.outcome_kind
    switches = {
        "time_invariance": kind in ("binary", "ordered"),
        "slopes": not checks.shocked_terms,
        "cross_dependence": rejected.get("slopes", False) and not checks.shocked_terms,
    }.get(question, True)
    if question in _ALTERNATIVES and switches and DECISIVE * level <= p_value < level:
        return (
            "The test rejects, but narrowly for one among several. The advice keeps the simpler "
            f"model: compare it with `{_ALTERNATIVES[question]}`."
        )
    if question == "fixed_or_random" and p_value < level and rejected.get("effects") is False:
        return "The test rejects narrowly, though no effects were found. Compare fixed effects."
    if question == "state_dependence" and p_value >= level and _misses_dependence(test):
        return (
            "So few outcomes change that the test would often miss a past outcome that doubles the "
            "odds. Compare `dynamic_logit_pcml`, and its interval for the lag."
        )
    if question == "dynamic_effects" and p_value >= level and _is_blind(test):
        return (
            "The outcome is so persistent that the test would seldom find effects, and pooling "
            "would mistake them for persistence. The advice allows for effects, but its "
            "instruments may be weak: compare it with `system_gmm` and `transformed_likelihood`."
        )
    return ""


def _misses_dependence(test: TestResult) -> bool:
    """The coefficient of the test is half of the lag's in a dynamic logit."""
    return 2 * test.statistics["std_error"] > math.log(2) / 2


def _is_blind(test: TestResult) -> bool:
    """By the sum of the lags' coefficients: its pooled estimate, and its error in differences."""
    levels, differenced = test.parts["levels"], test.parts["differenced"]
    assert isinstance(levels, ModelResult)
    assert isinstance(differenced, ModelResult)
    count = test.options["lags"]
    lags = [term for term in differenced.terms if term.startswith("lag(")][:count]
    chosen = np.isin(differenced.terms, lags)
    error = np.sqrt(chosen @ differenced.covariance_matrix @ chosen)
    persistence = sum(levels.estimate[term] for term in lags)
    return bool(persistence > _MOST_PERSISTENCE or error > _LARGEST_ERROR)


def _test_for(
    question: str, checks: Checks, results: Mapping[str, ModelResult | TestResult]
) -> tuple[str, TestResult | None]:
    name, found = PREFIX + question, results.get(PREFIX + question)
    if question == "fixed_or_random" and CORRELATED in checks.models:
        name = CORRELATED
        found = results[name].parts.get("correlation") if name in results else None
    elif name not in checks.tests:
        return "", None
    return name, found if isinstance(found, TestResult) else None
