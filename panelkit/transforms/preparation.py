"""Apply steps to a table, and check its keys as late as need be."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

from panelkit.data.doubts import code_note, entity_notes, gap_notes, time_doubts
from panelkit.data.keys import as_whole_numbers
from panelkit.data.panel import Layout, Panel, draft
from panelkit.data.source import DataOptions
from panelkit.data.table import Table
from panelkit.errors import DataError, PanelkitError, SpecError
from panelkit.names import matching_name
from panelkit.sample.nodes import IN_ORDER
from panelkit.transforms.base import Transform


class Preparation:
    """The data after some steps: a panel if its keys hold, and otherwise a draft.

    The keys are taken as soon as they hold, so that the calendar is that of the whole data and a
    period that a filter removes is a gap. They are required only by a step that needs them, and
    at the end. A step that makes rows or changes a key gives a draft again.
    """

    def __init__(self, start: Table | Panel, source: DataOptions) -> None:
        self._source, self._done = source, 0
        self._file_notes = len(start.notes)
        self._row_doubts: list[str] = []
        self._has_failed = False  # keys that did not hold are tried again only after a change
        self._as_draft(start if isinstance(start, Table) else Layout(start).table())
        if isinstance(start, Panel):
            self._panel, self._is_keyed = start, True

    def after(self, steps: Sequence[Transform]) -> Panel:
        """`steps` begin with those that have been applied."""
        for step in steps[self._done :]:
            self._done += 1
            with _naming(self._done, step):
                self._apply(step)
        return self._panel

    def finished(self, steps: Sequence[Transform]) -> Panel:
        self.after(steps)
        if not self._is_keyed:
            self._take_keys()
        layout, source = Layout(self._panel), self._source
        whole = layout.table()
        table = replace(whole, notes=(*whole.notes[: self._file_notes], *self._key_notes))
        for doubt in self._time_doubts:
            table = table.doubting([self._panel.time], doubt)
        for doubt in (*entity_notes(self._panel), *self._row_doubts):
            table = table.doubting([self._panel.entity], doubt)
        codes = (
            code_note(name, facts.code)
            for name, facts in table.facts.items()
            if facts.code is not None
            and name in table.frame
            and (table.frame[name] == facts.code).any()
        )
        notes = tuple(dict.fromkeys((*table.notes, *codes, *whole.notes[self._file_notes :])))
        labels = {**table.labels, **source.labels_for(self._panel.columns)}
        return layout.with_table(replace(table, labels=labels, notes=notes))

    def _as_draft(self, table: Table) -> None:
        columns = list(table.frame.columns)
        source = self._source
        self._entity = tuple(matching_name(key, columns) or key for key in source.entity_columns)
        self._time = source.time and (matching_name(source.time, columns) or source.time)
        self._keys = (*self._entity, self._time) if self._time else self._entity
        self._panel, self._is_keyed = draft(table, self._entity), False
        self._key_notes: tuple[str, ...] = ()
        self._time_doubts: list[str] = []

    def _apply(self, step: Transform) -> None:
        if not self._panel.n_obs and step.op != "append":
            raise DataError("The data have no rows. Check the file.")
        written = step.written_columns(self._panel)
        unsettles = step.makes_rows or any(key in written for key in self._keys)
        if not self._is_keyed and step.needs_keys:
            self._require_keys()
        elif not self._is_keyed and not unsettles and not self._has_failed:
            with suppress(PanelkitError):
                self._take_keys()
            self._has_failed = not self._is_keyed
        result = step.apply(self._panel if self._is_keyed else self._timed(step), self._source)
        self._row_doubts += step.row_doubts(result)
        if self._is_keyed and not unsettles:
            self._panel = result
            return
        before = (self._panel.n_obs, self._has_keys)
        self._as_draft(Layout(result).table())
        self._has_failed &= not unsettles and before == (self._panel.n_obs, self._has_keys)

    @property
    def _has_keys(self) -> bool:
        return set(self._keys) <= set(self._panel.columns)

    def _require_keys(self) -> None:
        try:
            self._take_keys()
        except DataError as error:
            raise DataError(
                f"{error} This step needs the keys, so a step that mends them goes before it."
            ) from None

    def _take_keys(self) -> None:
        table = Layout(self._panel).table()
        for key in self._keys:
            Layout(self._panel).doubts(key)
        table = replace(table, frame=as_whole_numbers(table.frame, self._keys))
        keyed, notes = self._keyed(table, self._entity)
        has_calendar, has_format = self._source.calendar is not None, bool(self._source.time_format)
        self._time_doubts = list(
            time_doubts(keyed, has_calendar=has_calendar, has_format=has_format)
        )
        gaps = () if has_calendar else gap_notes(keyed)
        self._panel, self._is_keyed, self._key_notes = keyed, True, (*notes, *gaps)

    def _keyed(self, table: Table, entity: tuple[str, ...]) -> tuple[Panel, tuple[str, ...]]:
        """The panel, and apart from it the notes on its time, which a later step may outdate."""
        choices = (self._source.calendar, self._source.time_format)
        panel = Layout(draft(table, self._entity)).keyed(entity, self._time, *choices)
        notes, panel.notes = panel.notes[len(table.notes) :], table.notes
        return panel, notes

    def _timed(self, step: Transform) -> Panel:
        """The draft, on a calendar for this step alone if it reads the times and they can be."""
        nodes, columns = step.expressions(), self._panel.columns
        named = {matching_name(name, columns) for node in nodes for name in node.columns()}
        if self._time and (self._time in named or any(node.calls(*IN_ORDER) for node in nodes)):
            with suppress(PanelkitError):
                return self._keyed(Layout(self._panel).table(), ())[0]
        return self._panel


@contextmanager
def _naming(number: int, step: Transform) -> Iterator[None]:
    try:
        yield
    except (DataError, SpecError) as error:
        kind = DataError if isinstance(error, DataError) else SpecError
        raise kind(f"Transform {number} ({step.op}): {error}") from None
