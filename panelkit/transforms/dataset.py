"""A data file with its steps: from a study, or from Python."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from panelkit.data.bundled import dataset_credit
from panelkit.data.frames import as_frame
from panelkit.data.panel import Layout, Panel
from panelkit.data.reading import read_columns, read_table
from panelkit.data.source import DataOptions, DataSource, FileOptions
from panelkit.data.table import Table
from panelkit.errors import PanelkitError, SpecError
from panelkit.spec import Context, InvalidSpec
from panelkit.transforms.pipeline import file_keys, parse_transforms
from panelkit.transforms.preparation import Preparation


class Dataset:
    """Building one validates it, and raises faults under `data` or `transforms`.

    `data` and `transforms` are as written. `files` are those that the steps read, and `columns`
    those of the panel. `table`, if given, is the file as `read_table(source, keys)` gave it.
    """

    def __init__(
        self, data: Any, transforms: Sequence[Any], folder: Path, table: Table | None = None
    ) -> None:
        self.data, self.transforms, self._table = data, transforms, table
        try:
            self.source = DataSource.parse(data, Context(folder))
            self.keys = file_keys(self.source, transforms)
            header = read_columns(self.source, self.keys) if table is None else list(table.frame)
        except InvalidSpec as error:
            raise error.under("data") from None
        except PanelkitError as error:
            raise InvalidSpec([(("data",), str(error))]) from None
        context = Context(folder, [str(name) for name in header])
        self.steps = parse_transforms(transforms, self.source, context, lambda: self._preparation)
        self.columns, self.files = list(context.columns or ()), context.files

    @cached_property
    def _preparation(self) -> Preparation:
        table, self._table = self._table or read_table(self.source, self.keys), None
        return Preparation(table, self.source)

    @cached_property
    def panel(self) -> Panel:
        return self._preparation.finished(self.steps)

    @property
    def credit(self) -> str:
        """What a report says of where the data are from."""
        return dataset_credit(self.source.dataset) if self.source.dataset else self.source.file.name


def read_panel(
    path: str | os.PathLike[str],
    *,
    entity: str | Sequence[str] | None = None,
    time: str | None = None,
    **options: Any,
) -> Panel:
    """Read a file. The options are the keys of a study's `data` section."""
    source = DataSource.parse({"path": path, "entity": entity, "time": time, **options})
    panel = Preparation(read_table(source), source).finished([])
    for name in source.labels:
        Layout(panel).name_of(name)
    return panel


def prepare(data: Any, transforms: Sequence[Mapping[str, Any]], **options: Any) -> Panel:
    """Apply a study's steps to a file, a frame or a `Panel`, whose keys need hold only afterwards.

    The options are the keys of a study's `data` section. A `Panel` keeps its own keys and
    calendar, unless options name others.
    """
    if not isinstance(transforms, list | tuple):
        raise SpecError("`transforms` takes a list of steps, as in [{'op': 'balance'}].")
    if isinstance(data, str | os.PathLike):
        return Dataset({"path": data, **options}, transforms, Path()).panel
    for key in set(FileOptions.model_fields).intersection(options) - {"time_format"}:
        raise SpecError(f"`{key}` says how to read a file, and this is a frame. Remove it.")
    if isinstance(data, Panel):
        own: dict[str, Any] = {"entity": list(Layout(data).entity_columns) or None}
        own |= {"time": data.time} if Layout(data).has_time else {}
        source = DataOptions.parse(own | options)
        start = data if set(options) <= {"labels"} else Layout(data).table()
    else:
        source = DataOptions.parse(options)
        start = Table(as_frame(data, source.key_columns))
    preparation = Preparation(start, source)
    context = Context(Path(), preparation.after([]).columns)
    return preparation.finished(parse_transforms(transforms, source, context, lambda: preparation))
