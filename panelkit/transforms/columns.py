"""What several steps do to columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelkit.data.panel import Layout, Panel
from panelkit.data.source import DataOptions
from panelkit.errors import counted
from panelkit.names import matching_name
from panelkit.numerics.arrays import Integers
from panelkit.sample.evaluation import Evaluator
from panelkit.sample.nodes import Column, Node
from panelkit.sample.values import Categories, Values


def as_column(evaluator: Evaluator, node: Node) -> Any:
    values = evaluator.values(node)
    if isinstance(node, Column):  # a plain copy keeps every digit of an identifier
        return evaluator.layout.column(node.column)
    return stored(evaluator, node, values)


def stored(evaluator: Evaluator, node: Node, values: Values) -> Any:
    """The `values` of `node` as a frame holds them."""
    if not isinstance(values, Categories):
        return evaluator.stored(node, values)
    if values.levels.dtype.kind == "M":
        return values.levels.array.take(values.codes, allow_fill=True)
    levels = pd.Index(values.labels) if values.names else values.levels
    return pd.Categorical.from_codes(values.codes, levels, values.ordered or bool(values.names))


def open_to_missing(column: pd.Series) -> pd.Series:
    """In a type where a missing value does not round the others, or make objects of them."""
    if column.dtype.kind == "b" or (column.dtype.kind in "iu" and column.abs().max() > 2**53):
        return column.convert_dtypes()
    return column


def taken_rows(column: pd.Series, rows: Integers) -> Any:
    """The values in `rows`, and missing where the row is -1. `column` is `open_to_missing`."""
    plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf"
    return pd.api.extensions.take(
        column.to_numpy() if plain else column.array, rows, allow_fill=True
    )


def without_footnotes(panel: Panel, source: DataOptions, values: Sequence[str]) -> Panel:
    """Without the rows that lack a key and all of `values`, as the notes under an export do."""
    layout, empty = Layout(panel), np.zeros(panel.n_obs, dtype=bool)
    for key in source.key_columns:
        if matching_name(key, panel.columns):
            empty |= layout.column(key).isna().to_numpy()
    for name in values:
        if empty.any():
            empty &= layout.column(name).isna().to_numpy()
    if empty.all() or not empty.any():
        return panel
    note = (
        f"Left out {counted(int(empty.sum()), 'row')} without a key or any value, first data row "
        f"{layout.file_rows[empty.argmax()]}."
    )
    return layout.filtered(~empty, [note])
