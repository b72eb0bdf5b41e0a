"""A table whose rows are identified by entity and time."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelkit.data.calendar import infer_calendar
from panelkit.errors import DataError, counted, suggestion, unknown
from panelkit.numerics.arrays import Integers, Mask
from panelkit.numerics.groups import shifted_rows


def label_text(value: object) -> str:
    """How an entity or a category is written: 3.0 is `3`."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return str(value)


class Panel:
    """A validated panel, sorted by entity and time. The frame that was given is not changed.

    `labels` gives columns their wording in tables.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        *,
        entity: str,
        time: str,
        labels: Mapping[str, str] | None = None,
    ) -> None:
        frame = _with_keys_as_columns(frame, entity, time)
        self.entity, self.time = entity, time
        self.labels = dict(labels or {})
        # What was assumed or changed on the way from the file; the report states it.
        self.notes: tuple[str, ...] = ()
        self._calendar, periods = infer_calendar(frame[time])
        codes, self._entity_values = _number_entities(frame[entity])
        keys = codes * (int(periods.max()) + 1) + periods
        if not (keys[1:] > keys[:-1]).all():
            order = np.argsort(keys, kind="stable")
            frame, codes, periods = frame.take(order), codes[order], periods[order]
            _refuse_duplicates(frame, keys[order], entity, time)
        self._frame = frame.reset_index(drop=True)
        self._entities, self._periods = codes, periods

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
        first, last = (self._calendar.label(end) for end in np.sort(self._periods)[[0, -1]])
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

    def column(self, name: str) -> pd.Series:
        if name not in self.panel._frame.columns:
            raise unknown("column", name, self.panel.columns)
        return self.panel._frame[name]

    def shifted(self, distance: int) -> Integers:
        """For each row, the same entity's row `distance` periods earlier, or -1."""
        return shifted_rows(self.entities, self.periods, distance)

    def with_columns(self, columns: Mapping[str, Any], notes: Sequence[str] = ()) -> Panel:
        panel = copy.copy(self.panel)
        panel._frame = self.panel.frame
        for name, values in columns.items():
            panel._frame[name] = values
        panel.notes = (*panel.notes, *notes)
        return panel

    def filtered(self, keep: Mask, notes: Sequence[str] = ()) -> Panel:
        """The rows in `keep`, on the same calendar: dropping periods leaves gaps."""
        present, codes = np.unique(self.entities[keep], return_inverse=True)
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


def _with_keys_as_columns(frame: pd.DataFrame, entity: str, time: str) -> pd.DataFrame:
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"A Panel is built from a pandas DataFrame, not {type(frame).__name__}.")
    in_index = [key for key in (entity, time) if key in frame.index.names and key not in frame]
    frame = (frame.reset_index(in_index) if in_index else frame).rename(columns=str)
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise DataError(f"The column '{repeated}' appears twice. Rename one of them.")
    if entity == time:
        raise DataError(f"'{entity}' is given as both entity and time. Name two columns.")
    for role, key in (("entity", entity), ("time", time)):
        if key not in frame.columns:
            raise DataError(f"There is no {role} column '{key}'. {suggestion(key, frame.columns)}")
        if frame[key].hasnans:
            row = int(frame[key].isna().to_numpy().argmax()) + 1
            raise DataError(
                f"The {role} column '{key}' is missing in data row {row}. "
                "Fill it in, or remove the row."
            )
    if frame.empty:
        raise DataError("The data have no rows. Check the file, or the filter that made them.")
    return frame


def _number_entities(column: pd.Series) -> tuple[Integers, pd.Index[Any]]:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu":
        values = column.to_numpy()
        if (values[1:] >= values[:-1]).all():  # the usual order needs no hashing
            starts = np.concatenate(([True], values[1:] != values[:-1]))
            return np.cumsum(starts) - 1, pd.Index(values[starts])
    codes, levels = pd.factorize(column, sort=True)
    return codes.astype(np.int64, copy=False), pd.Index(np.asarray(levels))


def _refuse_duplicates(frame: pd.DataFrame, keys: Integers, entity: str, time: str) -> None:
    repeats = np.flatnonzero(keys[1:] == keys[:-1])
    if len(repeats):
        who, when = (label_text(frame[key].iloc[repeats[0]]) for key in (entity, time))
        raise DataError(
            f"The data have {counted(len(repeats), 'duplicate row')}, the first for {entity} "
            f"{who} at {time} {when}. Each entity may have one row in a period: remove or "
            "combine the repeats, or check `entity` and `time`."
        )
