"""Simulated panels for instrumented equations and systems, and dense algebra to check them by."""

import numpy as np
import pandas as pd

import panelkit
from tests.support import panel_of, with_frame

MARKET = {"a": "y1 ~ y2 + x1", "b": "y2 ~ y1 + x2 + x3"}
MARKET_TRUTH = {"a.y2": 0.5, "a.x1": 1.0, "b.y1": 0.3, "b.x2": 1.0, "b.x3": 0.5}
FIRST = {"formula": "y1 ~ y2 + x1", "endogenous": ["y2"], "instruments": ["x2", "x3"]}


def market(seed=0, n=40, periods=6, *, missing=0.0, time=0.0, tied=0.0, between=0.0):
    """The system `MARKET`, whose errors share effects; `tied` puts the entity effect into x2.

    `between` is the spread of the x's own entity and period components.
    """
    random = np.random.default_rng(seed)
    x1, x2, x3, u1, u2 = random.normal(size=(5, n, periods))
    effect, own, fixed = random.normal(size=(3, n, 1))
    shocks = time * random.normal(size=(2, 1, periods))
    if between:
        levels = random.normal(size=(3, n, 1)) + random.normal(size=(3, 1, periods))
        x1, x2, x3 = np.array([x1, x2, x3]) + between * levels
    x2 = x2 + tied * effect
    first = 1 + x1 + effect + shocks[0] + u1
    second = 2 + x2 + 0.5 * x3 + 0.6 * effect + own + shocks.sum(axis=0) + 0.5 * u1 + u2
    y1 = (first + 0.5 * second) / 0.85
    panel = panel_of(
        y1=y1,
        y2=0.3 * y1 + second,
        x1=x1,
        x2=x2,
        x3=x3,
        fixed=fixed,
        noise=random.normal(size=(n, periods)),
        weight=random.uniform(0.5, 2, (n, periods)),
        region=random.integers(0, 4, (n, periods)),
    )
    return thinned(panel, missing, random)


def siblings(seed=0, n=300, members=3, *, missing=0.0, omega=0.7):
    """Chamberlain and Griliches's three equations, and a fourth that holds all their outcomes."""
    random = np.random.default_rng(seed)
    x, other, own, *u = random.normal(size=(7, n, members))
    h = random.normal(size=(n, 1)) + omega * own
    y1 = 12 + 0.3 * x + h + 1.5 * u[0]
    y2 = 1 + 0.1 * y1 + 0.1 * x + 0.6 * h + 0.6 * u[1]
    y3 = 2 + 0.08 * y1 + 0.2 * x + 0.4 * h + 0.5 * u[2]
    y4 = 0.2 * y1 + 0.3 * y2 - 0.4 * y3 + 0.5 * h + u[3]
    return thinned(panel_of(y1=y1, y2=y2, y3=y3, y4=y4, x=x, other=other), missing, random)


def thinned(panel, missing, random):
    return with_frame(panel, panel.frame[random.random(panel.n_obs) >= missing])


def changed(panel, **columns):
    return with_frame(panel, panel.frame.assign(**columns))


def iv(panel, **options):
    return panelkit.fit(panel, method="panel_iv", **FIRST | options)


def matrix(frame, *names):
    """The columns, with `1` for the constant."""
    return frame.assign(**{"1": 1.0})[list(names)].to_numpy(dtype=float)


def indicators(values):
    return pd.get_dummies(values).to_numpy(dtype=float)


def projection(x):
    return x @ np.linalg.pinv(x, rcond=1e-10)


def warned(result, words):
    return any(words in warning for warning in result.warnings)


def coverage(results, truth):
    """For each term, the share of 95% intervals that hold its true value."""
    limits = [result.intervals() for result in results]
    return np.array(
        [
            np.mean([one[term][0] < true < one[term][1] for one in limits])
            for term, true in truth.items()
        ]
    )
