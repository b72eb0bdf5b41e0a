"""Read a data file, by the reader of its format."""

from collections.abc import Sequence
from importlib import import_module
from typing import NamedTuple

from panelkit.data.formats.request import Request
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
_FORMAT_OPTIONS = ("sheet", "encoding", "delimiter", "decimal", "header_row", "names", "skip_rows")


class FileKeys(NamedTuple):
    """What the file calls the keys, and whether steps may mend them before they are checked."""

    identifiers: Sequence[str]
    time: str | None
    mendable: bool = False


def read_table(source: DataSource, keys: FileKeys | None = None, *, rows: bool = True) -> Table:
    """With `keys`, as in a study, a column that cannot be read stops only what uses it."""
    identifiers, time, mendable = keys or FileKeys(source.entity_columns, source.time)
    named = (tuple(identifiers), time)
    return read_file(Request(source.file, source, *named, not rows, mendable, keys is not None))


def read_columns(source: DataSource, keys: FileKeys | None = None) -> list[str]:
    """The names of the columns, so that a study can be validated without reading every row."""
    return list(read_table(source, keys, rows=False).frame.columns)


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
