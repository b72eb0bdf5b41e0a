"""Ordinary studies that dynamic IV and GMM could get wrong in silence."""

import numpy as np
import pytest

import panelkit
from panelkit.estimators import lag_instruments
from panelkit.numerics import gmm
from tests.methods.dynamic.processes import AR1, ARX, LAG, dynamic_panel, fit, warns, with_holes
from tests.support import assert_same_fit, open_panel, with_frame

PANEL = dynamic_panel(6, n=300, periods=7, beta=1)
HOLED = with_holes(PANEL)


@pytest.mark.parametrize("dummies", [False, True])
def test_a_category_of_periods_is_the_period_dummies(dummies):
    expected = fit(HOLED, "system_gmm", time_dummies=True)
    written = fit(HOLED, "system_gmm", ARX + " + C(t)", time_dummies=dummies)
    assert written.estimate == pytest.approx(expected.estimate)
    assert written.std_error == pytest.approx(expected.std_error)


@pytest.mark.parametrize(
    "method", ["difference_gmm", "system_gmm", "anderson_hsiao", "difference_3sls"]
)
def test_a_term_that_varies_only_over_time_gives_way_to_the_dummies(method):
    result = fit(PANEL, method, ARX + " + I(t^2)", time_dummies=True)
    assert result.estimate == pytest.approx(fit(PANEL, method, time_dummies=True).estimate)
    assert warns(result, "I(t^2)")


@pytest.mark.parametrize("method", ["difference_gmm", "anderson_hsiao", "difference_3sls"])
def test_the_earlier_row_of_a_difference_may_lie_outside_where(method):
    """Missing values of x cut the same equations, and leave the same instruments."""
    cut = with_frame(PANEL, PANEL.frame.assign(x=PANEL.frame.x.mask(PANEL.frame.t < 4)))
    result = fit(PANEL, method, where="t >= 5", time_dummies=True)
    assert result.n_obs == 900
    assert result.estimate == pytest.approx(fit(cut, method, time_dummies=True).estimate)
    assert result.n_obs + sum(result.dropped_rows.values()) == PANEL.n_obs


def test_a_system_has_levels_only_inside_where():
    result = fit(PANEL, "system_gmm", where="t >= 5", time_dummies=True)
    assert (result.n_obs, result.rows.t.min()) == (900, 5)
    # Lags for three differences, three lagged differences, x, and a constant for four periods.
    assert result.statistics["n_instruments"] == (3 + 4 + 5) + 3 + 1 + 4


@pytest.mark.parametrize("transformation", ["difference", "orthogonal"])
def test_a_level_instrument_is_one_collapsed_lag(transformation):
    options = {"transformation": transformation, "collapse": True}
    given = fit(
        HOLED, "difference_gmm", gmm={"y": [3, 4]}, level_instruments=["lag(y, 2)"], **options
    )
    expected = fit(HOLED, "difference_gmm", gmm={"y": [2, 4]}, **options)
    assert given.estimate == pytest.approx(expected.estimate)
    assert given.std_error == pytest.approx(expected.std_error)


def test_level_instruments_serve_the_differences_of_a_system_and_of_anderson_hsiao():
    plain = fit(PANEL, "system_gmm")
    more = fit(PANEL, "system_gmm", level_instruments=["v"])
    assert more.statistics["n_instruments"] == plain.statistics["n_instruments"] + 1
    assert more.parts["hansen_level_instruments"].df == 1
    options = {"gmm": {"y": [2, 2]}, "collapse": True, "steps": 1, "first_step": "identity"}
    expected = fit(PANEL, "difference_gmm", level_instruments=["v"], **options)
    result = fit(PANEL, "anderson_hsiao", level_instruments=["v"])
    assert result.estimate == pytest.approx(expected.estimate)
    assert result.parts["hansen"].statistic == pytest.approx(expected.parts["hansen"].statistic)
    assert warns(fit(PANEL, "anderson_hsiao", level_instruments=["lag(y)"]), "two periods back")


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("anderson_hsiao", {}),
        ("dynamic_random_effects", {"estimator": "gls", "vcov": "none"}),
        ("dynamic_random_effects", {"estimator": "conditional_gls", "vcov": "none"}),
        ("transformed_likelihood", {"estimator": "minimum_distance", "vcov": "none"}),
    ],
)
def test_a_weak_first_step_warns_and_a_strong_one_does_not(method, options):
    wages = open_panel("wagepan", "nr", "year")
    weak = fit(wages, method, "lwage ~ lag(lwage, 1) + union", **options)
    assert warns(weak, "weak")
    assert weak.statistics["first_stage_f"] < 1
    assert not fit(dynamic_panel(1, n=1500, beta=1), method, **options).warnings


def test_lags_of_a_persistent_series_are_weak():
    assert warns(fit(dynamic_panel(1, lags=(0.9,)), "difference_gmm", AR1), "weak")


def test_strength_is_the_same_under_both_transformations():
    found = [
        fit(PANEL, "difference_gmm", AR1, transformation=one).statistics["first_stage_f"]
        for one in ("difference", "orthogonal")
    ]
    assert found[0] == pytest.approx(found[1])


def test_a_system_says_when_an_exogenous_term_is_related_to_the_effects():
    frame = PANEL.frame
    related = with_frame(
        PANEL, frame.assign(x=frame.x + 0.3 * frame.groupby("id").y.transform("mean"))
    )
    assert warns(fit(related, "system_gmm"), "effects seem related to x")
    assert "hansen_effects" not in fit(related, "system_gmm", exogenous_in="differences").parts
    tests = [
        fit(dynamic_panel(seed, beta=1), "system_gmm").parts["hansen_effects"] for seed in range(60)
    ]
    assert 0.6 < np.mean([one.statistic for one in tests]) < 1.5


def test_the_factor_for_many_instruments_gives_the_same_fit(monkeypatch):
    panel = with_holes(dynamic_panel(7, n=12, periods=16, beta=1))
    expected = fit(panel, "system_gmm", steps=1, predetermined=["x"])
    monkeypatch.setattr(gmm, "_MANY_MOMENTS", 0)
    assert_same_fit(fit(panel, "system_gmm", steps=1, predetermined=["x"]), expected)


def test_the_limit_on_instruments_is_memory(monkeypatch):
    monkeypatch.setattr(lag_instruments, "memory_budget", lambda: 100_000)
    with pytest.raises(panelkit.PanelkitError, match=r"15 instruments.*memory.*collapse"):
        fit(PANEL, "difference_gmm")
    assert fit(PANEL, "difference_gmm", collapse=True).converged


@pytest.mark.parametrize(
    ("method", "formula"),
    [
        ("anderson_hsiao", ARX),
        ("difference_3sls", ARX),
        ("transformed_likelihood", ARX),
        ("dynamic_random_effects", ARX),
        ("bias_corrected_within", AR1),
    ],
)
def test_a_lag_under_another_name_is_the_lag(method, formula):
    panel = with_frame(PANEL, PANEL.frame.assign(before=PANEL.frame.groupby("id").y.shift()))
    hidden = fit(panel, method, formula.replace(LAG, "before"))
    assert hidden.estimate["before"] == pytest.approx(fit(panel, method, formula).estimate[LAG])


def test_an_idle_lag_is_rejected_at_its_level_by_the_adjusted_test():
    panels = (dynamic_panel(seed, n=300, effect=0) for seed in range(120))
    tests = [panelkit.run_test(one, "lag_length", formula="y ~ 1", max_lags=3) for one in panels]
    assert np.mean([one.parts["lag2"].p_value < 0.05 for one in tests]) > 0.1
    assert (
        np.mean([one.parts["lag2"].statistics["adjusted_p_value"] < 0.05 for one in tests]) < 0.08
    )
    assert np.mean([one.statistics["adjusted_lags"] == 1 for one in tests]) > 0.8
