"""What an expression yields for each row: numbers (NaN where missing) or categories."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from panelkit.data.keys import number_integers
from panelkit.errors import DataError
from panelkit.names import label_text
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.groups import take_rows

_NO_AND_YES = {("0", "1"), ("no", "yes"), ("n", "y"), ("false", "true")}


@dataclass(frozen=True)
class Categories:
    """Row r has the value levels[codes[r]]; the code -1 is missing.

    Levels are sorted, unless the data gave them an order of their own (`ordered`). `names` are
    the labels of numbered levels, as in a Stata or SPSS file.
    """

    codes: Integers
    levels: pd.Index[Any]
    ordered: bool = False
    names: Mapping[float, str] = field(default_factory=dict)

    @property
    def labels(self) -> list[str]:
        if isinstance(self.levels, pd.DatetimeIndex):
            return list(self.levels.astype(str))
        if not self.names:
            return [label_text(level) for level in self.typed_levels]
        uses = Counter(self.names.values())
        return [_named(level, self.names.get(level), uses) for level in self.typed_levels]

    @property
    def typed_levels(self) -> list[Any]:
        """The levels as they were typed: single precision stores 0.1 as 0.10000000149."""
        if getattr(self.levels.dtype, "numpy_dtype", self.levels.dtype) != np.float32:
            return list(self.levels)
        return [float(str(one) if one % 1 else one) for one in self.levels.to_numpy(np.float32)]

    @property
    def is_numeric(self) -> bool:
        return self.levels.dtype.kind in "iufb"

    def position(self, written: str) -> int | None:
        """The level that a label or a number stands for."""
        for spellings in (self.labels, [label_text(level) for level in self.typed_levels]):
            if written in spellings:
                return spellings.index(written)
        return None

    def take(self, rows: Integers) -> Categories:
        return replace(self, codes=np.where(rows < 0, -1, self.codes[rows]))

    def present(self) -> Categories:
        """Without the levels that no row has."""
        used = np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:] > 0
        if used.all():
            return self
        renumbered = np.append(np.cumsum(used) - 1, -1)
        return replace(self, codes=renumbered[self.codes], levels=self.levels[used])

    def by_row(self, by_level: Any) -> Floats:
        """Give each row its level's number."""
        return take_rows(np.append(np.asarray(by_level, dtype=np.float64), np.nan), self.codes)


def _named(level: float, name: str | None, uses: Mapping[str, int]) -> str:
    if not name:
        return label_text(level)
    # A label that two numbers share, or that is itself a number, would not tell levels apart.
    return name if uses[name] == 1 and not name.isdigit() else f"{name} ({label_text(level)})"


Values = Floats | Categories


def column_values(column: pd.Series) -> Values:
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.cat.codes.to_numpy().astype(np.int64)
        return Categories(codes, column.cat.categories, bool(column.cat.ordered))
    if column.dtype == np.float64:
        return column.to_numpy()
    numeric = column.dtype.kind in "iufb" or (
        column.dtype == object
        and pd.api.types.infer_dtype(column)
        in ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")
    )
    if numeric:
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    return column_categories(column)


def column_categories(column: pd.Series) -> Categories:
    """Straight from the column, since identifiers can have more digits than a float holds."""
    try:
        codes, levels = number_integers(column) or pd.factorize(column, sort=True)
    except TypeError:
        raise DataError(
            f"The column '{column.name}' mixes kinds of values. Make it all numbers or all text."
        ) from None
    if isinstance(levels, pd.CategoricalIndex):
        levels = levels.categories.take(levels.codes)
    return Categories(codes.astype(np.int64, copy=False), pd.Index(levels))


def as_categories(values: Values) -> Categories:
    return values if isinstance(values, Categories) else column_categories(pd.Series(values))


def as_numbers(values: Values, name: str) -> Floats:
    if not isinstance(values, Categories):
        return values
    if values.is_numeric or values.levels.empty:
        return values.by_row(values.levels)
    example = values.labels[-1]
    raise DataError(
        f"'{name}' holds labels such as '{example}', and numbers are needed here. "
        f'Compare it to get 0 or 1, as in {name} == "{example}", or recode it.'
    )


def on_shared_levels(one: Categories, other: Categories) -> tuple[Categories, Categories]:
    if one.levels.equals(other.levels):
        return one, other
    if len(one.levels) and len(other.levels) and _kind(one) != _kind(other):
        raise DataError(
            f"Values such as '{one.labels[0]}' and '{other.labels[0]}' are of different kinds "
            "and cannot be combined or compared. Recode one side."
        )
    levels = one.levels.union(other.levels)
    first, second = (
        Categories(np.append(levels.get_indexer(side.levels), -1)[side.codes], levels)
        for side in (one, other)
    )
    return first, second


def _kind(values: Categories) -> str:
    return "f" if values.is_numeric else values.levels.dtype.kind


def is_missing(values: Values) -> Mask:
    return values.codes < 0 if isinstance(values, Categories) else np.isnan(values)


def event_doubts(name: str, found: Categories) -> list[str]:
    """For two levels of which the second is to be 1: a warning, unless their labels say so."""
    zero, one = found.labels
    spoken = zero.strip().casefold(), one.strip().casefold()
    if spoken in _NO_AND_YES or (found.is_numeric and list(found.levels) == [0, 1]):
        return []
    return [
        f"In {name}, '{one}' is taken as 1 and '{zero}' as 0, by their order, and every sign "
        f'follows from that. To choose, write {name} == "{zero}" or {name} == "{one}".'
    ]
