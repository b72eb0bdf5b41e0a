"""Notes on what was read as written but may not be meant so."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from panelkit.data.panel import Layout, Panel
from panelkit.errors import counted

_USUAL_CODES = (-99, -999, -9999, -99999, 999, 9999, 99999)


def gap_notes(panel: Panel) -> Iterator[str]:
    layout = Layout(panel)
    observed = np.zeros(int(layout.periods.max()) + 1, dtype=bool)
    observed[layout.periods] = True
    if not observed.all():
        yield (
            f"No row falls in {counted(int((~observed).sum()), 'period')} of the "
            f"{len(observed):,}, first {layout.calendar.label(int(observed.argmin()))}, and lags "
            "do not cross such gaps. For trading days or irregular waves, set `calendar: observed` "
            "under `data`; for dates that differ by entity, a unit such as `calendar: year`."
        )


def entity_notes(panel: Panel) -> Iterator[str]:
    """Spellings that may have split one entity, or joined several."""
    names = Layout(panel).entity_values
    if not isinstance(names.dtype, pd.StringDtype):
        return
    lower = names.str.lower()
    if lower.has_duplicates:
        one, other = names[lower == lower[lower.duplicated()][0]][:2]
        yield f"In '{panel.entity}', '{one}' and '{other}' count as two entities."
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


def code_notes(frame: pd.DataFrame, keys: tuple[str, str]) -> Iterator[str]:
    """A value such as -999 that stands far from the rest of its column."""
    for name, column in frame.items():
        if name in keys or not isinstance(column.dtype, np.dtype) or column.dtype.kind not in "if":
            continue
        values = column.to_numpy()
        for code in (np.fmin.reduce(values), np.fmax.reduce(values)):
            if code in _USUAL_CODES and _stands_apart(values, code):
                yield (
                    f"In '{name}', {code:.0f} is far from every other value and counts as a "
                    f"number. If it means missing, set `missing: [{code:.0f}]` under `data`."
                )


def _stands_apart(values: np.ndarray, code: float) -> bool:
    others = values[values != code]
    return len(others) > 0 and bool(np.fmax.reduce(others / code) < 0.5)
