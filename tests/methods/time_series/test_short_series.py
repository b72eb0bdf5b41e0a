"""Estimators for many short series: their corrections, warnings and weights."""

import numpy as np
import pytest
from scipy.signal import lfilter

import panelkit
from tests.methods.time_series.processes import autoregression, system_panel, walks
from tests.support import assert_same_fit, panel_of, repeated_entities, with_frame

VAR = {"variables": ["y", "x"]}
LIML = {"formula": "y ~ lag(y, 1) + x", "endogenous": ["x"]}
RATIO = {**LIML, "estimator": "variance_ratio"}
LAG = "lag(y, 1)"


def says(result, words):
    return words in " ".join(result.warnings)


def t_ratios(results, term, truth):
    return np.array([(one.estimate[term] - truth) / one.std_error[term] for one in results])


def simultaneous(generator, entities, periods):
    """y = 0.5 y[-1] + x + u, where x is persistent and its shock is correlated with u."""
    values = autoregression(
        generator, [[0.5, 0.8], [0, 0.8]], entities, periods, shocks=[[3.0, 1.5], [1.5, 1.0]]
    )
    return system_panel(values)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("panel_var", {"estimator": "within"}),
        ("panel_var", {"estimator": "mean_group"}),
        ("global_var", {}),
    ],
)
def test_the_jackknife_removes_the_bias_that_draws_a_warning(method, options):
    panel = system_panel(autoregression(np.random.default_rng(1), 0.5 * np.eye(2), 150, 41))
    plain, corrected = (
        panelkit.fit(panel, method, bias_correction=one, **VAR, **options)
        for one in ("none", "jackknife")
    )
    assert t_ratios([plain], "x:lag(x, 1)", 0.5) < -2.5
    assert says(plain, "bias_correction: jackknife")
    assert abs(t_ratios([corrected], "x:lag(x, 1)", 0.5)) < 2
    assert not says(corrected, "bias")


def test_a_few_long_series_draw_no_warning_of_bias():
    panel = system_panel(autoregression(np.random.default_rng(1), 0.5 * np.eye(2), 4, 300))
    assert not panelkit.fit(panel, "panel_var", estimator="within", **VAR).warnings


def tied(generator, entities=12, periods=200):
    """x is a random walk, and y closes 0.4 of its distance from x in each period."""
    x, shocks = walks(generator, entities, periods), generator.standard_normal((entities, periods))
    y = np.zeros_like(x)
    for period in range(1, periods):
        y[:, period] = 0.6 * y[:, period - 1] + 0.4 * x[:, period - 1] + shocks[:, period]
    return panel_of(y=y, x=x)


@pytest.mark.parametrize("lags", [{}, {"lags": 3, "foreign_lags": 2}])
def test_a_global_var_of_full_rank_is_unrestricted(lags):
    panel = tied(np.random.default_rng(2), 4, 80)
    free, full = (
        panelkit.fit(panel, "global_var", **VAR, **lags, **one) for one in ({}, {"rank": 2})
    )
    assert full.estimate == pytest.approx(free.estimate)
    errors = free.parts["2"].std_error
    assert {term: full.parts["2"].std_error[term] for term in errors} == pytest.approx(errors)


def test_a_global_var_of_rank_one_recovers_its_relation():
    generator = np.random.default_rng(3)
    results = [
        panelkit.fit(tied(generator, 12, 400), "global_var", rank=1, **VAR) for _ in range(12)
    ]
    parts = [part for one in results for part in one.parts.values()]
    truth = {"relation1[x]": -1, "relation1[y_star]": 0, "loading1[y]": -0.4, "y:lag(x, 1)": 0.4}
    for term, value in truth.items():
        assert np.mean(np.abs(t_ratios(parts, term, value)) < 1.96) > 0.88, term
    assert results[0].statistics["max_modulus"] == pytest.approx(1)
    assert not says(results[0], "stable")


def test_a_global_var_of_rank_zero_is_in_differences():
    result = panelkit.fit(
        tied(np.random.default_rng(4), 4, 80), "global_var", rank=0, **VAR
    ).estimate
    assert (result["y:lag(y, 1)"], result["y:lag(x, 1)"]) == pytest.approx((1, 0))
    assert result["y:x_star"] == pytest.approx(-result["y:lag(x_star, 1)"])


def test_the_variance_ratio_is_least_at_its_estimate():
    panel = simultaneous(np.random.default_rng(5), 80, 5)
    result = panelkit.fit(panel, "dynamic_liml", bias_correction="none", **RATIO)
    y, x = (panel.frame[name].to_numpy().reshape(80, 5) for name in "yx")

    def ratio(slopes):
        errors, sums = y[:, 1:] - slopes[0] * y[:, :-1] - slopes[1] * x[:, 1:], np.zeros(2)
        for t in range(3):
            deviation = np.sqrt((3 - t) / (4 - t)) * (
                errors[:, t] - errors[:, t + 1 :].mean(axis=1)
            )
            instruments = np.column_stack([np.ones(80), y[:, : t + 1], x[:, : t + 1]])
            left = np.linalg.lstsq(instruments, deviation)[1][0]
            sums += deviation @ deviation - left, left
        return sums[0] / sums[1]

    least = result.statistics["variance_ratio"]
    assert ratio(result.coefficients) == pytest.approx(least)
    assert (
        min(ratio(result.coefficients + step) for step in 1e-3 * np.r_[np.eye(2), -np.eye(2)])
        > least
    )


@pytest.mark.slow
def test_the_variance_ratio_covers_where_gmm_does_not():
    generator = np.random.default_rng(6)
    panels = [simultaneous(generator, 100, 20) for _ in range(200)]
    fits = [panelkit.fit(panel, "dynamic_liml", **RATIO) for panel in panels]
    for term, value in {LAG: 0.5, "x": 1}.items():
        ratios = t_ratios(fits, term, value)
        assert abs(ratios.mean()) < 0.25
        assert np.mean(np.abs(ratios) < 1.96) > 0.9
    moments = [panelkit.fit(panel, "difference_gmm", steps=1, **LIML) for panel in panels[:20]]
    assert t_ratios(moments, "x", 1).mean() > 2


def test_prewhitening_mends_what_the_warning_names():
    generator, fits = np.random.default_rng(7), {False: [], True: []}
    for _ in range(8):
        values = generator.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], (100, 200))
        x, errors = values[..., 1].cumsum(axis=1), lfilter([1], [1, -0.6], values[..., 0])
        for prewhiten, found in fits.items():
            options = {"formula": "y ~ x", "estimator": "fmols", "prewhiten": prewhiten}
            found.append(
                panelkit.fit(panel_of(y=x + errors, x=x), "cointegrating_regression", **options)
            )
    assert all(says(one, "prewhiten: true") for one in fits[False])
    assert t_ratios(fits[False], "x", 1).mean() > 1.5
    assert abs(t_ratios(fits[True], "x", 1).mean()) < 1


def test_many_short_error_correction_models_warn():
    assert says(panelkit.fit(tied(np.random.default_rng(8), 20, 40), "panel_vecm", **VAR), "1/T")
    assert not panelkit.fit(tied(np.random.default_rng(8), 3, 200), "panel_vecm", **VAR).warnings


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("panel_var", {**VAR, "collapse": True}),
        ("panel_var", {**VAR, "steps": 1, "vcov": "classical", "where": "t > 4"}),
        (
            "panel_var",
            {**VAR, "estimator": "within", "vcov": "cluster", "bias_correction": "jackknife"},
        ),
        (
            "panel_var",
            {**VAR, "estimator": "transformed_likelihood", "vcov": "cluster", "time_dummies": True},
        ),
        ("panel_var", {**VAR, "estimator": "minimum_distance", "vcov": "none"}),
        ("dynamic_liml", {**LIML, "vcov": "cluster"}),
        ("dynamic_liml", {**RATIO, "vcov": "cluster", "max_lag": 3}),
        ("dynamic_liml", RATIO),
        ("cointegrating_regression", {"formula": "y ~ x"}),
    ],
)
def test_frequencies_repeat_entities(method, options):
    panel = simultaneous(np.random.default_rng(9), 120, 8)
    panel = with_frame(panel, panel.frame.assign(f=panel.frame.id % 3 + 1))
    counted = panelkit.fit(panel, method, weights="f", weight_type="frequency", **options)
    assert_same_fit(counted, panelkit.fit(repeated_entities(panel, "f"), method, **options), 1e-4)


@pytest.mark.parametrize(
    ("method", "options"),
    [("dynamic_liml", LIML), ("panel_var", {**VAR, "estimator": "transformed_likelihood"})],
)
def test_a_true_likelihood_has_a_sandwich_near_its_hessian(method, options):
    panel = simultaneous(np.random.default_rng(10), 4000, 7)
    classical, clustered = (
        panelkit.fit(panel, method, vcov=one, **options) for one in ("classical", "cluster")
    )
    assert clustered.std_error == pytest.approx(classical.std_error, rel=0.1)
    assert "aic" in classical.statistics


def test_the_variance_ratio_warns_of_period_effects_that_it_lacks():
    panel = simultaneous(np.random.default_rng(11), 300, 7)
    assert panelkit.fit(panel, "dynamic_liml", **RATIO).parts["anderson_rubin"].p_value > 0.01
    moved = with_frame(panel, panel.frame.assign(y=panel.frame.y + panel.frame.t % 3))
    assert says(panelkit.fit(moved, "dynamic_liml", **RATIO), "instruments are rejected")
    mended = panelkit.fit(
        moved, "dynamic_liml", **{**RATIO, "formula": LIML["formula"] + " + C(t)"}
    )
    assert not says(mended, "rejected")
    assert abs(t_ratios([mended], LAG, 0.5)) < 3
