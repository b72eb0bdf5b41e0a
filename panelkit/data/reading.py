"""Read a data file into a panel."""

import os
from importlib import import_module
from typing import Any

from panelkit.data.doubts import code_notes, entity_notes, gap_notes
from panelkit.data.formats.request import Request
from panelkit.data.panel import Layout, Panel
from panelkit.data.source import DataSource
from panelkit.data.table import Table
from panelkit.errors import SpecError

# The module of panelkit.data.formats for each extension; any other file is delimited text.
_FORMATS = {
    **dict.fromkeys((".parquet", ".pq", ".feather", ".arrow", ".ipc"), "arrow"),
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), "workbook"),
    **dict.fromkeys((".sav", ".zsav", ".por", ".sas7bdat", ".xpt"), "spss_sas"),
    **dict.fromkeys((".rds", ".rda", ".rdata"), "r"),
    ".dta": "stata",
}
_FORMAT_OPTIONS = ("sheet", "encoding", "delimiter", "decimal", "header_row", "skip_rows")


def read_panel(path: str | os.PathLike[str], *, entity: str, time: str, **options: Any) -> Panel:
    """Read a file. The options are the keys of a study's `data` section."""
    source = DataSource.parse({"path": path, "entity": entity, "time": time, **options})
    panel = as_panel(read_table(source), source)
    for name in source.labels:
        Layout(panel).name_of(name)
    return panel


def read_table(source: DataSource) -> Table:
    return read_file(Request(source.file, source, (source.entity,), source.time))


def read_columns(source: DataSource) -> list[str]:
    """The names of the columns, so that a study can be validated without reading every row."""
    request = Request(source.file, source, (source.entity,), source.time, header_only=True)
    return list(read_file(request).frame.columns)


def read_file(request: Request) -> Table:
    from panelkit.data.formats.finishing import finished

    kind = _FORMATS.get(request.path.suffix.lower(), "text")
    reader = import_module(f"panelkit.data.formats.{kind}")
    for key in _FORMAT_OPTIONS:
        if getattr(request.options, key) and key not in reader.OPTIONS:
            raise SpecError(
                f"`{key}` does not apply to a file like {request.path.name}. Remove it."
            )
    return finished(reader.read(request), request, from_cells=kind in ("text", "workbook"))


def as_panel(table: Table, source: DataSource) -> Panel:
    panel = Panel(
        table.frame,
        entity=source.entity,
        time=source.time,
        labels={**table.labels, **source.labels_for(list(table.frame.columns))},
        calendar=source.calendar,
        time_format=source.time_format,
    )
    gaps = gap_notes(panel) if source.calendar is None else ()
    doubts = (*gaps, *entity_notes(panel), *code_notes(table.frame, (panel.entity, panel.time)))
    panel.notes, panel._value_labels = (*table.notes, *panel.notes, *doubts), table.value_labels
    return panel
