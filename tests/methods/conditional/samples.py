"""Simulated panels for the conditional methods."""

import numpy as np

from tests.support import open_panel, panel_of, with_frame


def wagepan(**columns):
    panel = open_panel("wagepan", "nr", "year")
    return with_frame(panel, panel.frame.assign(**columns))


def static_panel(generator, family, n=500, periods=5, rho=1.0):
    """The slope is 1, and the effect an AR(1) that is correlated with x."""
    effect = generator.normal(size=(n, periods))
    for period in range(1, periods):
        effect[:, period] = rho * effect[:, period - 1] + np.sqrt(1 - rho**2) * effect[:, period]
    x = 0.5 * effect + generator.normal(size=effect.shape)
    index = effect + x
    if family == "poisson":
        return panel_of(y=generator.poisson(np.exp(index)), x=x)
    if family == "gaussian":
        return panel_of(y=index + generator.normal(size=x.shape), x=x)
    cuts = [0] if family == "logit" else [-2, -0.75, 0.75, 2]
    return panel_of(y=np.searchsorted(cuts, index + generator.logistic(size=x.shape)), x=x)


def dynamic_panel(generator, gamma, n=500, periods=6, beta=1.0):
    x = generator.normal(size=(n, periods))
    latent = x.mean(axis=1, keepdims=True) + beta * x + generator.logistic(size=x.shape)
    for period in range(1, periods):
        latent[:, period] += gamma * (latent[:, period - 1] > 0)
    return panel_of(y=latent > 0, x=x)


def with_holes(generator, panel, share=0.15):
    return with_frame(panel, panel.frame[generator.random(panel.n_obs) > share])
