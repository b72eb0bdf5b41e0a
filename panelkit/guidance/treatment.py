"""For a diagnosis with a treatment: whether two-way effects are safe, and what to use."""

from collections.abc import Iterator, Mapping
from typing import Any

from panelkit.guidance.checks import PREFIX, TREATMENT_QUESTIONS, Checks
from panelkit.inference.clusters import FEW_CLUSTERS
from panelkit.inference.few_treated import FEW_TREATED
from panelkit.results import ModelResult, TestResult
from panelkit.summaries import Diagnosis, Finding


def conclude_treatment(
    checks: Checks, results: Mapping[str, ModelResult | TestResult], failures: Mapping[str, str]
) -> Diagnosis:
    found = {key: results.get(PREFIX + key) for key in TREATMENT_QUESTIONS}
    answers = {
        key: _ANSWERS[key](result, checks.spec.level) for key, result in found.items() if result
    }
    skipped = {
        key: checks.skipped.get(key) or failures.get(PREFIX + key, "This sample cannot tell.")
        for key in found
        if not answers.get(key)
    }
    words, model = _advise(checks, found)
    return Diagnosis(
        formula=str(checks.spec.formula),
        outcome_kind=checks.facts.outcome_kind,
        shape=checks.facts.shape,
        findings=[
            Finding(TREATMENT_QUESTIONS[key], PREFIX + key, answer)
            for key, answer in answers.items()
            if answer
        ],
        recommendation=words,
        model=model,
        caveats=list(_caveats(checks, found)),
        skipped={TREATMENT_QUESTIONS[key]: why for key, why in skipped.items()},
    )


def _p(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def _timing(twoway: Any, level: float) -> str:
    cohorts, never = (int(twoway.statistics[key]) for key in ("n_cohorts", "n_never_treated"))
    when = f"Yes, at {cohorts:,} dates" if _is_staggered(twoway) else "No"
    return f"{when}; {never:,} of {twoway.n_entities:,} entities are never treated."


def _is_staggered(twoway: Any) -> bool:
    return any(warning.startswith("Adoption is staggered") for warning in twoway.warnings)


def _comparisons(decomposition: Any, level: float) -> str:
    share = decomposition.statistics["weight_already_treated"]
    return f"{share:.0%} of its weight is on such comparisons." if share else "No."


def _bias(test: Any, level: float) -> str:
    if not test.p_value >= 0:
        return ""
    if test.statistic == 0:
        return "Yes: it weights all treated rows alike."
    figures = test.statistics
    return (
        f"{'No' if test.p_value < level else 'No bias was found'}: it is {figures['twoway']:.3g} "
        f"against {figures['imputation']:.3g} by imputation ({_p(test.p_value)}), with "
        f"{int(figures['n_negative_weights']):,} treated rows weighted negatively."
    )


def _trend_p_value(events: Any) -> float | None:
    test = events.parts.get("pre_trends") if events else None
    p_value = test.statistics.get("adjusted_p_value", test.p_value) if test else None
    return p_value if p_value is not None and p_value >= 0 else None


def _trends(events: Any, level: float) -> str:
    if (p_value := _trend_p_value(events)) is None:
        return ""
    answer = "No, they were drifting apart" if p_value < level else "No drift was found"
    return f"{answer} ({_p(p_value)})."


_ANSWERS = {
    "timing": _timing,
    "comparisons": _comparisons,
    "twoway_bias": _bias,
    "pre_trends": _trends,
}


def _advise(checks: Checks, found: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    twoway, test = found["timing"], found["twoway_bias"]
    entry = checks.entry("difference_in_differences", checks.spec.formula, **checks.spec.assignment)
    errors = "errors clustered by entity"
    if checks.facts.entities < FEW_CLUSTERS:
        entry["vcov"], errors = "wild_bootstrap", "the wild cluster bootstrap, as entities are few"
    if twoway is None or test is None:
        return (
            "Whether two-way effects are safe cannot be told here, and the estimators that allow "
            "for varying effects do not apply: see the skipped questions. They are safe if the "
            f"effect is the same in all treated rows. Use them with caution, with {errors}.",
            entry,
        )
    if not _is_staggered(twoway) and "always treated" not in twoway.details:
        return (
            "Two-way effects are safe: all treated entities adopt at once, so none serves as a "
            f"control while treated. Use them, with {errors}.",
            entry,
        )
    if test.p_value < checks.spec.level:
        verdict = "are not safe: effects vary, and the already treated serve as controls"
    else:
        verdict = (
            "show no bias here, but are safe only if effects are alike over time and between "
            "cohorts, which no test can prove"
        )
    # Covariates keep the meaning that they have in the regression only under imputation.
    robust = {"estimator": "by_cohort", "controls": "not_yet"}
    name = "Callaway and Sant'Anna's estimator"
    if checks.spec.formula.terms or not checks.facts.balanced:
        robust, name = {"estimator": "imputation"}, "the imputation estimator"
    return f"Two-way effects {verdict}. Use {name}, with {errors}.", entry | robust


def _caveats(checks: Checks, found: Mapping[str, Any]) -> Iterator[str]:
    p_value, twoway = _trend_p_value(found["pre_trends"]), found["timing"]
    if p_value is not None and p_value < checks.spec.level:
        yield (
            "The groups were not parallel before adoption, which biases every estimator above. "
            "Add covariates or trends, or consider `synthetic_did`."
        )
    else:
        yield (
            "Every estimator above assumes parallel trends after adoption too, which no test can "
            "check, and tests of earlier trends often have little power."
        )
    if twoway and twoway.n_entities - twoway.statistics["n_never_treated"] < FEW_TREATED:
        yield (
            f"With fewer than {FEW_TREATED} treated entities these tests and clustered errors are "
            "unreliable. `synthetic_did` and `synthetic_control` take their errors from placebos."
        )
    if checks.facts.outcome_kind != "continuous":
        yield "Trends are taken as parallel in the outcome's mean, and not in its log or odds."
    if checks.facts.outcome_lags:
        yield "A lagged outcome is itself moved by the treatment, and biases these estimates."
