"""Small simulated panels, and likelihoods maximised by brute force."""

import numpy as np
import pytest
from scipy import optimize

import panelkit
from tests.support import errors_of, panel_of


def counts(seed=1, entities=150, periods=4, effect=0.5, noise=0.0, level=0.5, **more):
    """Poisson counts with the slope 0.5, and gamma factors of the two variances."""
    draw, shape = np.random.default_rng(seed), (entities, periods)
    x, w = draw.normal(size=shape), draw.uniform(0.5, 2, shape)
    mean = w * np.exp(level + 0.5 * x)
    for variance, size in ((effect, (entities, 1)), (noise, shape)):
        if variance:
            mean = mean * draw.gamma(1 / variance, variance, size)
    return panel_of(y=draw.poisson(mean), x=x, w=w, g=np.arange(entities)[:, None] % 5, **more)


def spells(seed=1, entities=60, periods=3, frailty=0.6, shape=1.4):
    """Weibull spells with the log hazard ratio 0.5, censored at random; some enter late."""
    draw, size = np.random.default_rng(seed), (entities, periods)
    x = draw.normal(size=size)
    hazard = np.exp(0.5 * x) * (draw.gamma(1 / frailty, frailty, (entities, 1)) if frailty else 1)
    start = draw.uniform(0, 0.5, size) * (draw.random(size) < 0.4)
    end = (start**shape + draw.exponential(1 / hazard)) ** (1 / shape)
    limit = start + draw.uniform(0.3, 3, size)
    group = np.arange(entities)[:, None] % 3
    return panel_of(y=np.minimum(end, limit), d=1 * (end <= limit), s=start, x=x, g=group)


def changed(panel, **columns):
    return panelkit.Panel(panel.frame.assign(**columns), entity=panel.entity, time=panel.time)


def wide(panel, *names):
    return [panel.frame[name].to_numpy(float).reshape(panel.n_entities, -1) for name in names]


def differences(function, point, step=1e-4):
    shifts = step * np.eye(len(point))
    return np.array([function(point + one) - function(point - one) for one in shifts]).T / step / 2


def brute_force(by_entity, start):
    """The maximum of Σ `by_entity`, its value, and the classical and clustered errors."""
    found = optimize.minimize(lambda point: -by_entity(point).sum(), start, jac="3-point")
    scores = differences(by_entity, found.x)
    hessian = differences(lambda point: differences(by_entity, point).sum(axis=0), found.x)
    bread, count = np.linalg.inv(-hessian), len(scores)
    clustered = count / (count - 1) * bread @ scores.T @ scores @ bread
    return found.x, -found.fun, np.sqrt(np.diag(bread)), np.sqrt(np.diag(clustered))


def assert_maximises(panel, by_entity, start, /, **options):
    """The fit's coefficients lead the parameters. Returns the classical fit and all of those."""
    point, value, *errors = brute_force(by_entity, np.array(start, dtype=float))
    for vcov, expected in zip(("cluster", "classical"), reversed(errors), strict=True):
        result = panelkit.fit(panel, vcov=vcov, **options)
        size = len(result.terms)
        assert result.converged
        assert result.coefficients == pytest.approx(point[:size], abs=1e-4)
        assert errors_of(result) == pytest.approx(expected[:size], rel=1e-3)
        assert result.statistics["log_likelihood"] == pytest.approx(value, abs=1e-4)
    return result, point


def warned(result, words):
    return any(words in warning for warning in result.warnings)


def assert_same(one, other, terms=("x",), tolerance=1e-6):
    for term in terms:
        assert one.estimate[term] == pytest.approx(other.estimate[term], rel=tolerance), term
        assert one.std_error[term] == pytest.approx(other.std_error[term], rel=tolerance), term
