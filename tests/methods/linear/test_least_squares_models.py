import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from panelkit import PanelkitError, fit
from tests.methods.linear.panels import FORMULA, arrays, changed, dummies, simulated, warns
from tests.support import errors_of, with_frame


@pytest.mark.parametrize("effects", ["entity", "time", "twoway"])
@pytest.mark.parametrize("weights", [None, "weight"])
def test_within_is_the_dummy_regression(effects, weights):
    panel = simulated(missing=0.2, time=1)
    panel = changed(panel, shop=np.random.default_rng(1).integers(0, 4, panel.n_obs))
    frame, (x, y) = panel.frame, arrays(panel, constant=False)
    keys = {"entity": ["id"], "time": ["t"], "twoway": ["id", "t"]}[effects]
    full = np.hstack([x, *(dummies(frame[key]) for key in [*keys, "shop"])])
    root = np.sqrt(frame["weight"].to_numpy()) if weights else np.ones(len(y))
    inverse = np.linalg.pinv(full * root[:, None], rcond=1e-11)
    coefficients = inverse @ (y * root)
    residuals, df = y - full @ coefficients, len(y) - np.linalg.matrix_rank(full)
    result = fit(panel, "within", formula=FORMULA, effects=effects, absorb="shop", weights=weights)
    assert_allclose(result.coefficients, coefficients[:2])
    variance = np.sum((residuals * root) ** 2) / df
    assert_allclose(result.covariance_matrix, variance * inverse[:2] @ inverse[:2].T)
    assert_allclose(result.rows["residual"], residuals, atol=1e-10)
    found = result.rows.filter(regex="(?<!total)_effect$")
    rebuilt = result.statistics["intercept"] + x @ result.coefficients + found.sum(axis=1)
    assert_allclose(rebuilt, result.rows["fitted"])
    assert_allclose(root**2 @ found.to_numpy(), 0, atol=1e-10)


def test_singletons_are_dropped_repeatedly_and_change_only_the_counts():
    frame = simulated().frame
    # Period 6 is left to entity 1 alone, which then has a single row.
    keep = np.where(frame["id"] == 1, frame["t"] >= 5, frame["t"] < 6)
    panel, options = with_frame(simulated(), frame[keep]), {"formula": FORMULA, "effects": "twoway"}
    kept, dropped = (fit(panel, "within", singletons=how, **options) for how in ("keep", "drop"))
    assert dropped.dropped_rows == {"alone in its group": 2}
    assert dropped.n_entities == kept.n_entities - 1
    assert_allclose(errors_of(dropped), errors_of(kept))


def test_zero_weights_drop_rows_and_negative_ones_are_refused():
    panel = simulated()
    result = fit(panel, "pooled", formula=FORMULA, weights="t > 1")
    assert result.dropped_rows == {"zero weight": 12}
    assert result.estimate == pytest.approx(
        fit(panel, "pooled", formula=FORMULA, where="t > 1").estimate
    )
    with pytest.raises(PanelkitError, match="negative"):
        fit(panel, "within", formula=FORMULA, weights="x")


def test_within_names_what_it_cannot_estimate():
    panel = simulated()
    assert fit(panel, "within", formula="y ~ x + z").dropped_terms == ("z",)
    with pytest.raises(PanelkitError, match="No term is left"):
        fit(panel, "within", formula="y ~ z")
    with pytest.raises(PanelkitError, match="degrees of freedom"):
        fit(panel, "within", formula=FORMULA, where="id <= 2 and t <= 2")
    assert warns(fit(panel, "within", formula="z ~ x"), "exactly")


@pytest.mark.parametrize(
    ("effects", "key", "vcov"),
    [
        ("entity", "id", "robust"),
        ("entity", "id", {"type": "cluster", "by": "region"}),
        ("time", "t", {"type": "driscoll_kraay", "lags": 1}),
        ("time", "t", {"type": "newey_west", "lags": 2}),
        ("time", "t", "panel_corrected"),
    ],
)
def test_between_is_pooled_on_the_means(effects, key, vcov):
    panel = simulated(periods=9, missing=0.3)
    means = panel.frame.groupby(key, as_index=False).mean()
    means = with_frame(panel, means.assign(**{"t" if key == "id" else "id": 1}))
    result = fit(panel, "between", formula=FORMULA, effects=effects, vcov=vcov)
    expected = fit(means, "pooled", formula=FORMULA, vcov=vcov)
    assert result.n_obs == panel.n_obs
    assert_allclose(result.covariance_matrix, expected.covariance_matrix)
    # The mean is that of the rows, and a likelihood of means compares with no other model's.
    for key in expected.statistics.keys() - {"outcome_mean", "n_parameters", "aic", "bic"}:
        assert result.statistics[key] == pytest.approx(expected.statistics[key]), key


def test_entity_means_have_no_time_dimension():
    panel = simulated(missing=0.3)
    robust, kernel = (
        fit(panel, "between", formula=FORMULA, vcov=vcov) for vcov in ("robust", "newey_west")
    )
    assert kernel.std_error == robust.std_error
    with pytest.raises(PanelkitError, match="does not suit"):
        fit(panel, "between", formula=FORMULA, vcov="panel_corrected")


def test_between_refuses_clusters_that_split_its_groups():
    with pytest.raises(PanelkitError, match="split"):
        fit(simulated(), "between", formula=FORMULA, effects="time", vcov="cluster")


def test_between_drops_a_term_whose_means_are_rounding_error():
    panel = simulated()
    panel = changed(panel, w=panel.frame["w"] - panel.frame.groupby("id")["w"].transform("mean"))
    assert fit(panel, "between", formula=FORMULA).dropped_terms == ("w",)


@pytest.mark.parametrize("where", [None, "t >= 3"])
@pytest.mark.parametrize("time_dummies", [False, True])
def test_first_difference_is_pooled_on_differences(where, time_dummies):
    panel, options = simulated(missing=0.2), {"where": where, "time_dummies": time_dummies}
    result = fit(panel, "first_difference", formula=FORMULA, vcov="cluster", **options)
    expected = fit(
        panel, "pooled", formula="diff(y) ~ diff(x) + diff(w)", vcov="cluster", **options
    )
    assert result.sample_key == expected.sample_key
    assert_allclose(result.coefficients, expected.coefficients)
    assert_allclose(errors_of(result), errors_of(expected))


def test_first_difference_equals_within_over_two_periods():
    panel, options = simulated(periods=2), {"formula": "y ~ x + I(w > 0) - 1", "time_dummies": True}
    result, expected = (fit(panel, method, **options) for method in ("first_difference", "within"))
    assert result.estimate == pytest.approx(expected.estimate)
    assert result.std_error == pytest.approx(expected.std_error)


def test_first_difference_skips_an_infinite_row_that_where_leaves_out():
    panel = simulated()
    panel = changed(panel, weight=panel.frame["weight"].where(panel.frame.index != 2, 0.0))
    result = fit(panel, "first_difference", formula="y ~ log(weight)", where="weight > 0")
    assert result.n_obs == 12 * 5 - 2


def test_a_small_within_fit_loads_no_heavy_module():
    code = """
import sys, pandas, panelkit
frame = pandas.DataFrame({"i": [1, 1, 1, 2, 2, 2], "t": [1, 2, 3] * 2, "x": [1, 4, 2, 8, 5, 7]})
panel = panelkit.Panel(frame.assign(y=frame.x ** 2), entity="i", time="t")
panelkit.fit(panel, "within", formula="y ~ x", vcov="cluster")
print([name for name in ("numba", "scipy.sparse", "scipy.optimize") if name in sys.modules])
"""
    output = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert output.stdout.strip() == "[]"


def test_an_infinite_value_that_starts_a_difference_is_refused_unless_left_out():
    panel = simulated()
    first = panel.frame["t"] == panel.frame["t"].min()
    panel = changed(panel, w=np.where(first, 0, np.exp(panel.frame["w"])))
    with pytest.raises(PanelkitError, match=r"log\(w\) is infinite"):
        fit(panel, "first_difference", formula="y ~ log(w)")
    assert fit(panel, "first_difference", formula="y ~ log(w)", where="w > 0").n_obs == 12 * 4


@pytest.mark.parametrize(
    ("method", "periods", "is_biased"),
    [
        ("within", 6, True),
        ("within", 40, False),
        ("first_difference", 40, True),
        ("random_effects", 6, True),
        ("mundlak", 6, True),
        ("pooled", 6, False),
    ],
)
def test_a_lagged_outcome_beside_entity_effects_is_warned_of(method, periods, is_biased):
    result = fit(simulated(periods=periods), method, formula="y ~ lag(y, 1) + x")
    assert warns(result, "lagged outcome") == is_biased
