"""A table whose rows are identified by entity and time."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelkit.data.timeline import CalendarChoice, Timeline, place_times
from panelkit.errors import DataError, counted, suggestion, unknown
from panelkit.names import label_text, matching_name
from panelkit.numerics.arrays import Integers, Mask
from panelkit.numerics.groups import shifted_rows

__all__ = ["Layout", "Panel", "ValueLabels", "entity_index", "label_text"]

# For each labelled column of numbers, the label of each number.
ValueLabels = Mapping[str, Mapping[float, str]]


class Panel:
    """A validated panel, sorted by entity and time. The frame that was given is not changed.

    `labels` gives columns their wording in tables. `calendar` and `time_format` are as in a
    study's `data` section. `notes` says what was assumed or changed on the way from the file.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        *,
        entity: str,
        time: str,
        labels: Mapping[str, str] | None = None,
        calendar: CalendarChoice = None,
        time_format: str | None = None,
    ) -> None:
        frame = _with_keys_as_columns(frame, entity, time)
        self.entity, self.time = entity, time
        self.labels = dict(labels or {})
        self._value_labels: ValueLabels = {}
        codes, self._entity_values = _number_entities(_key(frame, "entity", entity))
        timeline = place_times(_key(frame, "time", time), calendar, time_format)
        self._calendar, periods = timeline.calendar, timeline.periods
        self.notes: tuple[str, ...] = _time_notes(time, timeline)
        if timeline.dates is not None:
            frame[time] = timeline.dates
        in_order = _is_sorted(codes, periods)
        if not in_order:
            order = np.argsort(codes * (int(periods.max()) + 1) + periods, kind="stable")
            frame, codes, periods = frame.take(order), codes[order], periods[order]
        frame.index = pd.RangeIndex(len(codes))
        self._frame, self._entities, self._periods = frame, codes, periods
        if not in_order:
            _refuse_duplicates(self)

    @property
    def frame(self) -> pd.DataFrame:
        """The data, sorted by entity and time. Changing it does not change the panel."""
        return self._frame.copy(deep=False)

    @property
    def columns(self) -> list[str]:
        return list(self._frame.columns)

    @property
    def n_obs(self) -> int:
        return len(self._entities)

    @property
    def n_entities(self) -> int:
        return len(self._entity_values)

    def __repr__(self) -> str:
        first, last = map(self._calendar.label, (self._periods.min(), self._periods.max()))
        return (
            f"Panel of {counted(self.n_obs, 'row')}: "
            f"{counted(self.n_entities, 'entity', 'entities')} ({self.entity}), "
            f"{self.time} from {first} to {last}"
        )


class Layout:
    """The library's own view of a panel, kept off `Panel` so that its public face stays small.

    `entities` and `periods` number each row's entity and its period on the calendar.
    """

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self.calendar = panel._calendar
        self.entities: Integers = panel._entities
        self.periods: Integers = panel._periods
        self.entity_values: pd.Index[Any] = panel._entity_values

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

    def shifted(self, distance: int) -> Integers:
        """For each row, the same entity's row `distance` periods earlier, or -1."""
        return shifted_rows(self.entities, self.periods, distance)

    def with_columns(
        self,
        columns: Mapping[str, Any],
        notes: Sequence[str] = (),
        labels: Mapping[str, str] | None = None,
        value_labels: ValueLabels | None = None,
    ) -> Panel:
        """A column that is replaced loses its labels, which described the old values."""
        panel = copy.copy(self.panel)
        panel._frame = self.panel.frame
        for name, values in columns.items():
            panel._frame[name] = values
        panel.notes = (*panel.notes, *notes)
        panel.labels = {**_without(panel.labels, columns), **(labels or {})}
        panel._value_labels = {**_without(panel._value_labels, columns), **(value_labels or {})}
        return panel

    def filtered(self, keep: Mask, notes: Sequence[str] = ()) -> Panel:
        """The rows in `keep`, on the same calendar: dropping periods leaves gaps."""
        codes, present = _number_runs(self.entities[keep])
        panel = self._taken(np.flatnonzero(keep), codes, self.entity_values[present])
        panel.notes = (*panel.notes, *notes)
        return panel

    def resampled(self, drawn: Integers) -> Panel:
        """The entities `drawn`, each draw a new entity. Columns keep the original identifiers."""
        offsets = np.searchsorted(self.entities, np.arange(len(self.entity_values) + 1))
        sizes = np.diff(offsets)[drawn]
        codes = np.repeat(np.arange(len(drawn)), sizes)
        rows = np.arange(len(codes)) + (offsets[drawn] - np.cumsum(sizes) + sizes)[codes]
        return self._taken(rows, codes, pd.Index([f"draw {one}" for one in range(len(drawn))]))

    def _taken(self, rows: Integers, codes: Integers, values: pd.Index[Any]) -> Panel:
        panel = copy.copy(self.panel)
        panel._frame = self.panel._frame.take(rows).reset_index(drop=True)
        panel._entities, panel._periods, panel._entity_values = codes, self.periods[rows], values
        return panel


def _without(mapping: Mapping[str, Any], names: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in mapping.items() if name not in names}


def _with_keys_as_columns(frame: pd.DataFrame, entity: str, time: str) -> pd.DataFrame:
    """A shallow copy whose columns have distinct names, all of them text."""
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"A Panel is built from a pandas DataFrame, not {type(frame).__name__}.")
    if not (isinstance(entity, str) and isinstance(time, str)):
        raise DataError("`entity` and `time` each take the name of one column.")
    if entity == time:
        raise DataError(f"'{entity}' is given as both entity and time. Name two columns.")
    in_index = [key for key in frame.index.names if key in (entity, time) and key not in frame]
    frame = frame.reset_index(in_index) if in_index else frame.copy(deep=False)
    if not isinstance(frame.columns.dtype, pd.StringDtype):
        frame.columns = pd.Index([str(name) for name in frame.columns])
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise DataError(f"The column '{repeated}' appears twice. Rename one of them.")
    return frame


def _key(frame: pd.DataFrame, role: str, name: str) -> pd.Series:
    if name not in frame.columns:
        raise DataError(f"There is no {role} column '{name}'. {suggestion(name, frame.columns)}")
    column = frame[name]
    if not len(column):
        raise DataError("The data have no rows. Check the file, or the filter that made them.")
    if not _holds_integers(column) and column.hasnans:
        row = int(column.isna().to_numpy().argmax()) + 1
        raise DataError(
            f"The {role} column '{name}' is missing in data row {row}. "
            "Fill it in, or remove the row."
        )
    return column


def _holds_integers(column: pd.Series) -> bool:
    return isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu"


def _number_runs(values: Integers) -> tuple[Integers, Integers]:
    """Number the runs of equal values, and give the value of each run."""
    edges = np.flatnonzero(np.concatenate(([True], values[1:] != values[:-1], [True])))
    if not len(values):
        return values, values
    return np.repeat(np.arange(len(edges) - 1), edges[1:] - edges[:-1]), values[edges[:-1]]


def _number_entities(column: pd.Series) -> tuple[Integers, pd.Index[Any]]:
    if _holds_integers(column):
        values = column.to_numpy()
        if (values[1:] >= values[:-1]).all():  # the usual order needs no hashing
            codes, distinct = _number_runs(values)
            return codes, pd.Index(distinct, copy=False)
    try:
        codes, levels = pd.factorize(column, sort=True)
    except TypeError:
        raise DataError(
            f"The entity column '{column.name}' mixes kinds of values. "
            "Make it all numbers or all text."
        ) from None
    return codes.astype(np.int64, copy=False), entity_index(levels)


def entity_index(values: Any) -> pd.Index[Any]:
    """The same index for the same identifiers, be they categorical, nullable or plain."""
    index: pd.Index[Any] = pd.Index(np.asarray(values))
    return index


def _is_sorted(codes: Integers, periods: Integers) -> bool:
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
        when = panel._calendar.label(periods[repeats[0]])
        raise DataError(
            f"The data have {counted(len(repeats), 'duplicate row')}, the first for "
            f"{panel.entity} {who} at {panel.time} {when}. Each entity may have one row in a "
            "period: remove or combine the repeats, or check `entity`, `time` and `calendar`."
        )
