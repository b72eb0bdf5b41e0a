"""Simulated panels and dense algebra for the tests of static linear models."""

import numpy as np
import pandas as pd

from tests.support import open_panel, panel_of, with_frame

FORMULA = "y ~ x + w"
INVESTMENT = "inv ~ value + capital"


def grunfeld():
    return open_panel("grunfeld", "firm", "year")


def simulated(seed=0, n=12, periods=6, *, missing=0.0, effect=1.0, time=0.0, rho=0.0, tied=0.0):
    """y = 1 + x - 0.5w + effects + AR(1) error. `tied` correlates x with the entity effect."""
    generator = np.random.default_rng(seed)
    x, w, errors = generator.normal(size=(3, n, periods))
    alpha, z, level = generator.normal(size=(3, n, 1))
    errors[:, 0] /= np.sqrt(1 - rho**2)
    for period in range(1, periods):
        errors[:, period] += rho * errors[:, period - 1]
    x += level + tied * alpha
    y = 1 + x - 0.5 * w + effect * alpha + time * generator.normal(size=periods) + errors
    weight, region = generator.uniform(0.5, 2, (n, periods)), np.arange(n)[:, None] // 3
    panel = panel_of(y=y, x=x, w=w, z=z, weight=weight, region=region)
    if missing:
        return with_frame(panel, panel.frame[generator.random(n * periods) >= missing])
    return panel


def changed(panel, **columns):
    return with_frame(panel, panel.frame.assign(**columns))


def dummies(values):
    return pd.get_dummies(values).to_numpy(float)


def arrays(panel, constant=True):
    frame = panel.frame
    x = frame[["x", "w"]].to_numpy()
    return np.column_stack([np.ones(len(x)), x]) if constant else x, frame["y"].to_numpy()


def hat(x):
    return x @ np.linalg.pinv(x, rcond=1e-11)


def gls(x, y, covariance):
    """The coefficients, (X'V⁻¹X)⁻¹ and the weighted residual sum of squares."""
    precision = np.linalg.inv(covariance)
    bread = np.linalg.inv(x.T @ precision @ x)
    coefficients = bread @ x.T @ precision @ y
    residuals = y - x @ coefficients
    return coefficients, bread, residuals @ precision @ residuals


def log_likelihood(x, y, covariance):
    squares = gls(x, y, covariance)[2]
    return -(len(y) * np.log(2 * np.pi) + np.linalg.slogdet(covariance)[1] + squares) / 2


def warns(result, words):
    return any(words in warning for warning in result.warnings)
