"""From one row for each entity to one row for each entity and period."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from panelkit.data.frames import set_column
from panelkit.data.panel import Layout, Panel, draft
from panelkit.data.source import DataOptions
from panelkit.errors import SpecError, counted, listing
from panelkit.names import label_text, matching_name
from panelkit.spec import Fault
from panelkit.transforms.base import NewColumn, Transform, as_list
from panelkit.transforms.columns import without_footnotes
from panelkit.transforms.stacking import Piece, stacked

_SLOT = "{time}"
_SPAN = r"[0-9]{4} ?[-/–_] ?[0-9]{4}"
# 1990, 3, 2020m12, 2020-Q4, 2020-12-31, 1950-1954
_TIME = (
    r"[0-9]{4}-[0-9]{2}-[0-9]{2}|[0-9]{4}(?:[-_ ]?[mqhsw]|[-_/])[0-9]{1,2}"
    rf"|{_SPAN}|[0-9]+"
)
# The World Bank repeats the time as a code: 2001 [YR2001].
_CODE = r"(?: ?\[YR[-\w]+\])?"
TIME_IN_NAME = f"({_TIME}){_CODE}"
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
    name: NewColumn | None = None
    """The column for the times, if it is not the one that `time` names."""
    makes_rows: ClassVar[bool] = True

    @field_validator("columns", mode="before")
    @classmethod
    def _has_slots(cls, columns: Any) -> Any:
        for pattern in columns.values() if isinstance(columns, dict) else ():
            if not isinstance(pattern, str) or pattern.count(_SLOT) != 1:
                raise Fault(f"A pattern is in quotes and has {_SLOT} once, as in 'inv_{_SLOT}'.")
        return as_list(columns)

    def columns_after(self, columns: Sequence[str], source: DataOptions) -> list[str]:
        plan = self._plan(columns, source)
        return [*_constant_columns(columns, plan), self._time_name(source), *plan]

    def _time_name(self, source: DataOptions) -> str:
        if (name := self.name or source.time) is None:
            raise SpecError(
                "Reshaping makes a column of times. Name it as `time`, beside `entity`."
            )
        return name

    def apply(self, panel: Panel, source: DataOptions) -> Panel:
        plan = self._plan(panel.columns, source)
        gathered = [column for by_time in plan.values() for column in by_time.values()]
        layout = Layout(without_footnotes(panel, source, gathered))
        table, count = layout.table(), layout.panel.n_obs
        times = list(dict.fromkeys(time for by_time in plan.values() for time in by_time))
        rows = np.repeat(np.arange(count), len(times))
        constant = table.frame[_constant_columns(panel.columns, plan)]
        # As categories, texts are not stored again for each time.
        worded = [name for name, kind in constant.dtypes.items() if kind == "str"]
        long = table.with_frame(
            constant.astype(dict.fromkeys(worded, "category")).take(rows).reset_index(drop=True),
            f"Reshaping made {counted(len(rows), 'row')} from {count:,}, for the times "
            f"{listing(times)}.",
            *self._notes(plan, times, source),
            rows=layout.file_rows[rows],
        )
        numbered = all(time.isdigit() for time in times) and "%" not in (source.time_format or "")
        written = pd.Index([int(time) for time in times] if numbered else times)
        positions = np.tile(np.arange(len(times)), count)
        set_column(long.frame, self._time_name(source), written[positions])
        for name, by_time in plan.items():
            pieces = [Piece.of(table, by_time.get(time)) for time in times]
            long = stacked(name, pieces).added_to(long, positions * count + rows)
        return draft(long)

    def _notes(self, plan: _Plan, times: Sequence[str], source: DataOptions) -> Iterator[str]:
        for name, by_time in plan.items():
            if absent := [time for time in times if time not in by_time]:
                yield f"'{name}' has no column for {listing(absent)}, and is missing there."
            if isinstance(self.columns, list) and matching_name(name, [by_time.get("1", "")]):
                yield f"'{by_time['1']}', which has no number, was taken as time 1."
        if not source.entity_columns:
            yield (
                "Without `entity`, each reshaped row is its own entity. To keep those of one line "
                "together, derive an entity column with row()."
            )

    def _patterns(self) -> dict[str, str]:
        times = "|".join(re.escape(label_text(time)) for time in self.times) or _TIME
        slot = f"({times}){_CODE}"
        if isinstance(self.columns, list):
            return {name: f"{re.escape(name)}[-_. ]?{slot}" for name in self.columns}
        return {
            name: slot.join(map(re.escape, pattern.split(_SLOT)))
            for name, pattern in self.columns.items()
        }

    def _plan(self, columns: Sequence[str], source: DataOptions) -> _Plan:
        patterns = {name: re.compile(one, re.IGNORECASE) for name, one in self._patterns().items()}
        spelled = {label_text(time).lower(): label_text(time) for time in self.times}
        plan: _Plan = {name: {} for name in patterns}
        listed = self.columns if isinstance(self.columns, list) else ()
        bare = {name: column for name in listed if (column := matching_name(name, columns))}
        for column in columns:
            matches = [
                (found[1], name)
                for name, one in patterns.items()
                if (found := one.fullmatch(column))
            ]
            if matches and column not in (*source.entity_columns, *bare.values()):
                # With both x and x1, years settle it: x1990 is x, and x11990 is x1.
                time, name = min(matches, key=lambda match: (len(match[0]) != 4, len(match[0])))
                time = spelled.get(time.lower(), time.lower())
                if plan[name].setdefault(time, column) != column:
                    raise SpecError(
                        f"Both '{plan[name][time]}' and '{column}' are '{name}' at {time}. "
                        f"Give a pattern, as in `columns: {{{name}: '{name}_{_SLOT}'}}`."
                    )
        plan = {name: self._settled(by_time, bare.get(name)) for name, by_time in plan.items()}
        _check_plan(plan, columns, self._time_name(source))
        return plan

    def _settled(self, by_time: dict[str, str], bare: str | None) -> dict[str, str]:
        """`bare` is the column that has the name alone, without a time."""
        # Beside gdp1990 and gdp2000, gdp1990_2000 is a change and no period.
        single = {time: one for time, one in by_time.items() if not re.fullmatch(_SPAN, time)}
        by_time = single if single and not self.times else by_time
        # A survey's first wave often has no number: empft, then empft2.
        is_wanted = not self.times or "1" in map(label_text, self.times)
        if bare and is_wanted and "2" in by_time and "1" not in by_time:
            return {"1": bare, **by_time}
        return by_time


def _constant_columns(columns: Sequence[str], plan: _Plan) -> list[str]:
    gathered = {column for by_time in plan.values() for column in by_time.values()}
    return [column for column in columns if column not in gathered]


def _check_plan(plan: _Plan, columns: Sequence[str], time: str) -> None:
    for name, by_time in plan.items():
        if not by_time:
            raise SpecError(
                f"No column is '{name}' with a time, as in {name}1990 or {name}_1990. Give a "
                f"pattern or `times`. The columns are {listing(columns, most=20)}."
            )
        digits = [one for one in by_time if one.isdigit()]
        if digits and max(map(len, digits)) > 4 and min(map(len, digits)) < max(map(len, digits)):
            raise SpecError(
                f"The columns {listing(by_time.values())} do not all look like '{name}' with a "
                "time. List the wanted ones under `times`."
            )
    taken = set(_constant_columns(columns, plan))
    for name in (time, *plan):
        if name in taken:
            raise SpecError(f"Reshaping makes a column '{name}', which exists. Use another name.")
        taken.add(name)
