"""Add columns from a second file."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from panelkit.data.formats.request import Request
from panelkit.data.panel import Layout, Panel
from panelkit.data.reading import read_file
from panelkit.data.source import DataOptions, FileOptions
from panelkit.data.spellings import UnreadableTime
from panelkit.data.table import Table
from panelkit.errors import DataError, SpecError, counted, listing, suggestion
from panelkit.names import label_text, matching_name
from panelkit.numerics.arrays import Integers
from panelkit.sample.nodes import Column, Node
from panelkit.sample.values import Categories, column_categories
from panelkit.spec import InputFile
from panelkit.transforms.base import KnownColumns, Transform, as_list
from panelkit.transforms.columns import open_to_missing, taken_rows


class Merge(Transform, FileOptions):
    """Look up each row in a file that has one row for each value of the keys."""

    op: Literal["merge"]
    path: InputFile
    """The second file, relative to the study."""
    by: KnownColumns
    """The key columns, which both files have."""
    columns: Annotated[list[str], BeforeValidator(as_list), Field(min_length=1)] | None = None
    """The columns to add; by default all but the keys."""
    unmatched: Literal["keep", "drop", "error"] = "keep"
    """What becomes of the panel's rows that the file lacks; kept rows get missing values."""

    def columns_after(self, columns: Sequence[str], source: DataOptions) -> list[str]:
        return [*columns, *self._wanted(self._read(source.time, header_only=True), columns)]

    def expressions(self) -> list[Node]:
        return [Column(name) for name in self.by]

    def _read(self, time: str | None, header_only: bool = False) -> Table:
        time_key = next((key for key in self.by if time and matching_name(key, [time])), None)
        identifiers = tuple(key for key in self.by if key != time_key)
        return read_file(
            Request(self.path.path, self, identifiers, time_key, header_only, lenient=True)
        )

    def _wanted(self, table: Table, present: Sequence[str]) -> dict[str, str]:
        """The name in the file of each new column."""
        theirs = list(table.frame.columns)
        for name in (*self.by, *(self.columns or ())):
            if matching_name(name, theirs) is None:
                raise SpecError(
                    f"{self.path.written} has no column '{name}'. {suggestion(name, theirs)}"
                )
        names = self.columns or [name for name in theirs if name not in self.by]
        if clashes := [name for name in names if matching_name(name, present)]:
            raise SpecError(
                f"Both files have {listing(clashes)}. List the columns to add under `columns`."
            )
        return {name: matching_name(name, theirs) or name for name in names}

    def apply(self, panel: Panel, source: DataOptions) -> Panel:
        table, layout = self._read(source.time), Layout(panel)
        wanted = self._wanted(table, panel.columns)
        rows = self._matching_rows(layout, table.frame)
        matched = rows >= 0
        if not matched.any() or (self.unmatched == "error" and not matched.all()):
            raise DataError(
                f"{self.path.written} has no match for {self._unmatched(layout, rows)}. Check that "
                "both files write the keys alike"
                + (", or set `unmatched`." if matched.any() else ".")
            )
        added = table.described({old: new for new, old in wanted.items()})
        merged = layout.with_columns(
            {
                new: taken_rows(open_to_missing(table.frame[old]), rows)
                for new, old in wanted.items()
            },
            [
                *(f"{self.path.written}: {note}" for note in table.notes),
                self._note(layout, table, rows),
            ],
            added.labels,
            added.value_labels,
            added.facts,
        )
        return Layout(merged).filtered(matched) if self.unmatched == "drop" else merged

    def _matching_rows(self, layout: Layout, theirs: pd.DataFrame) -> Integers:
        """For each row of the panel, its row in the file, or -1."""
        count = layout.panel.n_obs
        keys = np.zeros(count + len(theirs), dtype=np.int64)
        usable = np.ones(len(keys), dtype=bool)
        for name in self.by:
            codes = np.concatenate(self._key_codes(layout, name, theirs[name]))
            usable &= codes >= 0
            keys = pd.factorize(keys * (int(codes.max()) + 2) + codes + 1)[0]
        candidates = np.flatnonzero(usable[count:])
        repeats = candidates[pd.Index(keys[count:][candidates]).duplicated()]
        if len(repeats):
            first = ", ".join(
                f"{key} {label_text(theirs[key].iloc[repeats[0]])}" for key in self.by
            )
            raise DataError(
                f"{self.path.written} has {counted(len(repeats), 'duplicate key')}, first {first}. "
                "It may have one row for each: remove the repeats, or add a column to `by`."
            )
        row_of = np.full(int(keys.max()) + 1, -1)
        row_of[keys[count:][candidates]] = candidates
        return row_of[keys[:count]]

    def _key_codes(self, layout: Layout, name: str, theirs: pd.Series) -> tuple[Integers, Integers]:
        """One key of both files, numbered alike; -1 matches nothing."""
        layout.doubts(name)  # refuses a key that could not be read
        other = column_categories(theirs)
        if (other.codes < 0).any():
            raise DataError(
                f"The key '{name}' is missing in data row {int(other.codes.argmin()) + 1} of "
                f"{self.path.written}. Fill it in, or remove the row."
            )
        if layout.name_of(name) == layout.panel.time and len(theirs):
            return layout.periods, self._periods(layout, other)[other.codes]
        own = column_categories(layout.column(name))
        spellings = _spellings(other, own.is_numeric)
        codes = pd.factorize(pd.Index([*own.labels, *spellings]))[0]
        return np.append(codes[: len(own.levels)], -1)[own.codes], codes[len(own.levels) :][
            other.codes
        ]

    def _periods(self, layout: Layout, times: Categories) -> Integers:
        try:
            return layout.calendar.periods_of(times.levels, self.time_format)
        except UnreadableTime as error:
            problem = str(error).replace("under `data`", "in this transform")
            raise DataError(
                f"'{times.labels[error.position]}' in {self.path.written} {problem}"
            ) from None

    def _unmatched(self, layout: Layout, rows: Integers) -> str:
        row = int(rows.argmin())
        first = ", ".join(f"{key} {label_text(layout.column(key).iloc[row])}" for key in self.by)
        return f"{counted(int((rows < 0).sum()), 'row')} of the panel, first {first}"

    def _note(self, layout: Layout, table: Table, rows: Integers) -> str:
        unused = len(table.frame) - np.count_nonzero(np.bincount(rows[rows >= 0]))
        note = f"Merging {self.path.written} matched {counted(int((rows >= 0).sum()), 'row')}"
        note += f" and left {int(unused):,} of its own unused."
        if (rows < 0).any():
            fate = "removed" if self.unmatched == "drop" else "kept with missing values"
            note += f" It has no match for {self._unmatched(layout, rows)}; these were {fate}."
        return note


def _spellings(found: Categories, as_numbers: bool) -> list[str]:
    """Against a key that holds numbers, 01 can only be 1."""
    if found.is_numeric or not as_numbers:
        return found.labels
    return [str(int(label)) if label.isdecimal() else label for label in found.labels]
