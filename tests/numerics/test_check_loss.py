from itertools import combinations

import numpy as np
import pytest
from scipy import sparse

from panelkit.numerics.check_loss import minimize_check_loss


def regression(rows):
    generator = np.random.default_rng(1)
    x = np.column_stack([np.ones(rows), 1e4 * generator.normal(size=rows)])
    return x, x @ [1.0, 2e-4] + generator.standard_t(3, size=rows)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_finds_the_best_line_through_two_points(layout):
    x, y = regression(25)
    lines = [np.linalg.solve(x[list(two)], y[list(two)]) for two in combinations(range(25), 2)]
    losses = [np.maximum(0.3 * (y - x @ line), -0.7 * (y - x @ line)).sum() for line in lines]
    fit = minimize_check_loss(layout(x), y, 0.3, 0.7)
    assert fit.objective == pytest.approx(min(losses))
    assert fit.coefficients == pytest.approx(lines[np.argmin(losses)])


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("start", [[1.0, 2e-4], [1.3, 1e-4], [50.0, 0.0]])
def test_a_start_changes_nothing(start, layout):
    x, y = regression(3001)
    warm = minimize_check_loss(layout(x), y, start=np.array(start))
    assert warm.coefficients == pytest.approx(minimize_check_loss(x, y).coefficients)
