"""Read a data file into a panel."""

import os
from typing import Any

import pandas as pd

from panelkit.data.panel import Panel
from panelkit.data.source import DataSource
from panelkit.data.table import Table


def read_panel(path: str | os.PathLike[str], *, entity: str, time: str, **options: Any) -> Panel:
    """Read a file. The options are the keys of a study's `data` section."""
    source = DataSource.parse({"path": path, "entity": entity, "time": time, **options})
    return as_panel(read_table(source), source)


def read_columns(source: DataSource) -> list[str]:
    """The names of the columns, so that a study can be validated without reading every row."""
    return list(read_table(source).frame.columns)


def as_panel(table: Table, source: DataSource) -> Panel:
    panel = Panel(table.frame, entity=source.entity, time=source.time, labels=table.labels)
    panel.notes = table.notes
    return panel


def read_table(source: DataSource) -> Table:
    if source.file.suffix == ".parquet":
        frame = pd.read_parquet(source.file)
    else:
        frame = pd.read_csv(source.file, dtype={source.entity: str}, float_precision="round_trip")
        if source.entity in frame and frame[source.entity].str.fullmatch(r"0|-?[1-9]\d*").all():
            frame[source.entity] = frame[source.entity].astype("int64")
    return Table(frame)
