"""Which tests apply, as ordinary entries for `models` and `tests`."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, Self

from pydantic import Field, model_validator

from panelkit.data.panel import Panel
from panelkit.guidance.facts import (
    Facts,
    OutcomeKind,
    has_serial_errors,
    observe,
    outcome_lag,
    terms_with_common_shocks,
)
from panelkit.methods.job import Job
from panelkit.results import ModelResult
from panelkit.sample.fields import Expression
from panelkit.sample.formula import Formula, Term
from panelkit.sample.hidden_lags import formula_with_hidden_lags
from panelkit.sample.nodes import Call, Column
from panelkit.sample.options import FormulaOptions, TimeDummyOptions
from panelkit.sample.outcome_lags import feedback_terms
from panelkit.sample.sample import Sample
from panelkit.spec import Context, Fault, InvalidSpec

PREFIX = "diagnose."
# For discrete outcomes, a part of this model answers `fixed_or_random`.
CORRELATED = f"{PREFIX}correlated_effects"
LONG_PANEL = 20
# Common correlated effects average over the entities, and need this many.
MANY_ENTITIES = 12
# An answer that would replace the usual estimator must reject at this share of the level.
DECISIVE = 0.2
# Calibration is left out where it would draw more rows than this in all.
_MOST_DRAWN_ROWS = 20_000_000
FAMILIES = {
    "continuous": "gaussian",
    "binary": "logit",
    "ordered": "ordered_logit",
    "count": "poisson",
}
QUESTIONS = {
    "effects": "Can the entities be pooled, or has each its own intercept?",
    "period_effects": "Are there period effects?",
    "slopes": "Do all entities have the same slopes?",
    "fixed_or_random": "Fixed or random effects?",
    "time_invariance": "Are the entity effects constant over time?",
    "state_dependence": "Does the past outcome matter, beyond the effects?",
    "serial_correlation": "Are the errors serially correlated?",
    "dynamic_effects": "Does a dynamic model need entity effects?",
    "cross_dependence": "Are the errors correlated across entities?",
    "common_factor": "Do common shocks hit the entities unequally?",
    "unit_root": "Is the outcome stationary?",
    "overdispersion": "Do the counts vary more than a Poisson model allows?",
}

# With a treatment these are asked instead.
TREATMENT_QUESTIONS = {
    "timing": "Is adoption staggered?",
    "comparisons": "Does the two-way estimate use treated entities as controls?",
    "twoway_bias": "Does the two-way estimate equal the average effect on the treated?",
    "pre_trends": "Did the groups move in parallel before adoption?",
}
_EVENT_WINDOW = [-5, 5]


class DiagnoseSpec(TimeDummyOptions, FormulaOptions):
    """A formula, alone or with settings."""

    outcome_kind: OutcomeKind | None = None
    """The kind of outcome, where it is not recognised rightly."""
    level: float = Field(0.05, gt=0, lt=1)
    """The level of each test."""
    treatment: Expression | None = None
    """1 while an entity is treated. The diagnosis then says whether two-way effects are safe."""
    adoption: Expression | None = None
    """In place of `treatment`: each entity's first treated period."""

    @property
    def assignment(self) -> dict[str, str]:
        """Who is treated, as an option of the treatment models; empty if nobody is."""
        given = {"treatment": self.treatment, "adoption": self.adoption}
        return {key: str(node) for key, node in given.items() if node is not None}

    @model_validator(mode="after")
    def _treatment_stands_apart(self) -> Self:
        self.only_with(self.treatment is None, "no `treatment`", "adoption")
        if self.treatment is not None and Term.of(self.treatment) in self.formula.terms:
            raise Fault("The treatment is added for you. Remove it from the formula.", "formula")
        return self

    @model_validator(mode="before")
    @classmethod
    def _formula_alone(cls, values: Any) -> Any:
        return {"formula": values} if isinstance(values, str) else values


@dataclass
class Checks:
    """The jobs of a diagnosis by name, and for each question without one the reason."""

    spec: DiagnoseSpec
    facts: Facts
    models: dict[str, dict[str, Any]] = field(default_factory=dict)
    tests: dict[str, dict[str, Any]] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    shocked_terms: list[str] = field(default_factory=list)
    # Such terms too, where the entities are too few to test for a factor or to allow for one.
    suspect_terms: list[str] = field(default_factory=list)

    @property
    def static(self) -> Formula:
        """The formula without lags of the outcome."""
        formula = self.spec.formula
        return formula.minus(
            *(term for index, term in enumerate(formula.terms) if outcome_lag(formula, index))
        )

    def entry(self, method: str, formula: Formula | None, **options: Any) -> dict[str, Any]:
        written = {"formula": str(formula)} if formula else {}
        rows = {"where": str(self.spec.where)} if self.spec.where else {}
        return {"method": method, **written, **rows, **options}

    @property
    def dummies(self) -> dict[str, bool]:
        return {"time_dummies": True} if self.spec.time_dummies else {}

    def fit(self, name: str, entry: dict[str, Any]) -> str:
        self.models[PREFIX + name] = entry
        return PREFIX + name

    def allows(self, question: str, *needs: tuple[bool, str]) -> bool:
        """Whether all `needs` hold; the first that does not is recorded as the reason."""
        for holds, reason in needs:
            if not holds:
                self.skipped[question] = reason
                return False
        return True

    def ask(self, question: str, entry: dict[str, Any]) -> None:
        self.tests[PREFIX + question] = entry

    def periods(self, least: int) -> tuple[bool, str]:
        return self.facts.typical_periods >= least, f"It needs {least} periods for most entities."

    def entities(self, least: int) -> tuple[bool, str]:
        return self.facts.entities >= least, f"It needs at least {least} entities."

    @property
    def regressor(self) -> tuple[bool, str]:
        return bool(self.static.terms), "It needs a regressor."

    @property
    def no_outcome_lags(self) -> tuple[bool, str]:
        return not self.facts.outcome_lags, "It is not valid with a lagged outcome."


def plan_checks(panel: Panel, spec: DiagnoseSpec) -> Checks:
    spec = spec.model_copy(update={"formula": formula_with_hidden_lags(spec.formula, panel)})
    sample = spec.sample(panel)
    checks = Checks(spec, observe(sample, spec.formula, spec.outcome_kind))
    kind = checks.facts.outcome_kind
    if spec.assignment:
        _plan_treatment(checks)
        return checks
    if kind == "continuous":
        _plan_static_linear(checks, panel)
        _plan_dynamic_linear(checks)
        _plan_long_panel(checks, sample)
    elif kind == "count":
        _plan_count(checks)
    else:
        _plan_discrete(checks)
    needs = checks.regressor, checks.no_outcome_lags, checks.periods(3), checks.entities(50)
    if checks.allows("time_invariance", *needs):
        entry = checks.entry("time_invariance", checks.static, family=FAMILIES[kind])
        checks.ask("time_invariance", entry | checks.dummies)
    _skip_refused(checks)
    return checks


def _skip_refused(checks: Checks) -> None:
    """A method may refuse this formula; that skips its question and is no fault of the study."""
    fitted: dict[str, ModelResult] = {}
    refusal = ""
    for kind, entries in (("model", checks.models), ("test", checks.tests)):
        for name, written in list(entries.items()):
            try:
                job = Job.parse(written, kind, Context(models=fitted), name)
                fitted[name] = job.placeholder()
            except InvalidSpec as error:
                del entries[name]
                if kind == "model" or not written.keys() & {"model", "models"} or not refusal:
                    refusal = error.faults[0][1]
                question = "fixed_or_random" if name == CORRELATED else name.removeprefix(PREFIX)
                checks.skipped[question] = refusal


def _plan_treatment(checks: Checks) -> None:
    formula, who = checks.spec.formula, checks.spec.assignment
    checks.fit("timing", checks.entry("difference_in_differences", formula, **who))
    if checks.allows("comparisons", (checks.facts.balanced, "It needs a balanced panel.")):
        alone = formula.minus(*formula.terms)
        checks.fit("comparisons", checks.entry("bacon_decomposition", alone, **who))
    checks.ask("twoway_bias", checks.entry("twoway_bias", formula, **who))
    events = checks.entry("event_study", formula, **who, estimator="imputation")
    checks.fit("pre_trends", events | {"window": _EVENT_WINDOW})
    _skip_refused(checks)


def _plan_static_linear(checks: Checks, panel: Panel) -> None:
    formula = checks.spec.formula
    dated = formula
    if checks.spec.time_dummies:
        dated = formula.plus(Term.of(Call("C", (Column(panel.time),))))
    usual = checks.regressor, checks.no_outcome_lags, checks.periods(2)
    if checks.allows("effects", *usual):
        checks.ask("effects", checks.entry("effects_f", dated))
    if not checks.spec.time_dummies and checks.allows("period_effects", *usual):
        entry = checks.entry("effects_f", formula, effects="time", given="entity")
        checks.ask("period_effects", entry)
    if checks.allows("fixed_or_random", *usual):
        models = [
            checks.fit(method, checks.entry(method, formula, vcov="cluster", **checks.dummies))
            for method in ("within", "random_effects")
        ]
        checks.ask(
            "fixed_or_random", {"method": "hausman", "models": models, "variant": "regression"}
        )
    if checks.allows("serial_correlation", *usual, checks.periods(3)):
        checks.ask("serial_correlation", checks.entry("wooldridge_serial", dated))


def _plan_dynamic_linear(checks: Checks) -> None:
    lags = max(1, checks.facts.outcome_lags)
    short = checks.facts.periods <= LONG_PANEL, f"It is for at most {LONG_PANEL} periods."
    # A lagged outcome in the formula has already used up its periods.
    needs = checks.periods(lags + 3 - checks.facts.outcome_lags), checks.entities(100), short
    dynamic = bool(checks.facts.outcome_lags), "The formula has no lagged outcome."
    if checks.allows("dynamic_effects", dynamic, *needs):
        checks.ask("dynamic_effects", checks.entry("holtz_eakin", checks.static, lags=lags))


def _calibration(checks: Checks, sample: Sample) -> dict[str, Any]:
    """Serial correlation spoils the tests of a long panel, so they are then calibrated."""
    draws, formula = math.ceil(1 / (DECISIVE * checks.spec.level)), checks.spec.formula
    is_affordable = draws * checks.facts.rows <= _MOST_DRAWN_ROWS
    if is_affordable and not feedback_terms(formula) and has_serial_errors(sample, formula):
        return {"calibrate": {"replications": draws, "power": False}}
    return {}


def _plan_long_panel(checks: Checks, sample: Sample) -> None:
    formula, facts = checks.spec.formula, checks.facts
    least = max(10, len(formula.terms) + 5)
    if checks.allows("common_factor", checks.periods(least), checks.entities(MANY_ENTITIES)):
        _plan_common_factor(checks, sample)
    elif checks.periods(least)[0] and facts.entities > 2:
        checks.suspect_terms = terms_with_common_shocks(sample, formula)
    is_decisive = checks.periods(least)[0] and not checks.shocked_terms
    calibration = _calibration(checks, sample) if is_decisive else {}
    if checks.allows("slopes", checks.regressor, checks.periods(least), checks.entities(2)):
        # The F test assumes equal variances and few entities; Pesaran and Yamagata's does not.
        method = "pesaran_yamagata" if facts.entities >= 20 else "swamy_test"
        options = {} if facts.entities >= 20 else {"slopes_only": True}
        checks.ask("slopes", checks.entry(method, formula, **options, **calibration))
    if checks.allows("cross_dependence", checks.periods(least), checks.entities(3)):
        checks.ask("cross_dependence", checks.entry("cross_dependence", formula, **calibration))
    if checks.allows("unit_root", checks.periods(LONG_PANEL)):
        entry = checks.entry("im_pesaran_shin", None, variable=str(formula.outcome), demean=True)
        checks.ask("unit_root", entry)


def _plan_common_factor(checks: Checks, sample: Sample) -> None:
    """A factor biases fixed effects if it moves the regressors, and period effects leave it.

    Serial correlation makes this test reject too often, which costs only precision. Calibrated, it
    misses a persistent factor, which costs consistency.
    """
    checks.shocked_terms = terms_with_common_shocks(sample, checks.spec.formula)
    matters = bool(checks.shocked_terms), "No regressor moves together across entities."
    if checks.allows("common_factor", matters):
        model = checks.fit("twoway", checks.entry("within", checks.spec.formula, effects="twoway"))
        entry = {
            "method": "cross_dependence",
            "model": model,
            "variant": "bias_corrected_scaled_lm",
        }
        checks.ask("common_factor", entry)


def _plan_discrete(checks: Checks) -> None:
    formula, family = checks.spec.formula, FAMILIES[checks.facts.outcome_kind]
    options = {"family": family, **checks.dummies}
    usual = checks.no_outcome_lags, checks.periods(2)
    if checks.allows("effects", *usual):
        models = [
            checks.fit(name, checks.entry(f"discrete_{name}", formula, **options))
            for name in ("pooled", "random_effects")
        ]
        checks.ask("effects", {"method": "discrete_likelihood_ratio", "models": models})
    if checks.allows("fixed_or_random", checks.regressor, *usual):
        entry = checks.entry("discrete_random_effects", formula, correlated="mundlak", **options)
        checks.models[CORRELATED] = entry
    binary = family == "logit", "It is for binary outcomes."
    if checks.allows(
        "state_dependence", binary, checks.periods(3 - min(checks.facts.outcome_lags, 1))
    ):
        checks.ask(
            "state_dependence", checks.entry("state_dependence", checks.static, **checks.dummies)
        )


def _plan_count(checks: Checks) -> None:
    if checks.allows("overdispersion", checks.regressor, checks.no_outcome_lags):
        model = checks.fit("poisson", checks.entry("poisson", checks.static, **checks.dummies))
        checks.ask("overdispersion", {"method": "overdispersion", "model": model})
