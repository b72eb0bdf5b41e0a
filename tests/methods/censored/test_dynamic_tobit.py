"""The dynamic Tobit of Arellano, Bover and Labeaga, by simulation."""

import numpy as np
import pytest

from panelkit import Panel, PanelkitError, fit
from tests.support import panel_of

MODEL = {"method": "dynamic_tobit", "formula": "y ~ lag(y, 1) + x"}
TRUTH = np.array([0.5, 1.0])


def censored(seed, count=1500, periods=5, right=np.inf, second=0.0):
    """About a third at zero, with an effect that is related to x and variances that change."""
    generator = np.random.default_rng(seed)
    effect = generator.normal(size=(count, 1))
    x = 0.5 * effect + generator.normal(size=(count, periods + 10))
    errors = generator.normal(size=x.shape) * np.resize([0.8, 1.2, 1.0], periods + 10)
    latent = 0.7 + x + 0.7 * effect + errors
    for t in range(2, periods + 10):
        latent[:, t] += 0.5 * latent[:, t - 1] + second * latent[:, t - 2]
    return panel_of(x=x[:, 10:], y=latent[:, 10:].clip(0, right))


def z_scores(result):
    return (result.coefficients[:2] - TRUTH) / np.sqrt(np.diag(result.covariance_matrix))[:2]


@pytest.mark.parametrize("options", [{}, {"right": 5.0}, {"time_dummies": True}])
def test_the_truth_is_recovered(options):
    result = fit(censored(2, 8000, right=options.get("right", np.inf)), **MODEL, **options)
    assert np.abs(z_scores(result)).max() < 3
    assert max(list(result.std_error.values())[:2]) < 0.04
    assert result.parts["restrictions"].p_value > 0.01
    assert not result.warnings


def test_errors_that_are_exactly_orthogonal_give_the_truth_exactly():
    draws = np.random.default_rng(5).normal(size=(400, 10))
    shocks = 20 * np.linalg.qr(draws - draws.mean(axis=0))[0]
    effect, x = shocks[:, :1], shocks[:, 1:6] + 0.5 * shocks[:, :1]
    y = x + effect + np.pad(shocks[:, 6:], ((0, 0), (1, 0)))
    y[:, 0] += 0.3 * x[:, 3]
    for t in range(1, 5):
        y[:, t] += 0.5 * y[:, t - 1]
    result = fit(panel_of(y=y, x=x), **MODEL, left=-99.0)
    assert result.coefficients == pytest.approx(TRUTH, abs=1e-6)


def test_units_and_a_shifted_limit_change_nothing():
    panel = censored(2, 500, 4)
    moved = Panel(panel.frame.eval("y = 1000 * y + 50"), entity="id", time="t")
    result, other = fit(panel, **MODEL), fit(moved, **MODEL, left=50.0)
    assert other.coefficients == pytest.approx(result.coefficients * [1, 1000], rel=1e-5)
    assert z_scores(result)[0] == pytest.approx(z_scores(other)[0], rel=1e-4)


def test_a_second_lag_is_detected():
    assert fit(censored(3, 8000, second=0.3), **MODEL).parts["restrictions"].p_value < 0.001


def test_few_entities_warn_or_are_refused():
    assert "standard errors may be too small" in " ".join(fit(censored(4, 300), **MODEL).warnings)
    with pytest.raises(PanelkitError, match="do not identify"):
        fit(censored(4, 20), **MODEL)
    with pytest.raises(PanelkitError, match="two usable adjacent"):
        fit(censored(4, 300, 2), **MODEL)


@pytest.mark.slow
def test_errors_cover_and_the_test_has_its_size():
    results = [fit(censored(seed), **MODEL) for seed in range(300)]
    z = np.array([z_scores(result) for result in results])
    size = np.mean([one.parts["restrictions"].p_value < 0.05 for one in results])
    assert (np.abs(z) < 1.96).mean(axis=0).min() > 0.91
    assert np.abs(z.mean(axis=0)).max() < 0.25
    assert 0.01 < size < 0.12
