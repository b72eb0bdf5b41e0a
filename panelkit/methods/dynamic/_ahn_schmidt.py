"""Ahn and Schmidt's nonlinear moments: the last level error times each earlier difference."""

import numpy as np

from panelkit.errors import DataError
from panelkit.estimators.lag_instruments import SINGULAR_MOMENTS
from panelkit.inference.estimates import in_draw
from panelkit.methods.dynamic._gmm_diagnostics import hansen_test, subset_tests
from panelkit.methods.dynamic._gmm_fit import UNCORRECTED, Solution
from panelkit.methods.dynamic._gmm_instruments import Subset
from panelkit.methods.dynamic._gmm_problem import Problem
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.gmm import MomentFunction, NonlinearStep, Weight, gauss_newton
from panelkit.numerics.instruments import block_diagonal


def solve_nonlinear(problem: Problem) -> Solution:
    gmm, sample = problem.gmm, problem.equations.sample
    function, start = _moment_function(problem), gmm.one_step.coefficients
    at_start = function(start)[0]
    pooled = gmm.units.pooled(at_start)
    omega, extra = pooled.T @ pooled, at_start.shape[1] - len(gmm.gram)

    def solve(used: Mask) -> NonlinearStep:
        def chosen(coefficients: Floats) -> tuple[Floats, Floats]:
            moments, derivative = function(coefficients)
            return moments[:, used], derivative[used]

        return gauss_newton(chosen, start, Weight.inverse_of(omega[np.ix_(used, used)]))

    def criterion(used: Mask) -> float:
        found = solve(used)
        return found.criterion if found.converged else np.nan

    step, count = solve(np.ones(len(omega), dtype=bool)), gmm.n_instruments + extra
    if step.weight.rank < count:
        sample.warn(SINGULAR_MOMENTS)
    gram = block_diagonal([gmm.gram, np.eye(extra)])
    tests = {"hansen": hansen_test(step.criterion, gmm.surplus + extra)}
    if not in_draw():
        tests |= subset_tests(_subsets(problem, extra), gram, count, step.criterion, criterion)
    influence = at_start @ step.influence.T
    return Solution(
        step, step.moments, influence, step.bread, UNCORRECTED, count, tests, step.converged
    )


def _subsets(problem: Problem, extra: int) -> dict[str, Subset]:
    subsets = {
        name: Subset(np.pad(subset.moments, (0, extra)), subset.description)
        for name, subset in problem.sets.subsets().items()
    }
    size = len(problem.gmm.gram)
    return subsets | {"nonlinear": Subset(np.arange(size + extra) >= size, "the nonlinear moments")}


def _moment_function(problem: Problem) -> MomentFunction:
    gmm, sample = problem.gmm, problem.equations.sample
    sample.require_balanced("`extra_moments: [nonlinear]`", consecutive=True)
    if sample.times.count < 3:
        raise DataError(
            "The nonlinear moments need three usable periods. Remove them, or use fewer lags."
        )
    y, x = sample.wide(problem.outcome), sample.wide(problem.columns.matrix)
    weights = sample.wide(problem.equations.level_weights)[:, -1]
    last_y, last_x = (
        ((one[:, -1] - np.average(one[:, -1], axis=0, weights=weights)).T * weights).T
        for one in (y, x)
    )
    y_changes, x_changes = np.diff(y[:, :-1], axis=1), np.diff(x[:, :-1], axis=1)

    def function(coefficients: Floats) -> tuple[Floats, Floats]:
        linear = gmm.instruments.moments(gmm.y - gmm.x @ coefficients)
        last, changes = last_y - last_x @ coefficients, y_changes - x_changes @ coefficients
        slopes = changes.T @ last_x + np.tensordot(last, x_changes, axes=1)
        return np.hstack([linear, last[:, None] * changes]), -np.vstack([gmm.slopes, slopes])

    return function
