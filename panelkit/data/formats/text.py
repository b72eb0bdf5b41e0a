"""Delimited text, compressed or not."""

from __future__ import annotations

import bz2
import csv
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.csv

from panelkit.data.decoding import Undecodable, as_utf8
from panelkit.data.formats import eurostat
from panelkit.data.formats.columns import typed_table
from panelkit.data.formats.grid import (
    HEADER_SEARCH,
    SKIP_HINT,
    Row,
    filled,
    find_header,
    header_notes,
    make_grid,
)
from panelkit.data.formats.numbers import Array
from panelkit.data.formats.request import Request
from panelkit.data.table import Table
from panelkit.errors import counted, listing
from panelkit.numerics.arrays import Integers

OPTIONS = ("encoding", "delimiter", "decimal", "header_row", "names", "skip_rows")
# A compressed file may grow to this many bytes, or this many times its size if that is more.
MAX_UNPACKED_BYTES = 200_000_000
MAX_UNPACKED_RATIO = 200
_DELIMITERS = {",": "commas", "\t": "tabs", ";": "semicolons", "|": "bars", " ": "spaces"}
_HEAD_BYTES = 2_000_000
_BATCH_ROWS = 50_000
_Body = tuple[list[Array], Integers]


def read(request: Request) -> Table:
    data, notes = _text(request)
    delimiter, rows, header = _layout(data[:_HEAD_BYTES], request)
    names = request.names(header[1])
    if request.header_only:
        return Table(pd.DataFrame(columns=[*filter(None, names), *eurostat.dimensions(names)]))
    if delimiter not in ",\t" and not request.options.delimiter:
        kind = _DELIMITERS.get(delimiter, repr(delimiter))
        notes.append(f"Fields are separated by {kind} (`delimiter` overrides this).")
    notes += header_notes(rows, header, request, "line")
    below = [cells for line, cells in rows if line > header[0] and filled(cells)]
    if below and all(len(cells) == len(names) + 1 and not cells[-1] for cells in below):
        names.append("")  # every row but the header ends with a delimiter
    first = header[0] + 1 + sum(cell.count("\n") for cell in dict(rows).get(header[0], ()))
    columns, lines = _quick_body(data, first, delimiter, len(names), request) or _careful_body(
        data, first, delimiter, len(names), request
    )
    del data
    grid = make_grid(names, columns, lines, "line", request)
    grid.notes[:0] = notes
    eurostat.unpack(grid)
    return typed_table(grid, request, None if delimiter == ";" else ".")


def _open(request: Request) -> IO[bytes] | Any:
    with request.path.open("rb") as file:
        start = file.read(6)
    if start.startswith(b"\x1f\x8b"):
        return gzip.open(request.path)
    if re.match(rb"BZh[1-9]1A", start):
        return bz2.open(request.path)
    if start == b"\xfd7zXZ\x00":
        return lzma.open(request.path)
    if start.startswith(b"\x28\xb5\x2f\xfd"):
        return pyarrow.input_stream(request.path, compression="zstd")
    return _only_member(request) if start.startswith(b"PK\x03\x04") else request.path.open("rb")


def _only_member(request: Request) -> IO[bytes]:
    with zipfile.ZipFile(request.path) as archive:
        names = [name for name in archive.namelist() if not re.search(r"^__MACOSX|/$", name)]
        if len(names) != 1:
            raise request.error(
                f"the archive holds {listing(names)}, not one text file. Unpack it or, if it is "
                "a workbook, give it the extension .xlsx."
            )
        return archive.open(names[0])


def _bytes(request: Request) -> bytes:
    with request.reading("text"), _open(request) as file:
        if request.header_only:
            return bytes(file.read(_HEAD_BYTES))
        if isinstance(file, io.BufferedReader):
            return file.read()
        limit = max(MAX_UNPACKED_BYTES, MAX_UNPACKED_RATIO * request.path.stat().st_size)
        unpacked = io.BytesIO()
        while block := file.read(_HEAD_BYTES):
            if unpacked.write(block) and unpacked.tell() > limit:
                raise request.error(f"it unpacks to over {limit:,} bytes. Unpack it yourself.")
        return unpacked.getvalue()


def _text(request: Request) -> tuple[bytes, list[str]]:
    try:
        data, guess = as_utf8(
            _bytes(request), request.options.encoding, whole=not request.header_only
        )
    except Undecodable as error:
        raise request.error(
            f"{error}. Save the file as UTF-8, or name its encoding, as in `encoding: cp1252`."
        ) from None
    note = f"The text is not UTF-8 and was read as {guess} (`encoding` overrides this)."
    return data, [note] if guess else []


def _rows(data: bytes, delimiter: str, strict: bool) -> Iterator[Row]:
    if delimiter == " ":  # in aligned columns, spaces after the last field are only padding
        data = re.sub(rb"(?m)(?<![ \x1a])[ \x1a]+$", b"", data)
    stream = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", errors="ignore", newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    for cells in reader:
        yield line, cells
        line = reader.line_num + 1


def _layout(head: bytes, request: Request) -> tuple[str, list[Row], Row]:
    """The delimiter under which the header names the keys, the first rows, and that header."""
    given = request.options.delimiter
    if declared := re.match(rb'"?sep=([\t!#-~])"?\n', head):
        given, head = given or declared[1].decode(), head[declared.end() - 1 :]
    count = 2 * HEADER_SEARCH + min(request.options.header_row or 0, _HEAD_BYTES)
    found = []
    for delimiter in ["\t" if given == "tab" else given] if given else _DELIMITERS:
        rows: list[Row] = []
        with suppress(csv.Error):
            rows.extend(islice(_rows(head, delimiter, strict=False), count))
        if header := find_header(rows, request):
            fit = _fit(delimiter, header, _widths(rows, header, request), request)
            if delimiter == " " and not given and not fit[-2]:
                continue
            found.append((fit, delimiter, rows, header))
            if fit[0] == len(request.keys) > 1 and not request.options.names:
                break
    if not found:
        raise request.error("there is no header: the file, or its `header_row`, is empty.")
    return max(found, key=lambda candidate: candidate[0])[1:]


def _fit(delimiter: str, header: Row, widths: list[int], request: Request) -> tuple[int, ...]:
    """How likely a delimiter is. The last but one says whether it makes every row equally wide."""
    cells, is_even = header[1], set(widths) <= {len(header[1])}
    if request.options.names:
        return widths.count(len(cells)), delimiter != " ", is_even, max(widths, default=0)
    splits = delimiter != " " and len(cells) > 1 and not any("\t" in cell.strip() for cell in cells)
    return request.keys_in(cells), splits, is_even, len(cells)


def _widths(rows: list[Row], header: Row, request: Request) -> list[int]:
    """Of the rows below the header. The last one read may have been cut short."""
    skipped = set(request.options.skip_rows)
    below = [cells for line, cells in rows if line > header[0] and cells and line not in skipped]
    return [len(cells) for cells in below[:-1] or below]


def _start_of(data: bytes, line: int) -> int:
    start = 0
    for _ in range(line - 1):
        start = data.find(b"\n", start) + 1 or len(data)
    return start


def _quick_body(
    data: bytes, first: int, delimiter: str, width: int, request: Request
) -> _Body | None:
    """By pyarrow, provided that every line is one row of the right width."""
    doubtful = b'"' in data and (data.count(b'"') % 2 or f'{delimiter} "'.encode() in data)
    if doubtful or delimiter == " ":
        return None
    start = _start_of(data, first)
    names = [str(number) for number in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pyarrow.BufferReader(pyarrow.py_buffer(data).slice(start)),
            pyarrow.csv.ReadOptions(column_names=names, block_size=1 << 22, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.string())),
        )
    except pyarrow.ArrowInvalid:
        return None
    if len(table) != data.count(b"\n", start) + (not data.endswith(b"\n")):
        return None
    lines = np.arange(first, first + len(table))
    if request.options.skip_rows:
        kept = ~np.isin(lines, request.options.skip_rows)
        table, lines = table.filter(kept), lines[kept]
    return table.columns, lines


def _careful_body(data: bytes, first: int, delimiter: str, width: int, request: Request) -> _Body:
    """By Python's reader, which follows quotes across lines and knows where a fault lies."""
    chunks: list[list[Array]] = [[] for _ in range(width)]
    lines: list[int] = []
    rows = _checked_rows(data, first, delimiter, width, request)
    while batch := list(islice(rows, _BATCH_ROWS)):
        lines += [line for line, _ in batch]
        for column, cells in zip(chunks, zip(*(row for _, row in batch), strict=True), strict=True):
            column.append(pyarrow.array(cells, pyarrow.string()))
    columns = [pyarrow.chunked_array(column, pyarrow.string()) for column in chunks]
    return columns, np.array(lines, dtype=np.int64)


def _checked_rows(
    data: bytes, first: int, delimiter: str, width: int, request: Request
) -> Iterator[Row]:
    skipped, line = set(request.options.skip_rows), first - 1
    start = _start_of(data, first)
    # Spaces after a closing quote are harmless, but a strict reader refuses them.
    quoted = rb'(?<![^\n%s])( *"(?:[^"]|"")*+") *' % re.escape(delimiter.encode())
    padded = delimiter != " " and b'" ' in data
    body = re.sub(quoted, rb"\1", data[start:]) if padded else data[start:]
    try:
        for offset, cells in _rows(body, delimiter, strict=True):
            line = first + offset - 1
            if line in skipped or (len(cells) != width and not filled(cells)):
                continue
            if len(cells) != width:
                header = "`names`" if request.options.names else "the header"
                raise request.error(
                    f"line {line} has {counted(len(cells), 'field')}, but {header} has {width}. "
                    f"Mend this ragged row: text that contains {delimiter!r} needs quotes. "
                    + SKIP_HINT.format(line=line)
                )
            yield line, cells
    except csv.Error as error:
        raise request.error(
            f"a quotation mark is out of place or never closed, from line {line + 1} on "
            f'({error}). Close it; inside quotes, write " as "".'
        ) from None
