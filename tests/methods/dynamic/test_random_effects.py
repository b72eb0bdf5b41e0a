"""The dynamic random-effects model and the tests of its initial conditions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import panelkit
from panelkit.methods.dynamic._paths import Paths
from panelkit.methods.dynamic._paths_gls import joint_gls
from panelkit.methods.dynamic.dynamic_random_effects import Options
from panelkit.numerics.optimize import jacobian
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
    with_holes,
)
from tests.support import errors_of, open_panel, with_frame

METHOD, FORMULA = "dynamic_random_effects", ARX + " + z"
PANEL = dynamic_panel(1, n=1500, periods=5, beta=1, rho=0.7, trend=0.3)
TRUTH = {LAG: 0.5, "x": 1, "z": 0.7, "Intercept": 1.3, "t[4]": 0.6}


def paths():
    options = Options.parse({"formula": FORMULA, "time_dummies": True})
    return Paths(options.sample(PANEL), options)


@pytest.mark.parametrize(
    ("initial", "structure"),
    [("stationary", "components"), ("correlated", "components"), ("independent", "unrestricted")],
)
def test_derivatives_match_differences(initial, structure):
    likelihood = paths().maximize(initial, "projected", structure).likelihood
    point = likelihood.start(0.6)
    found = likelihood(point)
    assert_allclose(
        found.gradient, jacobian(lambda one: likelihood(one).value, point)[0], atol=1e-3
    )
    curvature = -jacobian(lambda one: likelihood(one).gradient, point)
    assert_allclose(found.information, curvature, rtol=1e-4, atol=1e-2)


@pytest.mark.parametrize("structure", ["components", "unrestricted"])
def test_gls_at_the_likelihoods_covariance_is_the_likelihoods_estimate(structure):
    found = paths().maximize("correlated", "projected", structure)
    system = found.likelihood.system
    wanted = system.coefficients(found.maximum.parameters)
    assert_allclose(joint_gls(system, found.error_covariance), wanted, atol=1e-7)


def test_the_likelihood_is_the_normal_density_of_the_paths():
    result = fit(PANEL, METHOD, initial_mean="common")
    first, sigma = result.parts["initial"], result.statistics
    later = result.rows["residual"].to_numpy().reshape(1500, 4)
    errors = np.column_stack([wide(PANEL, "y")[:, 0] - first.estimate["Intercept"], later])
    covariance = sigma["sigma_error"] ** 2 * np.eye(5) + sigma["sigma_entity"] ** 2
    covariance[0] = covariance[:, 0] = first.statistics["covariance"]
    covariance[0, 0] = first.statistics["variance"]
    squares = np.sum(errors @ np.linalg.inv(covariance) * errors)
    wanted = -(1500 * np.linalg.slogdet(2 * np.pi * covariance)[1] + squares) / 2
    assert result.statistics["log_likelihood"] == pytest.approx(wanted)


@pytest.mark.parametrize("covariance", ["components", "unrestricted"])
@pytest.mark.parametrize("estimator", ["ml", "gls", "conditional_gls"])
def test_every_estimator_recovers_the_truth(estimator, covariance):
    options = {"estimator": estimator, "covariance": covariance, "time_dummies": True}
    options |= {} if estimator == "ml" else {"replications": 25}
    result = fit(PANEL, METHOD, FORMULA, **options)
    assert_recovers(result, TRUTH)
    assert_recovers(result.parts["initial"], {"z": 1.4, "x[2]": 0})
    assert result.std_error[LAG] < 0.05


def test_errors_are_calibrated():
    results = [fit(dynamic_panel(seed, n=400, periods=5, beta=1), METHOD) for seed in range(70)]
    assert_calibrated(results, {LAG: 0.5, "x": 1, "Intercept": 1})


def test_the_outcomes_origin_and_units_do_not_matter():
    moved = with_frame(PANEL, PANEL.frame.assign(y=PANEL.frame.y * 1e4 + 1e8))
    before, after = (fit(panel, METHOD, initial="equilibrium") for panel in (PANEL, moved))
    assert after.estimate[LAG] == pytest.approx(before.estimate[LAG])
    assert_allclose(errors_of(after)[1:], errors_of(before)[1:] * [1, 1e4], rtol=1e-5)


def test_a_column_of_ones_stands_in_for_the_constant():
    result = fit(PANEL, METHOD, "y ~ I(z * 0 + 1) + lag(y, 1) + x - 1")
    assert_allclose(result.coefficients, fit(PANEL, METHOD).coefficients)


def test_without_effects_a_fixed_start_is_pooled_least_squares():
    panel = dynamic_panel(1, effect=0, ma=-0.3, lags=(0,), beta=3)
    result = fit(panel, METHOD, initial="fixed")
    assert result.statistics["sigma_entity"] == 0
    assert warns(result, "bound of zero")
    assert result.estimate == pytest.approx(fit(panel, "pooled").estimate)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"initial": "fixed", "initial_mean": "common"}, "applies only"),
        ({"initial": "stationary", "covariance": "unrestricted"}, "applies only"),
        ({"initial": "fixed", "estimator": "gls"}, "initial: correlated"),
        ({"estimator": "gls", "vcov": "classical"}, "bootstrap"),
        ({"where": "id <= 5"}, "fitted exactly"),
        ({"where": "id <= 9", "covariance": "unrestricted"}, "more than 9 entities"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(panelkit.PanelkitError, match=words):
        fit(PANEL, METHOD, **options)


def test_an_unbalanced_panel_is_refused():
    with pytest.raises(panelkit.PanelkitError, match="balanced"):
        fit(with_holes(PANEL), METHOD)


def conditions(panel, formula=ARX, **options):
    return panelkit.run_test(panel, "initial_conditions", formula=formula, **options)


@pytest.mark.slow
def test_true_initial_conditions_are_not_rejected_too_often():
    panels = (dynamic_panel(seed, n=500, periods=4, beta=1, trend=0.3) for seed in range(25))
    found = [conditions(panel, time_dummies=True).parts for panel in panels]
    assert max(parts["exogenous"].p_value for parts in found) < 0.001
    for name in ("equilibrium", "components", "common_mean"):
        assert 0.33 < np.mean([parts[name].p_value for parts in found]) < 0.67, name


def test_a_stationary_autoregression_passes_the_variance_test():
    result = conditions(dynamic_panel(2, n=2000), AR1)
    assert result.parts["stationary_variance"].p_value > 0.01
    assert "common_mean" not in result.parts


def test_a_higher_peak_at_a_unit_root_draws_a_warning():
    panel = open_panel("psid_hours_wages", "id", "year")
    formula = "lnhr ~ lag(lnhr, 1) + lnwg"
    result = fit(panel, "dynamic_random_effects", formula, covariance="unrestricted")
    assert result.estimate["lag(lnhr, 1)"] == pytest.approx(0.44175, abs=1e-5)
    assert warns(result, "6.68 higher at another peak, with a lag coefficient of 1.02")
