"""Regressions on stacks of series. Leading axes (replications, entities) are arbitrary."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Literal

import numpy as np

from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.batched import BatchedFits, stacked_least_squares
from panelkit.numerics.least_squares import COLLINEAR

Deterministic = Literal["none", "intercept", "trend"]
DETERMINISTIC_TERMS: dict[Deterministic, int] = {"none": 0, "intercept": 1, "trend": 2}


def deterministic_columns(deterministic: Deterministic, periods: int) -> Floats:
    columns = np.column_stack([np.ones(periods), np.linspace(-1, 1, periods)])
    return columns[:, : DETERMINISTIC_TERMS[deterministic]]


def net_of(series: Floats, basis: Floats) -> Floats:
    """`series` (time last) less their projection on the orthonormal columns of `basis`."""
    return series - (series @ basis) @ basis.mT if basis.shape[-1] else series


def detrended(series: Floats, deterministic: Deterministic) -> Floats:
    """`series` (time last) net of their own deterministic terms."""
    return net_of(series, _deterministic_basis(deterministic, series.shape[-1]))


@lru_cache(maxsize=64)
def _deterministic_basis(deterministic: Deterministic, periods: int) -> Floats:
    return np.asarray(np.linalg.qr(deterministic_columns(deterministic, periods)).Q)


def lag_columns(values: Floats, lags: range, skip: int) -> Floats:
    """Lags of (..., periods, variables), lag by lag, for the periods after the first `skip`."""
    periods = values.shape[-2]
    shifted = [values[..., skip - lag : periods - lag, :] for lag in lags]
    return np.concatenate([values[..., skip:, :0], *shifted], axis=-1)


def beside(*blocks: Floats) -> Floats:
    """Columns side by side; a block with fewer leading axes is repeated."""
    leading = np.broadcast_shapes(*(block.shape[:-1] for block in blocks))
    spread = [np.broadcast_to(block, (*leading, block.shape[-1])) for block in blocks]
    return np.concatenate(spread, axis=-1)


def sum_of_squares(series: Floats) -> Floats:
    return sum_of_products(series, series)


def sum_of_products(first: Floats, second: Floats) -> Floats:
    sums: Floats = np.einsum("...t,...t->...", first, second)
    return sums


def vanishes(left: Floats, whole: Floats) -> Mask:
    """Whether the sum of squares `left` is only rounding error of `whole`."""
    return left <= COLLINEAR**2 * whole


def regress(x: Floats, y: Floats) -> BatchedFits:
    """`y` (..., periods) on `x` (..., periods, columns). A degenerate fit has an undefined RSS."""
    leading, count = y.shape[:-1], math.prod(y.shape[:-1])
    fits = stacked_least_squares(x.reshape(count, *x.shape[-2:]), y.reshape(count, -1))
    shaped = {key: value.reshape(*leading, *value.shape[1:]) for key, value in vars(fits).items()}
    fits = BatchedFits(**shaped)
    degenerate = ~fits.kept.all(axis=-1) | vanishes(fits.rss, sum_of_squares(y))
    return replace(fits, rss=np.where(degenerate, np.nan, fits.rss))
