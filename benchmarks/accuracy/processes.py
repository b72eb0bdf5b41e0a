"""Panels with a known truth. The slope of x is `SLOPE` wherever there is one."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from panelkit.numerics.arrays import Floats

SLOPE = 0.8
# The number of entities in a spatial panel.
RING = 60
# Periods that are drawn and thrown away, so that a series starts in its steady state.
_RUN_IN = 25
Process = Callable[..., pd.DataFrame]
PROCESSES: dict[str, Process] = {}


def _process(function: Process) -> Process:
    PROCESSES[function.__name__] = function
    return function


def _frame(skipped: int = 0, **tables: Any) -> pd.DataFrame:
    """From arrays of entities by periods, without the first `skipped` periods."""
    arrays = [table[:, skipped:] for table in np.broadcast_arrays(*tables.values())]
    entities, periods = np.indices(arrays[0].shape) + 1
    columns = {name: table.ravel() for name, table in zip(tables, arrays, strict=True)}
    return pd.DataFrame({"id": entities.ravel(), "t": periods.ravel(), **columns})


def _summed(shocks: Floats, root: Any) -> Floats:
    series = shocks.copy()
    for period in range(1, series.shape[1]):
        series[:, period] += np.ravel(root) * series[:, period - 1]
    return series


def _persistent(rng: Generator, shape: tuple[int, int], rho: float) -> Floats:
    """An autoregression of variance one."""
    shocks = rng.normal(size=shape)
    shocks[:, 1:] *= np.sqrt(1 - rho**2)
    return _summed(shocks, rho)


@_process
def regression(
    rng: Generator,
    n: int = 400,
    t: int = 5,
    *,
    effect: float = 0.8,
    related: float = 0.0,
    lag: float = 0.0,
    serial: float = 0.0,
    spread: float = 0.0,
    factor: float = 0.0,
    fresh: bool = False,
) -> pd.DataFrame:
    """y = 1 + slope·x + lag·y(−1) + effect + error. z and the constant trait w do not matter."""
    shape = n, t + _RUN_IN
    own, trait, level, slopes, loading, other = rng.normal(size=(6, n, 1))
    common = factor * rng.normal(size=shape[1])
    x = related * own + 0.6 * level + _persistent(rng, shape, 0.4) + (1 + other / 2) * common
    shocks = 1 + (SLOPE + spread * slopes) * x + effect * own + _persistent(rng, shape, serial)
    shocks += (1 + loading / 2) * common
    if fresh:
        shocks[:, :_RUN_IN], shocks[:, _RUN_IN] = 0, rng.normal(size=n)
    z = level + rng.normal(size=shape)
    return _frame(
        _RUN_IN, y=_summed(shocks, lag), x=x, z=z, w=trait + level, group=np.arange(n)[:, None] % 40
    )


@_process
def limited(
    rng: Generator,
    kind: str,
    n: int = 400,
    t: int = 5,
    *,
    effect: float = 0.8,
    related: float = 0.0,
    lag: float = 0.0,
    slope: float = SLOPE,
    drift: float = 1.0,
) -> pd.DataFrame:
    """A `logit`, `probit` or `tobit`. The lag of the last is that of its latent outcome."""
    shape = n, t + _RUN_IN
    own = _persistent(rng, shape, drift)
    x, z = related * own + rng.normal(size=shape), rng.normal(size=shape)
    noise = rng.logistic(size=shape) if kind == "logit" else rng.normal(size=shape)
    y = slope * (x + z / 2) + effect * own + noise
    if kind == "tobit":
        return _frame(_RUN_IN, y=np.maximum(_summed(y + 0.4, lag), 0), x=x, z=z)
    for period in range(shape[1]):
        y[:, period] = y[:, period] + (lag * (y[:, period - 1] - 0.5) if period else 0) > 0
    return _frame(_RUN_IN, y=y, x=x, z=z)


@_process
def counts(rng: Generator, kind: str, n: int = 400, t: int = 5) -> pd.DataFrame:
    x = 0.7 * _persistent(rng, (n, t), 0.4)
    mean = np.exp(0.6 + SLOPE * x)
    rates: dict[str, Callable[[], Floats]] = {
        "plain": lambda: mean,
        "effects": lambda: mean * rng.gamma(3, 1 / 3, (n, 1)),
        "dispersed": lambda: mean * rng.gamma(3, 1 / 3, (n, t)),
        "beta": lambda: rng.gamma(mean, 1 / rng.beta(7, 6, (n, 1)) - 1),
        "zeros": lambda: mean * (rng.logistic(size=(n, t)) < 1 + x),
    }
    return _frame(y=rng.poisson(rates[kind]()), x=x)


@_process
def durations(rng: Generator, n: int = 400, t: int = 2) -> pd.DataFrame:
    x = rng.normal(size=(n, t))
    length, watched = (
        rng.weibull(1.3, (n, t)) * np.exp(-SLOPE * x / 1.3),
        rng.uniform(0.5, 4, (n, t)),
    )
    return _frame(y=np.minimum(length, watched), x=x, ended=1 * (length < watched))


@_process
def exits(rng: Generator, n: int = 400, t: int = 6) -> pd.DataFrame:
    x = _persistent(rng, (n, t), 0.6)
    y = 1 * (rng.random((n, t)) > np.exp(-np.exp(SLOPE * x - 1.8)))
    at_risk: pd.DataFrame = _frame(y=y, x=x)[(y.cumsum(axis=1) == y).ravel()]
    return at_risk


@_process
def selection(
    rng: Generator,
    n: int = 400,
    t: int = 4,
    *,
    effect: float = 0.0,
    lag: float = 0.0,
    logit: bool = False,
) -> pd.DataFrame:
    """y is seen where d is 1, and `either` is the outcome of a treatment d that adds one."""
    shape = n, t + _RUN_IN
    x, w, noise = rng.normal(size=(3, *shape))
    v = rng.logistic(size=shape) if logit else rng.normal(size=shape)
    first, second = effect * rng.normal(size=(2, n, 1))
    d = 0.5 + 0.4 * x + w + first + v > 0
    y = _summed(SLOPE * x + 0.4 * first + second + 0.4 * v + noise, lag)
    return _frame(_RUN_IN, y=np.where(d, y, np.nan), either=y + d, x=x, w=w, d=1 * d)


@_process
def attrition(rng: Generator, n: int = 400, t: int = 5) -> pd.DataFrame:
    """Entities leave by chance and by w."""
    frame = regression(rng, n, t).assign(w=rng.normal(size=n * t))
    leaves = frame.w + rng.normal(size=n * t) > 1.8
    kept: pd.DataFrame = frame[leaves.groupby(frame.id).cumsum() == leaves]
    return kept


@_process
def endogenous(rng: Generator, n: int = 400, t: int = 5) -> pd.DataFrame:
    """x shares shocks with y, and p and q instrument it."""
    p, q, shared, own = rng.normal(size=(4, n, t)) + 0.6 * rng.normal(size=(4, n, 1))
    x = 0.6 * p + 0.4 * q + shared
    return _frame(y=SLOPE * x + 0.5 * shared + own, x=x, p=p, q=q, s=SLOPE * p + own + shared)


@_process
def mismeasured(rng: Generator, n: int = 400, t: int = 5) -> pd.DataFrame:
    x = 2 * _persistent(rng, (n, t), 0.6)
    return _frame(
        y=SLOPE * x + rng.normal(size=(n, 1)) + rng.normal(size=(n, t)),
        x=x + rng.normal(0, 0.7, (n, t)),
    )


@_process
def relatives(rng: Generator, n: int = 800) -> pd.DataFrame:
    """An ability that siblings partly share moves s, p and y."""
    x, *shocks = rng.normal(size=(4, n, 2))
    ability = rng.normal(size=(n, 1)) + rng.normal(0, 0.5, (n, 2))
    s = 0.7 * x + ability + shocks[0]
    return _frame(
        y=SLOPE * s + 0.5 * ability + shocks[1], p=0.3 * s + ability + shocks[2], s=s, x=x
    )


@_process
def series(
    rng: Generator,
    n: int = 20,
    t: int = 60,
    *,
    root: float = 1.0,
    slope: float = 0.0,
    factor: float = 0.0,
) -> pd.DataFrame:
    """y is an autoregression with this `root`, plus a multiple of the random walk x."""
    steps, shocks = rng.normal(size=(2, n, t + _RUN_IN))
    shocks += factor * rng.uniform(0.5, 1.5, (n, 1)) * rng.normal(size=t + _RUN_IN)
    x = steps.cumsum(axis=1)
    return _frame(_RUN_IN, y=rng.normal(size=(n, 1)) + slope * x + _summed(shocks, root), x=x)


@_process
def system(rng: Generator, n: int = 400, t: int = 6, *, simultaneous: bool = False) -> pd.DataFrame:
    """Two autoregressions with the root 0.4, in which x may move y within the period."""
    first, second = rng.normal(size=(2, n, t + _RUN_IN)) + 0.5 * rng.normal(size=(2, n, 1))
    x = _summed(first, 0.4)
    return _frame(_RUN_IN, y=_summed(second + simultaneous * (SLOPE * x + 0.3 * first), 0.4), x=x)


def ring(n: int) -> pd.DataFrame:
    """Each entity's neighbours are the two on either side of it."""
    links = [(one + 1, (one + step) % n + 1) for one in range(n) for step in (-2, -1, 1, 2)]
    return pd.DataFrame(links, columns=["from", "to"])


@_process
def spatial(
    rng: Generator,
    t: int = 12,
    *,
    neighbours: float = 0.0,
    errors: float = 0.0,
    lag: float = 0.0,
    effect: float = 0.8,
) -> pd.DataFrame:
    n, identity = RING, np.eye(RING)
    weights = sum(np.roll(identity, step, axis=1) for step in (-2, -1, 1, 2)) / 4
    x, shocks = rng.normal(size=(2, n, t + _RUN_IN))
    y = (
        SLOPE * x
        + effect * rng.normal(size=(n, 1))
        + np.linalg.solve(identity - errors * weights, shocks)
    )
    multiplier = np.linalg.inv(identity - neighbours * weights)
    for period in range(1, y.shape[1]):
        y[:, period] = multiplier @ (y[:, period] + lag * y[:, period - 1])
    return _frame(_RUN_IN, y=y, x=x)


@_process
def treated(
    rng: Generator,
    n: int = 200,
    t: int = 8,
    *,
    starts: tuple[int, ...] = (4, 6),
    share: float = 0.5,
) -> pd.DataFrame:
    """A treatment d that adds one, under parallel trends."""
    start = np.where(np.arange(n) < share * n, np.resize(starts, n), t + 1)[:, None]
    d = 1 * (np.arange(1, t + 1) >= start)
    return _frame(y=d + rng.normal(size=(n, 1)) + rng.normal(size=t) + rng.normal(size=(n, t)), d=d)


@_process
def cross_section(rng: Generator, n: int = 1500) -> pd.DataFrame:
    """`y` rises by one with d, which x makes likelier, and `jump` where x passes zero."""
    x, noise = rng.uniform(-1.5, 1.5, (n, 1)), rng.normal(size=(n, 1))
    d = 1 * (rng.logistic(size=(n, 1)) < 0.6 * x - 0.4)
    return _frame(y=d + 0.5 * x + noise, jump=(x >= 0) + 0.5 * x + noise, x=x, d=d)


@_process
def cohorts(rng: Generator, size: int = 100, groups: int = 12, t: int = 5) -> pd.DataFrame:
    cohort, period = np.indices((groups, t, size))[:2].reshape(2, -1)
    effect = rng.normal(size=groups)[cohort]
    x = effect + 0.7 * rng.normal(size=(groups, t))[cohort, period] + rng.normal(size=len(cohort))
    y = SLOPE * x + effect + rng.normal(size=len(x))
    return pd.DataFrame({"id": range(len(x)), "t": period, "cohort": cohort, "x": x, "y": y})


@_process
def one_factor(rng: Generator, n: int = 400, t: int = 5) -> pd.DataFrame:
    loading = rng.normal(1, 1, (n, 1))
    x = 0.5 * loading + _persistent(rng, (n, t), 0.4)
    return _frame(y=SLOPE * x + loading * np.linspace(1, 1.6, t) + rng.normal(size=(n, t)), x=x)


@_process
def distributed_lag(rng: Generator, n: int = 400, t: int = 6) -> pd.DataFrame:
    x = _persistent(rng, (n, t + _RUN_IN), 0.4)
    y = SLOPE * _summed(x, 0.4) + rng.normal(size=(n, 1)) + rng.normal(size=x.shape)
    return _frame(_RUN_IN, y=y, x=x)


@_process
def moving_slopes(rng: Generator, n: int = 20, t: int = 20, *, walk: bool = False) -> pd.DataFrame:
    """Coefficients that vary by entity and period, or walk to end at `SLOPE`."""
    x = rng.normal(size=(n, t))
    if walk:
        level, slope = 0.1 * rng.normal(size=(2, t)).cumsum(axis=1)
        slope += SLOPE - slope[-1]
    else:
        level, slope = SLOPE + 0.3 * (rng.normal(size=(2, n, 1)) + rng.normal(size=(2, 1, t)))
    return _frame(y=level + slope * x + rng.normal(size=(n, t)), x=x)
