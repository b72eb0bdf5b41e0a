"""Large samples are worked in blocks, which small ones must stand in for here."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from panelkit import Panel, fit
from panelkit.numerics import (
    effect_pattern,
    group_passes,
    groups,
    least_squares,
    reduced_system,
    threads,
)


def trade():
    generator = np.random.default_rng(0)
    origin, to, t = np.indices((9, 9, 6)).reshape(3, -1)
    x, z, u = generator.normal(size=(3, len(t)))
    y = generator.poisson(np.exp(1 + x / 2 + np.sin(origin * t) + np.cos(to * origin) + u / 3))
    columns = {"origin": origin, "to": to, "t": t, "x": x, "z": z, "y": y, "w": 1 + to}
    frame = pd.DataFrame(columns).assign(id=9 * origin + to)
    return Panel(frame[generator.random(len(t)) > 0.1], entity="id", time="t")


GRAVITY = {"effects": "entity", "absorb": [["origin", "t"], ["to", "t"]], "vcov": "cluster"}


MODELS = [
    {"method": "within", "effects": "twoway", "vcov": "cluster", "weights": "w"},
    {"method": "within", **GRAVITY},
    {"method": "within", "effects": "twoway", "absorb": [{"by": "id", "slopes": ["t"]}]},
    {"method": "random_effects"},
    {"method": "poisson", **GRAVITY},
]


def as_if_large(monkeypatch):
    monkeypatch.setattr(group_passes, "BLOCK_ROWS", 100)
    for module in (groups, group_passes):
        monkeypatch.setattr(module, "LONG_PASS", 50)
    monkeypatch.setattr(least_squares, "_MANY_ROWS", 30)
    monkeypatch.setattr(least_squares, "_PRODUCT_ROWS", 70)
    monkeypatch.setattr(reduced_system, "_DIRECT_LEVELS", 20)
    monkeypatch.setattr(effect_pattern, "_PRODUCTS_PER_ROW", 0)


@pytest.mark.parametrize("options", MODELS)
def test_compiled_passes_change_no_digit(options, monkeypatch):
    as_if_large(monkeypatch)
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    monkeypatch.setattr(group_passes, "_ROWS_BEFORE_COMPILING", np.inf)
    plain = fit(trade(), formula="y ~ x + z", **options)
    monkeypatch.setattr(group_passes, "_ROWS_BEFORE_COMPILING", 0)
    for name in ("sums", "subtract", "scale"):
        monkeypatch.delattr(group_passes, name)
    assert fit(trade(), formula="y ~ x + z", **options).to_dict() == plain.to_dict()


def test_small_samples_never_load_the_compiled_passes(monkeypatch):
    monkeypatch.setattr(group_passes, "_ROWS_BEFORE_COMPILING", 0)
    assert group_passes.passes_for(group_passes.LONG_PASS - 1) is group_passes
    assert group_passes.passes_for(group_passes.LONG_PASS) is not group_passes


@pytest.mark.parametrize("options", MODELS)
def test_blocks_only_round_differently(options, monkeypatch):
    whole = fit(trade(), formula="y ~ x + z", **options)
    as_if_large(monkeypatch)
    alone = fit(trade(), formula="y ~ x + z", **options)
    assert_allclose(alone.coefficients, whole.coefficients, rtol=1e-10)
    assert_allclose(alone.covariance_matrix, whole.covariance_matrix, rtol=1e-7)
    same = {name: value for name, value in whole.statistics.items() if name != "iterations"}
    assert {name: alone.statistics[name] for name in same} == pytest.approx(same, rel=1e-9)


def test_threads_keep_the_callers_handling_of_errors(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        threads.in_threads(np.log, [1.0, 0.0])
