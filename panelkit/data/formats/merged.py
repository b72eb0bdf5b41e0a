"""Merged cells: a value that is seen to span several cells is stored in the first alone."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree import ElementTree
from zipfile import ZipFile, is_zipfile

from python_calamine import CalamineSheet

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_SPANS = re.compile(rb"""-spanned=["'](?!1["'])""")
# The first and last cell of a range, each as row and column from 0.
_Range = tuple[tuple[int, int], tuple[int, int]]


def merged_columns(
    path: Path, cells: CalamineSheet, header: int, names: Sequence[str]
) -> list[str]:
    """The columns that lose values below the header."""
    listed = cells.merged_cell_ranges
    ranges = _open_document(path, cells.name) if listed is None else listed
    found = {
        name: None
        for (top, left), (bottom, right) in ranges
        if top >= header
        for name in names[left + (top == bottom) : right + 1]
    }
    return [name for name in found if name]


def _open_document(path: Path, sheet: str) -> Iterator[_Range]:
    """calamine does not list the merged cells of an .ods file."""
    if not is_zipfile(path):
        return
    with ZipFile(path) as archive:
        content = archive.read("content.xml") if "content.xml" in archive.namelist() else b""
    if not _SPANS.search(content):
        return
    for table in ElementTree.fromstring(content).iter(f"{_TABLE}table"):
        top = 0
        for row in table.iter(f"{_TABLE}table-row") if table.get(f"{_TABLE}name") == sheet else ():
            left = 0
            for cell in row:
                down, across = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
                if down * across > 1:
                    yield (top, left), (top + down - 1, left + across - 1)
                left += _count(cell, "columns-repeated")
            top += _count(row, "rows-repeated")


def _count(element: ElementTree.Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))
