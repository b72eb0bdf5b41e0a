"""Tables and panels as Parquet between jobs, with what a frame alone would lose."""

import json
from collections.abc import Iterable
from dataclasses import asdict, astuple, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.parquet

from panelkit.data.calendar import Calendar
from panelkit.data.frames import set_column
from panelkit.data.keys import entity_index
from panelkit.data.panel import Layout, Panel
from panelkit.data.table import ColumnFacts, Table
from panelkit.errors import DataError
from panelkit.names import matching_name
from panelkit.storage import whole_file

_KEY = b"panelkit"
# Headers are trimmed when they are read, so no column of a file has these names.
_ENTITY, _PERIOD, _ROW = " entity number ", " period number ", " row number "


def _save(path: Path, table: Table, keys: dict[str, Any]) -> None:
    frame, categories = _without_categories(table.frame)
    if table.rows is not None:
        set_column(frame, _ROW, table.rows)
    known = {
        **keys,
        "labels": dict(table.labels),
        "notes": table.notes,
        "value_labels": {name: list(one.items()) for name, one in table.value_labels.items()},
        "facts": {name: astuple(one) for name, one in table.facts.items()},
        "categories": categories,
    }
    try:
        stored = pyarrow.Table.from_pandas(frame, preserve_index=False)
    except pyarrow.ArrowException as error:
        raise DataError(f"Cannot store the data: {error}. Give each column one type.") from None
    metadata = {**stored.schema.metadata, _KEY: json.dumps(known).encode()}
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


def _load(path: Path, columns: Iterable[str] | None = None) -> tuple[Table, dict[str, Any]]:
    with pyarrow.parquet.ParquetFile(path) as file:
        known = json.loads(file.metadata.metadata[_KEY])
        wanted = None if columns is None else _with_keys(columns, file.schema_arrow.names, known)
        frame = file.read(wanted).to_pandas()
    for name, (values, dtype, ordered) in known["categories"].items():
        if name in frame.columns:
            levels = pd.Index(values, dtype="str" if dtype.startswith("interval") else dtype)
            frame[name] = pd.Categorical.from_codes(frame[name], levels, ordered)
    value_labels = {name: dict(pairs) for name, pairs in known["value_labels"].items()}
    facts = {
        name: ColumnFacts(origin, tuple(doubts), *others)
        for name, (origin, doubts, *others) in known["facts"].items()
    }
    rows = np.array(frame.pop(_ROW)) if _ROW in frame.columns else None
    return Table(frame, known["labels"], tuple(known["notes"]), value_labels, facts, rows), known


def _with_keys(columns: Iterable[str], stored: list[str], known: dict[str, Any]) -> list[str]:
    wanted = {matching_name(name, stored) for name in columns}
    wanted |= {_ENTITY, _PERIOD, _ROW, known["entity"], known["time"], *known["entity_columns"]}
    return [name for name in stored if name in wanted]


def save_table(path: Path, table: Table) -> None:
    _save(path, table, {})


def load_table(path: Path) -> Table:
    return _load(path)[0]


def save_panel(path: Path, panel: Panel) -> None:
    layout = Layout(panel)
    frame = layout.with_columns({_ENTITY: panel._entities, _PERIOD: panel._periods})._frame
    keys = {
        "entity": panel.entity,
        "time": panel.time,
        "entity_columns": layout.entity_columns,
        "made": panel._made,
        "calendar": asdict(layout.calendar) if layout.has_time else None,
    }
    _save(path, replace(layout.table(), frame=frame), keys)


def load_panel(path: Path, columns: Iterable[str] | None = None) -> Panel:
    """The panel as it was saved: nothing is inferred or validated again.

    With `columns`, only these and the keys are read.
    """
    table, keys = _load(path, columns)
    entities, periods = (np.array(table.frame.pop(name)) for name in (_ENTITY, _PERIOD))
    panel = Panel.__new__(Panel)
    panel._hold(table, tuple(keys["entity_columns"]))
    panel.entity, panel.time, panel._made = keys["entity"], keys["time"], tuple(keys["made"])
    panel._entities, panel._periods = entities, periods
    panel._has_entity = bool(keys["entity_columns"])
    first_rows = np.flatnonzero(np.diff(entities, prepend=-1))
    panel._entity_values = entity_index(table.frame[panel.entity].take(first_rows))
    if calendar := keys["calendar"]:
        calendar.update(listed=tuple(calendar["listed"]), names=tuple(calendar["names"]))
        panel._calendar = Calendar(**calendar)
    return panel
