"""Panels whose truth is known, for the tests of calibration."""

import numpy as np

from tests.support import panel_of, with_frame

BURN = 20


def recur(shocks, rho):
    series = shocks.copy()
    for period in range(1, series.shape[1]):
        series[:, period] += rho * series[:, period - 1]
    return series


def stationary(generator, shape, rho):
    series = recur(generator.normal(size=(shape[0], shape[1] + BURN)), rho)
    return np.sqrt(1 - rho**2) * series[:, BURN:]


def linear(seed, shape=(60, 6), *, effect=1.0, serial=0.0, slopes=0.0, unequal=0.0, factor=0.0):
    generator = np.random.default_rng(seed)
    own, level, slope, scale, loading = generator.normal(size=(5, shape[0], 1))
    x = 1 + level + stationary(generator, shape, 0.5)
    errors = stationary(generator, shape, serial) * np.exp(unequal * scale)
    errors += factor * (1 + loading / 2) * generator.normal(size=shape[1])
    return panel_of(y=(1 + slopes * slope) * x + effect * own + errors, x=x)


def dynamic(seed, shape=(200, 6), *, gamma=0.5, second=0.0, effect=1.0, beta=0.0):
    generator = np.random.default_rng(seed)
    x, y = generator.normal(size=(2, shape[0], shape[1] + BURN))
    y += beta * x + effect * generator.normal(size=(shape[0], 1))
    for period in range(2, y.shape[1]):
        y[:, period] += gamma * y[:, period - 1] + second * y[:, period - 2]
    return panel_of(y=y[:, BURN:], x=x[:, BURN:])


def binary(seed, shape=(200, 6), *, gamma=0.0, beta=1.0):
    generator = np.random.default_rng(seed)
    effect = generator.normal(size=(shape[0], 1))
    x = effect / 2 + generator.normal(size=shape)
    y = effect + beta * x + generator.logistic(size=shape) - gamma / 2
    for period in range(shape[1]):
        y[:, period] = y[:, period] + (gamma * y[:, period - 1] if period else 0) > 0
    return panel_of(y=y, x=x)


def walks(seed, shape=(25, 30), *, root=1.0, factor=0.0, slope=0.0):
    """y is an autoregression plus `slope` times the random walk x."""
    generator = np.random.default_rng(seed)
    steps, shocks = generator.normal(size=(2, shape[0], shape[1] + BURN))
    loadings = factor * (1 + generator.normal(size=(shape[0], 1)) / 2)
    shocks += loadings * generator.normal(size=shape[1] + BURN)
    x = steps.cumsum(axis=1)
    return panel_of(y=(slope * x + recur(shocks, root))[:, BURN:], x=x[:, BURN:])


def with_gaps(panel, share=0.1):
    return with_frame(panel, panel.frame[np.random.default_rng(0).random(panel.n_obs) > share])
