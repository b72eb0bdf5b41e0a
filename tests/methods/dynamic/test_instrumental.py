"""Anderson-Hsiao, long differences and three-stage least squares."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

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
    with_holes,
)
from tests.support import errors_of, panel_of, with_frame

PANEL = dynamic_panel(1, n=300, beta=1)


def test_the_levels_part_allows_for_the_estimated_slopes():
    panels = (with_holes(dynamic_panel(seed, n=1000, beta=1, rho=0.7)) for seed in range(100))
    results = [fit(panel, "anderson_hsiao", ARX + " + z") for panel in panels]
    assert_calibrated([one.parts["levels"] for one in results], {"Intercept": 1, "z": 0.7})
    for name in ("sigma_error", "sigma_entity"):
        assert np.mean([one.statistics[name] for one in results]) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("instrument", ["level", "difference"])
def test_longer_lags_get_instruments_further_back(instrument):
    panel = dynamic_panel(2, n=4000, periods=8, lags=(0.4, 0.2), beta=1, trend=0.3)
    formula = "y ~ lag(y, 1:2) + x"
    result = fit(panel, "anderson_hsiao", formula, instrument=instrument, time_dummies=True)
    assert_recovers(result, {LAG: 0.4, "lag(y, 2)": 0.2, "x": 1, result.terms[3]: 0.3})


def test_an_endogenous_regressor_is_instrumented_like_the_lag():
    result = fit(PANEL, "anderson_hsiao", AR1 + " + w", endogenous=["w"], vcov="classical")
    y, w = wide(PANEL, "y"), wide(PANEL, "w")
    z = np.column_stack([y[:, :-2].ravel(), w[:, :-2].ravel()])
    x = np.column_stack([np.diff(y)[:, :-1].ravel(), np.diff(w)[:, 1:].ravel()])
    influence = np.linalg.solve(z.T @ x, z.T)
    assert_allclose(result.coefficients, influence @ np.diff(y)[:, 1:].ravel())
    squares = result.rows["residual"].to_numpy() ** 2
    assert_allclose(errors_of(result) ** 2, (influence**2).sum(axis=1) * squares.mean())
    robust = fit(PANEL, "anderson_hsiao", AR1 + " + w", endogenous=["w"], vcov="robust")
    assert_allclose(errors_of(robust) ** 2, influence**2 @ squares)
    assert warns(robust, "serially correlated")


def test_long_difference_recovers_a_persistent_lag():
    result = fit(
        dynamic_panel(3, n=3000, lags=(0.8,), effect=0.3), "long_difference", AR1, replications=40
    )
    assert_recovers(result, {LAG: 0.8})
    assert result.std_error[LAG] < 0.06


@pytest.mark.parametrize("time_dummies", [False, True])
def test_the_preliminary_estimate_is_one_step_gmm(time_dummies):
    result = fit(PANEL, "long_difference", AR1, time_dummies=time_dummies, vcov="none")
    first = fit(PANEL, "difference_gmm", AR1, time_dummies=time_dummies, steps=1)
    assert result.statistics["preliminary"] == pytest.approx(first.estimate[LAG])


@pytest.mark.parametrize(("weighting", "part"), [("classical", "sargan"), ("robust", "hansen")])
def test_three_stages_allow_serial_correlation(weighting, part):
    panels = (dynamic_panel(seed, n=800, periods=5, beta=1, ma=0.6) for seed in range(100))
    results = [fit(panel, "difference_3sls", weighting=weighting) for panel in panels]
    assert_calibrated(results, {LAG: 0.5, "x": 1})
    assert 0.4 < np.mean([one.parts[part].p_value for one in results]) < 0.6


def test_robust_three_stages_are_gmm_on_the_regressors_alone():
    result = fit(PANEL, "difference_3sls", weighting="robust", time_dummies=True)
    options = {"gmm": {"y": "none", "x": "all"}, "first_step": "identity", "vcov": "classical"}
    same = fit(PANEL, "difference_gmm", time_dummies=True, **options)
    assert_allclose(result.coefficients, same.coefficients)
    assert_allclose(errors_of(result), errors_of(same))


@pytest.mark.parametrize(
    ("method", "formula", "panel", "words"),
    [
        ("anderson_hsiao", "y ~ x", PANEL, "first lag"),
        ("anderson_hsiao", AR1, panel_of(y=np.eye(9, 2)), "no rows left"),
        ("long_difference", ARX, PANEL, "Remove x"),
        ("long_difference", AR1, with_holes(PANEL), "balanced"),
        ("difference_3sls", ARX, with_holes(PANEL), "balanced"),
        ("difference_3sls", AR1 + " + z", PANEL, "exogenous regressor"),
        ("difference_3sls", ARX, with_frame(PANEL, PANEL.frame.head(30)), "as many instruments"),
    ],
)
def test_refusals(method, formula, panel, words):
    with pytest.raises(panelkit.PanelkitError, match=words):
        fit(panel, method, formula)
