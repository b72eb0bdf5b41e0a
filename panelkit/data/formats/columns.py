"""Give each column of a grid its type, or say which cell stands in the way."""

from __future__ import annotations

import re
import string
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.compute as arrow

from panelkit.data.formats.grid import Grid, as_mask, is_text, without
from panelkit.data.formats.numbers import (
    MARKS,
    Array,
    Reading,
    all_true,
    any_match,
    cast,
    fits,
    readings,
    with_plain_digits,
)
from panelkit.data.formats.request import Request
from panelkit.data.table import ColumnFacts, Table
from panelkit.errors import DataError, listing
from panelkit.names import label_text, tidy_text

_MISSING = (".", "NA", "N/A", "n/a", "#N/A", "#NA", "<NA>", "NaN", "NULL")
# Among words these could be words; among numbers they can only mean that there is none.
_MISSING_NUMBERS = (
    *("..", ":", "na", "n.a.", "N.A.", "nan", "NAN", "-nan", "null"),
    *("#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"),
    *(f".{letter}" for letter in string.ascii_lowercase),
)
_EXACT = 2**53
_CODE_SAMPLE = 5000


def typed_table(grid: Grid, request: Request, usual_mark: str | None) -> Table:
    """`usual_mark` is the decimal mark to assume for 1.234 where nothing else settles it."""
    typist, cells = _Typist(grid, request), grid.columns
    columns: dict[str, Any] = {}
    for name in list(cells):
        with typist.excusing(name, columns):
            columns[name] = typist.column(name)
        if name not in typist.examples:  # only a doubt about its decimal mark can fail it later
            del cells[name]
    for name, candidates in typist.numeric.items():
        with typist.excusing(name, columns):
            columns[name] = _as_numbers(typist.choose(name, candidates, usual_mark).numbers)
        candidates.clear()
    notes = (*grid.notes, *typist.notes())
    table = Table(pd.DataFrame(columns, copy=False), notes=notes, facts=typist.facts)
    for doubt, names in grid.doubts.items():
        table = table.doubting(names, doubt)
    return table


class _Typist:
    """Numeric columns wait in `numeric` until all have had their say on the decimal mark."""

    def __init__(self, grid: Grid, request: Request) -> None:
        self.grid, self.request, self.options = grid, request, request.options
        self.marks = (self.options.decimal,) if self.options.decimal else MARKS
        self.numeric: dict[str, dict[str, Reading]] = {}
        self.proven: set[str] = set()
        self.examples: dict[str, str] = {}
        self.remarks: defaultdict[str, list[str]] = defaultdict(list)
        self.facts: dict[str, ColumnFacts] = {}

    @contextmanager
    def excusing(self, name: str, columns: dict[str, Any]) -> Iterator[None]:
        """Where the request allows it, a column that cannot be typed stays text, with its fault."""
        try:
            yield
        except DataError as error:
            if not self.request.lenient:
                raise
            columns[name] = _as_text(self.grid.columns[name])
            self.facts[name] = ColumnFacts(fault=str(error))

    def notes(self) -> list[str]:
        return [f"{remark}: {listing(names)}." for remark, names in self.remarks.items()]

    def column(self, name: str) -> Any:
        cells, kind = self.grid.columns[name], self.options.type_of(name)
        is_time = name == self.request.time
        if not is_text(cells):
            return cells.to_pandas()
        kind = kind or ("text" if name in self.grid.verbatim else None)
        if kind == "text" or (is_time and "%" in (self.options.time_format or "")):
            return _as_text(cells)
        if name in self.request.identifiers and kind is None:
            return _as_identifiers(cells)
        found = readings(cells, self.marks) if is_time or not self.options.missing_in(name) else {}
        if not found and is_time:
            return _as_text(cells)
        if not found:
            codes = [*_MISSING, *map(label_text, self.options.missing_in(name))]
            numbers = self._without_codes(cells, [*codes, *_MISSING_NUMBERS])
            numbers = with_plain_digits(numbers)
            found = readings(numbers, self.marks)
            if not found:
                self._refuse_stray_words(name, numbers, kind == "number")
                words = self._without_codes(cells, codes)
                self._remark_on_codes(name, cells, words)
                return self._words(name, words)
            self._remark_on_codes(name, cells, numbers)
            cells = numbers
        return self._numbers(name, cells, found, kind == "number" or is_time)

    @staticmethod
    def _without_codes(cells: Array, codes: list[str]) -> Array:
        return without(cells, arrow.is_in(cells, pyarrow.array(codes)))

    def _remark_on_codes(self, name: str, before: Array, after: Array) -> None:
        if after.null_count > before.null_count:
            for code in sorted(before.filter(after.is_null()).drop_null().unique().to_pylist()):
                self.remarks[f"'{code}' was read as missing in"].append(name)

    def _numbers(self, name: str, cells: Array, found: dict[str, Reading], certain: bool) -> Any:
        numbers = next(iter(found.values())).numbers
        if cells.null_count == len(cells) > 0:
            self.remarks["These columns have no values"].append(name)
        elif not certain and pyarrow.types.is_integer(numbers.type):
            self._refuse_padded_twins(name, cells, numbers)
        elif not certain and _are_long_codes(cells, numbers):
            self.remarks["Too long for numbers, so read as text (`types` overrides)"].append(name)
            return _as_text(cells)
        elif not certain and (twins := _merged_spellings(cells, numbers)):
            self.facts[name] = ColumnFacts(
                twins=f"In '{name}', {twins[0]} and {twins[1]} are one number, and so one "
                f"category. If they are different codes, set `types: {{{name}: text}}`."
            )
        if len(found) == 1:
            self.proven |= set(found)
        elif found["."].numbers.equals(found[","].numbers):
            del found[","]
        else:
            row = int(as_mask(arrow.match_substring_regex(cells, "[.,]")).argmax())
            self.examples[name] = f"'{cells[row]}' in the column '{name}', {self.grid.place(row)},"
        self.numeric[name] = found
        return None

    def choose(self, name: str, found: dict[str, Reading], usual_mark: str | None) -> Reading:
        mark = next(iter(found)) if len(found) == 1 else self._likely_mark(found, usual_mark)
        if mark is None:
            raise self.request.error(
                f"{self.examples[name]} could have a decimal mark or a thousands separator. "
                "Say which mark is the decimal one: `decimal: '.'` or `decimal: ','`."
            )
        if mark == "," and not self.options.decimal:
            self.remarks["Read with a decimal comma (`decimal` overrides this)"].append(name)
        elif len(found) == 2 and not self.proven:
            self.remarks["Read with a decimal point (`decimal` overrides this)"].append(name)
        for remark in found[mark].remarks:
            self.remarks[f"Read with {remark}"].append(name)
        return found[mark]

    def _likely_mark(self, found: dict[str, Reading], usual_mark: str | None) -> str | None:
        """What the other columns and the kind of file suggest, unless they disagree."""
        suggested = set(self.proven)
        if usual_mark and not found[usual_mark].remarks:
            suggested.add(usual_mark)
        return suggested.pop() if len(suggested) == 1 else None

    def _words(self, name: str, cells: Array) -> Any:
        distinct = cells.unique().drop_null()
        if all_true(arrow.match_substring_regex(distinct, "^(?i:true|false)$")):
            return _as_numbers(arrow.equal(arrow.utf8_lower(cells), "true").cast(pyarrow.int64()))
        dated = all_true(arrow.match_substring_regex(distinct, r"^\d{4}-\d\d-\d\d"))
        if dated and (dates := cast(cells, pyarrow.timestamp("us"))) is not None:
            return dates.to_pandas()
        self.remarks["Read as text, which a formula takes as categories"].append(name)
        return _as_text(cells)

    def _refuse_stray_words(self, name: str, cells: Array, certain: bool) -> None:
        """Numbers with some words among them are a mistake, unless the words prevail."""
        counts = cells.drop_null().value_counts()
        distinct, sizes = counts.field("values"), counts.field("counts").to_numpy()
        by_mark = [as_mask(fits(distinct, mark)) for mark in self.marks]
        numeric = np.logical_or.reduce(by_mark)
        few_words = (~numeric).sum() <= 3 and numeric.sum() > (~numeric).sum()
        if not (certain or few_words or 2 * sizes[numeric].sum() >= sizes.sum()):
            return
        fitting = max(by_mark, key=lambda flags: int(sizes[flags].sum()))
        if fitting.all():
            raise self.request.error(
                f"the column '{name}' mixes units, such as percentages with plain numbers or two "
                f"currencies. Use one unit, or read it as text with `types: {{{name}: text}}`."
            )
        word = distinct[int(fitting.argmin())]
        raise self._stray(name, word.as_py(), int(as_mask(arrow.equal(cells, word)).argmax()))

    def _stray(self, name: str, word: str, row: int) -> DataError:
        # A number with a flag or a unit is a value, and must not be declared missing.
        declare = "" if re.search(r"\d", word) else f", declare it with `missing: [{word!r:.60}]`"
        return self.request.error(
            f"the column '{name}' holds numbers, but {self.grid.place(row)} has {word!r:.60}. "
            f"Correct it{declare}, or read the column as categories with `types: {{{name}: text}}`."
        )

    def _refuse_padded_twins(self, name: str, cells: Array, numbers: Array) -> None:
        padded = arrow.and_(arrow.starts_with(cells, "0"), arrow.not_equal(numbers, 0))
        if not arrow.any(padded).as_py():
            return
        plain = numbers.filter(arrow.invert(padded)).unique()
        twins = as_mask(arrow.and_(padded, arrow.is_in(numbers, plain)))
        if twins.any():
            row = int(twins.argmax())
            raise self.request.error(
                f"the column '{name}' has both {numbers[row]} and {cells[row]} "
                f"({self.grid.place(row)}). Say whether they differ, with `types: {{{name}: "
                f"text}}`, or are the same, with `types: {{{name}: number}}`."
            )


def _merged_spellings(cells: Array, numbers: Array) -> tuple[str, str] | None:
    """Two codes, such as 10.1 and 10.10, that are one number. Measurements seldom repeat."""
    head = cells.slice(0, _CODE_SAMPLE)
    if len(head) < len(cells) and len(head.unique()) > 0.9 * len(head):
        return None
    if len(cells.unique()) == len(numbers.unique()):
        return None
    pairs = pyarrow.table({"text": cells, "number": numbers}).drop_null()
    pairs = pairs.group_by(["text", "number"], use_threads=False).aggregate([])
    seen: dict[float, str] = {}
    for text, number in zip(pairs["text"].to_pylist(), pairs["number"].to_pylist(), strict=True):
        text = re.sub(r"[.,]0*$", "", text)  # 10.0 is how other programs write 10
        if number != 0 and seen.setdefault(number, text) != text:
            return seen[number], text
    return None


def _are_long_codes(cells: Array, numbers: Array) -> bool:
    """Whole numbers that a float would merge, as identifiers of twenty digits."""
    if (arrow.max(numbers).as_py() or 0) < _EXACT or any_match(cells, r"\D"):
        return False
    return len(numbers.unique()) < len(cells.unique())


def _as_numbers(numbers: Array) -> Any:
    if numbers.null_count and pyarrow.types.is_integer(numbers.type):
        if (arrow.max(arrow.abs(numbers)).as_py() or 0) > _EXACT:
            return numbers.to_pandas(types_mapper={pyarrow.int64(): pd.Int64Dtype()}.get)
        numbers = numbers.cast(pyarrow.float64())
    return numbers.to_numpy(zero_copy_only=False)


def _as_text(cells: Array) -> pd.Series:
    return tidy_texts(cells.to_pandas().astype("str"))


def tidy_texts(column: pd.Series) -> pd.Series:
    """Texts that look the same become the same."""
    cells = pyarrow.array(column)
    if all_true(arrow.string_is_ascii(cells)):
        return column
    distinct = cells.unique().drop_null().to_pylist()
    tidy = {one: tidy_text(one) for one in distinct}
    return column if list(tidy.values()) == distinct else column.map(tidy).astype("str")


def _as_identifiers(cells: Array) -> Any:
    """Whole numbers only if no spelling is lost: `01` and `1` stay apart."""
    if not all_true(arrow.match_substring_regex(cells, r"^(0|-?[1-9]\d*)(\.0+)?$")):
        return _as_text(cells)
    whole = cast(cells, pyarrow.int64())
    if whole is None:
        whole = cast(arrow.replace_substring_regex(cells, r"\.0+$", ""), pyarrow.int64())
    return _as_text(cells) if whole is None else _as_numbers(whole)
