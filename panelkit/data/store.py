"""Tables and panels as Parquet between jobs, with what a frame alone would lose."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow
import pyarrow.parquet

from panelkit.data.calendar import Calendar
from panelkit.data.panel import Layout, Panel
from panelkit.data.table import Table
from panelkit.storage import whole_file

_KEY = b"panelkit"


def _save(path: Path, frame: pd.DataFrame, facts: dict[str, Any]) -> None:
    table = pyarrow.Table.from_pandas(frame, preserve_index=False)
    metadata = {**table.schema.metadata, _KEY: json.dumps(facts).encode()}
    with whole_file(path) as scratch:
        pyarrow.parquet.write_table(table.replace_schema_metadata(metadata), scratch)


def _load(path: Path) -> tuple[pd.DataFrame, dict[str, Any]]:
    table = pyarrow.parquet.ParquetFile(path).read()
    return table.to_pandas(), json.loads(table.schema.metadata[_KEY])


def save_table(path: Path, table: Table) -> None:
    _save(path, table.frame, {"labels": dict(table.labels), "notes": table.notes})


def load_table(path: Path) -> Table:
    frame, facts = _load(path)
    return Table(frame, facts["labels"], tuple(facts["notes"]))


def save_panel(path: Path, panel: Panel) -> None:
    facts = {name: getattr(panel, name) for name in ("entity", "time", "labels", "notes")}
    _save(path, panel.frame, {**facts, "calendar": asdict(Layout(panel).calendar)})


def load_panel(path: Path) -> Panel:
    frame, facts = _load(path)
    panel = Panel(frame, entity=facts["entity"], time=facts["time"], labels=facts["labels"])
    panel.notes, panel._calendar = tuple(facts["notes"]), Calendar(**facts["calendar"])
    panel._periods = (
        (panel.frame[panel.time] - panel._calendar.origin) // panel._calendar.step
    ).to_numpy()
    return panel
