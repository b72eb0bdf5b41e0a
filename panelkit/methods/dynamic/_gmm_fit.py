"""Solve a dynamic GMM problem and describe it."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from panelkit.errors import EstimationError, listing
from panelkit.estimators.lag_instruments import SINGULAR_MOMENTS
from panelkit.estimators.many_moments import warn_of_overfitting, with_doubt_of_power
from panelkit.estimators.strength import gmm_strength, report_strength
from panelkit.inference.clusters import describe_clusters, named_groups
from panelkit.inference.estimates import estimates, in_draw
from panelkit.inference.fit import Fit
from panelkit.inference.scores import Scores
from panelkit.methods.dynamic._gmm_diagnostics import (
    effects_test,
    hansen_test,
    sargan_test,
    serial_tests,
    subset_tests,
)
from panelkit.methods.dynamic._gmm_instruments import FEWER_LAGS
from panelkit.methods.dynamic._gmm_options import GmmOptions
from panelkit.methods.dynamic._gmm_problem import Problem
from panelkit.methods.dynamic._terms import warn_if_exact
from panelkit.numerics.arrays import Floats
from panelkit.numerics.gmm import Step
from panelkit.results import TestResult
from panelkit.sample.design import PERIOD_DUMMY

UNCORRECTED = "two-step, without Windmeijer's correction"
_STRONGER = {
    False: "Compare `system_gmm`, or fewer and nearer lags.",
    True: "Compare fewer and nearer lags, or `transformed_likelihood`.",
}


@dataclass(frozen=True)
class Solution:
    """`moments` and `influence` are each entity's. `description` names the `covariance`.

    The influence gives that covariance, unless it is the classical one or `is_singular`.
    """

    step: Step
    moments: Floats
    influence: Floats
    covariance: Floats
    description: str
    n_instruments: int
    tests: dict[str, TestResult]
    converged: bool = True
    is_singular: bool = False


def solve_linear(problem: Problem, options: GmmOptions) -> Solution:
    gmm, two_steps = problem.gmm, options.steps == 2
    if two_steps and gmm.n_units < problem.columns.width:
        raise EstimationError(
            f"A second step needs at least as many {'clusters' if options.vcov.by else 'entities'} "
            f"as the {problem.columns.width} coefficients. Use `steps: 1`, or fewer terms."
        )
    step = gmm.two_step if two_steps else gmm.one_step
    moments = gmm.instruments.moments(gmm.residuals(step)) if two_steps else gmm.moments
    tests = _instrument_tests(problem, options) if gmm.surplus > 0 and not in_draw() else {}
    return Solution(
        step,
        moments,
        gmm.influence(options.steps),
        *_covariance(problem, options),
        gmm.n_instruments,
        tests,
        is_singular=two_steps and gmm.is_singular,
    )


def _error_variance(problem: Problem, options: GmmOptions) -> float:
    """From the first step. xtabond takes the coefficients out of the divisor."""
    equations = problem.equations
    lost = problem.columns.width * (options.as_stata and equations.levels != "rows")
    return equations.error_variance(problem.gmm.residuals(problem.gmm.one_step), lost)


def _first_weight_is_efficient(problem: Problem, options: GmmOptions) -> bool:
    """Whether the transformed errors have the covariance H when the shocks are homoscedastic."""
    return options.first_step != "identity" or problem.equations.is_orthogonal


def _covariance(problem: Problem, options: GmmOptions) -> tuple[Floats, str]:
    gmm, equations = problem.gmm, problem.equations
    if options.vcov.type != "classical":
        clustered = "robust, clustered by entity"
        if options.vcov.by:
            clustered = describe_clusters(named_groups(equations.reported_sample, options.vcov))
        if options.steps == 1:
            return gmm.one_step_covariance, clustered
        return gmm.windmeijer_covariance, f"{clustered}, with Windmeijer's correction"
    if options.steps == 2:
        return gmm.two_step.bread, UNCORRECTED
    if equations.levels != "none" or not _first_weight_is_efficient(problem, options):
        equations.sample.warn(
            "The first weight is not the errors' covariance in this model, so classical one-step "
            "standard errors are not valid. Use `vcov: robust`."
        )
    return _error_variance(problem, options) * gmm.one_step.bread, "classical"


def _instrument_tests(problem: Problem, options: GmmOptions) -> dict[str, TestResult]:
    gmm, tests = problem.gmm, {}
    variance = _error_variance(problem, options)
    if variance > 0 and options.weight_type != "sampling":
        exact = problem.equations.levels != "rows" and _first_weight_is_efficient(problem, options)
        doubt = "The first weight is not efficient here, so the χ² is only a rough guide."
        notes = () if exact else (doubt,)
        tests["sargan"] = sargan_test(gmm.one_step.criterion / variance, gmm.surplus, *notes)
    with suppress(EstimationError):  # a one-step fit may have too few entities for a second
        criterion = gmm.two_step.criterion
        if gmm.is_singular:
            problem.equations.sample.warn(SINGULAR_MOMENTS)
        tests["hansen"] = with_doubt_of_power(hansen_test(criterion, gmm.surplus), gmm, FEWER_LAGS)
        tests |= subset_tests(
            problem.sets.subsets(),
            gmm.gram,
            gmm.n_instruments,
            criterion,
            lambda rest: gmm.subset(rest).criterion,
        )
    return tests | effects_test(problem)


def gmm_fit(problem: Problem, options: GmmOptions, solution: Solution) -> Fit:
    equations, gmm, step = problem.equations, problem.gmm, solution.step
    sample, weighted = equations.reported_sample, gmm.residuals(step)
    residuals, size = weighted / equations.roots, equations.n_transformed
    warn_if_exact(sample, residuals, problem.outcome)
    statistics = {
        "n_instruments": solution.n_instruments,
        "sigma_error": np.sqrt(equations.error_variance(weighted)),
    }
    table = estimates(
        problem.columns.names,
        step.coefficients,
        solution.covariance if solution.is_singular else None,
        outcome=options.formula.outcome.name,
        converged=solution.converged,
        statistics=statistics | ({} if in_draw() else _strength(problem, solution)),
        parts={} if in_draw() else _serial_tests(problem, options, solution) | solution.tests,
        details={
            "covariance": solution.description,
            "effects": sample.panel.entity,
            "estimator": ("one-step", "two-step")[options.steps - 1],
            "transformation": "orthogonal deviations" if equations.is_orthogonal else "differences",
            "instruments": _describe_instruments(problem, options),
        },
    )
    scores = Scores(sample, solution.influence, classical=solution.covariance, unit="entity")
    rows = slice(size, None) if equations.levels == "rows" else slice(size)
    by_row = {"residual": residuals[rows], "fitted": (gmm.y / equations.roots - residuals)[rows]}
    # With a generalised inverse, Windmeijer's formula is no sum over entities.
    return Fit(sample, table, None if solution.is_singular else scores, by_row=by_row)


def _strength(problem: Problem, solution: Solution) -> dict[str, float]:
    found = gmm_strength(problem.gmm, problem.columns.names, problem.instrumented, problem.covary)
    gmm, names, covariance = problem.gmm, problem.columns.names, solution.covariance
    sample = problem.equations.sample
    if len(solution.step.weight.root) == len(gmm.constants):  # no nonlinear moments were added
        warn_of_overfitting(sample, gmm, solution.step, names, found, covariance, FEWER_LAGS)
    remedy = _STRONGER[problem.equations.levels == "rows"]
    return report_strength(sample, found, remedy, surplus=gmm.surplus)


def _serial_tests(
    problem: Problem, options: GmmOptions, solution: Solution
) -> dict[str, TestResult]:
    equations = problem.equations
    is_classical = options.vcov.type == "classical" and options.steps == 1
    assumed = options.as_stata and is_classical and equations.levels == "none"
    variance = (
        _error_variance(problem, options) if assumed and not equations.is_orthogonal else None
    )
    return serial_tests(problem, solution.step, solution.moments, solution.covariance, variance)


def _describe_instruments(problem: Problem, options: GmmOptions) -> str:
    pieces = []
    for lags in options.lag_ranges():
        span = f"lags {lags.first} " + ("and up" if lags.last is None else f"to {lags.last}")
        span = "all periods" if lags.first is None else span
        pieces.append(f"{lags.variable.name} ({span}{', collapsed' * options.collapse})")
    own = [term for term in options.exogenous_terms() if term in problem.columns.sources]
    if plain := dict.fromkeys(term.name for term in (*own, *options.instruments)):
        pieces.append(f"exogenous {listing(plain, most=20)}")
    if options.level_instruments:
        pieces.append(f"untransformed {listing(options.level_instruments, most=20)}")
    return "; ".join(pieces + ["period dummies"] * (PERIOD_DUMMY in problem.columns.sources))
