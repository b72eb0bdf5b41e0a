"""Augmented Dickey-Fuller regressions for arrays of (..., entities, periods).

An absent period is NaN, and costs the rows that need it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from panelkit.methods.time_series._regression import (
    DETERMINISTIC_TERMS,
    Deterministic,
    beside,
    deterministic_columns,
    lag_columns,
    net_of,
    regress,
    sum_of_squares,
    vanishes,
)
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.batched import BatchedFits


@dataclass(frozen=True)
class LagRule:
    """`most` lagged differences, or for each series the best number up to that."""

    most: int
    criterion: Literal["aic", "bic"] | None = None

    def shortest(self, deterministic: Deterministic, averages: int = 0) -> int:
        """The fewest periods that leave a residual degree of freedom."""
        return self.most + 2 + _width(deterministic, self.most, averages)

    def __str__(self) -> str:
        chosen = f"by {self.criterion.upper()}, at most " if self.criterion else ""
        return f"{chosen}{self.most}"


@dataclass(frozen=True)
class Adf:
    """One value for each series. `rss` is undefined where the regression is degenerate.

    `slope` is that of the lagged level, and `spread` its sum of squares net of the other terms.
    """

    slope: Floats
    spread: Floats
    rss: Floats
    rows: Floats
    width: Floats
    lags: Integers

    @property
    def ratio(self) -> Floats:
        ratio: Floats = self.slope * np.sqrt(self.spread * (self.rows - self.width) / self.rss)
        return ratio


def _width(deterministic: Deterministic, lags: int, averages: int) -> int:
    return 1 + lags + DETERMINISTIC_TERMS[deterministic] + averages * (lags + 2)


def adf(
    series: Floats, deterministic: Deterministic, rule: LagRule, averages: Floats | None = None
) -> Adf:
    """`averages` (..., periods, variables) add their lagged level and differences to each fit."""
    lags = choose_lags(series, deterministic, rule, averages)
    slope, spread, rss, rows, width = at_lags(
        lags, lambda order: _fit(series, deterministic, order, order, averages)
    )
    return Adf(slope, spread, rss, rows, width, lags)


def choose_lags(
    series: Floats, deterministic: Deterministic, rule: LagRule, averages: Floats | None = None
) -> Integers:
    """Every order is judged on the rows that the longest leaves."""
    if rule.criterion is None:
        return np.full(series.shape[:-1], rule.most)
    scores = []
    for order in range(rule.most + 1):
        _, _, rss, rows, width = _fit(series, deterministic, order, rule.most, averages)
        penalty = 2.0 if rule.criterion == "aic" else np.log(rows)
        scores.append(np.log(rss / rows) + penalty * width / rows)
    best: Integers = np.nan_to_num(scores, nan=np.inf).argmin(axis=0)
    return best


def at_lags(lags: Integers, figures: Callable[[int], Floats]) -> Floats:
    """`figures(order)`, whose last axes match `lags`, with each series taken at its own order."""
    first, *others = np.unique(lags).tolist()
    merged = figures(first)
    for order in others:
        merged = np.where(lags == order, figures(order), merged)
    return merged


def lagged_changes(series: Floats, lags: int) -> tuple[Floats, Floats]:
    """The differences that have `lags` earlier ones, and those as columns."""
    changes = np.diff(series)
    return changes[..., lags:], lag_columns(changes[..., None], range(1, lags + 1), lags)


def complete_rows(series: Floats, lags: int) -> Mask:
    """Which differences, after the first `lags`, are known with that many earlier ones."""
    known = np.isfinite(np.diff(series))
    return np.asarray(sliding_window_view(known, lags + 1, axis=-1).all(axis=-1))


def regress_on_rows(own: Floats, shared: Floats, y: Floats, rows: Mask) -> BatchedFits:
    """`y` (..., entities, periods) on the columns that the entities share, then on their `own`."""
    x = beside(shared[..., None, :, :], own)
    return regress(np.where(rows[..., None], x, 0.0), np.where(rows, y, 0.0))


def _fit(
    series: Floats, deterministic: Deterministic, lags: int, skip: int, averages: Floats | None
) -> Floats:
    changes = np.diff(series)
    rows = changes.shape[-1] - skip
    # What all entities share is projected out once, rather than in every regression.
    shared = deterministic_columns(deterministic, rows)
    if averages is not None:
        moves = lag_columns(np.diff(averages, axis=-2), range(lags + 1), skip)
        shared = beside(shared, averages[..., skip:-1, :], moves)
    earlier = (changes[..., skip - lag : -lag] for lag in range(1, lags + 1))
    raw = np.stack([changes[..., skip:], series[..., skip:-1], *earlier])
    if np.isnan(series).any():
        return _broken_fit(raw, shared, complete_rows(series, skip))
    net = net_of(raw, np.linalg.qr(shared).Q)
    fits = regress(np.moveaxis(net[1:], 0, -1), net[0])
    sizes = sum_of_squares(raw)
    degenerate = vanishes(sum_of_squares(net), sizes).any(axis=0) | vanishes(fits.rss, sizes[0])
    rss = np.where(degenerate, np.nan, fits.rss)
    counts = (np.full(rss.shape, count) for count in (rows, 1 + lags + shared.shape[-1]))
    return np.stack([fits.coefficients[..., 0], 1 / fits.bread[..., 0, 0], rss, *counts])


def _broken_fit(raw: Floats, shared: Floats, rows: Mask) -> Floats:
    fits, level = (
        regress_on_rows(np.moveaxis(raw[1:], 0, -1), shared, raw[0], rows),
        shared.shape[-1],
    )
    slope, spread = fits.coefficients[..., level], 1 / fits.bread[..., level, level]
    width = np.full(slope.shape, fits.coefficients.shape[-1])
    return np.stack([slope, spread, fits.rss, rows.sum(axis=-1), width])
