"""Settle the calendar of a time column, and number its rows on it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from panelkit.data.calendar import Calendar
from panelkit.data.spellings import Times, UnreadableTime
from panelkit.data.times import SMALLEST_CODE, TIME_FORMATS, read_times
from panelkit.data.units import MONTHS, SECONDS, Unit, containing, converted, length, starts
from panelkit.errors import DataError, SpecError, suggestion
from panelkit.names import label_text
from panelkit.numerics.arrays import Integers

MAX_PERIODS = 100_000_000
# A step, a unit with or without a step, `observed`, or the periods in order.
CalendarChoice = int | str | Sequence[Any] | None
_CHOOSABLE: tuple[Unit, ...] = (*MONTHS, "week", "weekday", *SECONDS)
_UNITS: dict[str, Unit] = {unit: unit for unit in _CHOOSABLE}


@dataclass(frozen=True)
class Timeline:
    """`dates` is the column as dates, where it held them as text."""

    calendar: Calendar
    periods: Integers
    guess: str = ""
    dates: Any = None


def check_time_format(time_format: object) -> None:
    is_pattern = isinstance(time_format, str) and "%" in time_format
    if not (time_format is None or is_pattern or time_format in TIME_FORMATS):
        raise SpecError(
            f"Unknown time format '{time_format}'. {suggestion(time_format, TIME_FORMATS)} "
            "A pattern such as '%d/%m/%y' also works."
        )


def check_calendar(choice: object) -> None:
    if isinstance(choice, list | tuple):
        if not choice or len({label_text(one) for one in choice}) < len(choice):
            raise SpecError("The calendar must list each period once, in order.")
    elif choice is not None and str(choice) != "observed":
        _step_and_unit(choice)


def _step_and_unit(choice: object) -> tuple[int, Unit | None]:
    found = re.fullmatch(r"([1-9][0-9]{0,14})? ?(?:([a-z-]+?)s?)?", str(choice))
    if not found or not found[0] or (found[2] and found[2] not in _UNITS):
        raise SpecError(
            f"Unknown calendar '{choice!s:.80}'. Give a step such as 2, a unit "
            f"({', '.join(_UNITS)}), both as in `3 months`, `observed`, or a list of the periods."
        )
    return int(found[1] or 1), _UNITS.get(found[2])


def place_times(
    column: pd.Series,
    choice: CalendarChoice = None,
    time_format: str | None = None,
    rows: Integers | None = None,
) -> Timeline:
    """`rows` are the rows' numbers in the file, for messages."""
    if choice is None and time_format is None and (quick := _consecutive_numbers(column)):
        return quick
    if isinstance(choice, range | np.ndarray | pd.Index | pd.Series):
        choice = list(choice)
    check_calendar(choice)
    check_time_format(time_format)
    try:
        codes, found = pd.factorize(column)
    except TypeError:
        raise DataError(f"The time column '{column.name}' holds lists. Give it times.") from None
    values = pd.Index(found)
    if isinstance(values, pd.CategoricalIndex):
        values = values.categories.take(values.codes)
    try:
        timeline = _place_values(values, choice, time_format, _own_order(column, values))
    except UnreadableTime as error:
        row = int((codes == error.position).argmax())
        raise DataError(
            f"'{label_text(values[error.position]):.60}' in the time column '{column.name}' "
            f"(data row {row + 1 if rows is None else rows[row]}) {error}"
        ) from None
    dates = None if timeline.dates is None else timeline.dates[codes]
    return replace(timeline, periods=timeline.periods[codes], dates=dates)


def _consecutive_numbers(column: pd.Series) -> Timeline | None:
    """The usual case without hashing: two neighbours one apart settle the step."""
    if not isinstance(column.dtype, np.dtype) or column.dtype.kind != "i":
        return None
    values = column.to_numpy().astype(np.int64, copy=False)
    head, first = values[:200], int(values.min())
    plain = abs(first) < SMALLEST_CODE and int(values.max()) - first < MAX_PERIODS
    if plain and (head[1:] - head[:-1] == 1).any():
        return Timeline(Calendar(first), values - first)
    return None


def _own_order(column: pd.Series, values: pd.Index[Any]) -> list[Any] | None:
    """The order of values that are not times, where they have one."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        return list(column.dtype.categories)
    return list(values.sort_values()) if values.dtype.kind in "fMb" else None


def _place_values(
    values: pd.Index[Any], choice: CalendarChoice, time_format: str | None, order: list[Any] | None
) -> Timeline:
    listed = list(choice) if isinstance(choice, list | tuple) else None
    try:
        times = read_times(values, time_format)
    except UnreadableTime:
        if listed is not None:
            return _by_name(values, listed)
        if order is not None and choice == "observed":
            return _by_name(values, list(values[np.argsort(pd.Index(order).get_indexer(values))]))
        if order is not None and choice is None and values.dtype.kind not in "fM":
            return replace(_by_name(values, order), guess="labels in their own order")
        raise
    if listed is not None:
        calendar, periods = _on_list(values, times, listed, time_format)
    elif times.instants is not None and _is_within_days(times, choice):
        # On the wall clock, a change to or from summer time would skip or repeat an hour.
        calendar, periods = _on_steps(replace(times, ticks=times.instants), choice)
        calendar = replace(calendar, in_utc=True)
    else:
        calendar, periods = _on_steps(times, choice)
    is_written = pd.api.types.infer_dtype(values) in ("string", "date") or times.time_format == "yy"
    as_text = times.unit == "second" and is_written
    return Timeline(
        replace(calendar, prefix=times.prefix, time_format=time_format or times.time_format),
        periods,
        times.guess,
        starts("second", times.ticks).astype("datetime64[us]") if as_text else None,
    )


def _is_within_days(times: Times, choice: CalendarChoice) -> bool:
    chosen = None if choice in (None, "observed") else _step_and_unit(choice)[1]
    if chosen is not None:
        return length(chosen) < length("day")
    return len(np.unique(times.ticks // SECONDS["day"])) < len(times.ticks)


def _require_placed(periods: Integers, problem: str) -> Integers:
    if periods.min() < 0:
        raise UnreadableTime(problem, int(periods.argmin()))
    return periods


_NOT_LISTED = "is not in `calendar`. Add it to that list under `data`, or remove its rows."


def _by_name(values: pd.Index[Any], listed: Sequence[Any]) -> Timeline:
    calendar = Calendar(unit="label", names=tuple(label_text(one) for one in listed))
    return Timeline(calendar, _require_placed(calendar.periods_of(values), _NOT_LISTED))


def _on_list(
    values: pd.Index[Any], times: Times, listed: list[Any], time_format: str | None
) -> tuple[Calendar, Integers]:
    given = _read_list(listed, "number" if times.unit == "number" else time_format)
    if given is not None and given.unit == "number" and times.unit != "number":
        given = replace(given, unit="year")
    in_order = given is not None and (np.diff(given.ticks) > 0).all()
    if given is None or not in_order or (given.unit == "number") != (times.unit == "number"):
        if times.unit != "number":
            raise SpecError("The calendar must list times like those of the data, in order.")
        named = _by_name(values, listed)
        return named.calendar, named.periods
    unit = _natural_unit(given)
    calendar = Calendar(unit=unit, listed=tuple(converted(given.ticks, given.unit, unit).tolist()))
    if given.unit == times.unit:
        periods = pd.Index(given.ticks).get_indexer(pd.Index(times.ticks))
    else:
        periods = calendar.placed(converted(times.ticks, times.unit, unit))
    return calendar, _require_placed(periods, _NOT_LISTED)


def _read_list(listed: list[Any], time_format: str | None) -> Times | None:
    for attempt in (time_format, None):
        try:
            return read_times(pd.Index([label_text(one) for one in listed]), attempt)
        except UnreadableTime:
            continue
    return None


def _on_steps(times: Times, choice: CalendarChoice) -> tuple[Calendar, Integers]:
    step, chosen = (None, None) if choice in (None, "observed") else _step_and_unit(choice)
    unit = _natural_unit(times) if chosen is None else _checked_unit(times, chosen)
    ticks = converted(times.ticks, times.unit, unit)
    if choice == "observed":
        listed, periods = np.unique(ticks, return_inverse=True)
        return Calendar(unit=unit, listed=tuple(listed.tolist())), periods
    origin = int(ticks.min())
    calendar = Calendar(origin, step or int(np.gcd.reduce(ticks - origin)) or 1, unit)
    periods = _require_placed(
        calendar.placed(ticks),
        f"is not a whole number of periods after {calendar.label(0)} when "
        f"{calendar.describe()}. Correct it, or change `calendar` under `data`.",
    )
    if periods.max() >= MAX_PERIODS:
        raise UnreadableTime(
            f"is over the limit of {MAX_PERIODS:,} periods after {calendar.label(0)}. "
            "Correct it, or set `calendar: observed` under `data`.",
            int(periods.argmax()),
        )
    return calendar, periods


def _checked_unit(times: Times, unit: Unit) -> Unit:
    if times.unit == "number":
        if unit != "year":
            raise UnreadableTime(
                f"is a plain number, not a {unit}. Under `data`, give `calendar` as a step such "
                "as 1, or say with `time_format` how the number codes a date."
            )
        return "number"
    if length(unit) < length(times.unit):
        raise UnreadableTime(f"is a {times.unit}, not a {unit}. Change `calendar` under `data`.")
    if unit == "weekday":
        weekend = ~np.is_busday(starts(times.unit, times.ticks).astype("datetime64[D]"))
        _require_placed(-weekend.astype(np.int64), "is not a weekday. Set `calendar: observed`.")
    return times.unit if (unit, times.unit) == ("week", "Stata week") else unit


def _natural_unit(times: Times) -> Unit:
    """The longest unit that the spacing of the times implies."""
    ticks, unit = np.unique(times.ticks), times.unit
    if unit == "second":
        days = ticks // SECONDS["day"]
        if len(np.unique(days)) < len(ticks):
            return next(one for one, size in SECONDS.items() if not (ticks % size).any())
        if not _is_monthly(days):
            return "Stata week" if _starts_weeks_of_years(days) else "day"
        ticks, unit = converted(days, "day", "month"), "month"
    if unit == "month" and len(ticks) > 1:
        step = np.gcd.reduce(np.diff(ticks))
        return next(one for one, months in MONTHS.items() if step % months == 0)
    return unit


def _starts_weeks_of_years(days: Integers) -> bool:
    """Stata and SPSS count weeks from 1 January, so that a year's last one is not seven days."""
    weeks = converted(days, "day", "Stata week")
    is_uneven = len(days) > 2 and bool((np.diff(days) % 7).any())
    return is_uneven and np.array_equal(converted(weeks, "Stata week", "day"), days)


def _is_monthly(days: Integers) -> bool:
    """One date a month at most: on a fixed day, at month ends, or on the nearest working day."""
    months = containing("month", starts("day", days))
    if len(days) < 2 or (np.diff(months) == 0).any():
        return False
    since_start = days - converted(months, "month", "day")
    until_end = converted(months + 1, "month", "day") - days
    drift = min(np.ptp(since_start), np.ptp(until_end))
    every_few_weeks = len(days) > 2 and len(set(np.diff(days))) == 1 and np.diff(days)[0] % 7 == 0
    return bool(drift == 0 or (drift <= 6 and not (every_few_weeks and np.diff(days)[0] < 90)))
