"""The transformed likelihood: its global maximum, errors, and Hsiao's Monte Carlo design."""

import numpy as np
import pytest

import panelkit
from tests.methods.dynamic.processes import (
    AR1,
    ARX,
    LAG,
    assert_calibrated,
    assert_recovers,
    dynamic_panel,
    fit,
    warns,
    wide,
)
from tests.support import panel_of, with_frame

METHOD = "transformed_likelihood"


def likelihood_at(panel, h):
    """Hsiao's (4.5.9) for a pure autoregression, with everything but h concentrated out."""
    changes = np.diff(wide(panel, "y"))
    count, length = changes.shape
    omega = 2 * np.eye(length) - np.eye(length, k=1) - np.eye(length, k=-1)
    omega[0, 0] = h
    x = np.zeros((count, length, 2))
    x[:, 0, 0], x[:, 1:, 1] = 1, changes[:, :-1]
    root = np.linalg.inv(np.linalg.cholesky(omega))
    rss = np.linalg.lstsq((root @ x).reshape(-1, 2), (changes @ root.T).ravel())[1][0]
    spread = length * (np.log(2 * np.pi * rss / changes.size) + 1)
    return -count / 2 * (spread + np.log(np.linalg.det(omega)))


def test_the_maximum_is_global_and_its_bound_is_flagged():
    results = []
    for seed in range(25):
        panel = dynamic_panel(seed, n=30, periods=5, lags=(0.7,))
        results.append(result := fit(panel, METHOD, AR1))
        value, h = result.statistics["log_likelihood"], result.statistics["h"]
        assert value == pytest.approx(likelihood_at(panel, h))
        assert value >= max(likelihood_at(panel, one) for one in np.geomspace(1, 20, 30)) - 1e-8
        assert warns(result, "lower bound") == (h == 1)
    assert any(warns(one, "lower bound") for one in results)


def test_a_rival_peak_is_flagged():
    panel = dynamic_panel(38, n=20, periods=5)
    result = fit(panel, METHOD, AR1)
    at_bound, nearby = likelihood_at(panel, 1), likelihood_at(panel, 1.02)
    assert nearby < at_bound < result.statistics["log_likelihood"] < at_bound + 1.92
    assert warns(result, "second peak")


def test_errors_are_calibrated_for_slopes_and_dummies():
    panels = (dynamic_panel(seed, n=300, beta=1, trend=0.4) for seed in range(150))
    results = [fit(panel, METHOD, time_dummies=True) for panel in panels]
    assert_calibrated(results, {LAG: 0.5, "x": 1, "t[3]": 0.4, "t[6]": 1.6})


def test_minimum_distance_has_bootstrap_errors():
    result = fit(
        dynamic_panel(1, n=1500, beta=1), METHOD, estimator="minimum_distance", replications=40
    )
    assert_recovers(result, {LAG: 0.5, "x": 1})
    assert "bootstrap" in result.details["covariance"]


def test_constant_terms_go_and_a_missing_initial_regressor_is_flagged():
    panel = dynamic_panel(1, beta=1)
    result = fit(panel, METHOD, "y ~ z + x + lag(y, 1)")
    assert result.dropped_terms == ("z",)
    assert result.estimate == pytest.approx(fit(panel, METHOD).estimate)
    frame = panel.frame.assign(x=panel.frame.x.where(panel.frame.t > 1))
    assert warns(fit(with_frame(panel, frame), METHOD), "initial period lacks x")


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ x", {}, "needs the term lag"),
        ("y ~ lag(y, 1:2)", {}, r"Remove lag\(y, 2\)"),
        (ARX, {"estimator": "minimum_distance", "vcov": "classical"}, "bootstrap"),
        (ARX, {"where": "id <= 6"}, "too many for 6 entities"),
        (ARX, {"where": "t <= 2"}, "three periods"),
        (ARX, {"where": "t != 4"}, "gap"),
    ],
)
def test_refusals(formula, options, words):
    with pytest.raises(panelkit.PanelkitError, match=words):
        fit(dynamic_panel(1), METHOD, formula, **options)


def first_design(random):
    """Design 1 of Hsiao's (2014) Table 4.4, with standard normal effects and shocks."""
    alpha, mu = random.normal(size=(2, 50))
    shocks, news = random.normal(size=(2, 50, 57)) * np.array([1, 0.8])[:, None, None]
    x, y, xi = np.zeros((3, 50, 57))
    for time in range(1, 57):
        xi[:, time] = 0.5 * xi[:, time - 1] + news[:, time] + 0.5 * news[:, time - 1]
        x[:, time] = mu + 0.01 * time + xi[:, time]
        y[:, time] = alpha + 0.4 * y[:, time - 1] + 0.6 * x[:, time] + shocks[:, time]
    return panel_of(y=y[:, 51:], x=x[:, 51:])


@pytest.mark.parametrize(
    ("method", "options", "bias", "rmse"),
    [
        (METHOD, {}, -0.0006, 0.0769),
        ("difference_gmm", {"steps": 1, "gmm": {"x": "all"}}, -0.0698, 0.1124),
    ],
)
def test_published_monte_carlo_figures(method, options, bias, rmse):
    random = np.random.default_rng(1)
    results = (fit(first_design(random), method, **options) for _ in range(250))
    errors = np.array([result.estimate[LAG] - 0.4 for result in results])
    assert errors.mean() == pytest.approx(bias, abs=0.017)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(rmse, rel=0.15)


def test_intervals_that_miss_near_a_unit_root_come_with_a_warning():
    panels = (dynamic_panel(seed, n=300, lags=(0.8,)) for seed in range(40))
    fits = [fit(panel, "transformed_likelihood", AR1) for panel in panels]
    missed = [one for one in fits if abs(one.estimate[LAG] - 0.8) > 1.96 * one.std_error[LAG]]
    assert len(missed) > 4
    assert np.mean([bool(one.warnings) for one in missed]) > 0.7
