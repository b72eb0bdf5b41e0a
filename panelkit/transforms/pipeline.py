"""Validate the list of transforms, and apply it to a table."""

from collections.abc import Mapping, Sequence
from typing import Any

from panelkit.data.panel import Panel
from panelkit.data.reading import as_panel
from panelkit.data.source import DataSource
from panelkit.data.table import Table
from panelkit.errors import PanelkitError, suggestion
from panelkit.spec import Context, InvalidSpec
from panelkit.transforms.base import Transform
from panelkit.transforms.basic import Derive, Filter, Shift

TRANSFORMS: dict[str, type[Transform]] = {
    "derive": Derive,
    "lag": Shift,
    "diff": Shift,
    "filter": Filter,
}


def parse_transforms(
    entries: Sequence[Any], source: DataSource, context: Context
) -> list[Transform]:
    """`context.columns` holds the file's columns before, and the final panel's columns after.

    Faults are located from the top of the study: under `transforms` or under `data`.
    """
    transforms = []
    for index, entry in enumerate(entries):
        try:
            transform = _transform_class(entry).parse(entry, context)
        except InvalidSpec as error:
            raise error.under("transforms", index) from None
        if context.columns is not None:
            context.columns = [*context.columns, *transform.added_columns()]
        transforms.append(transform)
    for role, column in (("entity", source.entity), ("time", source.time)):
        if context.columns is not None and column not in context.columns:
            message = f"Unknown column '{column}'. {suggestion(column, context.columns)}"
            raise InvalidSpec([(("data", role), message)])
    return transforms


def _transform_class(entry: Any) -> type[Transform]:
    name = entry.get("op") if isinstance(entry, Mapping) else None
    if not isinstance(name, str) or name not in TRANSFORMS:
        problem = "A transform needs `op`." if name is None else f"Unknown transform '{name}'."
        raise InvalidSpec([(("op",), f"{problem} {suggestion(name, TRANSFORMS)}")])
    return TRANSFORMS[name]


def prepare_panel(table: Table, source: DataSource, transforms: Sequence[Transform]) -> Panel:
    panel = as_panel(table, source)
    for number, transform in enumerate(transforms, start=1):
        try:
            panel = transform.apply(panel)
        except PanelkitError as error:
            raise type(error)(f"Transform {number} ({transform.op}): {error}") from None
    return panel
