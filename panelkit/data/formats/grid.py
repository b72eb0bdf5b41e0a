"""Rows of cells, from a text file or a sheet: find the header and check the rows below it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow
import pyarrow.compute as arrow

from panelkit.data.formats.numbers import Array, any_match
from panelkit.data.formats.request import Request
from panelkit.errors import counted
from panelkit.names import PADDING, folded
from panelkit.numerics.arrays import Integers, Mask

# The header is looked for in this many rows.
HEADER_SEARCH = 100
SKIP_HINT = "If it holds units, a total or a note, leave it out with `skip_rows: [{line}]`."
# A row's line in the file, and its cells.
Row = tuple[int, Sequence[str]]


@dataclass
class Grid:
    """Columns of trimmed text, null where empty; a workbook may also give typed columns.

    `lines` holds each row's place in the file, which messages call a `word`. `doubts` has the
    columns that each is about, and `verbatim` columns are text whatever they hold.
    """

    columns: dict[str, Array]
    lines: Integers
    word: str
    notes: list[str] = field(default_factory=list)
    doubts: dict[str, list[str]] = field(default_factory=dict)
    verbatim: set[str] = field(default_factory=set)

    def place(self, row: int) -> str:
        return f"{self.word} {self.lines[row]}"


def filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip(PADDING)) for cell in cells)


def find_header(rows: Sequence[Row], request: Request) -> Row | None:
    """The first full row that names the keys or, failing that, the first row as wide as most.

    `names` alone stand above the file, as its line 0.
    """
    if request.options.names and not request.options.header_row:
        return 0, request.options.names
    rows = [row for row in rows if filled(row[1])]
    if request.options.header_row:
        found = next((row for row in rows if row[0] == request.options.header_row), None)
        return found and (found[0], request.options.names or found[1])
    rows = rows[:HEADER_SEARCH]
    if not rows:
        return None
    best = max(rows, key=lambda row: (request.keys_in(row[1]), filled(row[1])))
    if request.keys_in(best[1]):
        return best
    usual = Counter(filled(cells) for _, cells in rows).most_common(1)[0][0]
    return next(row for row in rows if filled(row[1]) >= usual - 1 and filled(row[1]) > usual / 2)


def header_notes(rows: Sequence[Row], header: Row, request: Request, word: str) -> list[str]:
    above = sum(line < header[0] and filled(cells) > 0 for line, cells in rows)
    if not above or request.options.header_row:
        return []
    return [
        f"The column names were taken from {word} {header[0]}, and {counted(above, word)} above "
        "left out (`header_row` overrides this)."
    ]


def as_mask(flags: Array) -> Mask:
    return np.asarray(flags.fill_null(False).to_numpy(zero_copy_only=False), dtype=bool)


def is_text(column: Array) -> bool:
    return bool(pyarrow.types.is_string(column.type))


def without(column: Array, flags: Array) -> Array:
    """Null where `flags` hold."""
    if not arrow.any(flags).as_py():
        return column
    return arrow.if_else(flags, pyarrow.scalar(None, column.type), column)


def make_grid(
    names: list[str], columns: list[Array], lines: Integers, word: str, request: Request
) -> Grid:
    """Takes `columns` over, so that a large file is not held twice."""
    used = np.zeros(len(lines), dtype=bool)
    for index, column in enumerate(columns):
        if is_text(column):
            column = arrow.utf8_trim(column, PADDING)
            columns[index] = column = without(column, arrow.equal(column, ""))
        used |= as_mask(column.is_valid())
    grid = Grid({}, lines if used.all() else lines[used], word)
    for number, name in enumerate(names, start=1):
        column = columns.pop(0)
        if name:
            grid.columns[name] = column if used.all() else column.filter(used)
        elif column.null_count < len(column):
            if word == "line" and not any(names[number:]):
                _refuse_spilled_number(column, int(used.sum()), lines, number, request)
            grid.notes.append(f"Column {number} has no name and was left out.")
    _check_rows(grid, request)
    return grid


def _refuse_spilled_number(
    column: Array, rows: int, lines: Integers, number: int, request: Request
) -> None:
    """Where lines end in a delimiter, an unquoted 2,500 spills over without making a row ragged."""
    if len(column) - column.null_count < rows and any_match(column, r"^-?[\d.]+$"):
        line = lines[int(as_mask(column.is_valid()).argmax())]
        raise request.error(
            f"line {line} has a value in column {number}, which has no name and is empty in other "
            "rows. If a number or text was cut at the delimiter, put it in quotes; otherwise name "
            "or remove the column."
        )


def _check_rows(grid: Grid, request: Request) -> None:
    keys = [key for key in request.keys if key in grid.columns]
    _refuse_repeated_header(grid, request)
    for key in keys:
        column = grid.columns[key]
        if is_text(column) and request.options.type_of(key) != "text":
            codes = [".", "#N/A", *("NA", "..") * (key == request.time and request.mendable)]
            column = grid.columns[key] = without(column, arrow.is_in(column, pyarrow.array(codes)))
        if column.null_count and not request.mendable:
            row = int(as_mask(column.is_null()).argmax())
            raise request.error(
                f"'{key}' is missing in {grid.place(row)}, and every row needs it. Fill it in. "
                + SKIP_HINT.format(line=grid.lines[row])
            )
    if keys and len(grid.lines):
        last = folded(str(grid.columns[keys[0]][-1].as_py()))
        if last in ("total", "totals", "grand total", "sum", "mean", "average"):
            hint = SKIP_HINT.format(line=grid.lines[-1])
            grid.doubts[f"The last row, '{last}', was read as data. {hint}"] = keys[:1]


def _refuse_repeated_header(grid: Grid, request: Request) -> None:
    rows = np.arange(len(grid.lines))
    for name, column in list(grid.columns.items())[:3]:
        if not is_text(column) or not len(rows):
            return
        cells = column if len(rows) == len(column) else column.take(rows)
        rows = rows[as_mask(arrow.equal(arrow.utf8_lower(cells), name.lower()))]
    if len(rows) and grid.columns:
        raise request.error(
            f"the header is repeated in {grid.place(rows[0])}, as when files are joined. Remove "
            f"it, or leave it out with `skip_rows: [{grid.lines[rows[0]]}]`."
        )
