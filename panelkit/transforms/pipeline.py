"""Validate the list of transforms against the columns that each will find."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from panelkit.data.reading import FileKeys
from panelkit.data.source import DataOptions
from panelkit.errors import PanelkitError, SpecError, suggestion
from panelkit.names import label_text, matching_name
from panelkit.spec import Context, InvalidSpec, Location
from panelkit.transforms.append import Append
from panelkit.transforms.balance import Balance
from panelkit.transforms.base import Transform
from panelkit.transforms.basic import Derive, Filter, Shift
from panelkit.transforms.collapse import Collapse
from panelkit.transforms.merge import Merge
from panelkit.transforms.pivot import Pivot
from panelkit.transforms.preparation import Preparation
from panelkit.transforms.recode import Recode
from panelkit.transforms.rename import Rename
from panelkit.transforms.reshape import Reshape
from panelkit.transforms.winsorise import Winsorise

TRANSFORMS: dict[str, type[Transform]] = {
    "derive": Derive,
    "lag": Shift,
    "lead": Shift,
    "diff": Shift,
    "filter": Filter,
    "rename": Rename,
    "reshape": Reshape,
    "pivot": Pivot,
    "collapse": Collapse,
    "append": Append,
    "merge": Merge,
    "recode": Recode,
    "winsorise": Winsorise,
    "winsorize": Winsorise,
    "balance": Balance,
}
MAX_TRANSFORMS = 1000
MAX_ADDED_COLUMNS = 20_000


def file_keys(source: DataOptions, entries: Sequence[Any]) -> FileKeys:
    """The keys before any `rename`. The steps are as written, since they need the header first."""
    names = list(source.key_columns)
    for entry in reversed(entries):
        if isinstance(entry, Mapping) and entry.get("op") == "rename":
            given = entry.get("columns")
            pairs = given.items() if isinstance(given, Mapping) else ()
            before = {label_text(new): label_text(old) for old, new in pairs}
            names = [before.get(matching_name(name, before) or name, name) for name in names]
    count = len(source.entity_columns)
    return FileKeys(names[:count], names[count] if source.time else None, bool(entries))


def parse_transforms(
    entries: Sequence[Any],
    source: DataOptions,
    context: Context,
    preparation: Callable[[], Preparation],
) -> list[Transform]:
    """`context.columns` holds the file's columns before, and the final panel's columns after.

    The rows are prepared only as far as a step whose columns depend on them. Faults are located
    from the top of the study: under `transforms` or under `data`.
    """
    if len(entries) > MAX_TRANSFORMS:
        message = f"There are over {MAX_TRANSFORMS:,} transforms, the limit. Split the study."
        raise InvalidSpec([(("transforms",), message)])
    steps: list[Transform] = []
    added = 0
    for index, entry in enumerate(entries):
        try:
            steps.append(_transform_class(entry).parse(entry, context))
            added += len(steps[-1].added_columns())
            if added > MAX_ADDED_COLUMNS:
                raise SpecError(
                    f"The transforms add over {MAX_ADDED_COLUMNS:,} columns. Add fewer."
                )
            columns = steps[-1].columns_after(list(context.columns or ()), source)
        except InvalidSpec as error:
            raise error.under("transforms", index) from None
        except PanelkitError as error:
            raise InvalidSpec([(("transforms", index), str(error))]) from None
        context.columns = preparation().after(steps).columns if columns is None else columns
    _check_named_columns(source, list(context.columns or ()))
    return steps


def _check_named_columns(source: DataOptions, columns: list[str]) -> None:
    named: list[tuple[Location, str]] = [(("entity",), name) for name in source.entity_columns]
    named += [(("time",), source.time)] if source.time else []
    for location, name in named + [(("labels", name), name) for name in source.labels]:
        if matching_name(name, columns) is None:
            message = f"Unknown column '{name}'. {suggestion(name, columns)}"
            raise InvalidSpec([(("data", *location), message)])


def _transform_class(entry: Any) -> type[Transform]:
    name = entry.get("op") if isinstance(entry, Mapping) else None
    if not isinstance(name, str) or name not in TRANSFORMS:
        problem = "A transform needs `op`." if name is None else f"Unknown transform '{name}'."
        raise InvalidSpec([(("op",), f"{problem} {suggestion(name, TRANSFORMS)}")])
    return TRANSFORMS[name]
