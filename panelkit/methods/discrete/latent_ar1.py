"""A binary or ordered outcome whose entity effect drifts as an AR(1) process (Heiss 2008).

The index is x'β + σ·a_t, where a is stationary and Gaussian, with variance 1 and correlation ρ
between neighbouring periods, and independent of x. It is the natural next model when
`time_invariance` rejects constant effects. The process keeps running through a gap.

The likelihood comes from a filter on `nodes` equally spaced points between ±6.5. Points are added
when ρ nears 1 or σ is large. `classical` inverts the observed information. Statistics:
`log_likelihood`, `nodes`, and with standard errors `sigma_entity` and `autocorrelation`, which is
also called `rho`.

Each boundary comes with a warning. Beyond ρ = 0.999 the result is that of
`discrete_random_effects`, with `rho` 1. At σ = 0 it is the pooled fit. Near ρ = 0 the process
resembles the error, so σ, and with it the scale of every coefficient, is barely identified;
if it runs off, the result is marked as not converged and has no errors. It takes three periods to
tell σ from ρ.
"""

from dataclasses import replace

import numpy as np
from pydantic import Field

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.solution import Solution
from panelkit.inference.fit import Fit
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.discrete._equation import (
    Equation,
    equation_fit,
    equation_of,
    formula_columns,
    outcome_levels,
)
from panelkit.methods.discrete._lags import flag_feedback
from panelkit.methods.discrete._latent_filter import REACH, LatentFilter
from panelkit.methods.discrete._options import EffectOptions, IndexFamily
from panelkit.methods.discrete._random_effect import effect_solution, fit_effect, require_changes
from panelkit.numerics.arrays import Floats
from panelkit.numerics.effect_fit import ACCURACY, EffectFit
from panelkit.numerics.optimize import Evaluation, Maximum, Objective, maximize
from panelkit.numerics.symmetric import scaled_eigenvalues
from panelkit.results import ModelResult
from panelkit.sample.sample import Sample

_LAST_ANGLE = float(np.arctanh(0.999))
# In standard deviations of the error, which then makes 1% of the latent variance.
_LARGEST_SIGMA = 10.0
_SMALL_RHO = 0.2
_BARELY_IDENTIFIED = (
    "rho ({:.2f}) is close to zero for its precision, so sigma_entity and the scale of the "
    "coefficients are barely identified. Compare `discrete_pooled`."
)


class Options(EffectOptions):
    family: IndexFamily = "logit"
    """The kind of outcome and the link."""
    nodes: int = Field(81, ge=21, le=1001)
    """The least number of grid points for the latent process."""


def _with_precision_checked(result: ModelResult) -> ModelResult:
    rho = result.statistics["rho"]
    if not abs(rho) < 2 * result.statistics["rho_std_error"]:
        return result
    return replace(result, warnings=(*result.warnings, _BARELY_IDENTIFIED.format(rho)))


@model(
    title="Latent AR(1) effects",
    response="drifting",
    scale="log_odds",
    draw="drifting_effects",
    references=(
        "Heiss (2008), Journal of Applied Econometrics 23",
        "Bartolucci, Belotti and Peracchi (2015), Journal of Econometrics 184",
    ),
    evidence=Evidence(
        "computation",
        "a separate filter whose log-likelihood agrees with R LMest 3.2.5, and direct integration",
    ),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        models:
          drifting:
            method: latent_ar1
            formula: union ~ married + educ
            where: year <= 1984
            nodes: 51
    """,
    after_covariance=_with_precision_checked,
)
def latent_ar1(panel: Panel, options: Options) -> Fit:
    sample, outcome = options.sample(panel), options.formula.outcome
    equation = equation_of(sample, formula_columns(sample, options), outcome, options.family)
    levels = outcome_levels(sample, outcome).codes
    flag_feedback(sample, equation.columns, options.formula, levels)
    require_changes(sample.entities, levels, outcome.name)
    _require_two_distances(sample)
    constant = fit_effect(equation, sample.entities, 25)
    maximum, nodes = _best_search(sample, equation, constant, options.nodes)
    at_one = maximum.parameters[-1] > _LAST_ANGLE
    if at_one or maximum.value < constant.maximum.value + 1e-6:
        return _constant_fit(sample, options, equation, constant)
    if failure := _failure(maximum, equation):
        sample.warn(failure)
        maximum = replace(maximum, converged=False)
    if abs(rho := np.tanh(maximum.parameters[-1])) < _SMALL_RHO:
        sample.warn(_BARELY_IDENTIFIED.format(rho))
    solution = Solution(
        sample,
        maximum,
        equation.coefficients,
        lambda point: {"sigma_entity": abs(point[-2]), "autocorrelation": np.tanh(point[-1])},
        has_errors=not failure,
    )
    return _fit(solution, equation, options, nodes)


def _require_two_distances(sample: Sample) -> None:
    same = np.diff(sample.entities.codes) == 0
    if sample.entities.sizes.max() < 3 and np.ptp(np.diff(sample.periods)[same]) == 0:
        raise EstimationError(
            "It takes three periods to tell the variance of the process from its autocorrelation. "
            "Use more periods, or `discrete_random_effects`."
        )


def _fit(solution: Solution, equation: Equation, options: Options, nodes: int) -> Fit:
    return equation_fit(
        replace(solution, rho="autocorrelation"),
        equation,
        options,
        statistics={"sigma_entity_std_error": np.nan, "rho_std_error": np.nan, "nodes": nodes},
        details={"effects": "random, following an AR(1)"},
    )


def _constant_fit(sample: Sample, options: Options, equation: Equation, fit: EffectFit) -> Fit:
    if not fit.at_boundary:
        sample.warn(
            "rho is estimated at its boundary of 1: the effects look constant, so this is the "
            "fit of `discrete_random_effects`."
        )
    constant = effect_solution(sample, equation, fit, sample.entities)

    def process(point: Floats) -> dict[str, float]:
        sigma = constant.ancillary(point)["sigma_entity"]
        return {"sigma_entity": sigma, "autocorrelation": np.nan if fit.at_boundary else 1.0}

    return _fit(replace(constant, ancillary=process), equation, options, fit.nodes)


def _best_search(
    sample: Sample, equation: Equation, constant: EffectFit, least_nodes: int
) -> tuple[Maximum, int]:
    """Start near the constant effect, and further away unless that clearly gains on it."""
    spread = np.sqrt(equation.link.variance)
    # A large effect, or one whose log is known within a tenth, shows persistence.
    is_clear = constant.sigma > spread / 2 or (
        not constant.at_boundary and constant.maximum.information[-1, -1] > 100
    )
    found: list[tuple[Maximum, int]] = []
    for rho in (0.9, 0.4, -0.5):
        sigma = max(1.2 * constant.sigma, 0.0 if is_clear and not found else spread)
        growth = np.hypot(spread, sigma) / np.hypot(spread, constant.sigma)
        start = np.append(growth * constant.maximum.parameters[:-1], (sigma, np.arctanh(rho)))
        found.append(_search(sample, equation, start, least_nodes))
        maximum = found[-1][0]
        settled = maximum.converged or maximum.parameters[-1] > _LAST_ANGLE
        persistent = is_clear and maximum.parameters[-1] > 0.5
        if settled and persistent and maximum.value > constant.maximum.value - 1:
            break
    return max(found, key=lambda one: one[0].value + ACCURACY * one[0].converged)


def _search(
    sample: Sample, equation: Equation, point: Floats, least_nodes: int
) -> tuple[Maximum, int]:
    """Climb a few steps at a time, on a grid that is fine enough for where they start."""
    largest = _LARGEST_SIGMA * np.sqrt(equation.link.variance)
    nodes, iterations, was_outside = least_nodes, 0, False
    for _ in range(20):
        point = np.append(point[:-1], np.clip(point[-1], -_LAST_ANGLE, _LAST_ANGLE))
        nodes = max(nodes, _nodes_needed(point, equation))
        likelihood = LatentFilter(equation.model, sample.entities, sample.periods, nodes)
        objective = _within(likelihood, largest)
        maximum = maximize(objective, point, tolerance=1e-7, most_iterations=4)
        point, iterations = maximum.parameters, iterations + maximum.iterations
        outside = abs(point[-1]) > _LAST_ANGLE or abs(point[-2]) > largest
        resolved = _nodes_needed(point, equation) <= nodes
        done = maximum.converged or maximum.flat or abs(point[-2]) < 1e-3
        if (outside and was_outside) or (done and resolved):
            break
        was_outside = outside
    converged = maximum.converged and resolved and not outside
    return replace(maximum, iterations=iterations, converged=converged), nodes


def _within(likelihood: LatentFilter, largest_sigma: float) -> Objective:
    """The likelihood, undefined a little beyond the limits so that the grid stays bounded."""

    def objective(point: Floats) -> Evaluation:
        if abs(point[-1]) > _LAST_ANGLE + 0.7 or abs(point[-2]) > 2 * largest_sigma:
            return Evaluation(-np.inf, point)
        return likelihood(point)

    return objective


def _nodes_needed(point: Floats, equation: Equation) -> int:
    """The spacing must resolve the innovation, √(1 - ρ²), and the error relative to σ."""
    sharpness = np.hypot(np.cosh(point[-1]), point[-2] / np.sqrt(equation.link.variance))
    return 1 + 2 * int(np.ceil(1.05 * REACH * sharpness))


def _failure(maximum: Maximum, equation: Equation) -> str:
    """Why the likelihood has no proper maximum here, if it has none."""
    sigma, angle = maximum.parameters[-2:]
    if angle < -_LAST_ANGLE:
        return (
            "rho runs to its boundary of -1, so the process is not identified as a stationary "
            "one. Use `discrete_pooled`."
        )
    too_large = abs(sigma) > _LARGEST_SIGMA * np.sqrt(equation.link.variance)
    if too_large or scaled_eigenvalues(maximum.information)[0] < 1e-12:
        return (
            f"sigma_entity is not identified: at rho = {np.tanh(angle):.2f} the likelihood keeps "
            "rising, or stays flat, as the process takes the place of the error. Use "
            "`discrete_pooled`, or `simulated_ml` for a probit with AR(1) errors."
        )
    return ""
