"""The distinct values of a time column, of any type, as ticks of a unit."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelkit.data.spellings import Times, UnreadableTime, full_years, read_texts
from panelkit.data.units import SECONDS, Unit, containing, converted, iso_week, starts
from panelkit.names import label_text
from panelkit.numerics.arrays import Floats, Integers, Mask

TIME_FORMATS = (
    "number",
    "dmy",
    "mdy",
    "yy",
    "yyyyq",
    "yyyymm",
    "yyyyww",
    "yyyymmdd",
    "excel",
    "stata",
)
# Smaller numbers are never codes for dates.
SMALLEST_CODE = 10_000
_DAY_ZERO = {"excel": -25_569, "stata": -3653}
_PERIOD_UNITS: dict[str, Unit] = {"Y": "year", "Q": "quarter", "M": "month"}
_NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal")


def read_times(values: pd.Index[Any], time_format: str | None = None) -> Times:
    """Raises `UnreadableTime`. Dates come back in seconds, whatever their spacing."""
    if isinstance(values, pd.PeriodIndex):
        return _from_periods(values)
    kind = pd.api.types.infer_dtype(values)
    if kind in ("datetime64", "datetime", "date"):
        return _from_dates(values)
    if kind == "timedelta64":
        return _from_numbers(np.asarray(pd.TimedeltaIndex(values).total_seconds()), "number")
    if time_format and "%" in time_format:
        return read_texts([label_text(value) for value in values], time_format)
    if time_format == "yy" or (time_format is None and _are_short_years(values, kind)):
        return _from_short_years([label_text(value) for value in values], time_format)
    if kind in _NUMERIC:
        whole = kind == "integer" and max(-int(values.min()), int(values.max())) < 2**62
        return _from_numbers(np.asarray(values, dtype="int64" if whole else "float64"), time_format)
    texts = [label_text(value) for value in values]
    if all(re.fullmatch(r"\s*-?[0-9]{1,18}(\.0*)?\s*", text) for text in texts):
        return _from_numbers(np.array([int(text.split(".")[0]) for text in texts]), time_format)
    return read_texts(texts, time_format)


def _are_short_years(values: pd.Index[Any], kind: str) -> bool:
    """FY98, FY99, FY00: as plain numbers, these would put 2000 first."""
    if kind != "string" or not all(
        re.fullmatch(r"(?i)([acf]?y|yr|')[-_ ]?[0-9]{2}", one) for one in values
    ):
        return False
    return wraps_at_a_century(np.array([int(one[-2:]) for one in values]))


def wraps_at_a_century(numbers: Integers) -> bool:
    """Whether these numbers run on from 99 to 0 as evenly as they do elsewhere."""
    ordered = np.unique(numbers)
    if len(ordered) < 2 or ordered[0] < 0 or ordered[-1] > 99:
        return False
    *steps, widest = np.sort(np.diff(ordered))
    return bool(widest >= 30 and ordered[0] + 100 - ordered[-1] <= max(steps, default=1))


def _from_short_years(texts: list[str], time_format: str | None) -> Times:
    found = [re.fullmatch(r"[^0-9]*([0-9]{1,2})", text.strip()) for text in texts]
    _require(np.array([bool(one) for one in found]), "does not fit `time_format: yy`. Correct one.")
    years = full_years(np.array([int(one[1]) for one in found if one]))
    guess = "" if time_format else f"the years {years.min()} to {years.max()}"
    return Times("second", converted(years, "year", "second"), guess, time_format="yy")


def _require(valid: Mask, problem: str) -> None:
    if not valid.all():
        raise UnreadableTime(problem, int(valid.argmin()))


def _from_periods(values: pd.PeriodIndex) -> Times:
    unit = _PERIOD_UNITS.get(values.freqstr.lstrip("0123456789")[0])
    if unit is None:
        return _from_dates(values.to_timestamp())
    # The ordinals count from 1970, and so keep the names of fiscal years and quarters.
    first = containing(unit, np.array([0], dtype="datetime64[s]"))
    return Times(unit, np.asarray(values.array.view("int64")) + first)


def _from_dates(values: pd.Index[Any]) -> Times:
    try:
        dates = pd.DatetimeIndex(values)
    except (ValueError, TypeError):
        raise UnreadableTime("is among dates of different time zones. Convert them.") from None
    local = dates.tz_localize(None)
    seconds = containing("second", local.to_numpy())
    _require(
        starts("second", seconds) == local.to_numpy(),
        "has a fraction of a second. Round the times, or set `calendar: observed` under `data`.",
    )
    instants = None if dates.tz is None else containing("second", dates.tz_convert(None).to_numpy())
    return Times("second", seconds, instants=instants)


def _from_numbers(numbers: Floats | Integers, time_format: str | None) -> Times:
    _require(np.abs(numbers) < 2**62, "is too large for a time. Correct it.")
    if numbers.dtype.kind == "f" and (numbers % 1 != 0).any():
        if time_format == "yyyyq":
            return read_texts([f"{number:.6g}" for number in numbers], time_format)
        return _from_fractions(numbers.astype(np.float64))
    whole = numbers.astype(np.int64)
    if time_format in (None, "dmy", "mdy") and (code := _likely_code(whole)):
        return replace(_decoded(whole, code), guess=f"{code} codes", time_format=code)
    return _decoded(whole, time_format or "number")


def _from_fractions(numbers: Floats) -> Times:
    """2020.25 is how R writes the second quarter."""
    months = np.round(numbers * 12)
    _require(
        (np.abs(numbers * 12 - months) < 0.01) & _is_year(numbers),
        "is not a whole number of periods. Set `calendar: observed` under `data` to take the "
        "values in order, `time_format: yyyyq` for quarters, or a pattern such as "
        "`time_format: '%Y.%m'`.",
    )
    return Times("month", months.astype(np.int64), "years with fractions")


def _is_year(numbers: Floats | Integers) -> Mask:
    return (numbers >= 1500) & (numbers < 2300)


def _likely_code(numbers: Integers) -> str | None:
    if numbers.min() < SMALLEST_CODE:
        return None
    years, parts = np.divmod(numbers, 100)
    if _is_year(years).all() and parts.min() >= 1 and parts.max() <= 53:
        if np.ptp(years) > 0 and (parts.max() > 12 or set(parts) == {1, 2, 3, 4}):
            raise UnreadableTime(
                "could be a year with a month, a quarter or a week, or a plain number. Set "
                "`time_format` under `data` to yyyymm, yyyyq, yyyyww or number.",
                int(parts.argmax()),
            )
        return "yyyymm" if parts.max() <= 12 else None
    if _is_year(numbers // 10).all() and np.ptp(numbers // 10) > 0 and _fits(numbers, "yyyyq"):
        return "yyyyq"
    if _is_year(numbers // 10_000).all() and _fits(numbers, "yyyymmdd"):
        return "yyyymmdd"
    return next((code for code in _DAY_ZERO if _on_month_edges(numbers, code)), None)


def _fits(numbers: Integers, code: str) -> bool:
    try:
        _decoded(numbers, code)
    except UnreadableTime:
        return False
    return True


def _on_month_edges(numbers: Integers, code: str) -> bool:
    """Whether these day numbers all start a month or all end one, which is no accident."""
    if len(numbers) < 3 or numbers.max() > 80_000 or len(set(np.diff(np.sort(numbers)))) == 1:
        return False
    days = numbers + _DAY_ZERO[code]
    return any(
        np.array_equal(converted(converted(edges, "day", "month"), "month", "day"), edges)
        for edges in (days, days + 1)
    )


def _decoded(numbers: Integers, code: str) -> Times:
    problem = f"does not fit `time_format: {code}`. Correct one of them."
    if code == "number":
        return Times("number", numbers)
    if code in _DAY_ZERO:
        _require(np.abs(numbers) < 500_000, problem)
        return Times("second", (numbers + _DAY_ZERO[code]) * SECONDS["day"])
    if code in ("yyyymmdd", "dmy", "mdy"):
        pattern = {"yyyymmdd": "%Y%m%d", "dmy": "%d%m%Y", "mdy": "%m%d%Y"}[code]
        return read_texts([f"{number:08}" for number in numbers], pattern)
    years, parts = np.divmod(numbers, np.where(numbers < 100_000, 10, 100))
    most = {"yyyyq": 4, "yyyymm": 12, "yyyyww": 53}[code]
    _require((years >= 1000) & (years < 10_000) & (parts >= 1) & (parts <= most), problem)
    if code != "yyyyww":
        return Times("month" if most == 12 else "quarter", years * most + parts - 1)
    if parts.max() < 53:
        return Times("Stata week", years * 52 + parts - 1)
    weeks = np.array([iso_week(int(year), 1) for year in years]) + parts - 1
    _require(weeks < [iso_week(min(int(year) + 1, 9999), 1) for year in years], problem)
    return Times("week", weeks)
