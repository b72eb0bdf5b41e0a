"""Bias corrections of the within estimator."""

import numpy as np
import pytest

import panelkit
from panelkit.estimators.nickell import within_limit
from tests.methods.dynamic.processes import (
    AR1,
    ARX,
    LAG,
    assert_calibrated,
    dynamic_panel,
    fit,
    warns,
    with_holes,
)

METHOD = "bias_corrected_within"
PANEL = dynamic_panel(1, periods=8, beta=1)


def test_nickells_bias_has_its_closed_forms():
    assert within_limit(0.3, 2) - 0.3 == pytest.approx(-1.3 / 2)
    assert within_limit(0.3, 3) - 0.3 == pytest.approx(-2.3 * 1.3 / (2 * 3.3))
    assert within_limit(0.5, 10) - 0.5 == pytest.approx(-0.162, abs=5e-4)


@pytest.mark.parametrize(
    ("periods", "n", "options"),
    [(5, 300, {"bias_correction": "nickell", "vcov": "cluster"}), (61, 20, {"effects": "twoway"})],
)
def test_estimates_and_errors_are_calibrated(periods, n, options):
    panels = (dynamic_panel(seed, n=n, periods=periods) for seed in range(120))
    assert_calibrated([fit(panel, METHOD, AR1, **options) for panel in panels], {LAG: 0.5})


def test_the_large_sample_variance_is_flagged_where_it_fails():
    result = fit(PANEL, METHOD, AR1)
    assert result.std_error[LAG] ** 2 == pytest.approx((1 - result.estimate[LAG] ** 2) / 1400)
    assert warns(result, "only 7 periods")
    trending = fit(dynamic_panel(1, trend=5), METHOD, AR1)
    assert np.isnan(trending.std_error[LAG])
    assert warns(trending, "not be stationary")


def test_the_jackknife_averages_both_splits_of_an_odd_span():
    def within(**options):
        return fit(PANEL, "within", effects="twoway", **options)

    halves = [within(where=one).coefficients for one in ("t <= 4", "t > 4", "t <= 5", "t > 5")]
    whole = within(vcov="cluster", small_sample="plm")
    result = fit(PANEL, METHOD, effects="twoway", bias_correction="jackknife")
    assert result.coefficients == pytest.approx(2 * whole.coefficients - np.mean(halves, axis=0))
    assert result.std_error == pytest.approx(whole.std_error)
    assert warns(fit(with_holes(PANEL), METHOD, bias_correction="jackknife"), "unbalanced")


@pytest.mark.parametrize(
    ("panel", "formula", "options", "words"),
    [
        (PANEL, ARX, {}, "jackknife"),
        (with_holes(PANEL), AR1, {}, "balanced"),
        (dynamic_panel(1, trend=5), AR1, {"bias_correction": "nickell"}, "No stationary process"),
        (PANEL, ARX, {"bias_correction": "jackknife", "where": "t < 5"}, "four usable"),
        (PANEL, ARX + " + I(t > 6)", {"bias_correction": "jackknife"}, "Half of the periods"),
    ],
)
def test_refusals(panel, formula, options, words):
    with pytest.raises(panelkit.PanelkitError, match=words):
        fit(panel, METHOD, formula, **options)


@pytest.mark.parametrize(("periods", "words"), [(8, "leaves a bias"), (17, "adds noise"), (40, "")])
def test_the_jackknife_warns_by_the_length_of_the_panel(periods, words):
    panel = dynamic_panel(1, n=80, periods=periods)
    result = fit(panel, "bias_corrected_within", AR1, bias_correction="jackknife")
    assert warns(result, words) if words else not result.warnings
