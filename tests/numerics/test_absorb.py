import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from panelkit.numerics import effect_pattern, reduced_system
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.effect_columns import Sloped, spread
from panelkit.numerics.factoring import Ordering, symmetric_factor
from panelkit.numerics.groups import Groups

ROWS = 300


def layouts():
    generator = np.random.default_rng(0)
    large, small, third = (generator.integers(0, levels, ROWS) for levels in (40, 7, 3))
    chain = np.arange(ROWS)
    return {
        "one": [large],
        "sorted": [np.sort(large)],
        "crossed": [small, large],
        "three": [third, large, small],
        "nested": [large // 5, large],
        "nested and crossed": [large, large // 5, third],
        "disconnected": [large, small + 7 * (large % 3)],
        "sparse": [generator.integers(0, 120, ROWS), generator.integers(0, 90, ROWS)],
        "third overlaps twice": [large, small + 7 * (large % 2), third + 3 * (large % 2)],
        "chain": [chain // 4, (chain + 2) // 4],
    }


@pytest.fixture(params=["direct", "formed", "unformed", "factored"])
def _solver(request, monkeypatch):
    if request.param != "direct":
        monkeypatch.setattr(reduced_system, "_DIRECT_LEVELS", 0)
    if request.param == "unformed":
        monkeypatch.setattr(effect_pattern, "_PRODUCTS_PER_ROW", 0)
    if request.param == "factored":
        monkeypatch.setattr(reduced_system, "_EXACT_RANK_LEVELS", 0)
        monkeypatch.setattr(
            reduced_system.ReducedSystem, "_should_factor", lambda _, at, __: at == 1
        )


@pytest.mark.usefixtures("_solver")
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("layout", layouts())
def test_sweep_rank_and_effects_match_dense_dummies(layout, weighted):
    generator = np.random.default_rng(1)
    factors = [Groups.of(codes) for codes in layouts()[layout]]
    values, weights = generator.normal(5, 1, (ROWS, 2)), generator.uniform(0.1, 5, ROWS)
    root = np.sqrt(weights)[:, None] if weighted else 1.0
    dummies = np.hstack([np.eye(factor.count)[factor.codes] for factor in factors])
    fitted = dummies @ np.linalg.lstsq(dummies * root, values * root, rcond=1e-10)[0]
    absorber = Absorber(factors, weights if weighted else None)
    swept, effects = absorber.decompose(values)
    assert_allclose(swept, values - fitted, atol=1e-9)
    assert_allclose(dummies @ np.vstack(effects), fitted, atol=1e-9)
    assert absorber.rank == np.linalg.matrix_rank(dummies)


@pytest.mark.usefixtures("_solver")
@pytest.mark.parametrize("layout", layouts())
def test_a_column_that_the_effects_explain_vanishes(layout):
    factors = [Groups.of(codes) for codes in layouts()[layout]]
    column = sum(np.sin(factor.codes) for factor in factors)
    assert np.linalg.norm(Absorber(factors).sweep(column)) < 1e-11 * np.linalg.norm(column)


def test_the_input_changes_only_when_asked():
    absorber, values = Absorber([Groups.of(np.array([0, 0, 1]))]), np.array([1.0, 3.0, 5.0])
    assert absorber.sweep(values).tolist() == [-1, 1, 0]
    assert values.tolist() == [1, 3, 5]
    assert absorber.sweep(values, in_place=True) is values
    assert Absorber([]).rank == 0


@pytest.mark.usefixtures("_solver")
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("which", ["alone", "largest", "smaller", "both"])
def test_slopes_match_dense_interactions(which, weighted):
    generator = np.random.default_rng(2)
    large, small = (Groups.of(generator.integers(0, levels, ROWS)) for levels in (70, 6))
    year, other = 2000.0 + small.codes, generator.normal(size=ROWS) * (large.codes > 5)
    factors = {
        "alone": [Sloped(large, [year, other])],
        "largest": [small, Sloped(large, [year, other])],
        "smaller": [large, Sloped(small, [other])],
        "both": [Sloped(large, [year]), Sloped(small, [other, year])],
    }[which]
    blocks = [
        np.eye(factor.count)[factor.codes] * loading[:, None]
        for factor in factors
        for loading in (np.ones(ROWS), *getattr(factor, "slopes", ()))
    ]
    dense, values = np.hstack(blocks), generator.normal(5, 1, ROWS)
    weights = generator.uniform(0.1, 5, ROWS) if weighted else np.ones(ROWS)
    root = np.sqrt(weights)
    fitted = dense @ np.linalg.lstsq(dense * root[:, None], values * root, rcond=1e-10)[0]
    absorber = Absorber(factors, weights if weighted else None)
    swept, effects = absorber.decompose(values)
    assert_allclose(swept, values - fitted, atol=1e-9)
    assert_allclose(sum(map(spread, factors, effects)), fitted, atol=1e-9)
    assert absorber.rank == np.linalg.matrix_rank(dense)


def test_a_forest_is_factored_from_its_leaves_without_filling_in():
    generator, size = np.random.default_rng(4), 600
    children = np.arange(1, size)
    links = sparse.coo_array(
        (np.ones(size - 1), (children, generator.integers(children))), (size, size)
    )
    matrix = (size * sparse.eye_array(size) - links - links.T).tocsr()
    order = Ordering(matrix).order()
    assert sorted(order) == list(range(size))
    assert symmetric_factor(matrix[order][:, order], "NATURAL").L.nnz == 2 * size - 1
