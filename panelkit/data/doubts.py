"""Notes on what was read as written but may not be meant so."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from panelkit.data.panel import Layout, Panel
from panelkit.data.times import wraps_at_a_century
from panelkit.errors import counted
from panelkit.names import label_text

# Surveys fill a field with nines, and count down from there for other kinds of no answer.
_USUAL_CODE = re.compile(r"-99|-?9{2,}[789](\.9+)?|-99\.9+|-(7{3,}|8{3,})")
# Spacing, and what pasting leaves in a name: colour codes, tags and Markdown's emphasis.
_LEFTOVERS = r"\x1b\[[0-9;]*m|</?[a-zA-Z]+ ?/?>|&nbsp;|\*\*|[\s\x00-\x1f]"
_FEW_NEIGHBOURS = 0.1


def gap_notes(panel: Panel) -> Iterator[str]:
    layout = Layout(panel)
    if not layout.has_time:
        return
    observed = np.zeros(int(layout.periods.max()) + 1, dtype=bool)
    observed[layout.periods] = True
    if not observed.all():
        yield (
            f"No row falls in {counted(int((~observed).sum()), 'period')} of the "
            f"{len(observed):,}, first {layout.calendar.label(int(observed.argmin()))}, and lags "
            "do not cross such gaps. For trading days or irregular waves, set `calendar: observed` "
            "under `data`; for dates that differ by entity, a unit such as `calendar: year`."
        )


def time_doubts(panel: Panel, *, has_calendar: bool, has_format: bool) -> Iterator[str]:
    """Readings of the times that change estimates. An option that settles one silences it."""
    layout = Layout(panel)
    if not layout.has_time or has_calendar:
        return
    calendar, periods = layout.calendar, layout.periods
    if calendar.unit == "number" and not has_format and periods.max() < 100:
        ticks = calendar.ticks(np.flatnonzero(np.bincount(periods)))
        if wraps_at_a_century(ticks):
            yield (
                f"'{panel.time}' looks like two-digit years, yet {ticks[0]} counts as earlier than "
                f"{ticks[-1]}. Set `time_format: yy` if it is, and `time_format: number` if not."
            )
    if calendar.is_dated:
        steps = np.diff(periods)[np.diff(layout.entities) == 0]
        if len(steps) and np.mean(steps == 1) < _FEW_NEIGHBOURS:
            yield (
                f"In '{panel.time}', {calendar.describe()}, but an entity's rows are usually "
                f"{int(np.median(steps)):,} periods apart, so lags find little and each date has "
                "its own period effect. For dates that differ by entity, such as fiscal year ends, "
                "set a unit such as `calendar: year`; any `calendar` ends this warning."
            )


def entity_notes(panel: Panel) -> Iterator[str]:
    """Spellings that may have split one entity, or joined several."""
    names = Layout(panel).entity_values
    if not isinstance(names.dtype, pd.StringDtype):
        return
    lower = names.str.replace(_LEFTOVERS, "", regex=True).str.lower()
    if lower.has_duplicates:
        one, other = names[lower == lower[lower.duplicated()][0]][:2]
        yield f"In '{panel.entity}', {one!r} and {other!r} count as two entities."
    if len(rounded := names[names.str.fullmatch(r"\d[.,]\d+E\+\d+")]):
        yield (
            f"In '{panel.entity}', '{rounded[0]}' looks like a long number that a spreadsheet "
            "rounded, which may have joined several entities. Export the column as text."
        )
    if len(names) > 1 and list(names[~names.str.isdigit()]) == ["NA"]:
        yield (
            f"In '{panel.entity}', 'NA' counts as one entity. If it means unknown, filter out "
            "its rows."
        )


def suspected_code(column: pd.Series) -> float | None:
    """A value such as -999 that stands far from the rest of its column."""
    if not (isinstance(column.dtype, np.dtype) and column.dtype.kind in "if" and len(column)):
        return None
    values = column.to_numpy()
    for code in (np.fmin.reduce(values), np.fmax.reduce(values)):
        if _USUAL_CODE.fullmatch(label_text(float(code))) and _stands_apart(values, code):
            return float(code)
    return None


def code_note(name: str, code: float) -> str:
    return (
        f"In '{name}', {label_text(code)} is far from every other value and counts as a number. "
        f"If it means missing, set `missing: [{label_text(code)}]` under `data`."
    )


def _stands_apart(values: np.ndarray, code: float) -> bool:
    """Its neighbours, such as 998 beside 999, are codes too."""
    others = values[np.abs(values - float(code)) > 2]
    return len(others) > 0 and bool(np.fmax.reduce(others / code) < 0.5)
