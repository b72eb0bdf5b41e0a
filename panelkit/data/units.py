"""Units of time. A time is a whole number of ticks of its unit, counted from a fixed start."""

from __future__ import annotations

from datetime import date, timedelta
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from panelkit.numerics.arrays import Integers

# A `week` is the ISO week, from Monday; Stata gives every year 52 weeks, from 1 January.
Unit = Literal[
    "number",
    "label",
    "year",
    "half-year",
    "quarter",
    "month",
    "week",
    "Stata week",
    "weekday",
    "day",
    "hour",
    "minute",
    "second",
]
Moments = NDArray[np.datetime64]

# These units count from the year 0, so that the tick of a year is the year itself.
MONTHS: dict[Unit, int] = {"year": 12, "half-year": 6, "quarter": 3, "month": 1}
SECONDS: dict[Unit, int] = {"day": 86_400, "hour": 3600, "minute": 60, "second": 1}
_EPOCH_MONTH = 1970 * 12
_FIRST_MONDAY = -3


def length(unit: Unit) -> int:
    """Roughly how many seconds a unit lasts: enough to tell which of two is finer."""
    if unit in MONTHS:
        return MONTHS[unit] * 30 * SECONDS["day"]
    return SECONDS.get(unit, SECONDS["day"] * (1 if unit == "weekday" else 7))


def starts(unit: Unit, ticks: Integers) -> Moments:
    """The moment at which each tick begins."""
    moments: Any
    if unit in MONTHS:
        moments = (ticks * MONTHS[unit] - _EPOCH_MONTH).astype("datetime64[M]")
    elif unit in SECONDS:
        moments = ticks * SECONDS[unit]
    elif unit == "Stata week":
        moments = starts("year", ticks // 52) + ticks % 52 * 7 * SECONDS["day"]
    else:
        days = ticks * 7 if unit == "week" else ticks // 5 * 7 + ticks % 5
        moments = (days + _FIRST_MONDAY).astype("datetime64[D]")
    return np.asarray(moments).astype("datetime64[s]")


def containing(unit: Unit, moments: Moments) -> Integers:
    """The tick in which each moment falls. A weekend belongs to its Friday."""
    if unit in MONTHS:
        return (moments.astype("datetime64[M]").astype(np.int64) + _EPOCH_MONTH) // MONTHS[unit]
    if unit in SECONDS:
        return moments.astype("datetime64[s]").astype(np.int64) // SECONDS[unit]
    days = containing("day", moments)
    if unit == "Stata week":
        years = containing("year", moments)
        elapsed = days - containing("day", starts("year", years))
        return np.asarray(years * 52 + np.minimum(elapsed // 7, 51))
    weeks, weekdays = np.divmod(days - _FIRST_MONDAY, 7)
    return np.asarray(weeks if unit == "week" else weeks * 5 + np.minimum(weekdays, 4))


def converted(ticks: Integers, unit: Unit, into: Unit) -> Integers:
    return ticks if unit == into else containing(into, starts(unit, ticks))


def iso_week(year: int, week: int) -> int:
    """Raises ValueError for a week that the year lacks."""
    return ((date.fromisocalendar(year, week, 1) - date(1970, 1, 1)).days - _FIRST_MONDAY) // 7


def written(unit: Unit, tick: int) -> str:
    """One spelling for each unit, whatever the file used: 2020, 2020Q4, 2020-12, 2020-12-31."""
    if unit in ("number", "year"):
        return str(tick)
    if unit in ("half-year", "quarter"):
        year, part = divmod(tick, 12 // MONTHS[unit])
        return f"{year}{unit[0].upper()}{part + 1}"
    if unit == "Stata week":
        return f"{tick // 52}w{tick % 52 + 1}"
    if unit == "week":
        monday = (date(1970, 1, 1) + timedelta(tick * 7 + _FIRST_MONDAY)).isocalendar()
        return f"{monday.year}-W{monday.week:02}"
    day, clock = str(starts(unit, np.array([tick]))[0]).split("T")
    if unit == "month":
        return day[:-3]
    if unit in ("day", "weekday"):
        return day
    return f"{day} {clock if unit == 'second' else clock[:-3]}"
