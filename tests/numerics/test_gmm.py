"""The GMM engine against textbook formulas on dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from panelkit.errors import EstimationError
from panelkit.numerics.gmm import LinearGmm, Weight, gauss_newton, minimize_linear
from panelkit.numerics.groups import Groups
from panelkit.numerics.instruments import (
    BlockInstruments,
    DenseInstruments,
    JointInstruments,
    block_diagonal,
)
from panelkit.numerics.optimize import jacobian

RANDOM = np.random.default_rng(1)
CELLS = np.flatnonzero(RANDOM.random(240) < 0.85)
ENTITIES, TIMES = Groups.of(CELLS // 3), Groups.of(CELLS % 3)
Z = RANDOM.normal(size=(len(CELLS), 3))
X = Z @ RANDOM.normal(size=(3, 2)) + RANDOM.normal(size=(len(CELLS), 2))
Y = X @ [1, -1] + RANDOM.normal(size=len(CELLS)) * (1 + Z[:, 0] ** 2)
EXPANDED = np.hstack([Z * (TIMES.codes == time)[:, None] for time in range(3)])


def dense(z=EXPANDED):
    return LinearGmm(DenseInstruments(z, ENTITIES), X, Y)


def second_step(first):
    moments = ENTITIES.sums(EXPANDED * (Y - X @ first)[:, None])
    weighted = X.T @ EXPANDED @ np.linalg.inv(moments.T @ moments) @ EXPANDED.T
    return np.linalg.solve(weighted @ X, weighted @ Y)


def assert_same(one, other):
    assert_allclose(one.two_step.coefficients, other.two_step.coefficients)
    assert_allclose(one.two_step.criterion, other.two_step.criterion)
    assert_allclose(one.windmeijer_covariance, other.windmeijer_covariance)


def test_steps_follow_the_formulas():
    gmm = dense()
    projected = EXPANDED @ np.linalg.lstsq(EXPANDED, X)[0]
    assert_allclose(gmm.one_step.coefficients, np.linalg.lstsq(projected, Y)[0])
    assert_allclose(gmm.two_step.coefficients, second_step(gmm.one_step.coefficients))


def test_windmeijer_uses_the_derivative_of_the_second_step():
    gmm = dense()
    slope, plain = jacobian(second_step, gmm.one_step.coefficients), gmm.two_step.bread
    wanted = plain + slope @ plain + plain @ slope.T + slope @ gmm.one_step_covariance @ slope.T
    assert_allclose(gmm.windmeijer_covariance, wanted, rtol=1e-6)


def test_period_blocks_equal_the_expanded_matrix():
    assert_same(LinearGmm(BlockInstruments.by_period(Z, ENTITIES, TIMES), X, Y), dense())


def test_joint_equations_equal_the_stacked_matrix():
    parts = [BlockInstruments.by_period(Z, ENTITIES, TIMES), DenseInstruments(Z, ENTITIES)]
    x, y = block_diagonal([X, X[:, :1]]), np.concatenate([Y, Y[::-1]])
    stacked = DenseInstruments(block_diagonal([EXPANDED, Z]), Groups.of(np.tile(ENTITIES.codes, 2)))
    assert_same(LinearGmm(JointInstruments(parts), x, y), LinearGmm(stacked, x, y))


def test_moments_can_be_given_by_entity():
    slopes = ENTITIES.sums(Z[:, :, None] * X[:, None, :])
    assert_same(LinearGmm.of_moments(slopes, ENTITIES.sums(Z * Y[:, None]), Z.T @ Z), dense(Z))


def test_units_and_repeats_of_instruments_change_nothing():
    gmm = dense(np.column_stack([Z * [1e9, 1, 1e-9], Z[:, 1] - Z[:, 0]]))
    assert_same(gmm, dense(Z))
    assert (gmm.n_instruments, gmm.surplus, gmm.is_singular) == (3, 1, False)


def test_a_subset_has_no_larger_criterion():
    gmm = dense()
    assert 0 < gmm.subset(np.arange(9) < 5).criterion < gmm.two_step.criterion


def test_too_few_instruments_are_refused():
    with pytest.raises(EstimationError, match="1 independent moment for 2"):
        minimize_linear(np.ones((1, 2)), np.ones(1), Weight(np.eye(1)))
    with pytest.raises(EstimationError, match="identify only 1"):
        minimize_linear(np.ones((3, 2)), np.ones(3), Weight(np.eye(3)))


def test_gauss_newton_finds_a_reparametrised_linear_estimate():
    gmm, signs = dense(), np.array([1, -1])

    def function(logs):
        slopes = signs * np.exp(logs)
        return gmm.instruments.moments(Y - X @ slopes), -gmm.slopes * slopes

    first = gauss_newton(function, np.ones(2), gmm.one_step.weight)
    second = gauss_newton(function, first.coefficients, first.efficient_weight)
    slopes = signs * np.exp(second.coefficients)
    assert second.converged
    assert_allclose(slopes, gmm.two_step.coefficients)
    assert_allclose(second.criterion, gmm.two_step.criterion)
    assert_allclose(second.bread * np.outer(slopes, slopes), gmm.two_step.bread, rtol=1e-6)
