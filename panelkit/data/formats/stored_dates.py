"""Dates that a statistical package stores as counts from its own day zero."""

import numpy as np
import pandas as pd

from panelkit.data.table import ColumnFacts
from panelkit.errors import counted
from panelkit.numerics.arrays import Floats

DAY = 86_400
# Seconds from 1970 to the first days of the years 1 and 10000, and to each package's day zero.
_EARLIEST, _LATEST = -62_135_596_800, 253_402_300_800
STATA_ZERO = SAS_ZERO = -3653 * DAY
SPSS_ZERO = -12_219_379_200


def as_dates(name: str, seconds: Floats) -> tuple[pd.Series, ColumnFacts]:
    """From seconds since 1970. An infinite or absurd date is missing, and its users are told."""
    with np.errstate(invalid="ignore"):
        known = (seconds >= _EARLIEST) & (seconds < _LATEST)
    whole = np.floor(np.where(known, seconds, 0))
    fractions = np.round((np.where(known, seconds, 0) - whole) * 1000).astype(np.int64) * 1000
    moments = (whole.astype(np.int64) * 1_000_000 + fractions).astype("datetime64[us]")
    moments[~known] = np.datetime64("NaT")
    lost = int((~known & ~np.isnan(seconds)).sum())
    doubt = f"In '{name}', {counted(lost, 'date')} beyond the year 9999 or before 1 became missing."
    return pd.Series(moments), ColumnFacts(doubts=(doubt,) if lost else ())
