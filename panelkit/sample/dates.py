"""Arithmetic on dates. They count in days, or in the months or quarters that the file stored."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from panelkit.data.panel import Layout
from panelkit.data.spellings import UnreadableTime
from panelkit.data.times import read_times
from panelkit.data.units import SECONDS, Unit, containing, length, starts
from panelkit.errors import DataError
from panelkit.numerics.arrays import Floats
from panelkit.sample.nodes import Node
from panelkit.sample.values import Categories, Values, as_numbers, column_categories

_MOST_TICKS = 4e6


@dataclass(frozen=True)
class _Dates:
    ticks: Floats
    unit: Unit


def stored_unit(node: Node, layout: Layout) -> Unit | None:
    """The unit in which the file counted the dates that `node` is made of."""
    return next(filter(None, (layout.facts(name).unit for name in node.columns())), None)


def _as_dates(node: Node, values: Values, layout: Layout) -> _Dates | None:
    if not isinstance(values, Categories) or values.is_numeric or values.levels.empty:
        return None
    levels = values.levels
    try:
        times = read_times(levels.floor("s") if isinstance(levels, pd.DatetimeIndex) else levels)
    except UnreadableTime:
        return None
    if times.unit != "second":
        return None if times.unit == "number" else _Dates(values.by_row(times.ticks), times.unit)
    unit = stored_unit(node, layout) or "day"
    if unit == "day":
        return _Dates(values.by_row(times.ticks / SECONDS["day"]), unit)
    return _Dates(values.by_row(containing(unit, starts("second", times.ticks))), unit)


def date_arithmetic(
    operator: str, sides: list[tuple[Node, Values]], layout: Layout, warnings: list[str]
) -> Values | None:
    """A date less a date is a number, and a date with a number is a date. None without dates."""
    (left, first), (right, second) = sides
    one, other = (_as_dates(node, values, layout) for node, values in sides)
    if one and other and operator == "-":
        if one.unit != other.unit:
            raise DataError(
                f"{left} counts in {one.unit}s and {right} in {other.unit}s, so they cannot be "
                "subtracted. Compare their parts, as in 12 * year(date) + month(date)."
            )
        _doubt_days(f"{left} - {right}", one.unit, layout, warnings)
        return one.ticks - other.ticks
    if one and not other:
        _doubt_days(f"{left} {operator} {right}", one.unit, layout, warnings)
        return _moved(one, as_numbers(second, str(right)) * (1 if operator == "+" else -1))
    if other and not one and operator == "+":
        _doubt_days(f"{left} + {right}", other.unit, layout, warnings)
        return _moved(other, as_numbers(first, str(left)))
    return None


def _doubt_days(written: str, unit: Unit, layout: Layout, warnings: list[str]) -> None:
    calendar = layout.calendar if layout.has_time else None
    if unit == "day" and calendar and calendar.is_dated and length(calendar.unit) > length(unit):
        warnings.append(
            f"{written} counts in days, though {calendar.describe()}. To count months, take "
            "12 * year(date) + month(date) of each date."
        )


def _moved(dates: _Dates, steps: Floats) -> Categories:
    ticks = dates.ticks + steps
    known = np.abs(ticks) < _MOST_TICKS
    ticks = np.where(known, ticks, 0)
    if dates.unit == "day":
        moments = starts("second", np.round(ticks * SECONDS["day"]).astype(np.int64))
    else:
        moments = starts(dates.unit, np.floor(ticks).astype(np.int64))
    return column_categories(pd.Series(moments.astype("datetime64[us]")).where(known))
