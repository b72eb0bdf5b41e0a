"""The first-stage F that every IV and GMM step reports."""

import numpy as np
import pytest

from panelkit.estimators.strength import two_stage_strength
from panelkit.numerics.groups import Groups


def strength(instruments, x, entities):
    names, instrumented = [f"x{k}" for k in range(x.shape[1])], np.ones(x.shape[1], dtype=bool)
    return list(two_stage_strength(instruments, x, names, instrumented, entities).values())


def test_one_instrument_gives_the_squared_clustered_t_ratio():
    rng = np.random.default_rng(1)
    z, entities = rng.normal(size=400), Groups.of(np.arange(400) // 4)
    x = 0.3 * z + rng.normal(size=400) * np.abs(z)
    slope = z @ x / (z @ z)
    variance = (entities.sums(z * (x - slope * z)) ** 2).sum() / (z @ z) ** 2 * 400 / 399
    assert strength(z[:, None], x[:, None], entities) == pytest.approx([slope**2 / variance])


def test_useless_instruments_give_one_on_average_under_clustering():
    rng, entities = np.random.default_rng(2), Groups.of(np.arange(600) // 3)
    draws = [entities.expand(rng.normal(size=(200, 6))) for _ in range(200)]
    found = [strength(draw[:, 1:], draw[:, :1], entities)[0] for draw in draws]
    assert np.mean(found) == pytest.approx(1, abs=0.15)


def test_terms_that_move_together_are_weak_though_each_is_well_explained():
    rng, entities = np.random.default_rng(3), Groups.of(np.arange(500))
    z = rng.normal(size=(500, 3))
    x = z[:, :1] + rng.normal(size=(500, 2))
    assert strength(z, x[:, :1], entities)[0] > 100
    assert max(strength(z, x, entities)) < 4
