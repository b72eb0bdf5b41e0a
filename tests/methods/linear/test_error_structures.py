import numpy as np
import pytest
from numpy.testing import assert_allclose

from panelkit import PanelkitError, fit
from tests.methods.linear.panels import (
    FORMULA,
    arrays,
    changed,
    dummies,
    gls,
    log_likelihood,
    simulated,
    warns,
)
from tests.support import errors_of


@pytest.mark.parametrize(
    ("errors", "shape", "effects", "missing"),
    [
        ("serial", (60, 4), "none", 0.1),
        ("serial", (60, 4), "entity", 0),
        ("cross_sectional", (4, 60), "none", 0.1),
        ("cross_sectional", (4, 60), "entity", 0),
    ],
)
def test_free_covariances_give_dense_gls(errors, shape, effects, missing):
    panel = simulated(0, *shape, missing=missing, time=0.5)
    first = fit(panel, "pooled" if effects == "none" else "within", formula=FORMULA).rows
    draws, inside = ("id", "t") if errors == "serial" else ("t", "id")
    wide = first.pivot(index=draws, columns=inside, values="residual").to_numpy()
    pairs, place = np.nanmean(wide[:, :, None] * wide[:, None, :], axis=0), first[inside] - 1
    covariance = pairs[np.ix_(place, place)] * (dummies(first[draws]) @ dummies(first[draws]).T)
    x, y = arrays(panel, constant=effects == "none")
    if effects == "entity":
        entities = dummies(first["id"])
        x, y = (values - entities @ np.linalg.pinv(entities) @ values for values in (x, y))
    precision = np.linalg.pinv(covariance, rcond=1e-10)
    bread = np.linalg.inv(x.T @ precision @ x)
    result = fit(panel, "feasible_gls", formula=FORMULA, errors=errors, effects=effects)
    assert_allclose(result.coefficients, bread @ x.T @ precision @ y)
    assert_allclose(result.covariance_matrix, bread)
    assert not result.warnings


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"errors": "cross_sectional"}, "positive definite"),
        ({"errors": "serial", "where": "id <= 4"}, "positive definite"),
        ({"errors": "serial", "effects": "entity", "where": "id + t > 2"}, "balanced"),
        ({"errors": "heteroscedastic_components", "effects": "entity"}, "applies only"),
        ({"effects": "entity", "where": "id > 1 or t == 1"}, r"zero for id\[1\]"),
        ({"errors": "cross_sectional", "vcov": "bootstrap"}, "resampled"),
    ],
)
def test_feasible_gls_refuses(options, words):
    with pytest.raises(PanelkitError, match=words):
        fit(simulated(), "feasible_gls", formula=FORMULA, **options)


def test_feasible_gls_warns_of_thin_evidence_and_a_negative_variance():
    frame = simulated().frame
    panel = changed(simulated(), y=frame["y"] - frame.groupby("id")["y"].transform("mean"))
    result = fit(panel, "feasible_gls", formula="y ~ w", errors="heteroscedastic_components")
    assert warns(result, "too small")
    assert warns(result, "negative")
    assert result.statistics["sigma_entity"] == 0


def ar1_covariance(panel, rho, error, effect):
    entities, times = dummies(panel.frame["id"]), panel.frame["t"].to_numpy()
    decay = rho ** np.abs(times[:, None] - times) / (1 - rho**2)
    return entities @ entities.T * (effect**2 + error**2 * decay)


def parameters_of(result):
    return np.array([result.statistics[name] for name in ("ar1", "sigma_error", "sigma_entity")])


@pytest.mark.parametrize("ar1", [0.6, -0.4, 0, "durbin_watson", "regression", "durbin"])
def test_ar1_random_effects_is_dense_gls_across_gaps(ar1):
    panel = simulated(periods=8, missing=0.2, rho=0.5)
    result = fit(panel, "ar1_errors", formula=FORMULA, ar1=ar1)
    coefficients, bread, squares = gls(
        *arrays(panel), ar1_covariance(panel, *parameters_of(result))
    )
    assert_allclose(result.coefficients, coefficients)
    assert_allclose(result.covariance_matrix, bread * squares / (panel.n_obs - 3))
    assert warns(result, "biased") == isinstance(ar1, str)


@pytest.mark.parametrize("options", [{}, {"ar1": 0.3}])
def test_ar1_ml_is_a_peak_of_the_dense_likelihood(options):
    panel = simulated(n=20, missing=0.2, rho=0.5)
    result = fit(panel, "ar1_errors", formula=FORMULA, estimator="ml", **options)
    found = parameters_of(result)

    def height(parameters):
        return log_likelihood(*arrays(panel), ar1_covariance(panel, *parameters))

    assert result.statistics["log_likelihood"] == pytest.approx(height(found), abs=1e-9)
    assert_allclose(result.covariance_matrix, gls(*arrays(panel), ar1_covariance(panel, *found))[1])
    for step in 1e-4 * np.eye(3)[len(options) :]:
        assert max(height(found + step), height(found - step)) < height(found)


def test_ar1_within_removes_the_effects_despite_gaps():
    panel, options = (
        simulated(missing=0.25),
        {"formula": FORMULA, "estimator": "within", "ar1": 0.7},
    )
    shifted = changed(panel, y=panel.frame["y"] + 100 * panel.frame["z"])
    result, other = (fit(one, "ar1_errors", **options) for one in (panel, shifted))
    assert_allclose(other.coefficients, result.coefficients)
    assert_allclose(errors_of(other), errors_of(result))
    assert result.n_obs == panel.n_obs - 12


def test_durbin_is_the_lagged_outcome_slope_of_within():
    panel = simulated(missing=0.1, rho=0.5)
    within = fit(panel, "within", formula="y ~ lag(y, 1) + lag(x, 0:1) + lag(w, 0:1)")
    result = fit(panel, "ar1_errors", formula=FORMULA, ar1="durbin")
    assert result.statistics["ar1"] == pytest.approx(within.coefficients[0])


@pytest.mark.parametrize(
    "options", [{"estimator": "ml"}, {"ar1": 0.6, "first_observation": "drop"}]
)
def test_ar1_recovers_its_parameters_in_a_short_panel(options):
    result = fit(simulated(n=4000, rho=0.6, effect=2), "ar1_errors", formula=FORMULA, **options)
    assert_allclose(parameters_of(result), [0.6, 1, 2], rtol=0.05)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"ar1": 1}, "less than 1"),
        ({"estimator": "ml", "ar1": "durbin"}, "itself"),
        ({"estimator": "within", "first_observation": "drop"}, "applies only"),
        ({"first_observation": "drop", "where": "t != 3"}, "gaps"),
        ({"where": "t <= 2"}, "Two periods"),
        ({"formula": "I(3^t + x) ~ w", "ar1": "durbin"}, "between -1 and 1"),
    ],
)
def test_ar1_errors_refuses(options, words):
    with pytest.raises(PanelkitError, match=words):
        fit(simulated(), "ar1_errors", **{"formula": FORMULA, **options})


@pytest.mark.parametrize("vcov", ["robust", "classical"])
def test_chamberlain_covers_the_slopes_and_its_test_has_the_right_size(vcov):
    ratios, rejections = [], []
    for seed in range(200):
        panel = simulated(seed, 600, 3, tied=1, rho=0.5, time=1)
        result = fit(panel, "chamberlain", formula="y ~ x + w + z", vcov=vcov)
        ratios.append((result.coefficients[:3] - [1, -0.5, 0]) / errors_of(result)[:3])
        rejections.append(result.parts["restrictions"].p_value < 0.05)
    assert result.terms[:4] == ["x", "w", "z", "x[1]"]
    assert result.parts["restrictions"].df == 3 * 7 - 9
    assert_allclose(np.mean(ratios, axis=0), 0, atol=0.2)
    assert_allclose(np.std(ratios, axis=0), 1, atol=0.15)
    assert 0.015 <= np.mean(rejections) <= 0.11


def test_chamberlain_rejects_a_slope_that_changes():
    panel = simulated(n=500, periods=3)
    panel = changed(panel, y=panel.frame["y"] + 0.3 * panel.frame["t"] * panel.frame["x"])
    assert fit(panel, "chamberlain", formula=FORMULA).parts["restrictions"].p_value < 1e-6


def test_chamberlain_drops_period_terms_and_a_history_without_variation():
    panel = simulated(n=300, periods=3)
    panel = changed(panel, late=panel.frame["w"] * (panel.frame["t"] > 1))
    result = fit(panel, "chamberlain", formula="y ~ x + late + t")
    assert result.dropped_terms == ("t", "late[1]")
    assert result.parts["restrictions"].df == 3 * 5 - 7


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"n": 40}, "classical"), ({"n": 12}, "regressors for"), ({"missing": 0.1}, "balanced")],
)
def test_chamberlain_refuses(settings, words):
    with pytest.raises(PanelkitError, match=words):
        fit(simulated(**settings), "chamberlain", formula=FORMULA)
