"""Ticks that are written out in full and never touch each other."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from panelkit.reporting.numbers import MINUS, format_number

if TYPE_CHECKING:
    from matplotlib.axis import Axis

# In points: the widest that a figure is in any font that a browser may choose, and a line.
_FIGURE_WIDTH, _LINE_HEIGHT = 5.6, 24.0
_MOST_TICKS = 8


def round_ticks(low: float, high: float, room: float, across: bool, whole: bool) -> list[float]:
    """As many round values as fit into `room` points, laid `across` the page or else up it."""
    span = high - low
    if not 0 < span < math.inf:
        return [low]
    power = math.floor(math.log10(span / _MOST_TICKS))
    steps = [size * 10.0**own for own in range(power, power + 3) for size in (1, 2, 5)]
    values: list[float] = []
    for step in [step for step in steps if step >= 1 or not whole] or [1.0]:
        counts = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
        if len(counts) < 2 and values:
            return [values[0], values[-1]]  # the two ends of the finer scale give the most room
        values = [count * step for count in counts]
        longest = max(map(len, tick_texts(values)), default=0)
        needed = (longest + 1.5) * _FIGURE_WIDTH if across else _LINE_HEIGHT
        if len(values) <= _MOST_TICKS and step / span * room >= needed:
            break
    return values


def tick_texts(values: Sequence[float]) -> list[str]:
    """With the same decimals. Four figures have no comma, as they may be a year."""
    largest = max(map(abs, values), default=0.0)
    if largest >= 1e12 or 0 < largest < 1e-8:
        return [format_number(float(value), 4) if value else "0" for value in values]
    span = (max(values) - min(values) or largest) if values else 0.0
    exact = (
        places
        for places in range(16)
        if all(abs(round(value, places) - value) <= 1e-6 * span for value in values)
    )
    style = f"{',' if largest >= 1e4 else ''}.{next(exact, 15)}f"
    return [format(value, style).replace("-", MINUS) if value else "0" for value in values]


def set_ticks(axis: Axis, room: float, across: bool) -> None:
    """Fix the ticks of an axis that has none of its own. It may have asked for whole numbers."""
    from matplotlib.ticker import FixedLocator

    if isinstance(axis.get_major_locator(), FixedLocator):
        return
    low, high = sorted(axis.get_view_interval())
    values = round_ticks(low, high, room, across, whole=axis.get_gid() == "whole")
    axis.set_ticks(values, tick_texts(values))


def whole_numbers(axis: Axis) -> None:
    axis.set_gid("whole")
