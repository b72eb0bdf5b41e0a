import numpy as np
import pytest
from numpy.testing import assert_allclose

from panelkit.numerics import absorb
from panelkit.numerics.absorb import Absorber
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
        "chain": [chain // 4, (chain + 2) // 4],
    }


@pytest.fixture(params=["direct", "conjugate gradients"])
def _solver(request, monkeypatch):
    if request.param != "direct":
        monkeypatch.setattr(absorb, "_DIRECT_LEVELS", 0)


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
