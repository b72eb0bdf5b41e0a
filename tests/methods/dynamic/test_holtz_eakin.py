"""Holtz-Eakin's test for effects, and the tests of lag length."""

import numpy as np
import pytest

import panelkit
from tests.methods.dynamic.processes import dynamic_panel, warns, with_holes

PANEL = dynamic_panel(1, n=500, periods=7)


def effects(panel=PANEL, formula="y ~ 1", **options):
    return panelkit.run_test(panel, "holtz_eakin", formula=formula, **options)


def lags(panel=PANEL, formula="y ~ 1", **options):
    return panelkit.run_test(panel, "lag_length", formula=formula, **options)


def test_size_is_right_without_effects():
    panels = (dynamic_panel(seed, n=500, periods=7, effect=0, beta=1) for seed in range(200))
    p_values = np.array([effects(with_holes(one, 0.05), "y ~ x").p_value for one in panels])
    assert 0.015 <= np.mean(p_values < 0.05) <= 0.10
    assert 0.44 < p_values.mean() < 0.56


def test_effects_are_found_only_with_more_covariances_than_lags():
    assert effects(lags=2).p_value < 1e-4
    powerless = effects(lags=2, covariances=2)
    assert powerless.p_value > 0.01
    assert warns(powerless, "covariances")


def test_first_period_is_a_where_on_the_equations():
    late = effects(first_period=5)
    assert late.statistic == pytest.approx(effects(where="t >= 4").statistic)
    assert late.df == 3 + 3


def test_a_trend_by_entity_is_absorbed_in_differences():
    result = effects(formula="y ~ I(t + z)")
    assert "I(t + z)" in result.parts["levels"].terms
    assert "I(t + z)" not in result.parts["differenced"].terms
    assert result.df == effects().df


def test_a_redundant_moment_is_not_counted():
    assert effects(formula="y ~ t", time_dummies=False).statistics["df_differenced"] == 12


def test_a_moment_lost_to_rounding_draws_a_warning():
    assert warns(effects(formula="y ~ I(x + 4e6)"), "lost to rounding")
    assert not effects(formula="y ~ I(t + 2000)", time_dummies=False).warnings


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"first_period": 2}, "periods that can have"),
        ({"formula": "y ~ lag(y, 1)"}, "adds the outcome's lags"),
        ({"lags": 5, "where": "t < 7"}, "periods"),
        ({"where": "id < 12"}, "singular"),
        ({"covariances": 1}, "at least 2"),
    ],
)
def test_effects_refusals(options, words):
    with pytest.raises(panelkit.PanelkitError, match=words):
        effects(**options)


@pytest.mark.parametrize("time_dummies", [True, False])
def test_the_reduced_form_has_one_lag_more(time_dummies):
    panel = dynamic_panel(2, n=8000, periods=9, lags=(0.4, 0.2))
    options = {"max_lags": 4, "level": 0.001, "time_dummies": time_dummies}
    assert lags(panel, form="differenced", **options).statistics["selected_lags"] == 2
    assert lags(panel, **options).statistics["selected_lags"] == 3


def test_a_surplus_lag_is_rejected_at_about_the_level():
    panels = (dynamic_panel(seed, n=1000, effect=0.5) for seed in range(120))
    found = [lags(panel, max_lags=2, form="differenced").parts for panel in panels]
    for name in ("lag2", "unrestricted"):
        assert 0.4 < np.mean([parts[name].p_value for parts in found]) < 0.6


def test_without_dynamics_no_lag_is_selected():
    result = lags(dynamic_panel(3, n=900, lags=(0,)), max_lags=2, form="differenced", level=0.01)
    assert result.statistics["selected_lags"] == 0
    assert result.statistic == result.parts["lag1"].statistic


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"formula": "y ~ x", "max_lags": 1}, "y ~ 1"),
        ({"max_lags": 6}, "periods"),
        ({"max_lags": 2, "where": "id < 12"}, "singular"),
    ],
)
def test_lag_length_refusals(options, words):
    with pytest.raises(panelkit.PanelkitError, match=words):
        lags(**options)
