"""From a row for each indicator to a column for each."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from panelkit.data.panel import Layout, Panel, draft
from panelkit.data.source import DataOptions
from panelkit.data.table import Table
from panelkit.errors import DataError, counted, listing
from panelkit.names import folded, label_text, matching_name, tidy_name
from panelkit.numerics.arrays import Integers
from panelkit.numerics.group_statistics import end_rows
from panelkit.numerics.groups import Groups
from panelkit.sample.evaluation import Evaluator
from panelkit.sample.grouping import value_codes
from panelkit.sample.nodes import Column
from panelkit.spec import Fault
from panelkit.transforms.base import KnownColumn, KnownColumns, Transform
from panelkit.transforms.columns import open_to_missing, taken_rows, without_footnotes

MAX_COLUMNS = 20_000
MAX_CELLS = 1_000_000_000


class Pivot(Transform):
    """Spread the values of one column over new columns, one for each value of another."""

    op: Literal["pivot"]
    names_from: KnownColumn
    """The column whose values name the new columns."""
    values_from: KnownColumns
    """The column that fills them. With several, the new columns are named like `gdp_2001`."""
    by: KnownColumns | None = None
    """The columns that identify a row afterwards; by default the entity and the time."""
    makes_rows: ClassVar[bool] = True

    @model_validator(mode="after")
    def _distinct_columns(self) -> Self:
        named = [self.names_from, *self.values_from, *(self.by or ())]
        if len(set(map(folded, named))) < len(named):
            raise Fault("`names_from`, `values_from` and `by` share a column. Name each once.")
        return self

    def columns_after(self, columns: Sequence[str], source: DataOptions) -> None:
        return None

    def apply(self, panel: Panel, source: DataOptions) -> Panel:
        layout = Layout(self._named_rows(without_footnotes(panel, source, self.values_from)))
        table, values = layout.table(), [layout.name_of(name) for name in self.values_from]
        found = Evaluator(layout.panel).categories(Column(self.names_from)).present()
        names, labels = Groups(found.codes, len(found.levels)), found.labels
        spread = (layout.name_of(self.names_from), *values)
        others = [name for name in panel.columns if name not in spread]
        by, rows, places = self._rows(layout, source, others, names, labels)
        kept = {name: _common_rows(table.frame[name], rows, name in by) for name in others}
        frame = {
            name: table.frame[name].array.take(at) for name, at in kept.items() if at is not None
        }
        new = {
            _new_name(label, value, len(values)): (value, level)
            for value in values
            for level, label in enumerate(labels)
        }
        self._check_names(list(new), len(values) * len(labels), list(frame))
        fillings = {value: open_to_missing(table.frame[value]) for value in values}
        for name, (value, level) in new.items():
            frame[name] = taken_rows(fillings[value], places[level])
        dropped = [name for name, at in kept.items() if at is None]
        wide = table.with_frame(
            pd.DataFrame(frame, copy=False), self._note(places, list(new), dropped)
        )
        return draft(_described(wide, table, {name: value for name, (value, _) in new.items()}))

    def _named_rows(self, panel: Panel) -> Panel:
        layout = Layout(panel)
        named = layout.column(self.names_from).notna().to_numpy()
        if not named.any():
            raise DataError(f"'{self.names_from}' has no values. Name another as `names_from`.")
        note = (
            f"Pivoting left out {counted(int((~named).sum()), 'row')} without '{self.names_from}'."
        )
        return panel if named.all() else layout.filtered(named, [note])

    def _rows(
        self,
        layout: Layout,
        source: DataOptions,
        others: list[str],
        names: Groups,
        labels: list[str],
    ) -> tuple[list[str], Groups, Integers]:
        """The columns that identify a new row, those rows, and the old row of each new cell."""
        keys = [matching_name(key, others) for key in self.by or source.key_columns]
        by = [key for key in keys if key]
        if self.by or (by and len(by) == len(keys)):
            rows = _groups(layout, by)
            places = self._places(rows, names)
            if np.count_nonzero(places >= 0) == layout.panel.n_obs:
                return by, rows, places
        if not self.by:
            # The keys are yet to be made or mended. A unit or a code describes the indicator.
            by = [one for one in others if not _describes(layout.column(one), names)]
            rows = _groups(layout, by)
            places = self._places(rows, names)
        if repeats := layout.panel.n_obs - int(np.count_nonzero(places >= 0)):
            row = int((places[names.codes, rows.codes] != np.arange(len(rows.codes))).argmax())
            where = [f"{key} {label_text(layout.column(key).iloc[row])}" for key in by]
            raise DataError(
                f"The data have {counted(repeats, 'duplicate row')}, the first for "
                f"'{labels[names.codes[row]]}' at {listing(where) or 'all'}. A cell takes one "
                "value: remove or combine the repeats with `filter` or `collapse` first, or add "
                "the column that tells them apart to `by`."
            )
        return by, rows, places

    def _places(self, rows: Groups, names: Groups) -> Integers:
        columns = names.count * len(self.values_from)
        if columns > MAX_COLUMNS or columns * rows.count > MAX_CELLS:
            raise DataError(
                f"'{self.names_from}' would give {columns:,} columns of {rows.count:,} rows, which "
                "is over the limit. Keep the wanted ones with a `filter` first."
            )
        places = np.full((names.count, rows.count), -1)
        places[names.codes, rows.codes] = np.arange(len(rows.codes))
        return places

    def _check_names(self, new: list[str], wanted: int, kept: list[str]) -> None:
        if len(new) < wanted:
            raise DataError(
                f"Two values of '{self.names_from}' would name the same column. Recode them first."
            )
        if taken := set(new).intersection(kept):
            raise DataError(
                f"'{self.names_from}' would make a column '{min(taken)}', which exists. "
                "Rename that first."
            )

    def _note(self, places: Integers, new: list[str], dropped: list[str]) -> str:
        filled, rows = int(np.count_nonzero(places >= 0)), places.shape[1]
        note = f"Pivoting made {counted(rows, 'row')} from {filled:,}, with {listing(new)}."
        if absent := places.size - filled:
            note += f" For {counted(absent, 'cell')} there was no row, so they are missing."
        if dropped:
            note += f" These differ between the joined rows and were left out: {listing(dropped)}."
        return note


def _new_name(label: str, value: str, values: int) -> str:
    return tidy_name(label if values == 1 else f"{label}_{value}").replace("`", "'")


def _groups(layout: Layout, names: Sequence[str]) -> Groups:
    """A missing value is a value like any other here, so that no row is lost."""
    groups = Groups(np.zeros(layout.panel.n_obs, dtype=np.int64), 1)
    for place, name in enumerate(names):
        part = Groups.of(value_codes(layout.column(name)) + 1)
        groups = groups.crossed(part) if place else part
    return groups


def _describes(column: pd.Series, names: Groups) -> bool:
    codes = value_codes(column)
    return bool((codes == names.expand(codes[names.first])).all())


def _common_rows(column: pd.Series, rows: Groups, is_key: bool) -> Integers | None:
    """For each new row, an old one that has the column's value; None if the old ones differ."""
    if is_key:
        return rows.first
    codes = value_codes(column)
    at = end_rows(rows, codes >= 0, last=False)
    at = np.where(at < 0, rows.first, at)
    return at if ((codes < 0) | (codes == rows.expand(codes[at]))).all() else None


def _described(wide: Table, long: Table, sources: dict[str, str]) -> Table:
    """The new columns share the value labels and the doubts of the one that filled them."""
    labelled = {
        new: long.value_labels[old] for new, old in sources.items() if old in long.value_labels
    }
    facts = {new: long.facts[old] for new, old in sources.items() if old in long.facts}
    labels = {name: text for name, text in wide.labels.items() if name not in sources}
    facts = {name: replace(one, origin=None) for name, one in {**wide.facts, **facts}.items()}
    return replace(wide, labels=labels, value_labels={**wide.value_labels, **labelled}, facts=facts)
