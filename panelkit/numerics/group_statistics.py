"""Statistics of groups of rows that skip missing values. A group with no value gets none."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.groups import Groups


def counts(groups: Groups, known: Mask) -> Floats:
    return groups.sizes.astype(np.float64) if known.all() else groups.sums(known)


def _sums_and_counts(groups: Groups, values: Floats) -> tuple[Floats, Floats]:
    known = ~np.isnan(values)
    sizes = counts(groups, known)
    sums = groups.sums(values if known.all() else np.where(known, values, 0))
    return np.where(sizes > 0, sums, np.nan), sizes


def _extreme(pick: np.ufunc, groups: Groups, values: Floats) -> Floats:
    if groups.is_sorted:
        return np.asarray(pick.reduceat(values, groups.first))
    found = np.full(groups.count, np.nan)
    pick.at(found, groups.codes, values)
    return found


def _means(groups: Groups, values: Floats) -> Floats:
    """The mean of equal values is that value exactly, or x - mean(x) would be noise, not zero."""
    sums, sizes = _sums_and_counts(groups, values)
    means = sums / sizes
    some = values[groups.first]
    if (gaps := np.isnan(some)).any():
        some = np.where(gaps, _extreme(np.fmin, groups, values), some)
    close = (np.abs(means - some) <= 1e-15 * sizes * np.abs(some)) & (means != some)
    if not close.any():
        return means
    varies = groups.sums(np.abs(values - groups.expand(some)) > 0) > 0
    return np.where(close & ~varies, some, means)


def _deviations(groups: Groups, values: Floats) -> Floats:
    centred = values - groups.expand(_means(groups, values))
    squares, sizes = _sums_and_counts(groups, np.square(centred, out=centred))
    return np.where(sizes > 1, np.sqrt(squares / (sizes - 1)), np.nan)


def _medians(groups: Groups, values: Floats) -> Floats:
    return np.asarray(_by_pandas(groups, values).median(), dtype=np.float64)


def _by_pandas(groups: Groups, values: Floats) -> Any:
    """pandas selects and accumulates within groups without sorting them."""
    keys: Any = pd.Categorical.from_codes(groups.codes, pd.RangeIndex(groups.count), validate=False)
    return pd.Series(values, copy=False).groupby(keys, observed=False)


STATISTICS: dict[str, Callable[[Groups, Floats], Floats]] = {
    "sum": lambda groups, values: _sums_and_counts(groups, values)[0],
    "mean": _means,
    "sd": _deviations,
    "median": _medians,
    "min": lambda groups, values: _extreme(np.fmin, groups, values),
    "max": lambda groups, values: _extreme(np.fmax, groups, values),
}


def running_sums(groups: Groups, values: Floats) -> Floats:
    """In the order of the rows. The sum carries on over a missing value, once it has begun."""
    sums = np.array(_by_pandas(groups, values).cumsum(), dtype=np.float64)
    gaps = np.flatnonzero(np.isnan(values))
    if len(gaps) and not groups.is_sorted:
        return np.asarray(_by_pandas(groups, sums).ffill(), dtype=np.float64)
    # The row before each run of missing ones, which may belong to the group before.
    before = np.maximum.accumulate(np.where(np.diff(gaps, prepend=-2) > 1, gaps - 1, -1))
    sums[gaps] = np.where(groups.codes[before] == groups.codes[gaps], sums[before], np.nan)
    sums[gaps[before < 0]] = np.nan
    return sums


def end_rows(groups: Groups, known: Mask, *, last: bool, ranks: Integers | None = None) -> Integers:
    """Each group's first or last known row, by `ranks` and then by position; -1 if it has none."""
    count = len(known)
    if ranks is None and groups.is_sorted and known.all():
        return groups.offsets[1:] - 1 if last else groups.first
    places = np.arange(count) if ranks is None else ranks * count + np.arange(count)
    nothing = -1 if last else np.iinfo(np.int64).max
    found = np.full(groups.count, nothing)
    (np.maximum if last else np.minimum).at(found, groups.codes, np.where(known, places, nothing))
    return np.where(found == nothing, -1, found % count)
