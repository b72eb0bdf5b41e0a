import numpy as np
import pytest
from scipy import special

from panelkit.numerics.ghk import ghk
from panelkit.numerics.halton import scrambled_halton, shifted_points
from panelkit.numerics.optimize import jacobian


def uniforms(dimensions, draws):
    generator = np.random.default_rng(0)
    points = scrambled_halton(dimensions, draws, generator)
    return shifted_points(points, generator.random((1, dimensions)))


def test_halton_points_fill_each_cell_once():
    points = scrambled_halton(3, 30, np.random.default_rng(0))
    cells = np.floor(points.T * [2, 3, 5] + 1e-9)
    assert len(np.unique(cells, axis=0)) == 30


def test_the_orthant_of_five_normals_with_correlation_one_half_is_a_sixth():
    found = ghk(np.zeros((1, 5)), np.eye(5)[None] + 1, 0, uniforms(4, 2000))
    assert np.exp(found.value) == pytest.approx(1 / 6, rel=2e-3)


def test_far_tails_stay_finite():
    found = ghk(np.full((1, 3), -60.0), np.eye(3)[None], 0, uniforms(2, 10))
    assert found.value == pytest.approx(3 * special.log_ndtr(-60))
    assert np.isfinite(found.by_covariance).all()


@pytest.mark.parametrize("known", range(5))
def test_derivatives_are_those_of_the_simulated_value(known):
    generator = np.random.default_rng(1)
    root, change = generator.normal(size=(2, 4, 4))
    covariance, change = root @ root.T + np.eye(4), change + change.T
    point, draws = np.append(generator.normal(size=4), 0.0), uniforms(3, 20)

    def simulate(point):
        return ghk(point[None, :4], covariance[None] + point[4] * change, known, draws)

    found = simulate(point)
    exact = np.append(found.by_bound, np.sum(found.by_covariance * change))
    assert exact == pytest.approx(jacobian(lambda near: simulate(near).value, point)[0], abs=1e-7)
