"""Simulated panels with known parameters, and dense formulas to compare with."""

import numpy as np

from tests.support import panel_of, with_frame


def linear_panel(seed=0, count=60, periods=5, effect=1.0, keep=1.0):
    """y = 1 + x - 0.5 w + α + u, with a share `keep` of the rows."""
    generator = np.random.default_rng(seed)
    x, w, error = generator.normal(size=(3, count, periods))
    y = 1 + x - 0.5 * w + effect * generator.normal(size=(count, 1)) + error
    panel = panel_of(y=y, x=x, w=w)
    return with_frame(panel, panel.frame[generator.random(y.size) < keep])


def autoregression(generator, count, periods, rho):
    """Stationary, with innovations of unit variance."""
    values = generator.normal(size=(count, periods))
    values[:, 0] /= np.sqrt(1 - rho**2)
    for period in range(1, periods):
        values[:, period] += rho * values[:, period - 1]
    return values


def latent_panel(seed=0, count=150, periods=3, rho=0.0, effect=0.8, left=0.0):
    """The latent outcome is 0.3 + 0.7 x + α + u; `d` is its sign and `y` is it censored."""
    generator = np.random.default_rng(seed)
    x, alpha = generator.normal(size=(count, periods)), generator.normal(size=(count, 1))
    latent = 0.3 + 0.7 * x + effect * alpha + autoregression(generator, count, periods, rho)
    return panel_of(y=np.maximum(latent, left), d=(latent > 0) * 1.0, x=x)


def mismeasured_panel(seed=0, count=400, periods=5, rho=0.8, carry=0.0):
    """The slopes are 1 and 0.5, and the measurement error is an MA(1) with the weight `carry`."""
    generator = np.random.default_rng(seed)
    true, noise = autoregression(generator, count, periods, rho), generator.normal
    shocks, w = 0.7 * noise(size=(count, periods + 1)), noise(size=(count, periods))
    alone = true + noise(size=(count, 1)) + 0.5 * noise(size=(count, periods))
    x = true + shocks[:, 1:] + carry * shocks[:, :-1]
    return panel_of(y=alone + 0.5 * w, alone=alone, x=x, w=w)


def dummies(values):
    values = np.asarray(values)
    return (values[:, None] == np.unique(values)).astype(float)


def with_constant(frame, *columns):
    return np.column_stack([np.ones(len(frame)), frame[list(columns)]])


def cluster_sandwich(x, residuals, groups):
    sums = dummies(groups).T @ (x * residuals[:, None]) @ np.linalg.inv(x.T @ x)
    return sums.T @ sums * len(sums) / (len(sums) - 1)


def assert_covers(results, truth):
    """95% intervals cover within three binomial standard errors of that share."""
    margin = 3 * np.sqrt(0.95 * 0.05 / len(results))
    for term, value in truth.items():
        limits = np.array([result.intervals()[term] for result in results])
        share = np.mean((limits[:, 0] < value) & (value < limits[:, 1]))
        assert abs(share - 0.95) < margin, (term, share)


def assert_has_size(tests):
    share = np.mean([test.p_value < 0.05 for test in tests])
    assert abs(share - 0.05) < 3 * np.sqrt(0.95 * 0.05 / len(tests)), share
