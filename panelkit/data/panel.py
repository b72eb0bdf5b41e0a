"""A table whose rows are identified by entity and time."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from panelkit.data.calendar import Calendar
from panelkit.data.frames import as_frame, set_column
from panelkit.data.keys import JOINT, entity_columns, key_column, number_entities
from panelkit.data.resampling import Whole
from panelkit.data.table import ColumnFacts, Table, ValueLabels
from panelkit.data.timeline import CalendarChoice, Timeline, place_times
from panelkit.errors import DataError, SpecError, counted, unknown
from panelkit.names import label_text, matching_name
from panelkit.numerics.arrays import Integers, Mask
from panelkit.numerics.groups import number_runs, shifted_rows

__all__ = ["Layout", "Panel", "ValueLabels", "draft", "label_text"]

_ROW, _NO_TIME = "(row)", "(no time)"
_NO_FACTS = ColumnFacts()


class Panel:
    """A validated panel, sorted by entity and time. The frame that was given is not changed.

    `frame` is a pandas or polars DataFrame, or an Arrow table. `entity` names a column or
    several; without it each row is its own entity. Without `time` an entity's rows have no order.
    `labels` gives columns their wording in tables. `calendar` and `time_format` are as in a
    study's `data` section. `notes` says what was assumed or changed on the way from the file.
    """

    _entities: Integers
    _whole: Whole | None = None

    def __init__(
        self,
        frame: Any,
        *,
        entity: str | Sequence[str] | None = None,
        time: str | None = None,
        labels: Mapping[str, str] | None = None,
        calendar: CalendarChoice = None,
        time_format: str | None = None,
    ) -> None:
        named = entity_columns(entity, time)
        if time is None and not (calendar is None and time_format is None):
            raise SpecError("`calendar` and `time_format` apply only with `time`. Name it.")
        self._hold(Table(as_frame(frame, (*named, time or "")), labels or {}), named)
        self._identify(named, time, calendar, time_format)

    def _hold(self, table: Table, entity: tuple[str, ...]) -> None:
        self._frame, self._rows = table.frame.copy(deep=False), table.rows
        self.labels, self.notes = dict(table.labels), table.notes
        self._value_labels, self._facts = table.value_labels, table.facts
        self.entity, self.time = _ROW, _NO_TIME
        self._entity_columns, self._has_entity = entity, False
        self._calendar: Calendar | None = None
        # Columns that stand in for absent or composite keys, and that the user does not see.
        self._made: tuple[str, ...] = ()
        self._periods: Integers = np.broadcast_to(np.int64(0), len(table.frame))

    def _identify(
        self, entity: tuple[str, ...], time: str | None, choice: CalendarChoice, written: str | None
    ) -> None:
        frame = self._frame
        if not len(frame):
            raise DataError("The data have no rows. Check the file, or the filter that made them.")
        self._number_entities(entity)
        if time is None:
            self.time = self._make(_ROW, self._row_key()) if entity else self._make(_NO_TIME, 0)
        else:
            column = key_column(frame, "time", time, self._rows)
            timeline = place_times(column, choice, written, self._rows)
            self.time, self._calendar, self._periods = time, timeline.calendar, timeline.periods
            self.notes = (*self.notes, *_time_notes(time, timeline))
            if timeline.dates is not None:
                frame[time] = timeline.dates
        codes, periods = self._entities, self._periods
        if not _is_sorted(codes, None if time is None else periods):
            order = np.argsort(codes * (int(periods.max()) + 1) + periods, kind="stable")
            self._entities, self._periods = codes[order], periods[order]
            if time is not None:
                _refuse_duplicates(self)
            self._take(order)

    def _number_entities(self, entity: tuple[str, ...]) -> None:
        columns = [key_column(self._frame, "entity", name, self._rows) for name in entity]
        self._entities, self._entity_values = number_entities(
            columns or [pd.Series(self._row_key())]
        )
        self._has_entity = bool(entity)
        if len(entity) == 1:
            self.entity = entity[0]
        elif entity:
            labels = pd.Categorical.from_codes(self._entities, self._entity_values, validate=False)
            self.entity = self._make(JOINT.join(entity), labels)
        else:
            self.entity = self._make(_ROW, self._row_key())

    def _make(self, name: str, values: Any) -> str:
        while name in self._frame.columns:
            name += "'"
        set_column(self._frame, name, values)
        self._made = (*self._made, name)
        return name

    def _row_key(self) -> Integers:
        """The rows' numbers in the file, unless a reshape repeated them."""
        if self._rows is None or np.bincount(self._rows).max() > 1:
            return np.arange(1, len(self._frame) + 1)
        return self._rows

    def _take(self, rows: Integers) -> None:
        self._frame = self._frame.take(rows).reset_index(drop=True)
        self._rows = rows + 1 if self._rows is None else self._rows[rows]

    @property
    def frame(self) -> pd.DataFrame:
        """The data, sorted by entity and time. Changing it does not change the panel."""
        return self._frame.drop(columns=list(self._made)) if self._made else self._frame.copy(False)

    @property
    def columns(self) -> list[str]:
        return [name for name in self._frame.columns.tolist() if name not in self._made]

    @property
    def n_obs(self) -> int:
        return len(self._entities)

    @property
    def n_entities(self) -> int:
        return len(self._entity_values)

    def __repr__(self) -> str:
        entities, periods = "each its own entity", "without time"
        if self._has_entity:
            entities = f"{counted(self.n_entities, 'entity', 'entities')} ({self.entity})"
        if self._calendar is not None:
            first, last = map(self._calendar.label, (self._periods.min(), self._periods.max()))
            periods = f"{self.time} from {first} to {last}"
        return f"Panel of {counted(self.n_obs, 'row')}: {entities}, {periods}"


def draft(table: Table, entity: tuple[str, ...] = ()) -> Panel:
    """A table that steps can work on before its keys hold. `entity` will identify its entities."""
    panel = Panel.__new__(Panel)
    panel._hold(table, entity)
    panel._entities = np.arange(len(table.frame))
    panel._entity_values = pd.RangeIndex(len(table.frame))
    return panel


class Layout:
    """The library's own view of a panel, kept off `Panel` so that its public face stays small.

    `entities` and `periods` number each row's entity and its period on the calendar. Whatever
    asks for `periods` or `calendar` is refused here if the data have no time.
    """

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self.entities: Integers = panel._entities
        self.entity_values: pd.Index[Any] = panel._entity_values
        self.entity_columns = panel._entity_columns
        self.has_entity, self.has_time = panel._has_entity, panel._calendar is not None

    def require_time(self, user: str = "This") -> Calendar:
        if self.panel._calendar is None:
            raise DataError(
                f"{user} needs periods, but the data have no `time`, so their rows have no order. "
                "Name the time column as `time`, beside `entity`."
            )
        return self.panel._calendar

    @property
    def calendar(self) -> Calendar:
        return self.require_time()

    @property
    def periods(self) -> Integers:
        self.require_time()
        return self.panel._periods

    @property
    def key_columns(self) -> tuple[str, ...]:
        """The keys as the user named them."""
        return (*self.entity_columns, *[self.panel.time] * self.has_time)

    def by_keys(self, columns: Sequence[str]) -> tuple[str, ...]:
        """`columns`, with the panel's entity and time in place of the columns that make them."""
        names = [matching_name(name, self.panel._frame.columns) or name for name in columns]
        if not (self.has_entity and set(self.entity_columns) <= set(names)):
            return tuple(names)
        joined = (self.panel.entity if name in self.entity_columns else name for name in names)
        return tuple(dict.fromkeys(joined))

    @property
    def file_rows(self) -> Integers:
        """Each row's number in the file, from 1."""
        rows = self.panel._rows
        return np.arange(1, self.panel.n_obs + 1) if rows is None else rows

    def name_of(self, name: str) -> str:
        """The column that `name` means: letter case matters only where two would match."""
        found = matching_name(name, self.panel._frame.columns)
        if found is None:
            raise unknown("column", name, self.panel.columns)
        return found

    def column(self, name: str) -> pd.Series:
        return self.panel._frame[self.name_of(name)]

    def value_labels(self, name: str) -> Mapping[float, str]:
        return self.panel._value_labels.get(self.name_of(name), {})

    def facts(self, name: str) -> ColumnFacts:
        known = self.panel._facts
        if not known or name in known:
            return known.get(name, _NO_FACTS)
        return known.get(matching_name(name, self.panel._frame.columns) or name, _NO_FACTS)

    def doubts(self, name: str) -> tuple[str, ...]:
        """What a user of the column must be told. One that could not be read is refused here."""
        facts = self.facts(name)
        if facts.fault:
            raise DataError(facts.fault)
        return facts.doubts

    def origin(self, name: str) -> str | None:
        """The expression from which a step made the column, in today's names.

        A column that has since been replaced stands there as `x (before)`, and has its own origin.
        """
        return self.facts(name).origin

    def shifted(self, distance: int) -> Integers:
        """For each row, the same entity's row `distance` periods earlier, or -1."""
        self.require_time("A lag, lead or difference")
        if not self.has_entity:
            raise DataError(
                "A lag, lead or difference follows an entity, but without `entity` each row is its "
                "own. Name the entity column; for a single series, derive one that is constant."
            )
        return shifted_rows(self.entities, self.periods, distance)

    def table(self) -> Table:
        """The rows and all that is known of the columns, without the keys."""
        panel = self.panel
        known = (panel.labels, panel.notes, panel._value_labels, panel._facts)
        return Table(panel.frame, *known, panel._rows)

    def keyed(
        self,
        entity: tuple[str, ...],
        time: str | None,
        calendar: CalendarChoice = None,
        time_format: str | None = None,
    ) -> Panel:
        """The same rows under these keys, which are checked."""
        panel = Panel.__new__(Panel)
        panel._hold(self.table(), entity or self.entity_columns)
        panel._identify(entity, time, calendar, time_format)
        return panel

    def with_columns(
        self,
        columns: Mapping[str, Any],
        notes: Sequence[str] = (),
        labels: Mapping[str, str] | None = None,
        value_labels: ValueLabels | None = None,
        facts: Mapping[str, ColumnFacts] | None = None,
    ) -> Panel:
        """A column that is replaced loses its labels and facts, which described the old values."""
        panel = copy.copy(self.panel)
        panel._frame = self.panel._frame.copy(deep=False)
        for name, values in columns.items():
            set_column(panel._frame, name, values)
        if whole := panel._whole:
            panel._whole = replace(whole, replaced=whole.replaced.union(columns))
        panel.notes = (*panel.notes, *notes)
        panel.labels = {**_without(panel.labels, columns), **(labels or {})}
        panel._value_labels = {**_without(panel._value_labels, columns), **(value_labels or {})}
        panel._facts = {**_without(panel._facts, columns), **(facts or {})}
        return panel

    def with_table(self, table: Table) -> Panel:
        """The same rows and keys, with the columns of `table`."""
        panel = copy.copy(self.panel)
        panel._frame = table.frame.copy(deep=False)
        for name in panel._made:
            set_column(panel._frame, name, self.panel._frame[name])
        panel.labels, panel.notes = dict(table.labels), table.notes
        panel._value_labels, panel._facts = table.value_labels, table.facts
        return panel

    def narrowed(self, names: Iterable[str]) -> Panel:
        """The same rows with only the keys and those of `names` that are columns."""
        panel = copy.copy(self.panel)
        held = panel._frame.columns
        wanted = {*self.key_columns, *panel._made, *(matching_name(one, held) for one in names)}
        panel._frame = panel._frame[[name for name in held if name in wanted]]
        return panel

    def filtered(self, keep: Mask, notes: Sequence[str] = ()) -> Panel:
        """The rows in `keep`, on the same calendar: dropping periods leaves gaps."""
        rows = np.flatnonzero(keep)
        codes, present = number_runs(self.entities[rows])
        panel = self._taken(rows, codes, self.entity_values[present])
        panel.notes = (*panel.notes, *notes)
        return panel

    def resampled(
        self, drawn: Integers, clusters: tuple[Integers, Integers] | None = None
    ) -> Panel:
        """The entities `drawn`, each draw a new entity. Columns keep the original identifiers.

        `clusters` are any that were drawn whole, and the number of entities in each.
        """
        offsets = np.searchsorted(self.entities, np.arange(len(self.entity_values) + 1))
        sizes = np.diff(offsets)[drawn]
        codes = np.repeat(np.arange(len(drawn)), sizes)
        rows = np.arange(len(codes)) + (offsets[drawn] - np.cumsum(sizes) + sizes)[codes]
        names = _draw_names(len(drawn))
        panel = self.for_resampling()._taken(rows, codes, names)
        if clusters is not None and panel._whole:
            lots = np.repeat(np.arange(len(clusters[0])), clusters[1])[codes]
            panel._whole = replace(panel._whole, drawn=clusters[0], lots=lots)
        return panel

    def for_resampling(self) -> Layout:
        """The same panel, but parts that are taken of it remember the `whole`."""
        panel = copy.copy(self.panel)
        panel._whole = self.whole or Whole(self.panel, np.arange(panel.n_obs))
        return Layout(panel)

    @property
    def whole(self) -> Whole | None:
        return self.panel._whole

    def _taken(self, rows: Integers, codes: Integers, values: pd.Index[Any]) -> Panel:
        panel = copy.copy(self.panel)
        panel._take(rows)
        panel._entities, panel._periods, panel._entity_values = codes, panel._periods[rows], values
        panel._whole = self.whole and self.whole.take(rows)
        return panel


@lru_cache(maxsize=1)
def _draw_names(count: int) -> pd.Index[Any]:
    return pd.Index([f"draw {one}" for one in range(count)])


def _without(mapping: Mapping[str, Any], names: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in mapping.items() if name not in names}


def _is_sorted(codes: Integers, periods: Integers | None) -> bool:
    if periods is None:
        return bool((codes[1:] >= codes[:-1]).all())
    later = (codes[1:] == codes[:-1]) & (periods[1:] > periods[:-1])
    return bool((later | (codes[1:] > codes[:-1])).all())


def _time_notes(time: str, timeline: Timeline) -> tuple[str, ...]:
    step = f"In '{time}', {timeline.calendar.describe()} (`calendar` under `data` sets this)."
    if not timeline.guess:
        return (step,)
    return (f"'{time}' was read as {timeline.guess} (`time_format` overrides this).", step)


def _refuse_duplicates(panel: Panel) -> None:
    codes, periods = panel._entities, panel._periods
    repeats = np.flatnonzero((codes[1:] == codes[:-1]) & (periods[1:] == periods[:-1]))
    if len(repeats):
        who = label_text(panel._entity_values[codes[repeats[0]]])
        when = Layout(panel).calendar.label(periods[repeats[0]])
        raise DataError(
            f"The data have {counted(len(repeats), 'duplicate row')}, the first for "
            f"{panel.entity} {who} at {panel.time} {when}. Each entity may have one row in a "
            "period: remove or combine the repeats with a `filter`, `pivot` or `collapse` step, "
            "or check `entity`, `time` and `calendar`."
        )
