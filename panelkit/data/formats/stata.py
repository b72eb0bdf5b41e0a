"""Stata's .dta files."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataReader

from panelkit.data.formats.request import Request
from panelkit.data.table import Table
from panelkit.data.units import Unit, containing, starts, written

OPTIONS = ()
_UNITS: dict[str, Unit] = {
    **{"d": "day", "w": "Stata week", "m": "month"},
    **{"q": "quarter", "h": "half-year"},
}
_EPOCH = np.array(["1960-01-01"], dtype="datetime64[s]")


def read(request: Request) -> Table:
    """Values stay numbers, and .a to .z are missing like the plain dot."""
    with (
        request.reading("a Stata file"),
        warnings.catch_warnings(action="ignore"),
        StataReader(request.path, convert_dates=False, convert_categoricals=False) as reader,
    ):
        labels = reader.variable_labels()
        if request.header_only:
            return Table(pd.DataFrame(columns=list(labels)))
        # pandas has no public way to a column's display format or to its set of labels.
        hidden: Any = reader
        frame, sets = hidden.read(), reader.value_labels()
        for name, display in zip(labels, hidden._fmtlist, strict=True):
            if frame[name].dtype.kind in "iuf":
                frame[name] = _dated(frame[name], display)
        value_labels = {
            name: {float(code): text for code, text in sets[chosen].items()}
            for name, chosen in zip(labels, hidden._lbllist, strict=True)
            if chosen in sets
        }
    return Table(frame, labels, value_labels=value_labels)


def _dated(column: pd.Series, display: str) -> pd.Series:
    found = re.match(r"%-?(?:t([cdwmqh])|d)", display)
    if not found:
        return column
    known = column.dropna()
    counts = np.floor(known.to_numpy(np.float64)).astype(np.int64)
    if found[1] == "c":
        return pd.Series(_EPOCH + counts.astype("timedelta64[ms]"), known.index).reindex_like(
            column
        )
    unit = _UNITS[found[1] or "d"]
    ticks = counts + containing(unit, _EPOCH)
    if unit == "Stata week":  # as dates, the last week of a year would have eight or nine days
        names = {tick: written(unit, tick) for tick in np.unique(ticks).tolist()}
        return pd.Series(ticks, known.index).map(names).reindex_like(column)
    return pd.Series(starts(unit, ticks).astype("datetime64[us]"), known.index).reindex_like(column)
