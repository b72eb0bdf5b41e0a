"""Where a textbook figure is poor, a warning says so and the remedy works."""

import numpy as np
import pytest

from panelkit import PanelkitError, fit, run_test
from tests.support import panel_of


def persistent(generator, shape, rho):
    series = generator.normal(size=(shape[0], shape[1] + 20))
    for period in range(1, series.shape[1]):
        series[:, period] += rho * series[:, period - 1]
    return series[:, 20:]


def static(seed, shape, rho=0.0):
    generator = np.random.default_rng(seed)
    x = 1 + persistent(generator, shape, 0.6)
    return panel_of(y=x + persistent(generator, shape, rho), x=x)


def dynamic(seed, shape):
    return panel_of(y=persistent(np.random.default_rng(seed), shape, 0.5))


def correcting(seed, shape=(40, 25)):
    generator = np.random.default_rng(seed)
    x, y = generator.normal(size=(2, shape[0], shape[1] + 20))
    x = x.cumsum(axis=1)
    for period in range(1, y.shape[1]):
        y[:, period] += 0.6 * y[:, period - 1] + 0.4 * x[:, period]
    return panel_of(y=y[:, 20:], x=x[:, 20:])


def warns(result, words):
    return any(words in text for text in result.warnings)


def test_the_score_net_of_leverage_has_the_mean_of_its_distribution():
    results = [
        run_test(static(seed, (150, 5)), "coefficient_variation", formula="y ~ x", against="time")
        for seed in range(150)
    ]
    adjusted = np.mean([result.statistics["adjusted_statistic"] for result in results])
    assert adjusted == pytest.approx(1, abs=0.35)  # three standard errors of a mean of χ²(1)
    assert np.mean([result.statistic for result in results]) > 2
    assert warns(results[0], "adjusted_p_value")
    assert not run_test(static(0, (300, 4)), "coefficient_variation", formula="y ~ x").warnings


@pytest.mark.parametrize("method", ["pesaran_yamagata", "swamy_test"])
def test_slope_tests_warn_of_serial_errors(method):
    assert warns(run_test(static(1, (20, 40), 0.5), method, formula="y ~ x"), "serially")
    assert not run_test(static(1, (20, 40)), method, formula="y ~ x").warnings


def test_the_bias_of_a_lag_is_named_where_it_matters():
    options = {"method": "mean_group", "formula": "y ~ lag(y, 1)"}
    short = fit(dynamic(0, (400, 25)), **options)
    assert warns(short, "roughly -0.09")
    assert short.estimate["lag(y, 1)"] == pytest.approx(0.4, abs=0.02)
    assert not warns(fit(dynamic(0, (400, 25)), **options, bias_correction="jackknife"), "biased")
    assert not warns(fit(dynamic(0, (10, 600)), **options), "biased")
    assert warns(fit(dynamic(0, (400, 25)), "swamy", formula="y ~ lag(y, 1)"), "biased")


def test_the_jackknife_removes_the_bias_of_the_adjustment():
    panel, options = correcting(0, (300, 25)), {"method": "pooled_mean_group", "formula": "y ~ x"}
    plain, corrected = fit(panel, **options), fit(panel, **options, bias_correction="jackknife")
    assert plain.estimate["adjustment"] < -0.46
    assert warns(plain, "bias_correction: jackknife")
    assert warns(plain, "vcov: bootstrap")
    assert corrected.estimate["adjustment"] == pytest.approx(-0.4, abs=0.03)
    assert corrected.estimate["x"] == plain.estimate["x"]
    assert not warns(corrected, "biased")
    with pytest.raises(PanelkitError, match="halves"):
        fit(correcting(0), **options, bias_correction="jackknife", where="id > 1 or t < 8")


def test_a_system_warns_when_its_entities_are_many_for_the_periods():
    assert warns(fit(static(0, (10, 30)), "unit_sur", formula="y ~ x"), "too small")
    assert not fit(static(0, (3, 60)), "unit_sur", formula="y ~ x").warnings


def test_the_score_test_of_linearity_keeps_its_size_and_finds_a_curve():
    def linearity(seed, curve=0.0, draw="normal"):
        generator = np.random.default_rng(seed)
        z, (x, noise) = getattr(generator, draw)(size=(200, 5)), generator.normal(size=(2, 200, 5))
        panel = panel_of(y=x + z + curve * z**2 + noise, x=x, z=z)
        return fit(panel, "partially_linear", formula="y ~ x", smooth=["z"]).parts["linearity"]

    tests = [linearity(seed) for seed in range(60)]
    assert np.mean([test.statistics["adjusted_statistic"] for test in tests]) == pytest.approx(
        5, abs=1
    )
    assert np.mean([test.statistic for test in tests]) > 7
    assert warns(tests[0], "adjusted_p_value")
    assert not linearity(0, draw="uniform").warnings
    assert linearity(0, curve=0.3).statistics["adjusted_p_value"] < 0.001
