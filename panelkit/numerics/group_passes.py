"""The passes over the rows on which every sum or sweep by group rests.

Each has a twin in `group_kernels` that is two or three times as fast, but that takes most of a
second to load. So a process changes to those only once it has met much data. The twins do the same
arithmetic in the same order, and no digit of a result depends on which one ran.
"""

from __future__ import annotations

from collections.abc import Iterator
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from panelkit.numerics.arrays import Floats

if TYPE_CHECKING:
    from panelkit.numerics.groups import Groups

# A temporary of this many rows stays in the cache. One of millions is paged in afresh each time.
BLOCK_ROWS = 1 << 16
# Shorter passes are not counted, so that no number of small jobs loads a compiler.
LONG_PASS = 1 << 15
# More than one linear model of a million rows takes.
_ROWS_BEFORE_COMPILING = 60_000_000
_rows_passed = 0


def row_blocks(rows: int) -> Iterator[slice]:
    return (slice(start, start + BLOCK_ROWS) for start in range(0, rows, BLOCK_ROWS))


def is_compiled(rows: int, passes: int = 1) -> bool:
    """Count some further `passes` over so many rows, and say whether the twins should make them."""
    global _rows_passed
    if rows < LONG_PASS:
        return False
    _rows_passed += rows * passes
    return _rows_passed > _ROWS_BEFORE_COMPILING


def passes_for(rows: int) -> ModuleType:
    """This module or its twin."""
    return import_module("panelkit.numerics.group_kernels" if is_compiled(rows) else __name__)


def sums(groups: Groups, vector: Floats, times: Floats | None) -> Floats:
    """Of `vector` by any `times`, adding the rows in their order."""
    totals = np.zeros(groups.count)
    for rows in row_blocks(len(vector)):
        values = vector[rows] if times is None else vector[rows] * times[rows]
        np.add.at(totals, groups.codes[rows], values)
    return totals


def subtract(
    groups: Groups, by_group: Floats, times: Floats | None, vector: Floats, out: Floats
) -> None:
    for rows in row_blocks(len(vector)):
        # The codes are in range, and checking them would double the time.
        taken = by_group.take(groups.codes[rows], mode="wrap")
        if times is not None:
            taken *= times[rows]
        np.subtract(vector[rows], taken, out=out[rows])


def scale(groups: Groups, by_group: Floats, vector: Floats) -> None:
    for rows in row_blocks(len(vector)):
        vector[rows] *= by_group.take(groups.codes[rows], mode="wrap")
