"""From the values of the time column to whole numbers of periods."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from panelkit.errors import DataError
from panelkit.numerics.arrays import Integers


@dataclass(frozen=True)
class Calendar:
    """Period p is the time `origin + p * step`."""

    origin: int
    step: int

    def label(self, period: int) -> str:
        """How the period is written in term names and messages."""
        return str(self.origin + int(period) * self.step)

    def period_of(self, value: object) -> int:
        """The period of a time value that an option gives."""
        try:
            period = (float(str(value)) - self.origin) / self.step
        except ValueError:
            period = np.nan
        if not period.is_integer():
            raise DataError(f"'{value}' is not a period. Write it like {self.label(0)}.")
        return int(period)

    def describe(self) -> str:
        return f"one period is a step of {self.step}"


def infer_calendar(times: pd.Series) -> tuple[Calendar, Integers]:
    """One period is the greatest common divisor of the distances between the values."""
    codes, levels = pd.factorize(times, sort=True)
    numbers = pd.to_numeric(pd.Series(levels), errors="coerce").to_numpy(dtype=float)
    if not (numbers == np.round(numbers)).all():
        raise DataError(f"The time column '{times.name}' must hold whole numbers.")
    whole = numbers.astype(np.int64)
    step = int(np.gcd.reduce(np.diff(whole))) or 1
    return Calendar(int(whole[0]), step), ((whole - whole[0]) // step)[codes]
