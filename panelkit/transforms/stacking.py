"""Put columns end to end: the waves of a wide file, or one column of two files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from panelkit.data.frames import set_column
from panelkit.data.table import ColumnFacts, Table
from panelkit.errors import listing
from panelkit.names import label_text
from panelkit.numerics.arrays import Integers
from panelkit.transforms.columns import open_to_missing


@dataclass(frozen=True)
class Piece:
    """A column, or None for `length` rows that have none. Messages call it `name`."""

    name: str
    values: pd.Series | None
    length: int
    value_labels: Mapping[float, str] = field(default_factory=dict)
    facts: ColumnFacts = field(default_factory=ColumnFacts)

    @classmethod
    def of(cls, table: Table, column: str | None, where: str = "") -> Piece:
        if column is None or not table.frame[column].notna().any():
            return cls("", None, len(table.frame))
        labels, facts = table.value_labels.get(column, {}), table.facts.get(column, ColumnFacts())
        return cls(f"'{column}'{where}", table.frame[column], len(table.frame), labels, facts)


@dataclass(frozen=True)
class Stack:
    name: str
    values: pd.Series
    value_labels: Mapping[float, str]
    facts: ColumnFacts
    notes: tuple[str, ...]

    def added_to(self, table: Table, order: Integers | None = None) -> Table:
        """The frame of `table` is taken over."""
        values = self.values.array
        set_column(table.frame, self.name, values if order is None else values.take(order))
        labelled = {name: one for name, one in table.value_labels.items() if name != self.name}
        return replace(
            table,
            notes=(*table.notes, *self.notes),
            value_labels=labelled | ({self.name: self.value_labels} if self.value_labels else {}),
            facts={**table.facts, self.name: self.facts},
        )


def stacked(name: str, pieces: Sequence[Piece]) -> Stack:
    """Pieces that do not fit together give text, and a fault for whatever uses it."""
    filled = [piece for piece in pieces if piece.values is not None]
    columns = [piece.values for piece in filled if piece.values is not None]
    fault = next(filter(None, (piece.facts.fault for piece in filled)), None)
    fault = fault or _mixed_kinds(filled, columns) or _mixed_orders(filled, columns)
    columns = [as_text(one) for one in columns] if fault else _on_one_type(columns)
    model, rest = columns[0] if columns else pd.Series(dtype=float), iter(columns)
    model = open_to_missing(model) if len(filled) < len(pieces) else model
    parts = [
        model.iloc[:0].reindex(pd.RangeIndex(piece.length)) if piece.values is None else next(rest)
        for piece in pieces
    ]
    labels, notes = _common_labels(name, filled)
    doubts = (doubt for piece in filled for doubt in piece.facts.doubts)
    code = next((piece.facts.code for piece in filled if piece.facts.code is not None), None)
    twins = next(filter(None, (piece.facts.twins for piece in filled)), None)
    unit = next((piece.facts.unit for piece in filled if piece.facts.unit), None)
    facts = ColumnFacts(None, (*dict.fromkeys(doubts), *notes), fault, code, twins, unit)
    return Stack(name, pd.concat(parts, ignore_index=True), labels, facts, notes)


def as_text(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.StringDtype):
        return column
    codes, values = pd.factorize(column)
    labels = pd.Index([label_text(value) for value in values], dtype="str")
    return pd.Series(labels.array.take(codes, allow_fill=True))


def kind_of(column: pd.Series) -> str:
    dtype = column.dtype
    kind = dtype.categories.dtype.kind if isinstance(dtype, pd.CategoricalDtype) else dtype.kind
    if kind == "M":
        zone = getattr(dtype, "tz", None)
        return f"dates in {zone}" if zone else "dates"
    return "numbers" if kind in "iufb" else "text"


def _mixed_kinds(pieces: Sequence[Piece], columns: Sequence[pd.Series]) -> str | None:
    kinds = {kind_of(column): piece.name for piece, column in zip(pieces, columns, strict=True)}
    if len(kinds) < 2:
        return None
    one, other = sorted(kinds)[:2]
    return (
        f"{kinds[one]} holds {one} but {kinds[other]} does not. Correct it, or declare its words "
        "with `missing` or `types`."
    )


def _widest_categories(columns: Sequence[pd.Series]) -> pd.CategoricalDtype | None:
    """The categories of one piece, if all the others have some of them in the same order."""
    kinds = [one.dtype for one in columns if isinstance(one.dtype, pd.CategoricalDtype)]
    if not kinds or len(kinds) < len(columns):
        return None
    widest = max(kinds, key=lambda kind: len(kind.categories))
    places = [widest.categories.get_indexer(kind.categories) for kind in kinds]
    return None if any((np.diff(one, prepend=-1) <= 0).any() for one in places) else widest


def _mixed_orders(pieces: Sequence[Piece], columns: Sequence[pd.Series]) -> str | None:
    kinds = [one.dtype for one in columns if isinstance(one.dtype, pd.CategoricalDtype)]
    if not any(kind.ordered for kind in kinds) or _widest_categories(columns):
        return None
    return (
        f"{listing(piece.name for piece in pieces)} have different ordered categories, so their "
        "common order is not known. Give them the same levels, or read them as text with `types`."
    )


def _on_one_type(columns: Sequence[pd.Series]) -> list[pd.Series]:
    """Categories keep their order when some pieces lack a level, which pandas would not do."""
    if (widest := _widest_categories(columns)) is not None:
        return [column.astype(widest) for column in columns]
    if len({str(column.dtype) for column in columns}) < 2:
        return list(columns)
    if kind_of(columns[0]) == "text":
        return [as_text(column) for column in columns]
    return [one.astype(np.int8) if one.dtype == np.bool_ else one for one in columns]


def _common_labels(
    name: str, pieces: Sequence[Piece]
) -> tuple[Mapping[float, str], tuple[str, ...]]:
    sets = [piece.value_labels for piece in pieces]
    if not any(sets) or all(one == sets[0] for one in sets):
        return sets[0] if sets else {}, ()
    note = (
        f"The value labels of {listing(piece.name for piece in pieces)} differ, so '{name}' has "
        "their numbers alone. Check that a number means the same in each."
    )
    return {}, (note,)
