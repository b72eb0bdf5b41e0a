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
    return Panel(frame[generator.random(len(frame)) > 0.1], entity="id", time="t")


PANEL = plants()
TWOWAY = {"method": "within", "effects": "twoway"}
MODELS = [
    ("x + C(g)", {"method": "pooled", "vcov": "robust", "time_dummies": True}),
    ("C(g) + C(state):x + I(t - 2000) + C(t)", {"method": "pooled", "weights": "w"}),
    ("C(g, 3) + x + C(state) + state", {"method": "within", "vcov": "cluster"}),
    ("x + C(id):t", {**TWOWAY, "vcov": {"type": "cluster", "by": "g"}}),
    ("C(cell) + x", {**TWOWAY, "vcov": {"type": "cluster", "by": ["id", "g"]}, "weights": "w"}),
    ("x + C(g)", {**TWOWAY, "vcov": "robust", "weights": "w", "weight_type": "frequency"}),
    ("x + C(g)", {**TWOWAY, "absorb": ["shop", {"by": "id", "slopes": ["t"]}], "vcov": "cluster"}),
    ("x + C(g)", {**TWOWAY, "vcov": {"type": "wild_bootstrap", "by": "state"}, "replications": 99}),
    ("x + C(g)", {**TWOWAY, "vcov": "bootstrap", "replications": 4}),
]


def both_ways(monkeypatch, terms, options):
    dense = fit(PANEL, formula=f"y ~ {terms}", **options)
    monkeypatch.setattr(design, "_LEAST_SPARSE_CELLS", 0)
    monkeypatch.setattr(design, "_LEAST_SPARSE_COLUMNS", 1)
    filled, toarray = [], SparseColumns.toarray

    def spy(columns):
        filled.append(columns.shape[1])
        return toarray(columns)

    monkeypatch.setattr(SparseColumns, "toarray", spy)
    sparse = fit(PANEL, formula=f"y ~ {terms}", **options)
    is_filled = max(filled, default=0) > 1
    assert (sparse.terms, sparse.warnings) == (dense.terms, dense.warnings)
    assert_allclose(sparse.coefficients, dense.coefficients, rtol=1e-8, atol=1e-10)
    assert_allclose(sparse.covariance_matrix, dense.covariance_matrix, rtol=1e-7, atol=1e-11)
    assert sparse.p_value == pytest.approx(dense.p_value, nan_ok=True)
    assert sparse.statistics == pytest.approx(dense.statistics, nan_ok=True)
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
    ],
)
def test_near_collinearity_and_other_estimators_take_the_dense_way(terms, options, monkeypatch):
    assert both_ways(monkeypatch, terms, options)
