import numpy as np
import pytest

from panelkit.errors import EstimationError
from panelkit.numerics.optimize import Evaluation, best_maximum, jacobian, maximize, maximize_scalar

with_and_without_hessian = pytest.mark.parametrize("analytic", [True, False])


def objective_of(value, gradient, hessian, analytic=True):
    def objective(point):
        information = -np.array(hessian(*point), dtype=float) if analytic else None
        return Evaluation(value(*point), np.array(gradient(*point), dtype=float), information)

    return objective


def two_peaks(analytic=True, tilt=0.0):
    return objective_of(
        lambda x: -((x * x - 1) ** 2) + tilt * x,
        lambda x: [-4 * x * (x * x - 1) + tilt],
        lambda x: [[4 - 12 * x * x]],
        analytic,
    )


@with_and_without_hessian
def test_follows_rosenbrocks_valley(analytic):
    objective = objective_of(
        lambda x, y: -100 * (y - x * x) ** 2 - (1 - x) ** 2,
        lambda x, y: [400 * x * (y - x * x) + 2 * (1 - x), -200 * (y - x * x)],
        lambda x, y: [[400 * y - 1200 * x * x - 2, 400 * x], [400 * x, -200]],
        analytic,
    )
    found = maximize(objective, np.array([-1.2, 1.0]))
    assert found.converged
    assert found.parameters == pytest.approx([1, 1], abs=1e-7)
    assert found.information == pytest.approx(np.array([[802, -400], [-400, 200]]), rel=1e-6)
    assert not maximize(objective, np.array([-1.2, 1.0]), most_iterations=1).converged


@with_and_without_hessian
def test_leaves_a_stationary_point_that_is_no_maximum(analytic):
    found = maximize(two_peaks(analytic), np.zeros(1))
    assert found.converged
    assert abs(found.parameters[0]) == pytest.approx(1)


@with_and_without_hessian
@pytest.mark.parametrize(("noise", "halvings"), [(0, 40), (1e-9, 5)])
def test_no_point_of_a_curved_ridge_is_a_converged_maximum(analytic, noise, halvings):
    """The sines stand for rounding, which sends steps off the ridge and stalls line searches."""
    objective = objective_of(
        lambda x, y: -1000 - (x * y - 1) ** 2 / 2 + noise * np.sin(1e15 * x * (1 + y)),
        lambda x, y: [(1 - x * y) * y + 1e-15 * np.sin(1e12 * x), (1 - x * y) * x],
        lambda x, y: [[-y * y, 1 - 2 * x * y], [1 - 2 * x * y, -x * x]],
        analytic,
    )
    for start in np.random.default_rng(0).uniform(0.2, 3, (200, 2)):
        found = maximize(objective, start, most_halvings=halvings)
        assert found.parameters.prod() == pytest.approx(1, abs=1e-4)
        assert not found.converged


@with_and_without_hessian
def test_a_log_variance_at_its_boundary_is_flat_and_not_converged(analytic):
    objective = objective_of(
        lambda x, s: -500 - x * x - np.exp(2 * s),
        lambda x, s: [-2 * x, -2 * np.exp(2 * s)],
        lambda x, s: [[-2, 0], [0, -4 * np.exp(2 * s)]],
        analytic,
    )
    found = maximize(objective, np.ones(2))
    assert found.flat
    assert not found.converged
    assert found.step == pytest.approx([0, -0.5], abs=1e-4)


@with_and_without_hessian
def test_a_ridge_is_not_converged(analytic):
    objective = objective_of(
        lambda x, y: -np.cosh(x + 3 * y),
        lambda x, y: -np.sinh(x + 3 * y) * np.array([1, 3]),
        lambda x, y: -np.cosh(x + 3 * y) * np.array([[1, 3], [3, 9]]),
        analytic,
    )
    assert not maximize(objective, np.ones(2)).converged


def test_an_unbounded_objective_is_not_converged():
    objective = objective_of(lambda x: x, lambda x: [1], lambda x: [[0]])
    assert not maximize(objective, np.zeros(1)).converged


def test_steps_back_from_outside_the_domain():
    def value(x):
        return 2 * np.log(np.linalg.cholesky([[x]])[0, 0]) - x

    objective = objective_of(value, lambda x: [1 / x - 1], lambda x: [[-1 / x**2]])
    assert maximize(objective, np.array([30.0])).parameters == pytest.approx([1])


def test_an_undefined_start_is_named():
    objective = objective_of(np.log, lambda x: [1 / x], lambda x: [[-1 / x**2]])
    with pytest.raises(EstimationError, match="starting values"):
        maximize(objective, -np.ones(1))


def test_no_parameters_is_converged():
    assert maximize(lambda point: Evaluation(-1.0, point), np.zeros(0)).converged


def test_the_best_of_several_starts_wins():
    starts = [np.array([-1.0]), np.array([np.nan]), np.array([2.0])]
    assert best_maximum(two_peaks(tilt=0.3), starts).parameters[0] > 1


def test_jacobian_has_a_row_for_each_output():
    found = jacobian(lambda point: np.array([point[0] * point[1]]), np.array([2.0, 3.0]))
    assert found == pytest.approx(np.array([[3, 2]]))


def test_scalar_search_finds_inner_peaks_and_ends():
    grid = np.linspace(0, 10, 21)
    assert maximize_scalar(lambda x: x * np.sin(x), grid)[0] == pytest.approx(7.978665712)
    assert maximize_scalar(lambda x: -x, grid) == (0, 0)
    edge = maximize_scalar(lambda x: -((x - 1.1) ** 2) if x > 0.9 else np.nan, grid)
    assert edge[0] == pytest.approx(1.1)
