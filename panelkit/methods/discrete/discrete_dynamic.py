"""A binary outcome with its own lag and a normal entity effect.

It adds `lag(y, 1)`, whose z ratio tests for state dependence. Each entity contributes its first
unbroken run of complete rows, if that has at least two. The first of them is the initial
condition, and `n_obs` counts the rest. That first outcome already depends on the effect:

| initial | treatment of the first outcome |
| --- | --- |
| `wooldridge` | The regressor `initial(y)`. `correlated` then defaults to `mundlak`. |
| `exogenous` | Ignored, which overstates state dependence. |
| `heckman` | Its own equation, the part `initial`, with `loading` times the effect. |
| `equilibrium` | The chain's steady state at the entity's mean regressors. |

Means and values by period use the rows after the initial one. Under `heckman` and `equilibrium`,
`log_likelihood` includes the first outcome. Quadrature, statistics and the parts `correlation` and
`partial_effects` are those of `discrete_random_effects`.

Serially correlated errors pass for state dependence, and then the first outcome depends on the
later errors too. `serial: ar1` allows for both in the probit of `heckman` (Hyslop 1999, Stewart
2006): the error is a stationary autoregression of variance one, from the first outcome on. The
likelihood is simulated by GHK, and adds `autocorrelation` with its standard error. It takes four
periods, and terms that vary over time do most to tell it from the lag. For a process that began
long before the panel the initial equation is an approximation, and the interval of the
autocorrelation is then too narrow: it covered 84% in 50 panels of 800 entities and 8 periods. The
approximation matters only if both the lag and the autocorrelation do, and a warning says so then.
"""

from dataclasses import replace
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, SpecError, counted, listing
from panelkit.estimators.mixtures import Nodes
from panelkit.inference.fit import Fit
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.discrete._correlated import (
    correlated_columns,
    with_correlation_part,
    with_correlation_test,
)
from panelkit.methods.discrete._equation import Equation, equation_fit, equation_of
from panelkit.methods.discrete._initial import History, equilibrium_equation, heckman_equation
from panelkit.methods.discrete._lags import feedback_terms, lag_columns, lag_name, without_lag
from panelkit.methods.discrete._options import BinaryFamily, Correlated, Draws, EffectOptions
from panelkit.methods.discrete._random_effect import (
    effect_fit,
    effect_solution,
    fit_effect,
    require_changes,
)
from panelkit.methods.discrete._serial import serial_solution
from panelkit.numerics.arrays import Floats
from panelkit.results import ModelResult
from panelkit.sample.design import Design, design, independent, regressors
from panelkit.sample.fields import Terms
from panelkit.sample.nodes import lagged
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

# Beyond either, simulated 95% intervals of the serial model cover less than 90%.
_VAGUE_RHO, _LARGE_LOADING = 0.07, 3.0
_INITIAL_WORDS = {
    "wooldridge": "a regressor (Wooldridge)",
    "exogenous": "exogenous",
    "heckman": "own equation (Heckman)",
    "equilibrium": "steady state",
}


class Options(EffectOptions):
    stata: ClassVar[str] = "xtlogit, xtprobit: G/(G - 1) for clusters"

    family: BinaryFamily = "logit"
    """The link."""
    initial: Literal["wooldridge", "exogenous", "heckman", "equilibrium"] = "wooldridge"
    """How the first outcome relates to the entity effect."""
    initial_terms: Terms | None = None
    """For `heckman`: the terms of the first outcome's equation; by default the formula's."""
    correlated: Correlated | None = None
    """As in `discrete_random_effects`; by default `mundlak` with `wooldridge`, else `none`."""
    nodes: Nodes = 25
    """The quadrature nodes to start with."""
    serial: Literal["none", "ar1"] = "none"
    """For a probit with `initial: heckman`: the process of the error beside the entity effect."""
    draws: Draws = 200
    """For `serial: ar1`: how many draws simulate each entity's likelihood."""

    @property
    def is_simulated(self) -> bool:
        return self.serial == "ar1"

    @model_validator(mode="after")
    def _initial_applies(self) -> Self:
        self.only_with(self.initial == "heckman", "`initial: heckman`", "initial_terms")
        is_joint = self.initial == "heckman" and self.family == "probit"
        self.only_with(is_joint, "`family: probit` and `initial: heckman`", "serial")
        self.only_with(self.is_simulated, "`serial: ar1`", "draws")
        feedback = feedback_terms(without_lag(self.formula))
        if self.initial == "equilibrium" and feedback:
            raise Fault(
                f"The steady state allows only a plain first lag of the outcome. Remove "
                f"{listing(feedback)}, or choose another `initial`.",
                "initial",
            )
        return self


def _checked(result: ModelResult) -> ModelResult:
    result, known = with_correlation_test(result), result.statistics
    warnings = list(result.warnings)
    if "loading" in known and known["sigma_entity"] < 2 * known.get("sigma_entity_std_error", 0):
        warnings.append(
            "sigma_entity is within two standard errors of its boundary of zero, so `loading` and "
            "the initial equation are barely identified."
        )
    if "autocorrelation" in known and (
        known["autocorrelation_std_error"] > _VAGUE_RHO or abs(known["loading"]) > _LARGE_LOADING
    ):
        warnings.append(
            "The sample barely tells the lag, the effect and serial correlation apart. The "
            "likelihood has a curved ridge along them, so analytic intervals are too narrow. Use "
            "more entities or periods."
        )
    if "autocorrelation" in known and _has_both_dynamics(result):
        warnings.append(
            "Both the lag and the errors carry the past. If the process began before the panel, "
            "the initial equation is then an approximation, and the interval of the "
            "autocorrelation holds the truth too seldom. Put what is known of the earlier past in "
            "`initial_terms`, and compare a fit that starts a period later, by `where`."
        )
    return replace(result, warnings=warnings)


def _has_both_dynamics(result: ModelResult) -> bool:
    known, lag = result.statistics, f"lag({result.outcome}, 1)"
    low, high = result.intervals(0.95).get(lag, (0.0, 0.0))
    return low * high > 0 and abs(known["autocorrelation"]) > 2 * known["autocorrelation_std_error"]


@model(
    title="Dynamic random-effects binary choice",
    response="by_family",
    draw="with_first_outcome",
    scale="log_odds",
    references=(
        "Wooldridge (2005), Journal of Applied Econometrics 20",
        "Heckman (1981), in Structural Analysis of Discrete Data with Econometric Applications",
        "Hyslop (1999), Econometrica 67",
        "Stewart (2006), Stata Journal 6",
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, section 7.5",
    ),
    evidence=Evidence(
        "package",
        "R lme4 1.1-31; for `heckman` and `equilibrium`, a separate computation; for "
        "`serial`, simulation",
    ),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        models:
          persistence:
            method: discrete_dynamic
            formula: union ~ married + educ
            family: probit
    """,
    after_covariance=_checked,
)
def discrete_dynamic(panel: Panel, options: Options) -> Fit:
    runs, outcome = _first_runs(panel, options), options.formula.outcome
    sample = runs.keep(runs.shifted(1) >= 0, "initial condition")
    weights = None if sample.entity_weights is None else runs.entities.expand(sample.entity_weights)
    history = History(runs.binary(outcome), runs.entities, runs.shifted(1) < 0, weights)
    columns, added = _columns(sample, history, options)
    equation = equation_of(sample, columns.plus(added), outcome, options.family)
    require_changes(sample.entities, history.y[~history.is_first], outcome.name)
    lag = lag_name(options.formula)
    if lag not in equation.names:
        raise EstimationError(f"{lag} does not vary apart from the other terms. Use more periods.")
    if options.initial == "heckman":
        fitted = _heckman(runs, sample, history, equation, options)
    else:
        rows = sample.entities
        if options.initial == "equilibrium":
            equation, rows = equilibrium_equation(equation, history, rows, lag), history.entities
        fit = fit_effect(equation, rows, options.nodes)
        fitted = effect_fit(effect_solution(sample, equation, fit, rows), equation, options, fit)
    details = {**fitted.table.details, "initial condition": _INITIAL_WORDS[options.initial]}
    fitted = replace(fitted, table=replace(fitted.table, details=details))
    return with_correlation_part(fitted, added, options.vcov.type != "none")


def _first_runs(panel: Panel, options: Options) -> Sample:
    formula = options.formula
    lag = lagged(formula.outcome, 1)
    factors = [factor for term in formula.terms for factor in term.factors if factor != lag]
    sample = Sample.select(
        panel, formula.outcome, *factors, *options.vcov.columns, where=options.where
    )
    sample = options.weighted(sample)
    run = np.cumsum(sample.shifted(1) < 0)
    in_first = run == sample.entities.expand(run[sample.entities.first])
    runs = sample.keep(in_first, "after a gap")
    runs = runs.keep(
        runs.entities.expand(runs.entities.sizes > 1), "no second period", runs.calendar_hint
    )
    if not in_first.all():
        lost = counted(int((~in_first).sum()), "later row")
        runs.warn(f"Only each entity's first unbroken run is used, which loses {lost} after gaps.")
    if options.initial_terms:
        complete = _first_rows(runs).require(*options.initial_terms)
        known = np.isin(runs.rows[runs.entities.first], complete.rows)
        runs = runs.keep_entities(known, "missing a term of the initial equation")
    return runs


def _first_rows(runs: Sample) -> Sample:
    return runs.keep(runs.shifted(1) < 0, "after the initial condition")


def _columns(sample: Sample, history: History, options: Options) -> tuple[Design, Design]:
    """The formula with the lag and the initial outcome, and what `correlated` adds."""
    formula = without_lag(options.formula)
    own = regressors(sample, formula, time_dummies=options.time_dummies)
    if (copies := lag_columns(sample, own, history.y[~history.is_first])).any():
        raise SpecError(
            f"{listing(own.take(copies).names)} is the lagged outcome, which this method adds "
            "itself. Remove it from the formula."
        )
    previous = history.y[np.flatnonzero(~history.is_first) - 1]
    columns = own.plus(Design.added(previous, [lag_name(formula)]))
    if options.initial == "wooldridge":
        first = sample.entities.expand(history.y[history.is_first])
        columns = columns.plus(Design.added(first, [f"initial({formula.outcome.name})"]))
    if options.initial == "exogenous":
        sample.warn(
            "Taking the first outcome as exogenous overstates state dependence, unless the "
            "process began in that period. Compare `initial: wooldridge`."
        )
    correlated = options.correlated or ("mundlak" if options.initial == "wooldridge" else "none")
    exogenous = own.take(~own.of(*feedback_terms(formula)))
    return columns, correlated_columns(sample, exogenous, correlated)


def _initial_columns(runs: Sample, options: Options) -> Design:
    terms = options.initial_terms
    if terms is None:
        terms = options.formula.minus(*feedback_terms(options.formula)).terms
    # What is dropped here is not dropped from the main equation.
    first = replace(_first_rows(runs), dropped_terms=[])
    columns = design(first, terms, intercept=True)
    return independent(first, columns, why="collinear in the initial equation")


def _heckman(
    runs: Sample, sample: Sample, history: History, equation: Equation, options: Options
) -> Fit:
    columns = _initial_columns(runs, options)
    joint, initial = heckman_equation(equation, history, columns, options.formula.outcome.name)
    initial = replace(initial, n_obs=sample.count(sample.entities))
    loadings = 1.0 * np.column_stack([~history.is_first, history.is_first])
    fit = fit_effect(joint, history.entities, options.nodes, loadings)
    if options.is_simulated:
        solution = serial_solution(sample, joint, history, fit, options.draws, options.seed)
        details = {
            "effects": "random, with AR(1) errors",
            "simulator": f"GHK, {options.draws:,} Halton draws",
        }
        whole = replace(solution, others={"initial": initial})
        return equation_fit(whole, joint, options, details=details)
    if not (fit.maximum.converged or fit.at_boundary):
        raise EstimationError(
            "The initial equation does not converge: its loading on the entity effect is not "
            f"identified here (sigma_entity is {fit.sigma:.2f}). Use `initial: wooldridge`."
        )
    solution = effect_solution(sample, joint, fit, history.entities)

    def ancillary(point: Floats) -> dict[str, float]:
        loading = np.nan if fit.at_boundary else point[-1] / point[-2]
        return solution.ancillary(point) | {"loading": loading}

    whole = replace(solution, ancillary=ancillary, others={"initial": initial})
    return effect_fit(whole, joint, options, fit)
