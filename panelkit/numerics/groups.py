"""Sums and means over groups of rows, and steps through time inside an entity."""

from __future__ import annotations

from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.group_passes import BLOCK_ROWS, LONG_PASS, passes_for, row_blocks

# Sorted groups of this many rows are summed one at a time, which is quicker and rounds less.
_LONG_GROUP = 32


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
            if len(values) >= LONG_PASS:
                return cls._of_runs(values)
            values = values.astype(np.int64, copy=False)
        levels, codes = np.unique(values, return_inverse=True)
        return cls(codes, len(levels))

    @classmethod
    def _of_runs(cls, values: NDArray[Any]) -> Groups:
        """Only the first of each run of equal values is sorted, and none if they are in order."""
        runs, heads = number_runs(values)
        if (heads[1:] > heads[:-1]).all():
            return cls(runs, len(heads))
        levels, codes = np.unique(heads, return_inverse=True)
        return cls(codes.take(runs), len(levels))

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
            if self.count <= BLOCK_ROWS and first.max() < len(self.codes):
                break
        return first

    @property
    def members(self) -> Integers:
        """One row of each group, which is quicker to find than the first."""
        members = np.empty(self.count, dtype=np.int64)
        members[self.codes] = np.arange(len(self.codes))
        return members

    def sums(self, values: NDArray[Any]) -> Floats:
        if values.ndim > 1:
            columns = values.reshape(len(values), int(np.prod(values.shape[1:])))
            sums = np.empty((self.count, columns.shape[1]), order="F")
            for index in range(columns.shape[1]):
                sums[:, index] = self.sums(columns[:, index])
            return sums.reshape(self.count, *values.shape[1:])
        if self.count and self.is_summed_by_runs:
            return np.add.reduceat(values, self.first, dtype=np.float64)
        if len(values) < LONG_PASS:
            return np.bincount(self.codes, values, self.count).astype(np.float64, copy=False)
        return self._added(values.astype(np.float64, copy=False), None)

    @cached_property
    def is_summed_by_runs(self) -> bool:
        rows = len(self.codes)
        return (rows < LONG_PASS or rows >= _LONG_GROUP * self.count) and self.is_sorted

    def product_sums(self, left: Floats, right: Floats) -> Floats:
        """The sums of the product of two vectors, without holding that product."""
        return self.sums(left * right) if len(left) < LONG_PASS else self._added(left, right)

    def _added(self, vector: Floats, times: Floats | None) -> Floats:
        sums: Floats = self._passes(self.count).sums(self, vector, times)
        return sums

    def _passes(self, levels: int) -> ModuleType:
        """They check no bounds."""
        assert len(self.codes) < LONG_PASS or self._reach <= levels
        return passes_for(len(self.codes))

    @cached_property
    def _reach(self) -> int:
        """One more than the largest code, where a negative one counts as huge."""
        return int(self.codes.astype(np.int64, copy=False).view(np.uint64).max()) + 1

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
        self._passes(len(by_group)).subtract(self, by_group, times, vector, out)

    def scale(self, by_group: Floats, vector: Floats) -> None:
        """Multiply `vector`, in place, by each row's group value."""
        self._passes(len(by_group)).scale(self, by_group, vector)

    def demean(self, values: Floats, weights: Floats | None = None) -> Floats:
        means: Floats = self.expand(self.means(values, weights))
        return values - means


def number_runs(values: Integers) -> tuple[Integers, Integers]:
    """Number the runs of equal values, and give the value of each run."""
    if not len(values):
        return values, values
    edges = np.flatnonzero(np.concatenate(([True], values[1:] != values[:-1], [True])))
    return np.repeat(np.arange(len(edges) - 1), edges[1:] - edges[:-1]), values[edges[:-1]]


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
