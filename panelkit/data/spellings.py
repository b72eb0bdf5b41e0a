"""Times written as text: 2020m12, 2020Q4, wave 3, 31/01/2020, 31jan2020."""

from __future__ import annotations

import calendar as gregorian
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from panelkit.data.units import Unit, converted, iso_week
from panelkit.errors import DataError
from panelkit.numerics.arrays import Integers


@dataclass(frozen=True)
class Times:
    """Values as ticks of a unit. `prefix` is the W of W1, W2.

    `guess` says what was assumed, and `time_format` is the option that would say the same.
    Ticks follow the wall clock; dates with a time zone also have `instants`, in seconds of UTC.
    """

    unit: Unit
    ticks: Integers
    guess: str = ""
    prefix: str = ""
    time_format: str | None = None
    instants: Integers | None = None


class UnreadableTime(DataError):
    """`position` is the place, among the values given, of one that is at fault."""

    def __init__(self, problem: str, position: int = 0) -> None:
        super().__init__(problem)
        self.position = position


_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTH_NUMBERS = {
    name[:size]: number for number, name in enumerate(_NAMES, 1) for size in (3, 4, len(name))
}
_YEAR, _GAP = r"(?P<year>[0-9]{4})", r"[-_/.:, ]*"
_PART, _NAME = r"(?P<part>[0-9]{1,2})", r"(?P<part>[a-z]{3,9})"
_DAY = r"(?P<day>[0-9]{1,2})(?:st|nd|rd|th)?"
_CLOCK = r"(?:[t ]+(?P<clock>[0-9]{1,2}:[0-9]{2}.*))?"
_YEAR_AND_DIGIT = f"{_YEAR}[-_/:.](?P<part>[0-9])"
_PERIODS: dict[Unit, tuple[int, list[str]]] = {
    "quarter": (4, [f"{_YEAR}{_GAP}q{_PART}", f"q{_PART}{_GAP}{_YEAR}", f"{_PART}q{_GAP}{_YEAR}"]),
    "half-year": (2, [f"{_YEAR}{_GAP}[hs]{_PART}", f"h{_PART}{_GAP}{_YEAR}"]),
    "month": (
        12,
        [
            f"{_YEAR}(?:{_GAP}m|[-_/:]){_PART}",
            f"{_PART}[-/.]{_YEAR}",
            f"{_NAME}{_GAP}{_YEAR}",
            f"{_YEAR}{_GAP}{_NAME}",
        ],
    ),
}
_DATES = [
    f"{_YEAR}[-/.]{_PART}[-/.]{_DAY}{_CLOCK}",
    f"{_DAY}{_GAP}{_NAME}{_GAP}{_YEAR}{_CLOCK}",
    f"{_NAME}{_GAP}{_DAY}[-, ]+{_YEAR}{_CLOCK}",
]
_ORDERS = {
    "dmy": f"{_DAY}[-/.] ?{_PART}[-/.] ?{_YEAR}{_CLOCK}",
    "mdy": f"{_PART}[-/.] ?{_DAY}[-/.] ?{_YEAR}{_CLOCK}",
}
_ORDER_NAMES = {"dmy": "day/month/year", "mdy": "month/day/year"}
_CLOCK_PARTS = re.compile(
    r"([0-9]+):([0-9]+)(?::([0-9]+)(?:\.0*)?)? ?([ap]m)? ?(z|utc|[-+][0-9]{2}:?[0-9]{2})?"
)
_REMEDY = (
    "Correct it, give a pattern such as `time_format: '%d/%m/%y'`, or list the periods in order "
    "as `calendar`, under `data`."
)
_LAST_SHORT_YEAR = 2049
_Reader = Callable[[str], int]


def read_texts(texts: Sequence[str], time_format: str | None = None) -> Times:
    """Every text must be spelled in the same way."""
    if time_format and "%" in time_format:
        return _by_pattern(texts, time_format)
    texts = [text.strip() for text in texts]
    if any(re.fullmatch(_ORDERS["dmy"], text, re.IGNORECASE) for text in texts[:1]):
        return _day_and_month(texts, time_format)
    if time_format != "yyyymm" and all(re.fullmatch(_YEAR_AND_DIGIT, text) for text in texts):
        if time_format == "yyyyq":
            return Times("quarter", _each(texts, _period_reader(4, [_YEAR_AND_DIGIT])))
        if {text[-1] for text in texts} == set("1234") and len({text[:4] for text in texts}) > 1:
            raise UnreadableTime(
                "could be a year with a quarter or with a month. Set `time_format: yyyyq` or "
                "`time_format: yyyymm` under `data`."
            )
    failures = []
    for unit, read, prefix in _readers(texts):
        try:
            return Times(unit, _each(texts, read), prefix=prefix)
        except UnreadableTime as failure:
            failures.append(failure)
    raise max(failures, key=lambda failure: failure.position)


def _each(texts: Sequence[str], read: _Reader) -> Integers:
    ticks = np.empty(len(texts), dtype=np.int64)
    for position, text in enumerate(texts):
        try:
            ticks[position] = read(text)
        except (ValueError, KeyError, OverflowError, re.error):
            like = f" written like '{texts[0]:.40}'" if position else ""
            raise UnreadableTime(f"is not a time{like}. {_REMEDY}", position) from None
    return ticks


def _readers(texts: Sequence[str]) -> list[tuple[Unit, _Reader, str]]:
    readers: list[tuple[Unit, _Reader, str]] = [("second", _date_reader(_DATES), "")]
    if _are_year_spans(texts):
        return [("year", lambda text: int(text[:4]), "")]
    for unit, (parts, patterns) in _PERIODS.items():
        readers.append((unit, _period_reader(parts, patterns), ""))
    if not any(re.search(r"-w|w53", text.lower()) for text in texts):
        readers.append(("Stata week", _period_reader(52, [f"{_YEAR} ?w{_PART}"]), ""))
    readers.append(("week", _iso_week, ""))
    prefix = texts[0].rstrip("0123456789")
    if not re.search("[0-9]", prefix) and prefix.lower().strip("-_ ") not in _MONTH_NUMBERS:
        numbered = [f"{re.escape(prefix)}(?P<part>[0-9]{{1,15}})"]
        readers.append(("number", lambda text: int(_match(numbered, text)["part"]), prefix))
    return readers


def _match(patterns: Sequence[str], text: str) -> re.Match[str]:
    for pattern in patterns:
        if found := re.fullmatch(pattern, text, re.IGNORECASE):
            return found
    raise ValueError(text)


def _are_year_spans(texts: Sequence[str]) -> bool:
    """1950-1954 is known by its first year, and so are the school years 2010-11 and 2011-12."""
    spans = [re.fullmatch(r"([0-9]{4}) ?[-/–_] ?([0-9]{2}|[0-9]{4})", text) for text in texts]
    ends = [(int(span[1]), span[2]) for span in spans if span]
    if len(ends) < len(texts):
        return False
    if all(len(last) == 4 for _, last in ends):
        return all(int(last) >= first for first, last in ends)
    lengths = {(int(last) - first) % 100 for first, last in ends}
    could_be_months = all(1 <= int(last) <= 12 for _, last in ends)
    if could_be_months:
        return lengths == {1} and len(texts) > 1
    return len(lengths) == 1 and lengths.pop() <= 25


def _part(found: re.Match[str]) -> int:
    return int(found["part"]) if found["part"].isdigit() else _MONTH_NUMBERS[found["part"].lower()]


def _period_reader(parts: int, patterns: Sequence[str]) -> _Reader:
    def read(text: str) -> int:
        found = _match(patterns, text)
        if not 1 <= _part(found) <= parts:
            raise ValueError(text)
        return int(found["year"]) * parts + _part(found) - 1

    return read


def _iso_week(text: str) -> int:
    found = _match([f"{_YEAR}{_GAP}w{_PART}"], text)
    return iso_week(int(found["year"]), _part(found))


def _date_reader(patterns: Sequence[str]) -> _Reader:
    def read(text: str) -> int:
        found = _match(patterns, text)
        clock = _clock(found["clock"].lower()) if found["clock"] else (0, 0, 0)
        return _seconds(datetime(int(found["year"]), _part(found), int(found["day"]), *clock))

    return read


def _clock(text: str) -> tuple[int, int, int]:
    """The time on the wall clock: an offset from UTC is left aside."""
    found = _CLOCK_PARTS.fullmatch(text)
    if found is None:
        raise ValueError(text)
    hour = int(found[1]) % 12 + 12 * (found[4] == "pm") if found[4] else int(found[1])
    return hour, int(found[2]), int(found[3] or 0)


def _seconds(moment: datetime) -> int:
    return gregorian.timegm(moment.replace(tzinfo=UTC).timetuple())


def full_years(short: Integers) -> Integers:
    """Two-digit years as the shortest stretch that holds them, ending by _LAST_SHORT_YEAR."""
    ordered = np.unique(short)
    first = int(ordered[np.diff(ordered, prepend=ordered[-1] - 100).argmax()])
    years = 2000 + first + (short - first) % 100
    return np.asarray(years - 100 * (years.max() > _LAST_SHORT_YEAR))


def _by_pattern(texts: Sequence[str], pattern: str) -> Times:
    def read(text: str) -> int:
        moment = datetime.strptime(text.strip(), pattern)
        return _seconds(moment.replace(year=years.get(moment.year % 100, moment.year)))

    years: dict[int, int] = {}
    try:
        ticks = _each(texts, read)
        if "%y" in pattern:  # strptime would put 1968 a century after 1969
            short = np.unique(converted(ticks, "second", "year") % 100)
            years.update(zip(short.tolist(), full_years(short).tolist(), strict=True))
            ticks = _each(texts, read)
    except UnreadableTime as failure:
        problem = f"does not fit `time_format: '{pattern}'`. Correct one of them."
        raise UnreadableTime(problem, failure.position) from None
    return Times("second", ticks)


def _day_and_month(texts: Sequence[str], time_format: str | None) -> Times:
    readings, failures = {}, []
    for order in [time_format] if time_format in _ORDERS else list(_ORDERS):
        try:
            readings[order] = _each(texts, _date_reader([_ORDERS[order]]))
        except UnreadableTime as failure:
            failures.append(failure)
    if not readings:
        raise max(failures, key=lambda failure: failure.position)
    if len(readings) == 2 and (differ := readings["dmy"] != readings["mdy"]).any():
        raise UnreadableTime(
            "could have the day or the month first. Set `time_format: dmy` or "
            "`time_format: mdy` under `data`.",
            int(differ.argmax()),
        )
    order, ticks = next(iter(readings.items()))
    guess = f"{_ORDER_NAMES[order]}, the only order that fits" if failures else ""
    return Times("second", ticks, guess, time_format=order if failures else None)
