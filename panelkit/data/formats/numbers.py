"""Numbers written as text, with either decimal mark."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cache
from typing import Any

import pyarrow
import pyarrow.compute as arrow

# A pyarrow array, whole or in chunks; pyarrow carries no type annotations.
Array = Any
MARKS = (".", ",")
_SPACES = " '’\xa0\u2009\u202f"
_CURRENCY = "$€£¥₹"
_FULL_WIDTH = 0xFEE0
_SAMPLE = 200


@cache
def _pattern(decimal: str) -> str:
    other = "," if decimal == "." else "."
    # The second grouping is the Indian one: 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{3}})+"
    if decimal == ".":
        grouped += r"|[1-9]\d?(?:,\d\d)+,\d{3}"
    digits = rf"(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    gap, sign = "[ \xa0\u202f]?", "[-+−–]"
    amount = f"(?:[{_CURRENCY}]{gap}{digits}|{digits}(?:{gap}[{_CURRENCY}%])?)"
    return (
        rf"^(?:{sign}?(?:{amount}|{digits}[eE][-+]?\d+|(?i:inf|infinity))"
        rf"|[{_CURRENCY}]{gap}{sign}{digits}|\({amount}\)|{digits}-)$"
    )


def fits(cells: Array, decimal: str) -> Array:
    """Which cells are numbers under this decimal mark; null where the cell is."""
    return arrow.match_substring_regex(cells, _pattern(decimal))


def all_true(flags: Array) -> bool:
    return bool(arrow.all(flags, min_count=0).as_py())


def any_match(cells: Array, pattern: str) -> bool:
    return bool(arrow.any(arrow.match_substring_regex(cells, pattern)).as_py())


def with_plain_digits(cells: Array) -> Array:
    """East Asian keyboards type digits and their signs at full width."""
    if all_true(arrow.string_is_ascii(cells)) or not any_match(cells, "[０-９]"):
        return cells
    for plain in "0123456789.,+-%":
        cells = arrow.replace_substring(cells, chr(ord(plain) + _FULL_WIDTH), plain)
    return cells


def cast(cells: Array, kind: Any) -> Array | None:
    try:
        cells.slice(0, _SAMPLE).cast(kind)  # failing on a whole column is slow
        return cells.cast(kind)
    except pyarrow.ArrowInvalid:
        return None


@dataclass(frozen=True)
class Reading:
    """A column as numbers. `remarks` name the ornaments that were taken off."""

    numbers: Array
    remarks: tuple[str, ...] = ()


def readings(cells: Array, marks: tuple[str, ...]) -> dict[str, Reading]:
    """The column under each decimal mark that fits all of it."""
    plain = cast(cells, pyarrow.float64())
    if plain is not None and (whole := cast(cells, pyarrow.int64())) is not None:
        return dict.fromkeys(marks, Reading(whole))
    found = {}
    for mark in marks:
        if mark == "." and plain is not None:
            found[mark] = Reading(plain)
        elif _all_fit(cells, mark) and (reading := _unadorned(cells, mark)):
            found[mark] = reading
    return found


def _all_fit(cells: Array, mark: str) -> bool:
    # pyarrow compiles the pattern at each call, which adds up over thousands of columns.
    first = filter(None, cells.slice(0, 20).to_pylist())
    return all(re.match(_pattern(mark), cell) for cell in first) and all_true(fits(cells, mark))


def _unadorned(cells: Array, decimal: str) -> Reading | None:
    """None where units are mixed: 5 beside 5%, or dollars beside euros."""
    other, remarks = "," if decimal == "." else ".", []
    ornaments = f"[{other}{_SPACES}{_CURRENCY}%()−–]|-$"
    if any_match(cells, ornaments):
        percent = any_match(cells, "%")
        if percent and not all_true(arrow.match_substring(cells, "%")):
            return None
        currencies = [sign for sign in _CURRENCY if any_match(cells, f"[{sign}]")]
        if len(currencies) > 1:
            return None
        remarks = [
            *["thousands separators"] * any_match(cells, rf"\d[{other}{_SPACES}]\d"),
            *["brackets or a trailing minus as negative"] * any_match(cells, r"\(|-$"),
            *["percentages as fractions (5% is 0.05)"] * percent,
            *["currency signs left out"] * len(currencies),
        ]
        for pattern, replacement in (
            (f"[{other}{_SPACES}{_CURRENCY})]", ""),
            ("[(−–]", "-"),
            ("^(.*)-$", r"-\1"),
            ("%", "e-2"),
        ):
            cells = arrow.replace_substring_regex(cells, pattern, replacement)
    cells = arrow.replace_substring(cells, ",", ".")
    whole = cast(cells, pyarrow.int64())
    return Reading(cells.cast(pyarrow.float64()) if whole is None else whole, tuple(remarks))
