"""From one row for each entity to one row for each entity and period."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from panelkit.data.panel import Panel
from panelkit.data.source import DataSource
from panelkit.data.table import Table
from panelkit.errors import DataError, SpecError, counted, listing
from panelkit.names import label_text
from panelkit.spec import Fault
from panelkit.transforms.base import NewColumn, Transform, as_list

_SLOT = "{time}"
# 1990, 3, 2020m12, 2020-Q4, 2020-12-31
_TIME = r"[0-9]{4}-[0-9]{2}-[0-9]{2}|[0-9]{4}(?:[-_ ]?[mqhw]|[-_/])[0-9]{1,2}|[0-9]+"
# For each long column, the wide column of each time.
_Plan = dict[str, dict[str, str]]


class Reshape(Transform):
    """Wide to long. The times in the column names become the column that `data.time` names."""

    op: Literal["reshape"]
    columns: list[NewColumn] | dict[NewColumn, str] = Field(min_length=1)
    """The long columns: `[inv]` gathers inv1990 or inv_1990, and `{income: 'r{time}inc'}` gathers
    r1inc, r2inc."""
    times: list[int | str] = []
    """The times to gather, if only some are wanted or they are words such as `pre` and `post`."""

    @field_validator("columns", mode="before")
    @classmethod
    def _has_slots(cls, columns: Any) -> Any:
        for pattern in columns.values() if isinstance(columns, dict) else ():
            if not isinstance(pattern, str) or pattern.count(_SLOT) != 1:
                raise Fault(f"A pattern is in quotes and has {_SLOT} once, as in 'inv_{_SLOT}'.")
        return as_list(columns)

    def columns_after(self, columns: Sequence[str], source: DataSource) -> list[str]:
        plan = self._plan(columns, source)
        return [*_constant_columns(columns, plan), source.time, *plan]

    def apply(self, panel: Panel) -> Panel:
        """Nothing is left to do: `lengthened` ran before there was a panel."""
        return panel

    def lengthened(self, table: Table, source: DataSource) -> Table:
        wide = table.frame
        plan = self._plan(list(wide.columns), source)
        times = list(dict.fromkeys(time for by_time in plan.values() for time in by_time))
        rows = np.repeat(np.arange(len(wide)), len(times))
        long = wide[_constant_columns(list(wide.columns), plan)].take(rows).reset_index(drop=True)
        numbered = all(time.isdigit() for time in times) and "%" not in (source.time_format or "")
        written = pd.Index([int(time) for time in times] if numbered else times)
        positions = np.tile(np.arange(len(times)), len(wide))
        long[source.time] = written[positions]
        notes = [
            f"Reshaping made {counted(len(long), 'row')} from {len(wide):,}, for the times "
            f"{listing(times)}."
        ]
        value_labels = {name: one for name, one in table.value_labels.items() if name in long}
        for name, by_time in plan.items():
            stacked = _stacked(wide, [by_time.get(time) for time in times])
            long[name] = stacked.array.take(positions * len(wide) + rows)
            if absent := [time for time in times if time not in by_time]:
                notes.append(f"'{name}' has no column for {listing(absent)}, and is missing there.")
            sets = [table.value_labels.get(column) for column in by_time.values()]
            if sets[0] and all(one == sets[0] for one in sets):
                value_labels[name] = sets[0]
            elif any(sets):
                notes.append(
                    f"The value labels of {listing(by_time.values())} differ, so '{name}' has "
                    "their numbers alone. Check that a number means the same at every time."
                )
        labels = {name: label for name, label in table.labels.items() if name in long}
        return Table(long, labels, (*table.notes, *notes), value_labels)

    def _patterns(self) -> dict[str, str]:
        times = "|".join(re.escape(label_text(time)) for time in self.times) or _TIME
        if isinstance(self.columns, list):
            return {name: f"{re.escape(name)}[-_. ]?({times})" for name in self.columns}
        return {
            name: f"({times})".join(map(re.escape, pattern.split(_SLOT)))
            for name, pattern in self.columns.items()
        }

    def _plan(self, columns: Sequence[str], source: DataSource) -> _Plan:
        patterns = {name: re.compile(one, re.IGNORECASE) for name, one in self._patterns().items()}
        spelled = {label_text(time).lower(): label_text(time) for time in self.times}
        plan: _Plan = {name: {} for name in patterns}
        for column in columns:
            matches = [
                (found[1], name)
                for name, one in patterns.items()
                if (found := one.fullmatch(column))
            ]
            if matches and column != source.entity:
                # With both x and x1, years settle it: x1990 is x, and x11990 is x1.
                time, name = min(matches, key=lambda match: (len(match[0]) != 4, len(match[0])))
                time = spelled.get(time.lower(), time.lower())
                if plan[name].setdefault(time, column) != column:
                    raise SpecError(
                        f"Both '{plan[name][time]}' and '{column}' are '{name}' at {time}. "
                        f"Give a pattern, as in `columns: {{{name}: '{name}_{_SLOT}'}}`."
                    )
        _check_plan(plan, columns, source)
        return plan


def _constant_columns(columns: Sequence[str], plan: _Plan) -> list[str]:
    gathered = {column for by_time in plan.values() for column in by_time.values()}
    return [column for column in columns if column not in gathered]


def _check_plan(plan: _Plan, columns: Sequence[str], source: DataSource) -> None:
    for name, by_time in plan.items():
        if not by_time:
            raise SpecError(
                f"No column is '{name}' with a time, as in {name}1990 or {name}_1990. Give a "
                f"pattern or `times`. The columns are {listing(columns, most=20)}."
            )
        digits = [time for time in by_time if time.isdigit()]
        if digits and max(map(len, digits)) > 4 and min(map(len, digits)) < max(map(len, digits)):
            raise SpecError(
                f"The columns {listing(by_time.values())} do not all look like '{name}' with a "
                "time. List the wanted ones under `times`."
            )
    taken = set(_constant_columns(columns, plan))
    for name in (source.time, *plan):
        if name in taken:
            raise SpecError(f"Reshaping makes a column '{name}', which exists. Use another name.")
        taken.add(name)


def _on_widest_categories(columns: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """Categories keep their order when some times lack a level, which pandas would not do."""
    kinds = [one.dtype for one in columns.values() if isinstance(one.dtype, pd.CategoricalDtype)]
    if not kinds or len(kinds) < len(columns):
        return columns
    widest = max(kinds, key=lambda kind: len(kind.categories))
    places = [widest.categories.get_indexer(kind.categories) for kind in kinds]
    if any((np.diff(one, prepend=-1) <= 0).any() for one in places):
        if any(kind.ordered for kind in kinds):
            raise DataError(
                f"{listing(columns)} have different ordered categories, so their common order is "
                "not known. Give them the same levels, or read them as text with `types`."
            )
        return columns
    return {name: column.astype(widest) for name, column in columns.items()}


def _stacked(wide: pd.DataFrame, names: Sequence[str | None]) -> pd.Series:
    """The columns end to end, with missing values for those that are absent or empty."""
    filled = {name: wide[name] for name in names if name and wide[name].notna().any()}
    kinds = {column.dtype.kind in "iufb": name for name, column in filled.items()}
    if len(kinds) > 1:
        raise DataError(
            f"'{kinds[True]}' holds numbers but '{kinds[False]}' does not. Correct it, or declare "
            "its words with `missing` or `types` under `data`."
        )
    filled = _on_widest_categories(filled)
    model = next(iter(filled.values()), pd.Series(dtype=float))
    blank = model.iloc[:0].reindex(wide.index)
    return pd.concat([filled.get(name or "", blank) for name in names], ignore_index=True)
