"""Excel and OpenDocument workbooks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, time, timedelta
from itertools import chain
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow
from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
)

from panelkit.data.formats.columns import typed_table
from panelkit.data.formats.grid import HEADER_SEARCH, Row, find_header, header_notes, make_grid
from panelkit.data.formats.merged import merged_columns
from panelkit.data.formats.numbers import Array
from panelkit.data.formats.request import Request
from panelkit.data.formats.uncalculated import uncalculated_doubts
from panelkit.data.table import Table
from panelkit.errors import counted, listing, suggestion
from panelkit.names import label_text, matching_name

OPTIONS = ("sheet", "decimal", "header_row", "names", "skip_rows")
# calamine's own limit, which it applies before it takes the memory.
MAX_CELLS = 100_000_000
_ENCRYPTED = ("EncryptedPackage".encode("utf-16-le"), b"encrypted-package", b"encryption-data")


@dataclass(frozen=True)
class _Sheet:
    cells: CalamineSheet
    head: list[Row]
    header: Row | None


def read(request: Request) -> Table:
    with request.reading("a workbook"), request.path.open("rb") as file:
        sheet, notes = _chosen_sheet(_opened(file, request), request)
        if sheet.header is None:
            raise request.error("there is no header: the sheet, or its `header_row`, is empty.")
        names = request.names(sheet.header[1])
        if request.header_only:
            return Table(pd.DataFrame(columns=[name for name in names if name]))
        rows = sheet.cells.to_python(skip_empty_area=False)
        lines = np.setdiff1d(np.arange(sheet.header[0], len(rows)) + 1, request.options.skip_rows)
        body = [rows[line - 1] for line in lines]
        names = _placed_names(names, body, request) if request.options.names else names
        doubts = uncalculated_doubts(request.path, sheet.cells.name, sheet.header[0], names)
        merged = merged_columns(request.path, sheet.cells, sheet.header[0], names)
    timed = [name for index, name in enumerate(names) if name and _to_seconds(body, index)]
    notes += [f"Durations and times of day count in seconds: {listing(timed)}."] * bool(timed)
    columns = [
        _column([row[index] for row in body], as_text=request.options.type_of(name) == "text")
        for index, name in enumerate(names)
    ]
    grid = make_grid(names, columns, lines, "row", request)
    grid.notes[:0] = [*notes, *header_notes(sheet.head, sheet.header, request, "row")]
    doubt = (
        f"Merged cells have their value in the first cell and are missing below: {listing(merged)} "
        "(or beside it). Unmerge and fill them if the value holds for all."
    )
    grid.doubts |= {**doubts, doubt: merged}
    return typed_table(grid, request, None)


def _placed_names(names: list[str], body: Sequence[Sequence[Any]], request: Request) -> list[str]:
    """`names` go with the cells that are in use, which need not start in the first column."""
    width = len(body[0]) if body else 0
    used = [index for index in range(width) if any(row[index] != "" for row in body)]
    if (count := used[-1] - used[0] + 1 if used else 0) != len(names):
        raise request.error(
            f"the sheet has {counted(count, 'column')}, but `names` has {len(names)}. "
            "Give one name for each."
        )
    return [""] * used[0] + names


def _opened(file: IO[bytes], request: Request) -> CalamineWorkbook:
    try:
        return CalamineWorkbook.from_filelike(file)
    except CalamineError as error:
        file.seek(0)
        content = file.read()
        if isinstance(error, PasswordError) or any(mark in content for mark in _ENCRYPTED):
            raise request.error(
                "it has a password. Open it, and save a copy without one."
            ) from None
        raise


def _chosen_sheet(book: CalamineWorkbook, request: Request) -> tuple[_Sheet, list[str]]:
    names = [one.name for one in book.sheets_metadata if one.typ == SheetTypeEnum.WorkSheet]
    if (wanted := request.options.sheet) is not None:
        name = matching_name(str(wanted), names)
        if name is None and isinstance(wanted, int) and wanted <= len(names):
            name = names[wanted - 1]
        if name is None:
            raise request.error(f"there is no sheet '{wanted}'. {suggestion(wanted, names)}")
        return _load(book, name, request), []
    sheets = {name: _load(book, name, request) for name in names}
    scores = {name: request.keys_in(one.header[1]) for name, one in sheets.items() if one.header}
    best = [name for name, score in scores.items() if score == max(scores.values())] or names[:1]
    if len(best) > 1:
        raise request.error(
            f"the data could be on any of the sheets {listing(best)}. Choose one with `sheet`."
        )
    note = f"The sheet '{best[0]}' was read (`sheet` overrides this)."
    return sheets[best[0]], [note] if len(names) > 1 else []


def _load(book: CalamineWorkbook, name: str, request: Request) -> _Sheet:
    too_large = request.error(
        f"the sheet '{name}' spans over the limit of {MAX_CELLS:,} cells. Delete any stray cells "
        "far from the data, or save it as CSV."
    )
    try:
        cells = book.get_sheet_by_name(name)
    except CalamineError as error:
        raise (too_large if "Cell limit" in str(error) else error) from None
    last_row, last_column = cells.end or (0, 0)
    if last_row * last_column > MAX_CELLS:
        raise too_large
    count = min(HEADER_SEARCH + (request.options.header_row or 0), last_row + 1)
    rows = cells.to_python(skip_empty_area=False, nrows=count)
    head: list[Row] = [(line, [_text(one) for one in row]) for line, row in enumerate(rows, 1)]
    return _Sheet(cells, head, find_header(head, request))


def _to_seconds(body: Sequence[list[Any]], index: int) -> bool:
    """Turn a column of durations or times of day into numbers, and say whether it was one."""
    cells = (row[index] for row in body if row[index] != "")
    if not all(isinstance(cell, time | timedelta) for cell in chain([next(cells, None)], cells)):
        return False
    for row in body:
        if isinstance(cell := row[index], time):
            row[index] = cell.hour * 3600 + cell.minute * 60 + cell.second + cell.microsecond / 1e6
        elif cell != "":
            row[index] = cell.total_seconds()
    return True


def _text(cell: Any) -> str:
    return str(cell).removesuffix(" 00:00:00") if isinstance(cell, date) else label_text(cell)


def _column(cells: Sequence[Any], as_text: bool) -> Array:
    kinds = {type(cell) for cell in cells if cell != ""}
    if kinds and kinds <= {int, float} and not as_text:
        numbers = np.array([np.nan if cell == "" else cell for cell in cells], dtype=np.float64)
        column = pyarrow.array(numbers, from_pandas=True)
        whole = np.isnan(numbers) | ((numbers == np.round(numbers)) & (np.abs(numbers) < 2**53))
        return column.cast(pyarrow.int64()) if whole.all() else column
    return pyarrow.array([_text(cell) if as_text else _unmistakable(cell) for cell in cells], "str")


def _unmistakable(cell: Any) -> str:
    """Among numbers stored as text, the true number 1.234 must not pass for a thousand."""
    text = _text(cell)
    return (
        f"{text}0" if isinstance(cell, float) and text[-4:-3] == "." and "e" not in text else text
    )
