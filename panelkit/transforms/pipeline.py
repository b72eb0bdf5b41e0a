"""Validate the list of transforms, and apply it to a table."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from panelkit.data.panel import Panel
from panelkit.data.reading import as_panel
from panelkit.data.source import DataSource
from panelkit.data.table import Table
from panelkit.errors import DataError, PanelkitError, SpecError, suggestion
from panelkit.names import matching_name
from panelkit.spec import Context, InvalidSpec, Location
from panelkit.transforms.balance import Balance
from panelkit.transforms.base import Transform, refuse_keys
from panelkit.transforms.basic import Derive, Filter, Shift
from panelkit.transforms.merge import Merge
from panelkit.transforms.recode import Recode
from panelkit.transforms.reshape import Reshape
from panelkit.transforms.winsorise import Winsorise

TRANSFORMS: dict[str, type[Transform]] = {
    "derive": Derive,
    "lag": Shift,
    "diff": Shift,
    "filter": Filter,
    "reshape": Reshape,
    "merge": Merge,
    "recode": Recode,
    "winsorise": Winsorise,
    "winsorize": Winsorise,
    "balance": Balance,
}
MAX_TRANSFORMS = 1000
MAX_ADDED_COLUMNS = 20_000


def parse_transforms(
    entries: Sequence[Any], source: DataSource, context: Context
) -> list[Transform]:
    """`context.columns` holds the file's columns before, and the final panel's columns after.

    Faults are located from the top of the study: under `transforms` or under `data`.
    """
    if len(entries) > MAX_TRANSFORMS:
        message = f"There are over {MAX_TRANSFORMS:,} transforms, the limit. Split the study."
        raise InvalidSpec([(("transforms",), message)])
    transforms, added = [], 0
    for index, entry in enumerate(entries):
        try:
            transform = _transform_class(entry).parse(entry, context)
            added += len(transform.added_columns())
            _check(transform, index, added, source)
            if context.columns is not None:
                context.columns = transform.columns_after(list(context.columns), source)
        except InvalidSpec as error:
            raise error.under("transforms", index) from None
        except PanelkitError as error:
            raise InvalidSpec([(("transforms", index), str(error))]) from None
        transforms.append(transform)
    if context.columns is not None:
        _check_named_columns(source, list(context.columns))
    return transforms


def _check_named_columns(source: DataSource, columns: list[str]) -> None:
    named: dict[Location, str] = {("entity",): source.entity, ("time",): source.time}
    for location, name in (named | {("labels", name): name for name in source.labels}).items():
        if matching_name(name, columns) is None:
            message = f"Unknown column '{name}'. {suggestion(name, columns)}"
            raise InvalidSpec([(("data", *location), message)])


def _check(transform: Transform, index: int, added: int, source: DataSource) -> None:
    refuse_keys(transform.added_columns(), source)
    if isinstance(transform, Reshape) and index:
        raise SpecError("A reshape makes the panel that other steps need. Put it first.")
    if added > MAX_ADDED_COLUMNS:
        raise SpecError(f"The transforms add over {MAX_ADDED_COLUMNS:,} columns. Add fewer.")


def _transform_class(entry: Any) -> type[Transform]:
    name = entry.get("op") if isinstance(entry, Mapping) else None
    if not isinstance(name, str) or name not in TRANSFORMS:
        problem = "A transform needs `op`." if name is None else f"Unknown transform '{name}'."
        raise InvalidSpec([(("op",), f"{problem} {suggestion(name, TRANSFORMS)}")])
    return TRANSFORMS[name]


def prepare_panel(table: Table, source: DataSource, transforms: Sequence[Transform]) -> Panel:
    if transforms and isinstance(transforms[0], Reshape):
        with _naming(1, transforms[0]):
            table = transforms[0].lengthened(table, source)
    panel = as_panel(table, source)
    for number, transform in enumerate(transforms, start=1):
        with _naming(number, transform):
            panel = transform.apply(panel)
    panel.labels |= source.labels_for(panel.columns)
    return panel


@contextmanager
def _naming(number: int, transform: Transform) -> Iterator[None]:
    try:
        yield
    except (DataError, SpecError) as error:
        kind = DataError if isinstance(error, DataError) else SpecError
        raise kind(f"Transform {number} ({transform.op}): {error}") from None
