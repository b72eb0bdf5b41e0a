import numpy as np
import pytest
from scipy import integrate, stats

from panelkit.estimators.tobit import Limits, fit_tobit, tobit_model
from panelkit.numerics.optimize import jacobian
from panelkit.sample.design import Design

LIMITS = [Limits(0, right, truncated) for right in (np.inf, 2) for truncated in (False, True)]


def draw(limits):
    generator = np.random.default_rng(1)
    x = np.column_stack([np.ones(200), generator.normal(size=200)])
    y = np.clip(x @ [0.5, 1] + generator.normal(size=200), limits.left, limits.right)
    kept = limits.inside(y) | (not limits.truncated)
    return x[kept], y[kept]


@pytest.mark.parametrize("limits", LIMITS)
def test_derivatives_match_differences(limits):
    objective, point = tobit_model(*draw(limits), limits).pooled, np.array([0.3, 0.8, 0.2])
    found = objective(point)
    assert found.gradient == pytest.approx(jacobian(lambda p: objective(p).value, point)[0])
    assert -found.information == pytest.approx(jacobian(lambda p: objective(p).gradient, point))


@pytest.mark.parametrize("limits", LIMITS)
def test_expected_outcome_matches_an_integral(limits):
    normal = stats.norm(0.4, 1.3)
    inside = integrate.quad(lambda y: y * normal.pdf(y), 0, limits.right)[0]
    mean = inside + (2 * normal.sf(2) if limits.right == 2 else 0)
    if limits.truncated:
        mean = inside / (normal.cdf(limits.right) - normal.cdf(0))
    assert limits.expected(np.array([0.4]), 1.3) == pytest.approx([mean])


def test_generalized_residuals_are_orthogonal_and_plain_where_uncensored():
    x, y = draw(Limits())
    fit = fit_tobit(Design.added(x, ["one", "x"]), 7 * y)
    assert x.T @ fit.generalized_residuals == pytest.approx([0, 0], abs=1e-6)
    assert fit.generalized_residuals[y > 0] == pytest.approx((7 * y - fit.index)[y > 0])
