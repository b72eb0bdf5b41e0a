"""From the outcomes of the checks to an estimator and a covariance."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from panelkit.errors import listing
from panelkit.guidance.answers import answer
from panelkit.guidance.checks import FAMILIES, LONG_PANEL, MANY_ENTITIES, QUESTIONS, Checks
from panelkit.guidance.facts import Facts
from panelkit.guidance.treatment import conclude_treatment
from panelkit.inference.clusters import FEW_CLUSTERS
from panelkit.results import ModelResult, TestResult
from panelkit.summaries import Diagnosis

_SWEEPING = (
    *("within", "bias_corrected_within", "difference_gmm", "mean_group", "cce"),
    *("conditional_ml", "dynamic_logit_pcml"),
)
# Means over so few entities, or a comparison of their means, reveal little.
_FEW_MEANS = 20
# Whether each question's null was rejected; one that was not tested or is undecided is absent.
Rejected = Mapping[str, bool]


class Advice(NamedTuple):
    words: str
    model: dict[str, Any]


def conclude(
    checks: Checks, results: Mapping[str, ModelResult | TestResult], failures: Mapping[str, str]
) -> Diagnosis:
    """`failures` gives the cause for each of the checks' jobs that could not be computed."""
    if checks.spec.assignment:
        return conclude_treatment(checks, results, failures)
    answers = answer(checks, results, failures)
    advice = _advise(checks, answers.rejected)
    return Diagnosis(
        formula=str(checks.spec.formula),
        outcome_kind=checks.facts.outcome_kind,
        shape=checks.facts.shape,
        findings=answers.findings,
        recommendation=advice.words,
        model=advice.model,
        caveats=list(_caveats(checks, answers.rejected, advice)),
        skipped={
            text: answers.skipped[key] for key, text in QUESTIONS.items() if key in answers.skipped
        },
        warnings=[*answers.doubts, *_conflicts(checks, answers.rejected, advice)],
    )


def _conflicts(checks: Checks, rejected: Rejected, advice: Advice) -> Iterator[str]:
    is_alike = rejected.get("common_factor") is False and not rejected.get("slopes")
    if is_alike and advice.model["method"] == "cce":
        yield (
            "The data cannot tell whether common shocks hit the entities unequally. The advice "
            "holds either way; if they do not, `within` with `effects: twoway` is more precise."
        )
    is_few = checks.facts.entities < _FEW_MEANS and bool(checks.static.terms)
    if is_few and advice.model["method"] == "random_effects" and "fixed_or_random" in rejected:
        yield (
            f"With {checks.facts.entities} entities the data can hardly tell whether the effects "
            "follow the regressors. Compare `within`, which allows for that."
        )
    signs = ("cross_dependence", *("period_effects", "slopes") * bool(checks.suspect_terms))
    if is_few and any(map(rejected.get, signs)) and advice.model["method"] != "cce":
        yield (
            "There are signs of common shocks. With so few entities the data cannot tell whether "
            "they move both the errors and the regressors, which would bias the model above. "
            "Compare `cce`."
        )
    is_untested = "dynamic_effects" in checks.skipped
    if is_untested and advice.model["method"] == "difference_gmm":
        yield (
            "The data cannot tell whether this dynamic model needs entity effects. The advice "
            "allows for them; without any, `pooled` is far more precise."
        )
    if advice.model.get("likelihood") == "pairwise":
        yield (
            "The effects both drift and follow the regressors, and no model here allows for both. "
            "Compare the model above with `latent_ar1`, which takes the effects as unrelated."
        )


def _advise(checks: Checks, rejected: Rejected) -> Advice:
    facts = checks.facts
    if facts.outcome_kind == "count":
        return _count(checks)
    if facts.outcome_kind != "continuous":
        return _discrete(checks, rejected)
    shocks = ("common_factor", "cross_dependence", "period_effects")
    if checks.shocked_terms and any(map(rejected.get, shocks)):
        return Advice(
            "Use common correlated effects, averaged over entities: common shocks move both "
            f"{listing(checks.shocked_terms)} and the errors. Where they hit entities unequally, "
            "they bias fixed effects even with period dummies. Its errors come from the spread of "
            "the entities' estimates.",
            _unit_entry(checks, "cce"),
        )
    if rejected.get("slopes"):
        return _varying_slopes(checks, rejected)
    is_dynamic = facts.outcome_lags and facts.can_separate_effects
    return _dynamic(checks, rejected) if is_dynamic else _static(checks, rejected)


def _unit_entry(checks: Checks, method: str) -> dict[str, Any]:
    """A regression for each entity, in which a lagged outcome needs the jackknife."""
    corrected = {"bias_correction": "jackknife"} if checks.facts.outcome_lags else {}
    return checks.entry(method, checks.spec.formula, **corrected)


def _varying_slopes(checks: Checks, rejected: Rejected) -> Advice:
    if rejected.get("cross_dependence") and checks.facts.entities >= MANY_ENTITIES:
        return Advice(
            "Use common correlated effects, averaged over entities: slopes differ and errors move "
            "together. Its errors come from the spread of the entities' estimates.",
            _unit_entry(checks, "cce"),
        )
    return Advice(
        "Use the mean group estimator, since slopes differ across entities. Its errors come from "
        "the spread of the entities' estimates.",
        _unit_entry(checks, "mean_group"),
    )


def _covariance(checks: Checks, rejected: Rejected, least_squares: bool = True) -> tuple[str, str]:
    if rejected.get("cross_dependence") and checks.facts.periods >= LONG_PANEL:
        return "driscoll_kraay", "Driscoll-Kraay errors, which allow for dependence across entities"
    if checks.facts.periods == 1:
        return "robust", "robust errors"
    if checks.facts.entities == 1:
        return "newey_west", "Newey-West errors, since there is one entity"
    if checks.facts.entities < FEW_CLUSTERS and least_squares:
        return "wild_bootstrap", "the wild cluster bootstrap, because entities are few"
    return "cluster", "errors clustered by entity"


def _static(checks: Checks, rejected: Rejected) -> Advice:
    # A question that could not be tested gets the answer that assumes least.
    if not checks.facts.can_separate_effects or rejected.get("effects") is False:
        method, words = "pooled", "pooled least squares"
    elif rejected.get("fixed_or_random") is False or not checks.facts.has_changing_term:
        method, words = "random_effects", "random effects"
    else:
        method, words = "within", "fixed effects"
    dated = checks.spec.time_dummies or rejected.get("period_effects")
    vcov, errors = _covariance(checks, rejected, least_squares=method != "random_effects")
    dummies = {"time_dummies": True} if dated else {}
    return Advice(
        f"Use {words}{' and period dummies' if dated else ''}, with {errors}.",
        checks.entry(method, checks.spec.formula, **dummies, vcov=vcov),
    )


def _dynamic(checks: Checks, rejected: Rejected) -> Advice:
    formula = checks.spec.formula
    if rejected.get("dynamic_effects") is False:
        return Advice(
            "Use pooled least squares with period dummies and errors clustered by entity: without "
            "entity effects the lagged outcome needs no instruments.",
            checks.entry("pooled", formula, time_dummies=True, vcov="cluster"),
        )
    if checks.facts.typical_periods >= LONG_PANEL:
        return Advice(
            "Use fixed effects with the jackknife correction for the bias that a lagged outcome "
            "causes, with errors clustered by entity.",
            checks.entry("bias_corrected_within", formula, bias_correction="jackknife"),
        )
    return Advice(
        "Use two-step difference GMM with Windmeijer's errors: with entity effects and few "
        "periods, pooled and fixed-effects estimates of a lagged outcome are biased.",
        checks.entry("difference_gmm", formula, collapse=True, time_dummies=True),
    )


def _discrete(checks: Checks, rejected: Rejected) -> Advice:
    formula, family = checks.spec.formula, FAMILIES[checks.facts.outcome_kind]
    options = {"family": family, **checks.dummies}
    if family == "logit" and (rejected.get("state_dependence") or checks.facts.outcome_lags):
        return Advice(
            "Use the dynamic logit by pseudo conditional likelihood, with two-step errors. It "
            "separates state dependence from fixed effects.",
            checks.entry("dynamic_logit_pcml", checks.static, **checks.dummies),
        )
    if rejected.get("time_invariance") and rejected.get("fixed_or_random"):
        return Advice(
            "Use the pairwise conditional likelihood, clustered by entity. It allows effects that "
            "are related to the regressors, and needs them to last for one period only.",
            checks.entry("conditional_ml", formula, **options, likelihood="pairwise"),
        )
    if rejected.get("time_invariance"):
        return Advice(
            "Use the model with a latent AR(1) effect, with errors from its likelihood, since the "
            "effects change over time. It assumes that they are unrelated to the regressors.",
            checks.entry("latent_ar1", formula, **options),
        )
    if (
        not checks.facts.can_separate_effects
        or rejected.get("effects") is False
        or checks.facts.outcome_lags
    ):
        method, words = "discrete_pooled", "the pooled model, with errors clustered by entity"
    elif rejected.get("fixed_or_random") is False or not checks.facts.has_changing_term:
        method, words = "discrete_random_effects", "random effects, with likelihood-based errors"
    else:
        method, words = "conditional_ml", "the conditional likelihood, clustered by entity"
    return Advice(f"Use {words}.", checks.entry(method, formula, **options))


def _count(checks: Checks) -> Advice:
    formula = checks.spec.formula
    if checks.facts.outcome_lags:
        return Advice(
            "Use quasi-differenced GMM: fixed-effects Poisson is biased with a lagged outcome.",
            checks.entry("count_gmm", formula),
        )
    fixed = checks.facts.can_separate_effects and checks.facts.has_changing_term
    return Advice(
        f"Use {'fixed-effects' if fixed else 'pooled'} Poisson with errors clustered by entity. It "
        "needs only the mean to be right, so overdispersion and serial correlation do no harm.",
        checks.entry("poisson", formula, effects="entity" if fixed else "none", **checks.dummies),
    )


def _caveats(checks: Checks, rejected: Rejected, advice: Advice) -> Iterator[str]:
    facts = checks.facts
    yield (
        f"Each test is at the {checks.spec.level * 100:g}% level. Not rejecting is no proof, and "
        "standard errors do not allow for having chosen the model by tests."
    )
    yield "All of this takes the regressors as unrelated to the errors, which no test here checks."
    if checks.spec.outcome_kind is None and facts.outcome_kind in ("ordered", "count"):
        yield f"The outcome was read as {facts.outcome_kind}; set `outcome_kind` if it is not."
    if facts.outcome_kind == "continuous" and facts.share_at_minimum > 0.05 and facts.entities > 20:
        yield (
            f"{facts.share_at_minimum:.0%} of the outcomes are at their minimum. If that is "
            "censoring, see `random_effects_tobit` and `trimmed_fixed_effects`."
        )
    yield from _caveats_of_constancy(facts, advice)
    yield from _caveats_of_rejections(rejected, advice)
    if facts.outcome_kind == "ordered" and facts.outcome_lags:
        yield "The pooled model mistakes entity effects for state dependence."
    if facts.outcome_kind == "binary" and facts.outcome_lags > 1:
        yield "The model above keeps only the first lag of the outcome."
    if not facts.balanced:
        yield "The panel is unbalanced: see `random_attrition` for whether that is ignorable."


def _caveats_of_constancy(facts: Facts, advice: Advice) -> Iterator[str]:
    sweeps = advice.model["method"] in _SWEEPING or advice.model.get("effects") == "entity"
    if sweeps and facts.constant_terms:
        yield (
            "Fixed effects absorb what never changes within an entity, so the model above has no "
            f"estimate for {listing(facts.constant_terms)}."
        )
    all_constant = facts.constant_terms and not facts.has_changing_term
    is_rigid = all_constant or not facts.can_separate_effects
    if is_rigid and not sweeps and facts.entities > 1:
        yield (
            "Too little changes within entities to allow for fixed effects, so the model above "
            "assumes that any entity effects are unrelated to the regressors."
        )


def _caveats_of_rejections(rejected: Rejected, advice: Advice) -> Iterator[str]:
    if rejected.get("time_invariance") and rejected.get("state_dependence"):
        yield (
            "Effects that drift and true state dependence each make both of their tests reject. "
            "Compare the model above with `latent_ar1`, which has drifting effects instead."
        )
    elif rejected.get("time_invariance") and advice.model["method"] != "latent_ar1":
        yield (
            "The test of constant effects rejects. Drifting effects, feedback or mismeasured "
            "regressors can cause that, and each would bias the model above."
        )
    if rejected.get("serial_correlation"):
        yield (
            "Serial correlation makes the F tests reject too often. It can also signal dynamics: "
            "diagnose the formula again with a lag of the outcome."
        )
    if rejected.get("unit_root") is False:
        yield "With a unit root the regression may be spurious: see `pedroni` and `cips`."
    if rejected.get("cross_dependence") and advice.model["method"] in (
        "mean_group",
        "difference_gmm",
    ):
        yield "The errors above ignore the dependence across entities, so they may be too small."
