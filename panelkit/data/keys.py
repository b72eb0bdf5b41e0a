"""Number the entities of a table, be they named by one column or by several."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelkit.errors import DataError, suggestion
from panelkit.names import label_text
from panelkit.numerics.arrays import Integers
from panelkit.numerics.groups import Groups, number_runs

# Between the parts of a name or a label that several columns make: USA/CAN.
JOINT = "/"


def entity_columns(entity: object, time: object) -> tuple[str, ...]:
    """`entity` as no, one or several names, checked against `time`."""
    names = [] if entity is None else entity if isinstance(entity, list | tuple) else [entity]
    if not all(isinstance(name, str) for name in names) or not isinstance(time, str | None):
        raise DataError("`time` takes the name of one column, and `entity` one name or a list.")
    if time in names:
        raise DataError(f"'{time}' is given as both entity and time. Name two columns.")
    if len(set(names)) < len(names):
        raise DataError("`entity` names a column twice. Name each once.")
    return tuple(names)


def key_column(frame: pd.DataFrame, role: str, name: str, rows: Integers | None) -> pd.Series:
    """`rows` are the rows' numbers in the file."""
    if name not in frame.columns:
        raise DataError(f"There is no {role} column '{name}'. {suggestion(name, frame.columns)}")
    column = frame[name]
    if not _holds_integers(column) and column.hasnans:
        row = int(column.isna().to_numpy().argmax())
        raise DataError(
            f"The {role} column '{name}' is missing in data row "
            f"{row + 1 if rows is None else rows[row]}. Fill it in, or remove such rows with a "
            "`filter` step."
        )
    return column


def as_whole_numbers(frame: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """With those of `keys` that are whole numbers stored as such: arithmetic gives floats."""
    frame = frame.copy(deep=False)
    for key in keys:
        if key in frame.columns and (column := frame[key]).dtype.kind == "f" and not column.hasnans:
            values = column.to_numpy(np.float64)
            if (np.abs(values) <= 2**53).all() and (
                (whole := values.astype(np.int64)) == values
            ).all():
                frame[key] = whole
    return frame


def _holds_integers(column: pd.Series) -> bool:
    return isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu"


def number_entities(columns: Sequence[pd.Series]) -> tuple[Integers, pd.Index[Any]]:
    """Each row's entity, numbered in sorted order, and the identifier of each."""
    parts = [_number_values(column) for column in columns]
    if len(parts) == 1:
        return parts[0]
    groups = Groups(parts[0][0], len(parts[0][1]))
    for codes, values in parts[1:]:
        groups = groups.crossed(Groups(codes, len(values)))
    labels = [(codes[groups.first], list(map(label_text, values))) for codes, values in parts]
    return groups.codes, joint_labels(labels)


def number_integers(column: pd.Series) -> tuple[Integers, pd.Index[Any]] | None:
    """As `pd.factorize` with sorting, for integers that are in order or small, and need no hash."""
    if not (len(column) and _holds_integers(column)):
        return None
    values = column.to_numpy()
    if (values[1:] >= values[:-1]).all():
        codes, distinct = number_runs(values)
        return codes, pd.Index(distinct, copy=False)
    if values.dtype == np.int64 and values.min() >= 0 and values.max() <= 4 * len(values):
        present = np.bincount(values) > 0
        codes = values.copy() if present.all() else (np.cumsum(present) - 1)[values]
        return codes, pd.Index(np.flatnonzero(present))
    return None


def _number_values(column: pd.Series) -> tuple[Integers, pd.Index[Any]]:
    if numbered := number_integers(column):
        return numbered
    try:
        codes, levels = pd.factorize(column, sort=True)
    except TypeError:
        raise DataError(
            f"The entity column '{column.name}' mixes kinds of values. "
            "Make it all numbers or all text."
        ) from None
    return codes.astype(np.int64, copy=False), entity_index(levels)


def joint_labels(parts: Sequence[tuple[Integers, Sequence[str]]]) -> pd.Index[Any]:
    """A label for each combination, from each part's codes and its own labels."""
    joined = None
    for codes, labels in parts:
        # Unquoted, a/b with c would read like a with b/c.
        quoted = [repr(one) if JOINT in one or one[:1] in "'\"" else one for one in labels]
        part = pd.Index(quoted, dtype="str").take(codes)
        joined = part if joined is None else joined + JOINT + part
    assert joined is not None
    return joined


def entity_index(values: Any) -> pd.Index[Any]:
    """The same index for the same identifiers, be they categorical, nullable or plain."""
    index: pd.Index[Any] = pd.Index(np.asarray(values))
    return index
