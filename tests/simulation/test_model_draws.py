"""Refits to panels drawn from a system, a first stage or a latent process centre on the fit."""

from pathlib import Path

import numpy as np
import pytest

from panelkit import PanelkitError, fit
from panelkit.simulation.fits import Changes, redraw
from panelkit.simulation.subject import Subject
from tests.support import panel_of, with_frame

SYSTEM = {"method": "sur", "equations": {"a": "y ~ x + z", "b": "w ~ z"}}
IV = {"method": "panel_iv", "formula": "y ~ w + x", "endogenous": ["w"], "instruments": ["z"]}


def refits(panel, count, changed=None, **options):
    """Their mean is within Monte Carlo error, and a little bias, of the drawn model."""
    model, changed = fit(panel, **options), changed or {}
    subject = Subject.of_model(model, panel, {}, Path())
    source = redraw(subject, model, Changes(changed, errors="covariance"))
    fits = [fit(source.draw(np.random.default_rng(seed)), **options) for seed in range(count)]
    errors = np.sqrt(np.diag(model.parameter_covariance_matrix))
    for (name, value), error in zip((model.parameters | changed).items(), errors, strict=True):
        values = np.array([one.parameters[name] for one in fits])
        if np.isfinite(error):
            assert values.mean() == pytest.approx(value, abs=(0.2 + 3 / count**0.5) * error), name
            assert count < 20 or 0.6 < values.std() / error < 1.5, name
    return model, fits


def related(effect=1.0):
    generator = np.random.default_rng(0)
    x, z, u, v = generator.normal(size=(4, 150, 12))
    a, b = effect * generator.normal(size=(2, 150, 1))
    w = z + v + b
    return panel_of(x=x, z=z, w=w, y=1 + x + 0.5 * w + 0.8 * v + 0.6 * u + a)


@pytest.mark.parametrize(
    "options",
    [{}, {"effects": "twoway"}, {"vcov": "cluster"}, {"estimator": "within"}],
    ids=str,
)
def test_a_system_keeps_the_correlation_of_its_errors(options):
    model, fits = refits(related(), 20, {"a.x": 0.0}, **SYSTEM | options)
    drawn = np.mean([one.statistics["correlation[a, b]"] for one in fits])
    assert drawn == pytest.approx(model.statistics["correlation[a, b]"], abs=0.01)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"effects": "twoway", "vcov": "cluster"},
        {"estimator": "g2sls"},
        {"estimator": "pooled", "vcov": "cluster"},
    ],
    ids=str,
)
def test_the_first_stage_is_drawn_with_the_outcome(options):
    refits(related(), 20, {"w": 1.0}, **IV | options)


def test_drawn_terms_stay_endogenous():
    panel = related()
    model = fit(panel, **IV)
    source = redraw(Subject.of_model(model, panel, {}, Path()), model, Changes())
    drawn = source.draw(np.random.default_rng(0))
    naive = [fit(one, "within", formula="y ~ w + x").estimate["w"] for one in (panel, drawn)]
    assert naive[1] == pytest.approx(naive[0], abs=0.06)
    assert naive[1] > model.estimate["w"] + 0.3
    assert fit(panel, **IV, calibrate=20).statistics["coverage[w]"] >= 0.8


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (IV | {"formula": "y ~ w + w:x"}, "made from w"),
        (SYSTEM | {"equations": {"a": "y ~ w", "b": "w ~ z"}}, "made from w"),
    ],
)
def test_what_cannot_follow_the_draws_is_refused(options, words):
    with pytest.raises(PanelkitError, match=words):
        fit(related(), **options, calibrate=2)


def dynamic(count, seen, rho=0.0, gamma=0.6):
    generator = np.random.default_rng(1)
    x, u = generator.normal(size=(2, count, 25))
    y, effect = np.zeros((count, 25)), generator.normal(size=count)
    for t in range(1, 25):
        u[:, t] = rho * u[:, t - 1] + np.sqrt(1 - rho**2) * u[:, t]
        y[:, t] = seen(gamma * y[:, t - 1] + x[:, t] + effect + u[:, t])
    return panel_of(y=y[:, 19:], x=x[:, 19:])


def test_system_gmm_is_drawn_from_a_start_that_suits_its_moments():
    _, fits = refits(
        dynamic(500, np.positive), 30, method="system_gmm", formula="y ~ lag(y, 1) + x"
    )
    assert np.mean([one.parts["hansen_levels"].p_value < 0.05 for one in fits]) < 0.2


@pytest.mark.parametrize(
    "options",
    [
        {"initial": "heckman"},
        {"initial": "equilibrium", "family": "probit"},
        {"initial": "heckman", "family": "probit", "serial": "ar1", "draws": 20},
    ],
    ids=str,
)
def test_the_first_outcome_follows_the_drawn_effect(options):
    panel = dynamic(600, lambda latent: latent > 0, rho=0.4 * ("serial" in options))
    refits(panel, 3, method="discrete_dynamic", formula="y ~ x", nodes=10, **options)


@pytest.mark.parametrize(
    ("family", "seen"), [("probit", lambda one: one > 0), ("tobit", lambda one: one.clip(0))]
)
def test_serial_errors_are_drawn_across_gaps(family, seen):
    panel = dynamic(400, seen, rho=0.5, gamma=0.0)
    panel = with_frame(panel, panel.frame[panel.frame["t"] != 3])
    options = {"formula": "y ~ x", "family": family, "serial": "ar1", "draws": 20}
    refits(panel, 3, method="simulated_ml", **options)


def two_series(periods):
    w = np.random.default_rng(2).normal(size=(20 + periods, 300, 2)) @ [[1, 0.5], [0, 1]]
    for t in range(1, len(w)):
        w[t] += w[t - 1] @ [[0.4, 0.2], [0, 0.3]] + 0.3 * w[0]
    return panel_of(y=w[20:, :, 0].T, x=w[20:, :, 1].T)


@pytest.mark.parametrize("options", [{}, {"lags": 2}], ids=str)
def test_a_vector_autoregression_is_drawn_by_recursion(options):
    options = {"method": "panel_var", "variables": ["y", "x"], "collapse": True, **options}
    refits(two_series(8), 20, {"y:lag(x, 1)": 0.15}, **options)


def test_calibration_shows_the_bias_of_a_short_vector_autoregression():
    options = {"variables": ["y", "x"], "estimator": "within", "time_dummies": True}
    result = fit(two_series(11), "panel_var", **options, calibrate=10)
    nickell = -(1 + result.estimate["y:lag(y, 1)"]) / 10
    assert result.statistics["bias[y:lag(y, 1)]"] == pytest.approx(nickell, abs=0.03)
