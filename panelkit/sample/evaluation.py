"""Evaluate expressions on every row of a panel. A missing operand gives a missing result."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from panelkit.data.panel import Layout, Panel
from panelkit.errors import DataError, SpecError, counted, suggestion
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.groups import take_rows
from panelkit.sample.nodes import COMPARISONS, Call, Column, Node, Number, Operation, Text
from panelkit.sample.values import (
    Categories,
    Values,
    as_categories,
    as_numbers,
    column_values,
    is_missing,
)

_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "//": np.floor_divide,
    "%": np.mod,
    "^": np.power,
    "negative": np.negative,
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "not": np.logical_not,
    "log": np.log,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "asinh": np.arcsinh,
    "floor": np.floor,
    "ceil": np.ceil,
    "min": np.minimum,
    "max": np.maximum,
    "hinge": lambda values, knot: np.maximum(values - knot, 0),
}
_MIRRORED = {"==": "==", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}


class Evaluator:
    """Remembers each whole expression that it was asked for."""

    def __init__(self, panel: Panel) -> None:
        self.layout = Layout(panel)
        self.warnings: list[str] = []
        self._known: dict[Node, Values] = {}
        self._shifts: dict[int, Integers] = {}
        self._undefined: dict[Node, Mask] = {}

    def values(self, node: Node) -> Values:
        if node not in self._known:
            with np.errstate(all="ignore"):
                self._known[node] = self._compute(node)
        return self._known[node]

    def numbers(self, node: Node) -> Floats:
        return as_numbers(self.values(node), str(node))

    def condition(self, node: Node) -> Floats:
        """1, 0 or missing for each row."""
        values = self.numbers(node)
        if ((values != 0) & (values != 1) & ~np.isnan(values)).any():
            raise SpecError(f"'{node}' is not a condition. Compare it, as in {node} > 0.")
        return values

    def undefined(self, node: Node, rows: Integers | slice = slice(None)) -> Iterator[str]:
        """Warnings about results such as the log of a negative number, which count as missing."""
        if node in self._undefined and (count := int(self._undefined[node][rows].sum())):
            yield f"{node} is undefined in {counted(count, 'row')}, where it counts as missing."
        # A lag brings in values from rows that are not themselves used.
        shifts = isinstance(node, Call) and node.function in ("lag", "lead", "diff")
        for child in node.children:
            yield from self.undefined(child, slice(None) if shifts else rows)

    def _compute(self, node: Node) -> Values:
        count = self.layout.panel.n_obs
        if isinstance(node, Column):
            return column_values(self.layout.column(node.column))
        if isinstance(node, Number):
            return np.broadcast_to(np.float64(node.value), count)
        if isinstance(node, Text):
            return Categories(np.zeros(count, dtype=np.int64), pd.Index([node.value]))
        if isinstance(node, Operation):
            return self._operation(node)
        assert isinstance(node, Call)
        return self._call(node)

    def _operand(self, node: Node) -> Floats:
        return as_numbers(self._compute(node), str(node))

    def _elementwise(self, node: Node, operator: str, *operands: Floats) -> Floats:
        result = np.asarray(_ELEMENTWISE[operator](*operands), dtype=np.float64)
        missing = np.logical_or.reduce([np.isnan(operand) for operand in operands])
        if (undefined := np.isnan(result) & ~missing).any():
            self._undefined[node] = undefined
        result[missing] = np.nan
        return result

    def _call(self, call: Call) -> Values:
        if call.function in _ELEMENTWISE:
            return self._elementwise(call, call.function, *map(self._operand, call.arguments))
        first, *rest = call.arguments
        if call.function == "ifelse":
            yes, no = map(self._compute, rest)
            return _choose(self._operand(first), yes, no, str(call))
        values = self._compute(first)
        if call.function == "I":
            return values
        if call.function == "C":
            return as_categories(values)
        if call.function == "missing":
            return is_missing(values).astype(np.float64)
        distance = int(rest[0].value) if rest and isinstance(rest[0], Number) else 1
        earlier = self._shift(values, -distance if call.function == "lead" else distance)
        if call.function != "diff":
            return earlier
        return self._elementwise(call, "-", *(as_numbers(v, str(first)) for v in (values, earlier)))

    def _shift(self, values: Values, distance: int) -> Values:
        if distance not in self._shifts:
            self._shifts[distance] = self.layout.shifted(distance)
        rows = self._shifts[distance]
        return values.take(rows) if isinstance(values, Categories) else take_rows(values, rows)

    def _operation(self, node: Operation) -> Floats:
        operator, operands = node.operator, node.operands
        if operator in COMPARISONS:
            return self._compare(operator, *operands)
        if operator in ("in", "not in"):
            values = self._compute(operands[0])
            found = np.zeros(self.layout.panel.n_obs)
            for item in operands[1].children:
                found = np.maximum(found, self._against_literal("==", operands[0], values, item))
            return found if operator == "in" else 1 - found
        numbers = [self._operand(operand) for operand in operands]
        if operator in ("and", "or"):
            return _connect(operator, *numbers)
        return self._elementwise(node, operator, *numbers)

    def _compare(self, operator: str, left: Node, right: Node) -> Floats:
        if isinstance(right, Text | Number):
            return self._against_literal(operator, left, self._compute(left), right)
        if isinstance(left, Text | Number):
            return self._against_literal(_MIRRORED[operator], right, self._compute(right), left)
        one, other = self._compute(left), self._compute(right)
        if isinstance(one, Categories) and isinstance(other, Categories):
            one, other = _on_shared_levels(one, other)
            return self._elementwise(
                left, operator, *(side.by_row(range(len(side.levels))) for side in (one, other))
            )
        sides = as_numbers(one, str(left)), as_numbers(other, str(right))
        return self._elementwise(left, operator, *sides)

    def _against_literal(self, operator: str, node: Node, values: Values, literal: Node) -> Floats:
        assert isinstance(literal, Text | Number)
        labelled = isinstance(values, Categories) and values.levels.dtype.kind not in "iufb"
        if node == Column(self.layout.panel.time) and (labelled or isinstance(literal, Text)):
            period = self.layout.calendar.period_of(_written(literal))
            return np.asarray(_ELEMENTWISE[operator](self.layout.periods, period), dtype=np.float64)
        if isinstance(values, Categories) and labelled:
            return values.by_row(self._compare_levels(operator, node, values, literal))
        if isinstance(literal, Text):
            raise DataError(f"'{node}' holds numbers, so compare it to a number, not to {literal}.")
        sides = as_numbers(values, str(node)), self._operand(literal)
        return self._elementwise(node, operator, *sides)

    def _compare_levels(
        self, operator: str, node: Node, values: Categories, literal: Text | Number
    ) -> Any:
        wanted = _written(literal)
        compare, labels = _ELEMENTWISE[operator], values.labels
        if isinstance(values.levels, pd.DatetimeIndex):
            return compare(values.levels.tz_localize(None).to_numpy(), _date(wanted, node))
        if operator in ("==", "!="):
            if wanted not in labels:
                self.warnings.append(f"{node} is never '{wanted}'. {suggestion(wanted, labels)}")
            return compare(np.array([label == wanted for label in labels]), True)
        if not values.ordered or wanted not in labels:
            raise DataError(
                f"'{node}' holds labels such as '{labels[0]}', which cannot be ranked against "
                f"{literal}. Use == or `in`, or recode it to numbers."
            )
        return compare(np.arange(len(labels)), labels.index(wanted))


def _date(text: str, node: Node) -> np.datetime64:
    try:
        if len(text) < len("2020-01-31"):
            raise ValueError(text)
        return np.datetime64(text)
    except ValueError:
        raise DataError(f"'{node}' holds dates. Compare it to one like \"2020-01-31\".") from None


def _connect(operator: str, left: Floats, right: Floats) -> Floats:
    """Three-valued logic: one false side settles `and`, and one true side settles `or`."""
    settling = float(operator == "or")
    result = np.where(np.isnan(left) | np.isnan(right), np.nan, 1 - settling)
    for side in (left, right):
        result[((side != 0) == settling) & ~np.isnan(side)] = settling
    return result


def _on_shared_levels(one: Categories, other: Categories) -> tuple[Categories, Categories]:
    if one.levels.equals(other.levels):
        return one, other
    levels = one.levels.union(other.levels)
    first, second = (
        Categories(np.append(levels.get_indexer(side.levels), -1)[side.codes], levels)
        for side in (one, other)
    )
    return first, second


def _choose(condition: Floats, yes: Values, no: Values, name: str) -> Values:
    known, chosen = ~np.isnan(condition), condition != 0
    if isinstance(yes, Categories) and isinstance(no, Categories):
        yes, no = _on_shared_levels(yes, no)
        return Categories(np.where(known, np.where(chosen, yes.codes, no.codes), -1), yes.levels)
    return np.where(known, np.where(chosen, as_numbers(yes, name), as_numbers(no, name)), np.nan)


def _written(literal: Text | Number) -> str:
    return literal.value if isinstance(literal, Text) else str(literal)
