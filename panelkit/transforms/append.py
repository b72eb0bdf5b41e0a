"""Stack a second file under the rows so far."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
import pandas as pd

from panelkit.data.formats.request import Request
from panelkit.data.panel import Layout, Panel, draft
from panelkit.data.reading import read_file
from panelkit.data.source import DataOptions, FileOptions
from panelkit.data.spellings import UnreadableTime
from panelkit.data.table import ColumnFacts, Table
from panelkit.data.times import read_times
from panelkit.data.units import starts
from panelkit.errors import DataError, SpecError, counted, listing
from panelkit.names import label_text, matching_name
from panelkit.spec import InputFile
from panelkit.transforms.base import Transform
from panelkit.transforms.stacking import Piece, as_text, kind_of, stacked


class Append(Transform, FileOptions):
    """Add the rows of another file. Columns match by name; `missing` and `types` carry over."""

    op: Literal["append"]
    path: InputFile
    """The second file, relative to the study."""
    makes_rows: ClassVar[bool] = True

    def columns_after(self, columns: Sequence[str], source: DataOptions) -> list[str]:
        return list(self._pairs(columns, self._header(source)))

    def _request(self, source: DataOptions, options: FileOptions, header_only: bool) -> Request:
        keys = (source.entity_columns, source.time)
        return Request(self.path.path, options, *keys, header_only, mendable=True, lenient=True)

    def _header(self, source: DataOptions) -> list[str]:
        return list(read_file(self._request(source, self, header_only=True)).frame.columns)

    def _read(self, source: DataOptions) -> Table:
        """The first file's `missing` and `types` hold for this one, unless it has its own."""
        names, shared = self._header(source), {}
        for key in {"missing", "types"} - self.model_fields_set:
            shared[key] = given = getattr(source, key)
            if isinstance(given, dict):
                shared[key] = {one: given[one] for one in given if matching_name(one, names)}
        return read_file(self._request(source, self.model_copy(update=shared), header_only=False))

    def _pairs(self, own: Sequence[str], theirs: Sequence[str]) -> dict[str, str | None]:
        """For every column afterwards, its name in the second file."""
        pairs: dict[str, str | None] = dict.fromkeys(own)
        for name in theirs:
            found = matching_name(name, own)
            pairs[found if found and (found == name or found not in theirs) else name] = name
        if not any(pairs[name] for name in own):
            raise SpecError(
                f"{self.path.written} has none of the columns so far, but {listing(theirs)}. "
                "Rename these to match, or give a file without a header its `names`."
            )
        return pairs

    def apply(self, panel: Panel, source: DataOptions) -> Panel:
        layout, theirs = Layout(panel), self._read(source)
        own, count = layout.table(), len(theirs.frame)
        pairs = self._pairs(panel.columns, list(theirs.frame.columns))
        rows = layout.file_rows
        rows = np.concatenate([rows, int(rows.max(initial=0)) + 1 + np.arange(count)])
        labels = theirs.described({old: new for new, old in pairs.items() if old}).labels
        of_file = (f"{self.path.written}: {note}" for note in theirs.notes)
        notes = (*own.notes, *of_file, self._note(panel, count, pairs))
        frame = pd.DataFrame(index=pd.RangeIndex(len(rows)))
        table = Table(frame, {**labels, **own.labels}, notes, rows=rows)
        for name, other in pairs.items():
            first = Piece.of(own, name if name in own.frame else None, " so far")
            pieces = [first, Piece.of(theirs, other, f" in {self.path.written}")]
            if source.time and matching_name(name, [source.time]):
                pieces = self._same_times(pieces, source)
            elif matching_name(name, source.entity_columns):
                pieces = _same_identifiers(pieces)
            stack = stacked(name, pieces)
            origin = own.facts.get(name, ColumnFacts()).origin
            table = replace(stack, facts=replace(stack.facts, origin=origin)).added_to(table)
        return draft(table)

    def _same_times(self, pieces: list[Piece], source: DataOptions) -> list[Piece]:
        """Times that the two files write differently become dates."""
        columns = [piece.values for piece in pieces if piece.values is not None]
        if len(columns) < 2 or (not self.time_format and len(set(map(kind_of, columns))) == 1):
            return pieces
        formats = (source.time_format, self.time_format or source.time_format)
        return [
            replace(piece, values=_as_dates(column, written, piece.name))
            for piece, column, written in zip(pieces, columns, formats, strict=True)
        ]

    def _note(self, panel: Panel, count: int, pairs: dict[str, str | None]) -> str:
        note = f"Appending {self.path.written} added {counted(count, 'row')} to {panel.n_obs:,}."
        if lacking := [name for name, other in pairs.items() if other is None]:
            note += f" It lacks these, which are missing in its rows: {listing(lacking)}."
        if extra := list(pairs)[len(panel.columns) :]:
            note += f" It alone has these, which are missing in the other rows: {listing(extra)}."
        return note


def _as_dates(column: pd.Series, time_format: str | None, name: str) -> pd.Series:
    codes, found = pd.factorize(column)
    values = pd.Index(np.asarray(found))
    try:
        times = read_times(values, time_format)
        if times.unit == "number" and not (times.ticks >= 1000).all():
            raise UnreadableTime("is no date, unlike the other file's times. Recode one side.")
    except UnreadableTime as error:
        raise DataError(f"'{label_text(values[error.position])}' of {name} {error}") from None
    dates = starts("year" if times.unit == "number" else times.unit, times.ticks)
    return pd.Series(pd.array(dates.astype("datetime64[us]")).take(codes, allow_fill=True))


def _same_identifiers(pieces: list[Piece]) -> list[Piece]:
    """Against numbers, 01 can only be 1. Beside A1, numbers are names too."""
    columns = [piece.values for piece in pieces if piece.values is not None]
    if set(map(kind_of, columns)) != {"numbers", "text"}:
        return pieces
    text = as_text(next(column for column in columns if kind_of(column) == "text"))
    names = text.dropna().unique()
    numbers = {name: int(name) for name in names if name.isdecimal() and len(name) < 16}
    if len(set(numbers.values())) == len(names):
        columns = [one if kind_of(one) == "numbers" else text.map(numbers) for one in columns]
    else:
        columns = [as_text(column) for column in columns]
    return [replace(piece, values=one) for piece, one in zip(pieces, columns, strict=True)]
