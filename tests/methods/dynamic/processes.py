"""Simulated dynamic panels."""

import numpy as np

import panelkit
from tests.support import panel_of, with_frame

AR1 = "y ~ lag(y, 1)"
ARX = "y ~ lag(y, 1) + x"
LAG = "lag(y, 1)"


def dynamic_panel(seed, n=200, periods=6, lags=(0.5,), beta=0, effect=1, rho=0, ma=0, trend=0):
    """y = 1 + lags + beta·x + rho·z + trend·t + effect + shock, started long ago.

    x and z are exogenous, v is noise, and w is an endogenous proxy for x.
    """
    random, burn = np.random.default_rng(seed), 30
    x, shocks, v = random.normal(size=(3, n, burn + periods))
    alpha, z = random.normal(size=(2, n))
    shocks[:, 1:] += ma * shocks[:, :-1]
    y = np.zeros_like(x)
    for time in range(len(lags), burn + periods):
        past = sum(one * y[:, time - distance] for distance, one in enumerate(lags, 1))
        level = 1 + effect * alpha + rho * z + trend * max(time - burn, 0)
        y[:, time] = level + past + beta * x[:, time] + shocks[:, time]
    series = {"y": y, "x": x, "w": x + shocks / 2 + v, "v": v}
    return panel_of(z=z[:, None], **{name: one[:, burn:] for name, one in series.items()})


def with_holes(panel, share=0.1):
    frame = panel.frame
    return with_frame(panel, frame[np.random.default_rng(5).random(len(frame)) > share])


def wide(panel, column):
    return panel.frame.pivot(index="id", columns="t", values=column).to_numpy()


def assert_recovers(result, truth):
    for term, value in truth.items():
        assert abs(result.estimate[term] - value) < 3.5 * result.std_error[term], term


def assert_calibrated(results, truth):
    """The t-ratios about the truth have a mean near 0 and a spread near 1."""
    for term, value in truth.items():
        ratios = [(one.estimate[term] - value) / one.std_error[term] for one in results]
        assert abs(np.mean(ratios)) < 0.4, term
        assert 0.8 < np.std(ratios) < 1.25, term


def warns(result, words):
    return any(words in warning for warning in result.warnings)


def fit(panel, method, formula=ARX, **options):
    return panelkit.fit(panel, method, formula=formula, **options)
