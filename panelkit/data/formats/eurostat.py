"""Eurostat's bulk files: several dimensions in the first column, and flags after the numbers."""

import re
from collections.abc import Sequence

import pyarrow
import pyarrow.compute as arrow

from panelkit.data.formats.grid import Grid, without
from panelkit.data.formats.numbers import all_true
from panelkit.errors import listing

_FIRST_NAME = re.compile(r"(\w+(?:,\w+)*)\\(?i:time(?:_period)?)")
_FLAGGED = r"^(:|[-+\d.eE]+) +@?[a-zA-Z@]{1,5}$"


def dimensions(names: Sequence[str]) -> list[str]:
    r"""`freq,unit,geo\TIME_PERIOD` gives freq, unit and geo; any other header gives none."""
    found = _FIRST_NAME.fullmatch(names[0]) if names else None
    parts = found[1].split(",") if found else []
    return parts if len({*parts, *names}) == len(parts) + len(names) else []


def unpack(grid: Grid) -> None:
    """Give each dimension a column, beside the one that joins them, and take off the flags."""
    if not (parts := dimensions(list(grid.columns))):
        return
    joined, *periods = grid.columns
    flags: set[str] = set()
    for name in periods:
        cells = grid.columns[name]
        flagged = arrow.match_substring_regex(cells, _FLAGGED)
        if arrow.any(flagged).as_py():
            marks = arrow.replace_substring_regex(cells.filter(flagged), r"^\S+ +", "")
            flags.update(marks.unique().to_pylist())
            cells = arrow.if_else(flagged, arrow.replace_substring_regex(cells, " .*", ""), cells)
        grid.columns[name] = without(cells, arrow.equal(cells, ":"))
    pieces = arrow.split_pattern(grid.columns[joined], ",")
    is_whole = all_true(arrow.equal(arrow.list_value_length(pieces), len(parts)))
    for place, name in enumerate(parts):
        absent = pyarrow.nulls(len(pieces), pyarrow.string())
        grid.columns[name] = arrow.list_element(pieces, place) if is_whole else absent
    grid.verbatim.update(parts)  # NA is Namibia
    note = f"Read as a Eurostat file: the first column gives {listing(parts)}, and ':' is missing."
    grid.notes.append(note + f" The flags {listing(sorted(flags))} were left out." * bool(flags))
