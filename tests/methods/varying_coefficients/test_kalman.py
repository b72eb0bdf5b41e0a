"""Evolving coefficients against the dense Gaussian model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from panelkit import PanelkitError, fit
from tests.methods.varying_coefficients.simulated import (
    gls,
    has_warning,
    matrix_of,
    random_coefficients,
    restricted_log_likelihood,
    with_holes,
)
from tests.support import panel_of

PANEL = with_holes(random_coefficients(n=5, by_time=0.5))
TERMS = ["Intercept", "x"]
GIVEN = {"error_variance": 1.3, "state_variances": {"Intercept": 0.4, "x": 0.1}}


def state_covariances(first, second, transition):
    """One matrix of periods by periods for each of the two terms."""
    if transition == "random_walk":
        return [size * np.minimum.outer(first, second) for size in (0.4, 0.1)]
    gaps = np.abs(np.subtract.outer(first, second))
    return [size * link**gaps / (1 - link**2) for size, link in ((0.4, 0.8), (0.1, -0.3))]


def dense(frame, transition):
    x, periods = matrix_of(frame, *TERMS), frame.t.to_numpy()
    states = state_covariances(periods, periods, transition)
    moving = sum(np.outer(column, column) * one for column, one in zip(x.T, states, strict=True))
    return x, frame.y.to_numpy(), moving + 1.3 * np.eye(len(x))


@pytest.mark.parametrize("transition", ["random_walk", "ar1"])
@pytest.mark.parametrize(("where", "opening"), [("t != 4", 1), ("id == 2 and t != 4", 2)])
def test_smoother_and_likelihood_with_an_empty_period(transition, where, opening):
    links = {"persistence": {"Intercept": 0.8, "x": -0.3}} if transition == "ar1" else {}
    options = {"formula": "y ~ x", "transition": transition, "where": where, **GIVEN, **links}
    result, frame = fit(PANEL, "kalman_coefficients", **options), PANEL.frame.query(where)
    x, y, covariance = dense(frame, transition)
    early = dense(frame[frame.t.rank(method="dense") <= opening], transition)
    height = restricted_log_likelihood(x, y, covariance) - restricted_log_likelihood(*early)
    assert result.statistics["log_likelihood"] == pytest.approx(height)
    mean, bread = gls(x, y, covariance)
    for period in (4, 6):
        crossed = np.vstack(state_covariances([period], frame.t.to_numpy(), transition)) * x.T
        gain = crossed @ np.linalg.inv(covariance)
        prior = np.diag(np.ravel(state_covariances([period], [period], transition)))
        errors = (
            prior - gain @ crossed.T + (np.eye(2) - gain @ x) @ bread @ (np.eye(2) - gain @ x).T
        )
        assert_allclose(result.parts[f"t[{period}]"].coefficients, mean + gain @ (y - x @ mean))
        assert_allclose(result.parts[f"t[{period}]"].covariance_matrix, errors)


def test_without_shocks_every_period_is_the_pooled_fit():
    result = fit(
        PANEL, "kalman_coefficients", formula="y ~ x", state_variances=dict.fromkeys(TERMS, 0)
    )
    for part in result.parts.values():
        assert part.estimate == pytest.approx(fit(PANEL, "pooled", formula="y ~ x").estimate)
    assert not result.warnings


def test_maximum_likelihood_recovers_an_autoregression_and_the_bands_cover():
    random = np.random.default_rng(1)
    slope = random.normal(0, 0.3, 300)
    for period in range(1, 300):
        slope[period] += 0.7 * slope[period - 1]
    x, noise = random.normal(size=(2, 10, 300))
    panel = panel_of(y=1 + (2 + slope) * x + noise, x=x)
    result = fit(panel, "kalman_coefficients", formula="y ~ x", varying=["x"], transition="ar1")
    assert result.converged
    link = np.corrcoef(slope[1:], slope[:-1])[0, 1]  # of the path that was drawn
    assert result.statistics["persistence[x]"] == pytest.approx(link, abs=0.08)
    assert result.statistics["var_state[x]"] == pytest.approx(slope.var() * (1 - link**2), abs=0.03)
    assert result.statistics["sigma_error"] == pytest.approx(1, abs=0.04)
    (band,) = result.figures[0].series
    assert 0.9 < np.mean((np.array(band.lower) < 2 + slope) & (2 + slope < band.upper)) < 0.99


@pytest.mark.parametrize(("step", "is_vague"), [(0.03, True), (0.5, False)])
def test_a_variance_that_cannot_be_told_from_zero_is_flagged(step, is_vague):
    random = np.random.default_rng(0)
    x, noise = random.normal(size=(2, 20, 20))
    panel = panel_of(y=step * random.normal(size=20).cumsum() * x + noise, x=x)
    result = fit(panel, "kalman_coefficients", formula="y ~ x", varying="x")
    assert has_warning(result, "cannot be told from zero") == is_vague


def test_a_variance_at_zero_is_flagged():
    x = np.random.default_rng(1).normal(size=(20, 1)) * np.ones(8)
    result = fit(panel_of(y=x + x**2, x=x), "kalman_coefficients", formula="y ~ x", varying="x")
    assert result.statistics["var_state[x]"] == 0
    assert has_warning(result, "estimated at zero")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"persistence": {"x": 0.5}}, "applies only"),
        ({"persistence": {"x": 1}, "transition": "ar1"}, "less than 1"),
        ({"varying": ["x"], "state_variances": {"Intercept": 1}}, "not under `varying`"),
        ({"where": "t == 1"}, "Too few rows"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(PanelkitError, match=words):
        fit(PANEL, "kalman_coefficients", formula="y ~ x", **options)
