"""Numbers that double precision misrepresents: single-precision decimals and long identifiers."""

from __future__ import annotations

import numpy as np
import pandas as pd

from panelkit.data.panel import Layout
from panelkit.sample.nodes import Call, Column, Node, Number, Operation, split_lag

EXACT = 2**53
_SINGLE_EXACT = 2**24


def is_single(node: Node, layout: Layout) -> bool:
    """Whether the values are a single-precision column's, moved or chosen but not computed with."""
    if isinstance(node, Column):
        dtype = layout.column(node.column).dtype
        return bool(getattr(dtype, "numpy_dtype", dtype) == np.float32)
    sources = [one for one in _passed_on(node) if not _is_small_integer(one)]
    return bool(sources) and all(is_single(one, layout) for one in sources)


def _passed_on(node: Node) -> tuple[Node, ...]:
    if isinstance(node, Operation) and node.operator == "negative":
        return node.operands
    if not isinstance(node, Call):
        return ()
    picks = node.is_by_group and node.function in ("first", "last", "min", "max")
    if picks or node.function in ("lag", "lead", "I", "abs"):
        return node.arguments[:1]
    return node.arguments[-2:] if node.function in ("min", "max", "ifelse") else ()


def _is_small_integer(node: Node) -> bool:
    return isinstance(node, Number) and node.value % 1 == 0 and abs(node.value) <= _SINGLE_EXACT


def long_integers(node: Node, layout: Layout) -> pd.Series | None:
    """A column or its lag with every digit, if it has whole numbers that floats would merge."""
    base, distance = split_lag(node)
    if not isinstance(base, Column):
        return None
    column = layout.column(base.column)
    if column.dtype.kind not in "iu" or not column.count():
        return None
    if max(int(column.max()), -int(column.min())) <= EXACT:
        return None
    if not distance:
        return column
    return pd.Series(column.convert_dtypes().array.take(layout.shifted(distance), allow_fill=True))
