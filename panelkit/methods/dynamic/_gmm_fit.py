"""Solve a dynamic GMM problem and describe it."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from panelkit.errors import EstimationError, listing
from panelkit.estimators.lag_instruments import SINGULAR_MOMENTS
from panelkit.inference.clusters import cluster_groups
from panelkit.inference.estimates import estimates, in_draw, on_sample
from panelkit.methods.dynamic._gmm_diagnostics import (
    hansen_test,
    sargan_test,
    serial_tests,
    subset_tests,
)
from panelkit.methods.dynamic._gmm_options import GmmOptions
from panelkit.methods.dynamic._gmm_problem import Problem
from panelkit.methods.dynamic._terms import warn_if_exact
from panelkit.numerics.arrays import Floats
from panelkit.numerics.gmm import Step
from panelkit.results import ModelResult, TestResult


@dataclass(frozen=True)
class Solution:
    """`moments` are each entity's at the estimate; `description` names the covariance."""

    step: Step
    moments: Floats
    covariance: Floats
    description: str
    n_instruments: int
    tests: dict[str, TestResult]
    converged: bool = True


def solve_linear(problem: Problem, options: GmmOptions) -> Solution:
    gmm = problem.gmm
    if options.steps == 2 and gmm.instruments.count < problem.columns.width:
        raise EstimationError(
            f"A second step needs at least as many entities as the {problem.columns.width} "
            "coefficients. Use `steps: 1`, or fewer terms."
        )
    step = gmm.one_step if options.steps == 1 else gmm.two_step
    moments = gmm.moments if options.steps == 1 else gmm.instruments.moments(gmm.residuals(step))
    covariance, description = _covariance(problem, options)
    tests = _instrument_tests(problem, options) if gmm.surplus > 0 and not in_draw() else {}
    return Solution(step, moments, covariance, description, gmm.n_instruments, tests)


def _error_variance(problem: Problem) -> float:
    equations = problem.equations
    residuals = problem.gmm.residuals(problem.gmm.one_step)[: equations.n_transformed]
    return float(np.mean(residuals**2)) / equations.error_scale


def _first_weight_is_efficient(problem: Problem, options: GmmOptions) -> bool:
    """Whether the transformed errors have the covariance H when the shocks are homoscedastic."""
    return options.first_step != "identity" or problem.equations.is_orthogonal


def _covariance(problem: Problem, options: GmmOptions) -> tuple[Floats, str]:
    gmm, equations = problem.gmm, problem.equations
    if options.vcov.type != "classical":
        if options.analytic_covariance:
            cluster_groups(equations.sample, options.vcov)
        if options.steps == 1:
            return gmm.one_step_covariance, "robust, clustered by entity"
        return (
            gmm.windmeijer_covariance,
            "robust, clustered by entity, with Windmeijer's correction",
        )
    if options.steps == 2:
        return gmm.two_step.bread, "two-step, without Windmeijer's correction"
    if equations.levels != "none" or not _first_weight_is_efficient(problem, options):
        equations.sample.warn(
            "The first weight is not the errors' covariance in this model, so classical one-step "
            "standard errors are not valid. Use `vcov: robust`."
        )
    return _error_variance(problem) * gmm.one_step.bread, "classical"


def _instrument_tests(problem: Problem, options: GmmOptions) -> dict[str, TestResult]:
    gmm, tests = problem.gmm, {}
    if (variance := _error_variance(problem)) > 0:
        exact = problem.equations.levels != "rows" and _first_weight_is_efficient(problem, options)
        doubt = "The first weight is not efficient here, so the χ² is only a rough guide."
        notes = () if exact else (doubt,)
        tests["sargan"] = sargan_test(gmm.one_step.criterion / variance, gmm.surplus, *notes)
    with suppress(EstimationError):  # a one-step fit may have too few entities for a second
        criterion = gmm.two_step.criterion
        if gmm.is_singular:
            problem.equations.sample.warn(SINGULAR_MOMENTS)
        tests["hansen"] = hansen_test(criterion, gmm.surplus)
        tests |= subset_tests(
            problem.subsets, gmm.gram, criterion, lambda rest: gmm.subset(rest).criterion
        )
    return tests


def gmm_result(problem: Problem, options: GmmOptions, solution: Solution) -> ModelResult:
    equations, gmm, step = problem.equations, problem.gmm, solution.step
    residuals, size = gmm.residuals(step), equations.n_transformed
    warn_if_exact(equations.sample, residuals, problem.outcome)
    result = estimates(
        problem.columns.names,
        step.coefficients,
        solution.covariance if options.analytic_covariance else None,
        outcome=options.formula.outcome.name,
        converged=solution.converged,
        statistics={
            "n_instruments": solution.n_instruments,
            "sigma_error": np.sqrt(np.mean(residuals[:size] ** 2) / equations.error_scale),
        },
        parts=serial_tests(problem, step, solution.moments, solution.covariance) | solution.tests,
        details={
            "covariance": solution.description,
            "effects": equations.sample.panel.entity,
            "estimator": ("one-step", "two-step")[options.steps - 1],
            "transformation": "orthogonal deviations" if equations.is_orthogonal else "differences",
            "instruments": _describe_instruments(problem, options),
        },
    )
    in_levels = equations.levels == "rows"
    rows = slice(size, None) if in_levels else slice(size)
    sample = equations.sample if in_levels else equations.transformed_sample
    return on_sample(result, sample, residual=residuals[rows], fitted=(gmm.y - residuals)[rows])


def _describe_instruments(problem: Problem, options: GmmOptions) -> str:
    pieces = []
    for lags in options.lag_ranges():
        span = f"lags {lags.first} " + ("and up" if lags.last is None else f"to {lags.last}")
        span = "all periods" if lags.first is None else span
        pieces.append(f"{lags.variable.name} ({span}{', collapsed' * options.collapse})")
    own = [term for term in options.exogenous_terms() if term in problem.columns.sources]
    if plain := dict.fromkeys(term.name for term in (*own, *options.instruments)):
        pieces.append(f"exogenous {listing(plain, most=20)}")
    return "; ".join(pieces + ["period dummies"] * options.time_dummies)
