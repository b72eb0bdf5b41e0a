import numpy as np
import pytest
from scipy import sparse

from panelkit.numerics.check_loss import minimize_check_loss
from panelkit.numerics.groups import Groups
from panelkit.numerics.interior_point import interior_minimum


@pytest.mark.parametrize("quantile", [0.03, 0.5, 0.8])
@pytest.mark.parametrize("has_effects", [False, True])
@pytest.mark.parametrize("is_discrete", [False, True])
def test_it_reaches_the_simplex_minimum(quantile, has_effects, is_discrete):
    generator = np.random.default_rng(0)
    groups, x = Groups.of(generator.integers(60, size=500)), generator.normal(size=(500, 3))
    y = x.sum(axis=1) + groups.codes + generator.standard_t(2, 500)
    x, y = (np.round(x), np.round(y)) if is_discrete else (x, y)
    x, weights = x * [1, 1e6, 1e-5], generator.uniform(0.5, 2, 500)
    costs = weights * quantile, weights * (1 - quantile)
    design = np.hstack([x, np.eye(groups.count)[groups.codes]]) if has_effects else x
    exact = minimize_check_loss(sparse.csr_array(design), y, *costs)
    found = np.concatenate(interior_minimum(x, y, *costs, groups if has_effects else None))
    residuals = y - design @ found
    loss = residuals @ np.where(residuals > 0, costs[0], -costs[1])
    assert loss == pytest.approx(exact.objective, rel=1e-9)
    if not is_discrete:
        assert found[:3] == pytest.approx(exact.coefficients[:3], rel=1e-6)
