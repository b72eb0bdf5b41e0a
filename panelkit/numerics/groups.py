"""Sums and means over groups of rows, and steps through time inside an entity."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from panelkit.numerics.arrays import Floats, Integers

# A temporary of this many rows stays in the cache. One of millions is paged in afresh each time.
_BLOCK_ROWS = 1 << 16


def row_blocks(rows: int) -> Iterator[slice]:
    return (slice(start, start + _BLOCK_ROWS) for start in range(0, rows, _BLOCK_ROWS))


class Groups:
    """A partition of the rows. `codes` run from 0 to `count` - 1, and each one occurs.

    Values are vectors, or arrays whose first axis is the rows.
    """

    def __init__(self, codes: Integers, count: int) -> None:
        self.codes = codes
        self.count = count

    @classmethod
    def of(cls, values: NDArray[Any]) -> Groups:
        """Group equal values, numbered in sorted order."""
        if values.dtype.kind == "i" and len(values) and values.min() >= 0:
            if values.max() <= 4 * len(values):
                sizes = np.bincount(values)
                present = sizes > 0
                codes = values if present.all() else (np.cumsum(present) - 1).take(values)
                groups = cls(codes.astype(np.int64, copy=False), int(present.sum()))
                groups.sizes = sizes[present]
                return groups
            values = values.astype(np.int64, copy=False)
        levels, codes = np.unique(values, return_inverse=True)
        return cls(codes, len(levels))

    def crossed(self, other: Groups) -> Groups:
        """The groups formed by each pair of a group here and one of `other`."""
        return Groups.of(self.codes * other.count + other.codes)

    def nested_in(self, other: Groups) -> bool:
        """Whether each group lies inside a single group of `other`."""
        if self.codes is other.codes:
            return True
        if self.count < other.count:
            return False
        owners = other.codes[self.first]
        return all(
            (owners.take(self.codes[rows]) == other.codes[rows]).all()
            for rows in row_blocks(len(self.codes))
        )

    @cached_property
    def sizes(self) -> Integers:
        return np.bincount(self.codes, minlength=self.count)

    @cached_property
    def is_sorted(self) -> bool:
        return bool((self.codes[1:] >= self.codes[:-1]).all())

    @cached_property
    def order(self) -> Integers:
        """The rows, group by group."""
        narrow = self.codes.astype(np.uint16) if self.count <= 1 << 16 else self.codes
        return np.argsort(narrow, kind="stable")  # by radix when narrow

    @cached_property
    def offsets(self) -> Integers:
        """For sorted groups, group g holds the rows from offsets[g] up to offsets[g + 1]."""
        return np.concatenate(([0], np.cumsum(self.sizes)))

    @cached_property
    def first(self) -> Integers:
        """The first row of each group."""
        if self.is_sorted:
            return self.offsets[:-1]
        first = np.full(self.count, len(self.codes))
        for rows in row_blocks(len(self.codes)):
            codes = self.codes[rows]
            np.minimum.at(first, codes, np.arange(rows.start, rows.start + len(codes)))
            if self.count <= _BLOCK_ROWS and first.max() < len(self.codes):
                break
        return first

    def sums(self, values: NDArray[Any]) -> Floats:
        if values.ndim == 1:
            if self.is_sorted and self.count:
                return np.add.reduceat(values, self.first, dtype=np.float64)
            return np.bincount(self.codes, values, self.count).astype(np.float64, copy=False)
        columns = values.reshape(len(values), int(np.prod(values.shape[1:])))
        sums = np.empty((self.count, columns.shape[1]), order="F")

        for index in range(columns.shape[1]):
            sums[:, index] = self.sums(columns[:, index])
        return sums.reshape(self.count, *values.shape[1:])

    def product_sums(self, left: Floats, right: Floats) -> Floats:
        """The sums of the product of two vectors, without holding that product."""
        if len(left) <= _BLOCK_ROWS or (self.count > _BLOCK_ROWS and not self.is_sorted):
            return self.sums(left * right)
        sums = np.zeros(self.count)
        for rows in row_blocks(len(left)):
            codes, products = self.codes[rows], left[rows] * right[rows]
            if self.is_sorted:
                groups = slice(codes[0], codes[-1] + 1)
                starts = np.maximum(self.first[groups] - rows.start, 0)
                sums[groups] += np.add.reduceat(products, starts)
            else:
                sums += np.bincount(codes, products, self.count)
        return sums

    def means(self, values: NDArray[Any], weights: Floats | None = None) -> Floats:
        if weights is None:
            return (self.sums(values).T / self.sizes).T
        if values.ndim == 1:
            return self.product_sums(values, weights) / self.sums(weights)
        return (self.sums((values.T * weights).T).T / self.sums(weights)).T

    def expand(self, by_group: NDArray[Any]) -> NDArray[Any]:
        """Give each row its group's value."""
        return by_group.take(self.codes) if by_group.ndim == 1 else by_group[self.codes]

    def subtract(
        self, by_group: Floats, vector: Floats, out: Floats, times: Floats | None = None
    ) -> None:
        """Write `vector` less each row's group value, by any `times`, to `out`, or itself."""
        for rows in row_blocks(len(vector)):
            # The codes are in range, and checking them would double the time.
            taken = by_group.take(self.codes[rows], mode="wrap")
            if times is not None:
                taken *= times[rows]
            np.subtract(vector[rows], taken, out=out[rows])

    def scale(self, by_group: Floats, vector: Floats) -> None:
        """Multiply `vector`, in place, by each row's group value."""
        for rows in row_blocks(len(vector)):
            vector[rows] *= by_group.take(self.codes[rows], mode="wrap")

    def demean(self, values: Floats, weights: Floats | None = None) -> Floats:
        means: Floats = self.expand(self.means(values, weights))
        return values - means


def shifted_rows(entities: Integers, periods: Integers, distance: int) -> Integers:
    """For each row, the row of the same entity `distance` periods earlier, or -1.

    Rows are sorted by entity and period. A negative distance looks ahead.
    """
    count = len(periods)
    span = int(periods.max() - periods.min()) + 1 if count else 0
    if abs(distance) >= span:
        return np.full(count, -1)
    # Entities lie two spans apart, so that no step reaches a neighbour's periods.
    keys = entities * (2 * span) + periods
    wanted = keys - distance
    rows = np.clip(np.arange(count) - distance, 0, count - 1)
    missed = np.flatnonzero(keys[rows] != wanted)
    found = np.minimum(np.searchsorted(keys, wanted[missed]), count - 1)
    rows[missed] = np.where(keys[found] == wanted[missed], found, -1)
    return rows


def take_rows(values: Floats, rows: Integers, fill: float = np.nan) -> Floats:
    """`values[rows]`, with `fill` where the row is -1."""
    taken = values[rows]
    taken[rows < 0] = fill
    return taken
