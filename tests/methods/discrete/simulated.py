"""Simulated binary and ordered panels, and likelihoods computed the slow way."""

import numpy as np
from scipy.special import expit, ndtr

from panelkit.numerics.optimize import jacobian
from tests.support import open_panel, panel_of

CDF = {"logit": expit, "probit": ndtr}


def wagepan():
    return open_panel("wagepan", "nr", "year")


def errors(generator, family, shape):
    return generator.logistic(size=shape) if "logit" in family else generator.normal(size=shape)


def drifting(seed=1, family="logit", count=200, periods=4, sigma=1.5, rho=1.0, noise=1.0):
    """y and the three levels of `grade` follow x + d/2 and an AR(1) effect."""
    generator, shape = np.random.default_rng(seed), (count, periods)
    effect = generator.normal(size=shape)
    for time in range(1, periods):
        effect[:, time] = rho * effect[:, time - 1] + np.sqrt(1 - rho**2) * effect[:, time]
    x, d = generator.normal(size=shape), 1.0 * (generator.uniform(size=shape) < 0.4)
    latent = x + d / 2 + sigma * effect + noise * errors(generator, family, shape)
    return panel_of(y=1 * (latent > 0), grade=np.digitize(latent, [-0.5, 1]), x=x, d=d)


def dynamic(seed=1, family="logit", count=300, periods=6, gamma=0.8, sigma=1.0):
    """A chain with slope 1 on x, observed after it has run for a while."""
    generator, shape = np.random.default_rng(seed), (count, periods + 10)
    x, y = generator.normal(size=shape), np.zeros(shape)
    latent = x + sigma * generator.normal(size=(count, 1)) + errors(generator, family, shape)
    for time in range(1, shape[1]):
        y[:, time] = latent[:, time] + gamma * y[:, time - 1] > 0
    return panel_of(y=y[:, 10:], x=x[:, 10:])


def wide(panel, *columns):
    return [panel.frame.pivot(index="id", columns="t", values=one).to_numpy() for one in columns]


def normal_points(count=81):
    points = np.linspace(-7, 7, count)
    return points, np.exp(-(points**2) / 2) / np.exp(-(points**2) / 2).sum()


def numerical_fit(by_entity, point):
    """The log-likelihood, entity scores and inverse information at `point`, by differences."""
    shifts = 1e-3 * np.eye(len(point))
    hessian = [
        (jacobian(by_entity, point + shift) - jacobian(by_entity, point - shift)).sum(0) / 2e-3
        for shift in shifts
    ]
    return by_entity(point).sum(), jacobian(by_entity, point), np.linalg.inv(-np.array(hessian))


def warned(result, words):
    return any(words in warning for warning in result.warnings)
