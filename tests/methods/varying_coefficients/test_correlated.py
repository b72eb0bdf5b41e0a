"""Mean effects when coefficients are related to the regressors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from panelkit import PanelkitError, fit
from tests.methods.varying_coefficients.simulated import (
    coverage,
    gls,
    has_warning,
    matrix_of,
    random_coefficients,
    with_holes,
)
from tests.support import panel_of

METHOD = "correlated_random_coefficients"


def related(seed, n, periods):
    """The mean slope is 1, and the within estimator tends to 1.154."""
    random = np.random.default_rng(seed)
    slope, (shocks, noise) = random.uniform(0.5, 1.5, (n, 1)), random.normal(size=(2, n, periods))
    x = slope * (1 + shocks)
    return panel_of(y=slope * x + 0.1 * noise, x=x), slope.mean()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"degree": 2},
        {"estimator": "fgls"},
        {"estimator": "kernel", "vcov": "none"},
        {"estimator": "kernel", "local_degree": 1, "vcov": "none"},
    ],
)
def test_the_mean_effect_is_recovered_where_within_is_biased(options):
    panel, truth = related(1, 300, 150)
    assert fit(panel, "within", formula="y ~ x").estimate["x"] > truth + 0.13
    assert fit(panel, METHOD, formula="y ~ x", **options).estimate["x"] == pytest.approx(
        truth, abs=0.04
    )


@pytest.mark.parametrize("estimator", ["ols", "fgls"])
def test_intervals_cover_although_centring_dominates_the_error(estimator):
    def draw(seed):
        random = np.random.default_rng(seed)
        x = random.normal(size=(80, 8)) + random.normal(size=(80, 1))
        slope = 1 + x.mean(axis=1, keepdims=True) + random.normal(0, 0.3, (80, 1))
        panel = panel_of(y=slope * x + random.normal(size=x.shape), x=x)
        return fit(panel, METHOD, formula="y ~ x", estimator=estimator)

    assert 0.9 <= coverage([draw(seed) for seed in range(150)], "x", 1) <= 0.99


def test_all_periods_conditions_on_each_value():
    panel = random_coefficients(n=40, periods=3)
    result, frame = fit(panel, METHOD, formula="y ~ x", conditioning="all_periods"), panel.frame
    history = frame.x.to_numpy().reshape(40, 3)
    centred, x = np.repeat(history - history.mean(axis=0), 3, axis=0), matrix_of(frame, "x")
    columns = np.hstack([np.ones_like(x), x, centred, x * centred])
    both = np.append(result.coefficients, result.parts["interactions"].coefficients)
    assert_allclose(both, np.linalg.lstsq(columns, frame.y, rcond=None)[0])


def test_fgls_equals_dense_gls():
    panel = with_holes(random_coefficients(n=20, spread=1.5))
    frame, own = panel.frame, fit(panel, "unit_regressions", formula="y ~ x").parts.values()
    means = frame.groupby("id").x.mean().to_numpy()
    traits = np.column_stack([np.ones(20), means - means.mean()])
    left = (np.eye(20) - traits @ np.linalg.pinv(traits)) @ [part.coefficients for part in own]
    dispersion = left.T @ left / 18 - np.mean([part.covariance_matrix for part in own], axis=0)
    x, units = matrix_of(frame, "Intercept", "x"), frame.id.to_numpy() - 1
    variances = np.array([part.statistics["sigma_error"] ** 2 for part in own])
    covariance = x @ dispersion @ x.T * (units[:, None] == units) + np.diag(variances[units])
    values, _ = gls(np.hstack([x, x * traits[units, 1:]]), frame.y, covariance)
    assert_allclose(fit(panel, METHOD, formula="y ~ x", estimator="fgls").coefficients, values[:2])


def test_local_linear_equals_weighted_least_squares_at_each_entity():
    panel = with_holes(random_coefficients())
    frame, x = panel.frame, matrix_of(panel.frame, "Intercept", "x", "w")
    means = frame.groupby("id")[["x", "w"]].mean().to_numpy()
    local = []
    for point in means:
        offsets = (means - point)[frame.id - 1]
        root = np.exp(-0.25 * ((offsets / [0.4, 0.6]) ** 2).sum(axis=1))
        columns = np.hstack([x, x * offsets[:, :1], x * offsets[:, 1:]]) * root[:, None]
        local.append(np.linalg.lstsq(columns, frame.y * root, rcond=None)[0][:3])
    options = {"estimator": "kernel", "local_degree": 1, "bandwidth": [0.4, 0.6], "vcov": "none"}
    result = fit(panel, METHOD, formula="y ~ x + w", **options)
    assert_allclose(result.coefficients, np.mean(local, axis=0))


@pytest.mark.parametrize(
    ("bandwidth", "degree", "method"),
    [(1e6, 0, "pooled"), (1e-6, 0, "mean_group"), (1e-6, 1, "mean_group")],
)
def test_extreme_bandwidths(bandwidth, degree, method):
    panel = random_coefficients()
    options = {
        "estimator": "kernel",
        "bandwidth": bandwidth,
        "local_degree": degree,
        "vcov": "none",
    }
    expected = fit(panel, method, formula="y ~ x").estimate
    assert fit(panel, METHOD, formula="y ~ x", **options).estimate == pytest.approx(expected)


def instrumented(seed, n):
    instrument, driver, shock, noise = np.random.default_rng(seed).normal(size=(4, n, 1))
    x = instrument + shock
    return panel_of(y=(1 + driver + shock / 2) * x + noise, x=x, z1=instrument, z2=driver + 3)


INSTRUMENTAL = {"formula": "y ~ x", "estimator": "instrumental", "drivers": ["z2"]}


def test_instruments_recover_the_mean_effect_and_the_bootstrap_its_spread():
    options = {**INSTRUMENTAL, "instruments": ["z1"]}
    draws = [fit(instrumented(seed, 500), METHOD, vcov="none", **options) for seed in range(100)]
    values = np.ravel([one.coefficients for one in draws])
    result = fit(instrumented(1, 4500), METHOD, **options)  # nine times the size
    assert values.mean() == pytest.approx(1, abs=0.03)
    assert result.terms == ["x"]
    assert result.std_error["x"] == pytest.approx(values.std() / 3, rel=0.3)
    assert "99 samples" in result.details["covariance"]


def test_weak_instruments_are_flagged():
    result = fit(instrumented(1, 200), METHOD, instruments=["id"], vcov="none", **INSTRUMENTAL)
    assert has_warning(result, "weak")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bandwidth": 1}, "applies only"),
        ({"estimator": "kernel", "degree": 2}, "applies only"),
        ({"estimator": "kernel", "vcov": "cluster"}, "only `bootstrap`"),
        ({"estimator": "kernel", "bandwidth": [1, 2, 3]}, "one for each"),
        ({"estimator": "kernel", "bandwidth": 1e-6, "where": "t <= 2"}, "Raise `bandwidth`"),
        ({"estimator": "instrumental"}, "needs `instruments`"),
        ({"estimator": "instrumental", "instruments": ["z"]}, "do not identify"),
        ({"conditioning": "all_periods", "where": "id > 1 or t > 1"}, "balanced"),
        ({"conditioning": "all_periods"}, "too few"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(PanelkitError, match=words):
        fit(random_coefficients(), METHOD, formula="y ~ x + w", **options)
