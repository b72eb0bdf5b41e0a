"""Tables and panels as Parquet between jobs, with what a frame alone would lose."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.parquet

from panelkit.data.calendar import Calendar
from panelkit.data.panel import Panel, entity_index
from panelkit.data.table import Table
from panelkit.errors import DataError
from panelkit.storage import whole_file

_KEY = b"panelkit"
# Headers are trimmed when they are read, so no column of a file has these names.
_ENTITY, _PERIOD = " entity number ", " period number "


def _save(path: Path, table: Table, facts: dict[str, Any]) -> None:
    frame, categories = _without_categories(table.frame)
    facts = {
        **facts,
        "labels": dict(table.labels),
        "notes": table.notes,
        "value_labels": {name: list(one.items()) for name, one in table.value_labels.items()},
        "categories": categories,
    }
    try:
        stored = pyarrow.Table.from_pandas(frame, preserve_index=False)
    except pyarrow.ArrowException as error:
        raise DataError(f"Cannot store the data: {error}. Give each column one type.") from None
    metadata = {**stored.schema.metadata, _KEY: json.dumps(facts).encode()}
    with whole_file(path) as scratch:
        pyarrow.parquet.write_table(stored.replace_schema_metadata(metadata), scratch)


def _without_categories(frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Parquet keeps neither categories of numbers nor unused ones, so they go with the facts."""
    frame, categories = frame.copy(deep=False), {}
    for name, dtype in frame.dtypes.items():
        if isinstance(dtype, pd.CategoricalDtype):
            levels = dtype.categories
            values = levels if levels.dtype.kind in "iufb" else levels.astype(str)
            categories[str(name)] = [values.tolist(), str(levels.dtype), bool(dtype.ordered)]
            frame[name] = frame[name].cat.codes
    return frame, categories


def _load(path: Path) -> tuple[Table, dict[str, Any]]:
    stored = pyarrow.parquet.ParquetFile(path).read()
    facts, frame = json.loads(stored.schema.metadata[_KEY]), stored.to_pandas()
    for name, (values, dtype, ordered) in facts["categories"].items():
        levels = pd.Index(values, dtype="str" if dtype.startswith("interval") else dtype)
        frame[name] = pd.Categorical.from_codes(frame[name], levels, ordered)
    value_labels = {name: dict(pairs) for name, pairs in facts["value_labels"].items()}
    return Table(frame, facts["labels"], tuple(facts["notes"]), value_labels), facts


def save_table(path: Path, table: Table) -> None:
    _save(path, table, {})


def load_table(path: Path) -> Table:
    return _load(path)[0]


def save_panel(path: Path, panel: Panel) -> None:
    frame = panel.frame
    frame[_ENTITY], frame[_PERIOD] = panel._entities, panel._periods
    facts = {"entity": panel.entity, "time": panel.time, "calendar": asdict(panel._calendar)}
    _save(path, Table(frame, panel.labels, panel.notes, panel._value_labels), facts)


def load_panel(path: Path) -> Panel:
    """The panel as it was saved: nothing is inferred or validated again."""
    table, facts = _load(path)
    frame, panel = table.frame, Panel.__new__(Panel)
    panel.entity, panel.time = facts["entity"], facts["time"]
    panel.labels, panel.notes = dict(table.labels), table.notes
    panel._entities, panel._periods = (np.array(frame.pop(name)) for name in (_ENTITY, _PERIOD))
    first_rows = np.flatnonzero(np.diff(panel._entities, prepend=-1))
    panel._entity_values = entity_index(frame[panel.entity].take(first_rows))
    panel._frame, panel._value_labels = frame, table.value_labels
    calendar = facts["calendar"]
    calendar.update(listed=tuple(calendar["listed"]), names=tuple(calendar["names"]))
    panel._calendar = Calendar(**calendar)
    return panel
