"""Formulas in an .xlsx file that no spreadsheet has calculated, as when a program wrote them."""

import re
from collections.abc import Iterator, Sequence
from functools import reduce
from pathlib import Path
from xml.etree import ElementTree
from zipfile import ZipFile, is_zipfile

from panelkit.errors import counted, listing

_BOOK, _LINKS = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"
_CHUNK = 1 << 22
_FORMULA = re.compile(
    rb"<(?:\w+:)?c (?P<facts>[^<>]*)>\s*<(?:\w+:)?f\b[^<>]*(?:/>|>[^<]*</[\w:]+>)\s*"
    rb"(?:<(?:\w+:)?v(?: [^<>]*)?>(?P<value>[^<]*))?"
)
_PLACE = re.compile(rb"""\br=["']([A-Z]+)(\d+)""")
_REMEDY = "Recalculate the workbook in a spreadsheet program, and save it."


def uncalculated_doubts(
    path: Path, sheet: str, header: int, names: Sequence[str]
) -> dict[str, list[str]]:
    """Some programs save a formula without a value, and others with a stand-in of 0."""
    if not is_zipfile(path):
        return {}
    with ZipFile(path) as archive:
        if not (member := _sheet_member(archive, sheet)):
            return {}
        empty: list[str] = []
        zero: list[str] = []
        calculated = False
        for column, row, value in _formulas(archive, member):
            if value not in (b"", b"0"):
                calculated = True
            elif row > header and column < len(names) and names[column]:
                (zero if value else empty).append(names[column])
        if calculated or b"fullCalcOnLoad" not in archive.read(_BOOK):
            zero = []
    fates = {
        "Without a saved value, and so read as missing": empty,
        "Saved as 0, probably without being calculated, and read as 0": zero,
    }
    return {
        f"{fate}: {counted(len(found), 'formula')} in {listing(columns)}. {_REMEDY}": columns
        for fate, found in fates.items()
        if (columns := list(dict.fromkeys(found)))
    }


def _sheet_member(archive: ZipFile, sheet: str) -> str | None:
    members = archive.namelist()
    if _BOOK not in members or _LINKS not in members:
        return None
    links = ElementTree.fromstring(archive.read(_LINKS))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for entry in ElementTree.fromstring(archive.read(_BOOK)).iterfind(".//{*}sheet"):
        if entry.get("name") == sheet:
            link = next((value for key, value in entry.items() if key.endswith("}id")), None)
            target = targets.get(link, "")
            member = target[1:] if target.startswith("/") else f"xl/{target}"
            return member if member in members else None
    return None


def _formulas(archive: ZipFile, member: str) -> Iterator[tuple[int, int, bytes]]:
    """The column from 0, the row from 1 and the saved value of each formula that is not text."""
    with archive.open(member) as stream:
        rest = b""
        while chunk := stream.read(_CHUNK):
            rows, _, rest = (rest + chunk).rpartition(b"row>")
            rest = rest[-_CHUNK:]
            if b"<f" not in rows and b":f" not in rows:
                continue
            for cell in _FORMULA.finditer(rows):
                place = _PLACE.search(cell["facts"])
                if place and b'"str"' not in cell["facts"]:
                    column = reduce(lambda total, letter: total * 26 + letter - 64, place[1], 0)
                    yield column - 1, int(place[2]), cell["value"] or b""
