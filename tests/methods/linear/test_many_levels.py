"""A category of many levels is kept sparse, and gives what its dense dummies give."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from panelkit import Panel, fit
from panelkit.numerics import reduced_system
from panelkit.numerics.sparse_columns import SparseColumns
from panelkit.sample import design


def plants():
    generator = np.random.default_rng(5)
    frame = pd.DataFrame({"id": np.repeat(np.arange(60), 12), "t": np.tile(np.arange(12), 60)})
    frame[["x", "u", "v"]] = generator.normal(size=(len(frame), 3))
    frame["g"], frame["shop"] = generator.integers([[25], [9]], size=(2, len(frame)))
    frame = frame.eval("state = id % 15\ncell = id % 4 * 12 + t\nw = 1 + id % 3 + t % 2")
    frame = frame.eval("post = t >= 4 + id % 12\ny = x + u + g / 10 + post\nt = t + 2000")
    frame = frame.eval("e = x + u + v\nz = x * v + v")
    frame["n"] = generator.poisson(np.exp(frame.x / 2 + frame.id % 2))
    return Panel(frame[generator.random(len(frame)) > 0.1], entity="id", time="t")


PANEL = plants()
TWOWAY = {"method": "within", "effects": "twoway"}
POISSON, NESTED = {"method": "poisson"}, {"method": "multilevel", "levels": ["state", "id"]}
IV = {"method": "panel_iv", "endogenous": ["e"], "instruments": ["v", "z", "I(v^3)"]}
BY_STATE = {"vcov": {"type": "wild_bootstrap", "by": "state"}, "replications": 99}
MODELS = [
    ("e + x + C(g)", {**IV, "effects": "twoway", "vcov": {"type": "cluster", "by": ["id", "t"]}}),
    ("C(g) + e + C(state) + x", {**IV, "endogenous": ["e", "x"], "vcov": "cluster"}),
    ("e + C(g)", {**IV, "estimator": "pooled", "weights": "w", "vcov": "robust"}),
    ("e + C(g)", {**IV, **BY_STATE, "instruments": ["v", "I(g == 3)"]}),
    ("x + C(g) + C(state)", {**NESTED, "estimator": "reml", "levels": ["id"]}),
    ("x + C(g) + state", {**NESTED, "vcov": {"type": "cluster", "by": "state"}}),
    ("x + C(g)", {"method": "pooled", "vcov": "robust", "time_dummies": True}),
    ("C(g) + C(state):x + I(t - 2000) + C(t)", {"method": "pooled", "weights": "w"}),
    ("C(g, 3) + x + C(state) + state", {"method": "within", "vcov": "cluster"}),
    ("x + C(id):t", {**TWOWAY, "vcov": {"type": "cluster", "by": "g"}}),
    ("C(cell) + x", {**TWOWAY, "vcov": {"type": "cluster", "by": ["id", "g"]}, "weights": "w"}),
    ("x + C(g)", {**TWOWAY, "vcov": "robust", "weights": "w", "weight_type": "frequency"}),
    ("x + C(g)", {**TWOWAY, "absorb": ["shop", {"by": "id", "slopes": ["t"]}], "vcov": "cluster"}),
    ("x + C(g)", {**TWOWAY, **BY_STATE}),
    ("x + C(g)", {**TWOWAY, "vcov": "bootstrap", "replications": 4}),
    ("n ~ x + C(g) + C(state)", {**POISSON, "effects": "twoway"}),
    ("n ~ x + C(g)", {**POISSON, "weights": "w", "exposure": "w", "vcov": "robust"}),
    ("n ~ x + C(id):t", {**POISSON, "effects": "entity"}),
    ("I(n * (g != 3)) ~ x + C(g)", {**POISSON, "effects": "twoway"}),
    ("I(n * (g != 0)) ~ x + C(g)", {**POISSON, "effects": "entity"}),
]


def both_ways(monkeypatch, terms, options):
    formula = terms if "~" in terms else f"y ~ {terms}"
    dense = fit(PANEL, formula=formula, **options)
    monkeypatch.setattr(design, "_LEAST_SPARSE_CELLS", 0)
    monkeypatch.setattr(design, "_LEAST_SPARSE_COLUMNS", 1)
    filled, toarray = [], SparseColumns.toarray

    def spy(columns):
        filled.append(columns.shape[1])
        return toarray(columns)

    monkeypatch.setattr(SparseColumns, "toarray", spy)
    sparse = fit(PANEL, formula=formula, **options)
    # A likelihood's scores by row are dense.
    is_filled = sum(width > 4 for width in filled) > (
        options["method"] in ("poisson", "multilevel")
    )
    assert (sparse.terms, sparse.warnings) == (dense.terms, dense.warnings)
    assert_allclose(sparse.coefficients, dense.coefficients, rtol=1e-8, atol=1e-10)
    assert_allclose(sparse.covariance_matrix, dense.covariance_matrix, rtol=1e-7, atol=1e-11)
    assert sparse.p_value == pytest.approx(dense.p_value, nan_ok=True)
    expected = {**dense.statistics, "iterations": None}
    assert {**sparse.statistics, "iterations": None} == pytest.approx(expected, nan_ok=True)
    for name, part in dense.parts.items():
        assert sparse.parts[name].statistic == pytest.approx(part.statistic)
        assert sparse.parts[name].statistics == pytest.approx(part.statistics)
    pd.testing.assert_frame_equal(sparse.rows, dense.rows, rtol=1e-7, atol=1e-7)
    return is_filled


@pytest.mark.parametrize(("terms", "options"), MODELS)
def test_sparse_dummies_are_never_filled_in(terms, options, monkeypatch):
    assert not both_ways(monkeypatch, terms, options)


def test_the_other_effects_may_be_found_by_iteration(monkeypatch):
    monkeypatch.setattr(reduced_system, "_DIRECT_LEVELS", 0)
    assert not both_ways(monkeypatch, "x + C(cell) + C(g)", {**TWOWAY, "absorb": "shop"})


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("x + I(x + v / 100000) + C(g)", TWOWAY),
        ("x + I(x + v / 3000) + C(g)", TWOWAY),
        ("x + C(g)", {**TWOWAY, "vcov": "driscoll_kraay"}),
        ("x + C(g)", {"method": "random_effects"}),
        ("e + C(g)", {**IV, "estimator": "g2sls"}),
        ("e + x", {**IV, "instruments": ["v", "C(g)"]}),
        ("e + x + I(x + u / 100000) + C(g)", IV),
        ("n ~ x + I(x + u / 100000) + C(g)", POISSON),
        ("x + I(x + v / 3000) + C(g)", NESTED),
    ],
)
def test_near_collinearity_and_other_estimators_take_the_dense_way(terms, options, monkeypatch):
    assert both_ways(monkeypatch, terms, options)
