"""The batched solver agrees with one least-squares fit at a time."""

import numpy as np
from numpy.testing import assert_allclose

from panelkit.numerics.batched import (
    group_products,
    grouped_least_squares,
    inverses,
    stacked_least_squares,
)
from panelkit.numerics.groups import Groups


def test_unsorted_groups_of_unequal_size_match_separate_fits():
    random = np.random.default_rng(1)
    groups = Groups.of(random.integers(0, 6, 120))
    x, y = random.normal(size=(120, 3)), random.normal(size=120)
    scale = np.array([1e-8, 1, 1e9])
    fits = grouped_least_squares(x * scale, y, groups)
    for group in range(6):
        rows = groups.codes == group
        solution, rss, *_ = np.linalg.lstsq(x[rows], y[rows], rcond=None)
        assert_allclose(fits.coefficients[group] * scale, solution)
        assert_allclose(fits.rss[group], rss[0])
        assert_allclose(fits.residuals[rows], y[rows] - x[rows] @ solution)
    assert_allclose(fits.bread, inverses(group_products(x * scale, x * scale, groups)))


def test_a_collinear_column_is_left_out_of_its_own_regression_only():
    random = np.random.default_rng(2)
    x, y = random.normal(size=(2, 9, 3)), random.normal(size=(2, 9))
    x[0, :, 1] = 3 * x[0, :, 0]
    fits, without = stacked_least_squares(x, y), stacked_least_squares(x[:, :, ::2], y)
    assert fits.kept.tolist() == [[True, False, True], [True, True, True]]
    assert_allclose(fits.coefficients[0], np.insert(without.coefficients[0], 1, 0))
    assert_allclose(fits.bread[0, ::2, ::2], without.bread[0])
    assert not fits.bread[0, 1].any()


def test_the_rank_never_exceeds_the_rows():
    random = np.random.default_rng(3)
    x = random.normal(size=(200, 2, 4))
    x[:, :, 1] = x[:, :, 0] + 1e-8 * x[:, :, 1]
    assert (stacked_least_squares(x, random.normal(size=(200, 2))).ranks == 2).all()


def test_an_ill_conditioned_polynomial_keeps_its_digits():
    x = np.vander(np.arange(1990.0, 2020), 3, increasing=True)
    truth = np.array([5.0, -2.0, 0.25])
    assert_allclose(stacked_least_squares(x[None], (x @ truth)[None]).coefficients[0], truth, 1e-4)
