"""The periods of a panel: what each is called, and which one a written time means."""

from __future__ import annotations

import re
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelkit.data.spellings import Times, UnreadableTime
from panelkit.data.times import read_times
from panelkit.data.units import Unit, converted, length, written
from panelkit.errors import DataError, counted
from panelkit.names import label_text
from panelkit.numerics.arrays import Integers


@dataclass(frozen=True)
class Calendar:
    """Period p is the tick `origin + p * step` of `unit`, or else `listed[p]`.

    Under the unit `label`, periods are known by their `names` alone. `prefix` and `time_format`
    are how the data wrote the times. Ticks follow the wall clock, unless they are `in_utc`.
    """

    origin: int = 0
    step: int = 1
    unit: Unit = "number"
    listed: tuple[int, ...] = ()
    names: tuple[str, ...] = ()
    prefix: str = ""
    time_format: str | None = None
    in_utc: bool = False

    @property
    def is_dated(self) -> bool:
        return self.unit not in ("number", "label")

    def ticks(self, periods: Integers) -> Integers:
        return np.array(self.listed)[periods] if self.listed else self.origin + periods * self.step

    def label(self, period: int) -> str:
        """How the period is written in term names and messages."""
        period, count = int(period), len(self.listed or self.names)
        if count and not 0 <= period < count:
            nearest = min(max(period, 0), count - 1)
            return f"{self.label(nearest)}{period - nearest:+}"
        if self.names:
            return self.names[period]
        tick = self.listed[period] if self.listed else self.origin + period * self.step
        return self.prefix + written(self.unit, tick)

    def describe(self) -> str:
        if count := len(self.listed or self.names):
            return f"one period is a step along a list of {counted(count, 'time')}"
        if self.unit == "number":
            return f"one period is a step of {self.step}"
        return f"one period is {counted(self.step, self.unit)}{', in UTC' if self.in_utc else ''}"

    def period_of(self, value: object) -> int:
        """The period of a time value that an option gives."""
        first, last = self.span_of(value)
        if first != last:
            raise self._not_a_period(value)
        return first

    def span_of(self, value: object) -> tuple[int, int]:
        """The first and last period in `value`, such as the months of a year.

        For a time between two periods, the first is the later one and the last the earlier.
        """
        if self.names:
            if label_text(value) not in self.names:
                raise self._not_a_period(value)
            return (self.names.index(label_text(value)),) * 2
        times = self._read(value)
        low = high = int(times.ticks[0])
        if self.is_dated:
            low, following = converted(np.array([low, low + 1]), times.unit, self.unit).tolist()
            high = max(low, following - 1)
        if self.listed:
            return bisect_left(self.listed, low), bisect_right(self.listed, high) - 1
        return -((self.origin - low) // self.step), (high - self.origin) // self.step

    def _read(self, value: object) -> Times:
        if self.is_dated and re.fullmatch("[0-9]{4}", label_text(value)):
            return Times("year", np.array([int(label_text(value))]))
        # An option may spell a time as the data do, or as `label` does.
        for time_format in (self.time_format, None) if self.is_dated else ("number",):
            try:
                times = read_times(pd.Index([label_text(value)]), time_format)
            except UnreadableTime:
                continue
            if (times.unit == "number") != self.is_dated and times.prefix in ("", self.prefix):
                return times
        raise self._not_a_period(value)

    def _not_a_period(self, value: object) -> DataError:
        return DataError(f"'{value}' is not a period. Write it like {self.label(0)}.")

    def periods_of(self, values: pd.Index[Any], time_format: str | None = None) -> Integers:
        """The periods of another file's times; -1 where they are off this calendar."""
        if self.names:
            return pd.Index(self.names).get_indexer(pd.Index([label_text(one) for one in values]))
        times = read_times(values, time_format or (None if self.is_dated else "number"))
        unit = "year" if times.unit == "number" and self.is_dated else times.unit
        if (unit != "number") != self.is_dated or length(unit) > length(self.unit):
            raise UnreadableTime(f"is not a period like {self.label(0)}.")
        ticks = times.instants if self.in_utc else times.ticks
        if ticks is None:
            raise UnreadableTime(
                "has no time zone, unlike the panel's times. Give both or neither one."
            )
        return self.placed(converted(ticks, unit, self.unit))

    def placed(self, ticks: Integers) -> Integers:
        """The period of each tick, or -1."""
        if self.listed:
            return pd.Index(self.listed).get_indexer(pd.Index(ticks))
        periods, remainders = np.divmod(ticks - self.origin, self.step)
        return np.where((remainders == 0) & (periods >= 0), periods, -1)
