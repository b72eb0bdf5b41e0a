"""Replace the values of a column by others."""

from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, field_validator, model_validator

from panelkit.data.panel import Layout, Panel
from panelkit.data.source import DataOptions
from panelkit.data.table import ColumnFacts
from panelkit.errors import DataError, counted, listing
from panelkit.names import label_text
from panelkit.sample.evaluation import Evaluator
from panelkit.sample.nodes import Call, Column
from panelkit.sample.values import Categories, column_categories
from panelkit.spec import Fault
from panelkit.transforms.base import KnownColumn, NewColumn, Transform

NewValue = float | str | None


class Recode(Transform):
    """Map old values to new ones. What was missing stays missing."""

    op: Literal["recode"]
    column: KnownColumn
    """The column to recode."""
    values: dict[str, NewValue] = Field(min_length=1)
    """The new value for each old value or label: all numbers or all text, `null` for missing."""
    name: NewColumn | None = None
    """Write to this new column, rather than over the old one."""
    others: Literal["keep", "missing", "error"] = "keep"
    """What becomes of values that are not listed."""
    ordered: bool = False
    """Rank new text values in the order in which they are listed."""

    @field_validator("values", mode="before")
    @classmethod
    def _keys_as_text(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        return {label_text(old): new for old, new in values.items()}

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self._new(str) and self._new(float):
            raise Fault("The new values mix numbers and text. Use one kind.", "values")
        self.only_with(bool(self._new(str)), "new values that are text", "ordered")
        return self

    def _new(self, kind: type) -> list[Any]:
        return [new for new in self.values.values() if isinstance(new, kind)]

    def added_columns(self) -> list[str]:
        return [self.name] if self.name else []

    def written_columns(self, panel: Panel) -> list[str]:
        return [self.name or Layout(panel).name_of(self.column)]

    def apply(self, panel: Panel, source: DataOptions) -> Panel:
        layout, (target,) = Layout(panel), self.written_columns(panel)
        origin = str(Call("C", (Column(layout.name_of(self.column)),)))
        is_in_place = target == layout.name_of(self.column)
        # Recoding is how doubtful values are mended, so only the origin is kept.
        facts = ColumnFacts(layout.origin(target) if is_in_place else origin)
        found = _categories(layout, self.column).present()
        listed, unused = self._listed(found)
        others = [level for level in range(len(found.levels)) if level not in listed]
        as_text = bool(self._new(str)) or not (self._new(float) or found.is_numeric)
        new = {**self._others(found, others, as_text), **listed}
        by_level = [new[level] for level in range(len(found.levels))]
        changed = int(np.isin(found.codes, list(listed)).sum())
        note = f"Recoding '{self.column}' matched {counted(changed, 'row')}."
        if unused:
            note += f" It never has the values {listing(unused)}."
        column = self._text(found, by_level) if as_text else found.by_row(by_level)
        return layout.with_columns({target: column}, [note], facts={target: facts})

    def _listed(self, found: Categories) -> tuple[dict[int, NewValue], list[str]]:
        """The new value by level, and the listed values that no row has."""
        spellings: dict[str | float, list[int]] = {}
        for level, (value, label) in enumerate(zip(found.typed_levels, found.labels, strict=True)):
            number = [value, found.names.get(value, label)] if found.is_numeric else []
            for spelling in dict.fromkeys([label, *number]):
                spellings.setdefault(spelling, []).append(level)
        listed: dict[int, NewValue] = {}
        unused: list[str] = []
        for old, new in self.values.items():
            levels = spellings.get(_number(old)) or spellings.get(old) or []
            listed |= dict.fromkeys(levels, new)
            unused += [] if levels else [old]
        if not listed:
            raise DataError(
                f"'{self.column}' has none of the values {listing(unused)}. "
                f"Choose from: {listing(found.labels)}."
            )
        return listed, unused

    def _others(self, found: Categories, levels: list[int], as_text: bool) -> dict[int, NewValue]:
        if self.others == "missing" or not levels:
            return dict.fromkeys(levels)
        labels = found.labels
        mixed = not found.is_numeric if not as_text else found.is_numeric and not found.names
        if self.others == "error" or mixed or self.ordered:
            raise DataError(
                f"'{self.column}' also has the values {listing(labels[one] for one in levels)}. "
                "List them under `values`, or set `others: missing`."
            )
        old = labels if as_text else found.typed_levels
        return {level: old[level] for level in levels}

    def _text(self, found: Categories, by_level: list[NewValue]) -> Any:
        used = {new for new in by_level if isinstance(new, str)}
        levels = pd.Index(list(dict.fromkeys(self._new(str))) if self.ordered else sorted(used))
        codes = np.append(levels.get_indexer(pd.Index(by_level, dtype=object)), -1)[found.codes]
        return pd.Categorical.from_codes(codes, levels.astype("str"), self.ordered)


def _categories(layout: Layout, name: str) -> Categories:
    """A column with a stray word among its numbers is text, which may be recoded."""
    if layout.facts(name).fault:
        return column_categories(layout.column(name))
    return Evaluator(layout.panel).categories(Column(name))


def _number(text: str) -> float:
    try:
        return int(text) if text.isdigit() else float(text)
    except ValueError:
        return np.nan
