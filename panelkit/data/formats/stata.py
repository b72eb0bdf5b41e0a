"""Stata's .dta files."""

import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataReader

from panelkit.data.formats.request import Request
from panelkit.data.formats.stored_dates import STATA_ZERO, as_dates
from panelkit.data.formats.stored_text import redecoded
from panelkit.data.table import ColumnFacts, Table
from panelkit.data.units import Unit, containing, starts, written
from panelkit.numerics.arrays import Floats

OPTIONS = ("encoding",)
_UNITS: dict[str, Unit] = {
    **{"d": "day", "w": "Stata week", "m": "month"},
    **{"q": "quarter", "h": "half-year"},
}
_EPOCH = np.array(["1960-01-01"], dtype="datetime64[s]")
_FIRST_IN_UTF8 = 118
# The months that began with a leap second, which %tC counts and %tc does not.
_LEAP_SECONDS = (
    *(
        f"{year}-01"
        for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)
    ),
    *(f"{year}-07" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)),
)


def read(request: Request) -> Table:
    """Values stay numbers, and .a to .z are missing like the plain dot."""
    with (
        request.reading("a Stata file"),
        warnings.catch_warnings(action="ignore"),
        StataReader(request.path, convert_dates=False, convert_categoricals=False) as reader,
    ):
        labels = reader.variable_labels()
        # pandas has no public way to a file's version, or a column's format or set of labels.
        hidden: Any = reader
        is_old = hidden._format_version < _FIRST_IN_UTF8
        if request.options.encoding and not is_old:
            raise request.error("Stata 14 and later always write UTF-8. Remove `encoding`.")
        if request.header_only and all(name.isascii() for name in labels):
            return Table(pd.DataFrame(columns=list(labels)))
        frame, sets, facts = hidden.read(), reader.value_labels(), {}
        for name, display in zip(labels, hidden._fmtlist, strict=True):
            found = re.match(r"%-?(?:t([cCdwmqh])|d)", display)
            if found and frame[name].dtype.kind in "iuf":
                frame[name], facts[name] = _dated(name, frame[name], found[1] or "d")
        value_labels = {
            name: {float(code): text for code, text in sets[chosen].items()}
            for name, chosen in zip(labels, hidden._lbllist, strict=True)
            if chosen in sets
        }
    table = Table(frame, labels, value_labels=value_labels, facts=facts)
    return redecoded(table, request.options.encoding) if is_old else table


def _dated(name: str, column: pd.Series, kind: str) -> tuple[pd.Series, ColumnFacts]:
    counts = np.floor(column.to_numpy(np.float64))
    if kind in "cC":
        seconds = counts / 1000 + STATA_ZERO
        return as_dates(name, _without_leap_seconds(seconds) if kind == "C" else seconds)
    unit = _UNITS[kind]
    ticks = np.clip(np.nan_to_num(counts), -1e9, 1e9).astype(np.int64) + containing(unit, _EPOCH)
    if unit == "Stata week":  # as dates, the last week of a year would have eight or nine days
        names = {tick: written(unit, tick) for tick in np.unique(ticks).tolist()}
        return pd.Series(ticks).map(names).mask(np.isnan(counts)), ColumnFacts(unit=unit)
    seconds = starts(unit, ticks).astype(np.int64).astype(np.float64)
    dates, facts = as_dates(name, np.where(np.isnan(counts), np.nan, seconds))
    return dates, replace(facts, unit=unit)


def _without_leap_seconds(seconds: Floats) -> Floats:
    leaps = np.sort(np.array(_LEAP_SECONDS, dtype="datetime64[s]").astype(np.int64))
    true = seconds - np.searchsorted(leaps + np.arange(len(leaps)), seconds, side="right")
    # Other programs write %tC without them, which shows when every time is a whole minute.
    return true if (seconds % 60 > 0).any() else seconds
