import numpy as np
import pytest
from numpy.testing import assert_allclose

from panelkit.numerics.least_squares import (
    independent_columns,
    least_squares,
    orthonormal_basis,
    project,
    triangular_factor,
)

# One block, several blocks, and enough rows for the route by cross-products.
sizes = pytest.mark.parametrize("rows", [30, 15_000, 25_000])


def data(rows):
    generator = np.random.default_rng(0)
    return generator.normal(1, 1, (rows, 4)), generator.normal(size=(rows, 2))


@sizes
def test_matches_lapack_in_any_units(rows):
    (x, y), units = data(rows), np.array([1e-12, 1, 1e12, 1e3])
    expected = np.linalg.lstsq(x, y, rcond=None)[0]
    fit = least_squares(x * units, y)
    assert_allclose(fit.coefficients * units[:, None], expected, rtol=1e-9)
    assert_allclose(fit.bread * np.outer(units, units), np.linalg.inv(x.T @ x), rtol=1e-9)
    assert_allclose(fit.residuals, y - x @ expected, atol=1e-11)
    factor = triangular_factor(x, y)
    assert_allclose(factor.T @ factor, np.hstack([x, y]).T @ np.hstack([x, y]), atol=1e-8)


@sizes
@pytest.mark.parametrize("multiple", [0, 1])
def test_a_zero_or_collinear_column_is_dropped(rows, multiple):
    x, y = data(rows)
    wide = np.insert(x, 2, multiple * (x[:, 0] - 3 * x[:, 1]), axis=1)
    fit, basis = least_squares(wide, y[:, 0]), orthonormal_basis(wide)
    assert fit.kept.tolist() == [0, 1, 3, 4]
    assert_allclose(fit.coefficients, least_squares(x, y[:, 0]).coefficients, rtol=1e-9)
    assert_allclose(basis.T @ basis, np.eye(4), atol=1e-11)
    assert_allclose(basis @ (basis.T @ y), project(x, y), atol=1e-11)


@sizes
def test_a_nearly_collinear_design_keeps_its_accuracy(rows):
    years = np.linspace(1990, 2020, rows)
    x, truth = np.column_stack([years**0, years, years**2]), np.array([5e4, -30.0, 0.02])
    assert_allclose(least_squares(x, x @ truth).coefficients, truth, rtol=1e-8)


@sizes
def test_collinearity_is_judged_against_the_norms_given(rows):
    x = data(rows)[0] * [1, 1e-13, 1, 1]
    assert independent_columns(x).tolist() == [0, 1, 2, 3]
    assert independent_columns(x, np.full(4, np.sqrt(rows))).tolist() == [0, 2, 3]


def test_no_columns_and_more_columns_than_rows():
    x, y = data(3)
    assert least_squares(x, y).kept.tolist() == [0, 1, 2]
    assert_allclose(least_squares(x[:, :0], y).residuals, y)
