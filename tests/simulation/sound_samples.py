"""For each draw of a model: a sample on which the model holds, the options, and a term to set."""

from functools import cache

import numpy as np

from tests.methods.examples import EXAMPLE_FOLDER, example
from tests.support import panel_of, with_frame


def normals(count, *shape):
    return np.random.default_rng(7).normal(size=(count, *shape))


@cache
def market(shape=(120, 6), of_period=0.0):
    """Demand q = -p + x + w/2 and supply q = p + z, where w shares the error of demand."""
    x, z, s, u, v, e, a, b = normals(8, *shape)
    u, v = u + a[:, :1] + of_period * a[:1], v + b[:, :1] + u / 2 + of_period * b[:1]
    z, s = z + e[:, :1], s + np.roll(e[:, :1], 1)
    w = s + u / 2 + e
    p = (x + w / 2 + u - z - v) / 2
    return panel_of(q=p + z + v, p=p, x=x, z=z, s=s, w=w)


@cache
def siblings():
    x, a, h, u, v, w = normals(6, 500, 3)
    factor = a[:, :1] + h / 2
    school = x + factor + 1.5 * u
    return panel_of(x=x, s=school, o=school / 2 + x + factor + v, y=school / 3 + factor + w)


def autoregression(count, periods, links, spread=0.0, effect=1.0, common=0.0):
    shocks = normals(30 + periods, count, 2) @ [[1, 0.5], [0, 1]]
    own = np.array(links) + spread * np.random.default_rng(1).normal(size=(count, 2, 2))
    w = shocks + common * np.random.default_rng(2).normal(size=(len(shocks), 1, 2))
    for t in range(1, len(w)):
        w[t] += (w[t - 1, :, None] @ own)[:, 0] + effect * shocks[0]
    return panel_of(y=w[30:, :, 0].T, x=w[30:, :, 1].T)


@cache
def stationary(count, periods, spread=0.0, common=0.0):
    return autoregression(count, periods, [[0.4, 0.2], [0, 0.3]], spread, common=common)


@cache
def cointegrated(count, periods):
    return autoregression(count, periods, [[0.6, 0.1], [0.4, 0.9]], effect=0.0)


@cache
def adjusting():
    steps, u = normals(2, 15, 300)
    x, y, speeds = steps.cumsum(axis=1), np.zeros(u.shape), np.linspace(0.15, 0.6, len(u))
    for t in range(2, u.shape[1]):
        gap, last = y[:, t - 1] - x[:, t], y[:, t - 1] - y[:, t - 2]
        y[:, t] = y[:, t - 1] - speeds * gap + 0.2 * last + u[:, t]
    return panel_of(y=y, x=x)


@cache
def dynamic(count, periods, left=-np.inf):
    x, u, a = normals(3, count, 20 + periods)
    y = x + u + 0.7 * a[:, :1] + 0.8
    for t in range(1, y.shape[1]):
        y[:, t] += 0.4 * y[:, t - 1]
    return panel_of(y=y[:, 20:].clip(left), x=x[:, 20:])


@cache
def selected():
    x, z, u, v, a = normals(5, 500, 3)
    d = 0.3 + x / 2 + z + v > 0
    y = 1 + x + 0.6 * v + 0.8 * u
    return panel_of(
        x=x, z=z, d=1 * d, seen=np.where(d, y + a[:, :1], np.nan), y=y + d * (1 + u / 2)
    )


@cache
def leaving():
    x, z, u, v, a = normals(5, 700, 4)
    error = u + a[:, :1]
    leaves = 0.9 + z + 0.35 * np.roll(error, -1, axis=1) + 0.85 * v < 0
    panel = panel_of(x=x, z=z, y=x + error, left=1 * leaves, how=leaves * (1 + (u > 0.5)))
    return with_frame(panel, panel.frame[(leaves.cumsum(axis=1) == leaves).ravel()])


@cache
def moving(shape):
    x, u, a, b, c = normals(5, *shape)
    path = 0.2 * c[:1].cumsum(axis=1)
    slope = 1 + a[:, :1] / 2 + b[:1] / 2
    return panel_of(x=x, y=(1 + path) * x + u, w=slope * x + a[:, 1:2] + b[1:2] + u)


@cache
def driven():
    x, u, a, b = normals(4, 80, 40)
    return panel_of(x=x, z=a[:, :1], y=(1 + a[:, :1] + b[:, :1]) * x + b[:, 1:2] + u)


def states():
    return example("spatial_iv").panel


NEIGHBOURS = {"spatial_weights": {"path": EXAMPLE_FOLDER / "us48_neighbours.csv"}}
SPATIAL = NEIGHBOURS | {"formula": "log(gsp) ~ log(pcap) + log(emp)"}
DRIVEN = {"formula": "y ~ x", "varying": ["Intercept", "x"], "drivers": ["z"]}
MARKET = {"equations": {"d": "q ~ p + x + w", "s": "q ~ p + z"}, "endogenous": ["p", "w"]}
MARKET |= {"method": "three_stage_least_squares", "instruments": ["s"]}
INVERSE = MARKET | {"equations": {"d": "q ~ p + x + w", "s": "p ~ q + z"}, "endogenous": ["w"]}
IV = {"method": "panel_iv", "formula": "q ~ p + z", "endogenous": ["p"], "instruments": ["x", "s"]}
SIBLINGS = {
    "method": "triangular_system",
    "equations": {"s": "s ~ x", "o": "o ~ s + x", "y": "y ~ s"},
}
VAR, LAG = {"method": "panel_var", "variables": ["y", "x"]}, "y:lag(x, 1)"
VECM = {"method": "panel_vecm", "variables": ["y", "x"]}
START = {"method": "dynamic_random_effects", "formula": "y ~ lag(y, 1) + x"}
KALMAN = {"method": "kalman_coefficients", "formula": "y ~ x", "varying": ["x"]}
TWOWAY = {"method": "twoway_coefficients", "formula": "w ~ x"}
SELECTION = {"selection": "d ~ x + z", "vcov": "cluster"}

CASES = {
    "means": (driven, {"method": "between", "formula": "y ~ z"}, "z"),
    "driven": (driven, DRIVEN | {"method": "systematic_coefficients"}, "x:z"),
    "spatial lag": (states, SPATIAL | {"method": "spatial_iv"}, "spatial_lag"),
    "spatial error": (
        states,
        SPATIAL | {"method": "spatial_moments", "random_effects": True},
        "log(emp)",
    ),
    "supply and demand": (market, MARKET, "d.p"),
    "inverse supply": (market, INVERSE | {"estimator": "within", "vcov": "cluster"}, "s.q"),
    "triangular": (siblings, SIBLINGS, "o.s"),
    "purged": (siblings, SIBLINGS | {"estimator": "purged_iv", "replications": 30}, "y.s"),
    "iv in means": (market, IV | {"estimator": "between"}, "p"),
    "iv in differences": (market, IV | {"estimator": "first_difference", "vcov": "cluster"}, "p"),
    "iv both ways": (
        lambda: market((40, 30), 0.5),
        IV | {"estimator": "ec2sls", "effects": "twoway"},
        "p",
    ),
    "long run": (
        adjusting,
        {"method": "pooled_mean_group", "formula": "y ~ x", "order": [2, 1]},
        "x",
    ),
    "mean group": (
        lambda: stationary(30, 80, 0.1),
        VAR | {"estimator": "mean_group", "bias_correction": "jackknife"},
        LAG,
    ),
    "related": (lambda: stationary(3, 300, 0.1, 1.0), VAR | {"estimator": "sur", "lags": 2}, LAG),
    "short": (
        lambda: stationary(400, 6),
        VAR | {"estimator": "transformed_likelihood", "trend": True},
        LAG,
    ),
    "distance": (
        lambda: stationary(3000, 8),
        VAR | {"estimator": "minimum_distance", "time_dummies": True, "replications": 30},
        LAG,
    ),
    "global": (
        lambda: stationary(30, 100, 0.0, 0.5),
        VAR | {"method": "global_var", "bias_correction": "jackknife"},
        LAG,
    ),
    "cointegrated": (lambda: cointegrated(3, 500), VECM, "loading1[y]"),
    "common relations": (
        lambda: cointegrated(3, 500),
        VECM | {"common": True, "cross_dependence": True},
        "relation1[x]",
    ),
    "stationary start": (lambda: dynamic(300, 5), START | {"initial": "stationary"}, "lag(y, 1)"),
    "equilibrium start": (
        lambda: dynamic(300, 5),
        START | {"initial": "equilibrium", "vcov": "cluster"},
        "lag(y, 1)",
    ),
    "free covariance": (lambda: dynamic(300, 5), START | {"covariance": "unrestricted"}, "x"),
    "latent past": (
        lambda: dynamic(1500, 4, 0.0),
        START | {"method": "dynamic_tobit"},
        "lag(y, 1)",
    ),
    "switching": (
        selected,
        {"method": "switching_regression", "formula": "y ~ x"} | SELECTION,
        "att",
    ),
    "selection by period": (
        selected,
        {"method": "correlated_effects_selection", "formula": "seen ~ x"} | SELECTION,
        "x",
    ),
    "attrition": (
        leaving,
        {"method": "attrition_ml", "formula": "y ~ x", "retention": ["x", "z"]},
        "x",
    ),
    "hazard": (leaving, {"method": "discrete_hazard", "formula": "left ~ z"}, "z"),
    "intensity": (leaving, {"method": "forward_intensity", "formula": "how ~ z", "dt": 0.5}, "z"),
    "random walk": (lambda: moving((40, 30)), KALMAN, "x"),
    "returning": (
        lambda: moving((20, 30)),
        KALMAN
        | {
            "transition": "ar1",
            "persistence": {"x": 0.7},
            "state_variances": {"x": 0.1},
            "error_variance": 1,
        },
        "x",
    ),
    "random parts": (lambda: moving((30, 30)), TWOWAY, "x"),
    "fixed parts": (lambda: moving((20, 12)), TWOWAY | {"coefficients": "fixed"}, "x"),
    "mixed parts": (
        lambda: moving((30, 30)),
        TWOWAY
        | {
            "method": "mixed_coefficients",
            "random": ["x"],
            "random_time": ["Intercept", "x"],
            "unit_specific": ["Intercept"],
        },
        "x",
    ),
}
