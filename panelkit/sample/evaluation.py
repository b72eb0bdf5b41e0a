"""Evaluate expressions on every row of a panel. A missing operand gives a missing result."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelkit.data.doubts import code_note
from panelkit.data.panel import Layout, Panel
from panelkit.data.units import MONTHS, Moments, Unit, containing, length, starts
from panelkit.errors import DataError, SpecError, counted
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.sample.comparisons import Comparer, is_time, value_labels
from panelkit.sample.dates import date_arithmetic
from panelkit.sample.grouping import Grouper, Partitions, taken
from panelkit.sample.nodes import (
    COMPARISONS,
    SHIFTS,
    Call,
    Column,
    Node,
    Number,
    Operation,
    Text,
    lagged,
)
from panelkit.sample.precision import is_single, long_integers
from panelkit.sample.values import (
    Categories,
    Values,
    as_numbers,
    column_categories,
    column_values,
    is_missing,
    on_shared_levels,
)

ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "//": np.floor_divide,
    "%": np.mod,
    "^": np.power,
    "negative": np.negative,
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
_DATE_PARTS: dict[str, Unit] = {"year": "year", "quarter": "quarter", "month": "month"}


class Evaluator:
    """Remembers each whole expression that it was asked for.

    `by` are the groups of a group function that names none; by default the entities.
    """

    def __init__(self, panel: Panel, by: tuple[Node, ...] | None = None) -> None:
        self.layout = Layout(panel)
        self.warnings: list[str] = []
        self._known: dict[Node, Values] = {}
        self._finite: dict[Node, bool] = {}
        self._shifts: dict[int, Integers] = {}
        self._undefined: dict[Node, Mask] = {}
        self._by = by
        self._as_written = False
        self._partitions: Partitions = {}

    @property
    def grouper(self) -> Grouper:
        """Made afresh, since holding it would keep the arrays alive in a cycle of references."""
        tools = (self._compute, self.categories, self.warnings)
        return Grouper(self.layout, *tools, self._by, self._partitions)

    def values(self, node: Node) -> Values:
        if node not in self._known:
            with np.errstate(all="ignore"):
                self._known[node] = self._compute(node)
        return self._known[node]

    def is_finite(self, node: Node) -> bool:
        """Whether all the rows surely hold finite numbers, which spares a search for others."""
        if node not in self._finite:
            values = self.values(node)
            with np.errstate(all="ignore"):
                total = np.nan if isinstance(values, Categories) else np.einsum("i->", values)
            self._finite[node] = bool(np.isfinite(total))
        return self._finite[node]

    def numbers(self, node: Node) -> Floats:
        return as_numbers(self.values(node), str(node))

    def categories(self, node: Node) -> Categories:
        """The values as levels, under the labels that the file gave them."""
        if is_time(node, self.layout) and self.layout.calendar.is_dated:
            return self._periods()
        values = self.values(node)
        if isinstance(values, Categories):
            return values
        if isinstance(node, Column):
            self.warnings.extend(filter(None, [self.layout.facts(node.column).twins]))
            found = column_categories(self.layout.column(node.column))
        else:
            found = column_categories(pd.Series(self.stored(node, values)))
        return replace(found, names=value_labels(node, self.layout))

    def stored(self, node: Node, numbers: Floats) -> Any:
        """The `numbers` of `node` at the precision of the column that they came from."""
        if (exact := long_integers(node, self.layout)) is not None:
            return exact
        return numbers.astype(np.float32) if is_single(node, self.layout) else numbers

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
        # A lag or a group function brings in values from rows that are not themselves used.
        shifts = isinstance(node, Call) and (node.function in SHIFTS or node.is_by_group)
        for child in node.children:
            yield from self.undefined(child, slice(None) if shifts else rows)

    def code_doubts(self, node: Node, rows: Integers | slice = slice(None)) -> Iterator[str]:
        """Warnings that a code such as -999, which may mean missing, is a number in `rows`."""
        if isinstance(node, Column) and (code := self.layout.facts(node.column).code) is not None:
            if (self.layout.column(node.column).to_numpy()[rows] == code).any():
                yield code_note(self.layout.name_of(node.column), code)
        elif not (isinstance(node, Call) and node.function in ("C", "ifelse", "missing")):
            shifts = isinstance(node, Call) and (node.function in SHIFTS or node.is_by_group)
            for child in node.children:
                yield from self.code_doubts(child, slice(None) if shifts else rows)

    def _compute(self, node: Node) -> Values:
        count = self.layout.panel.n_obs
        if isinstance(node, Column):
            return self._column(node)
        if isinstance(node, Number):
            return np.broadcast_to(np.float64(node.value), count)
        if isinstance(node, Text):
            return Categories(np.zeros(count, dtype=np.int64), pd.Index([node.value]))
        if isinstance(node, Operation):
            return self._operation(node)
        assert isinstance(node, Call)
        if node.is_by_group:
            return self._by_group(node)
        if node.function == "group":
            return self.grouper.combinations(node.arguments)
        if node.function == "row":
            return self.layout.file_rows.astype(np.float64)
        return self._call(node)

    def _by_group(self, call: Call) -> Values:
        """In a resampling it is data, as a derived column is: `where` must pick the same rows."""
        whole = self.layout.whole
        if whole is None or whole.replaced & set(map(self.layout.name_of, call.columns())):
            return self.grouper.by_row(call)
        return taken(Evaluator(whole.panel).values(call), whole.rows)

    def _column(self, node: Column) -> Values:
        self.warnings.extend(self.layout.doubts(node.column))
        values = column_values(self.layout.column(node.column))
        # Times in words or dates are ordered and named by the calendar.
        worded = isinstance(values, Categories) and not values.is_numeric
        is_named = worded and not self._as_written and is_time(node, self.layout)
        return self._periods() if is_named else values

    def _operand(self, node: Node) -> Floats:
        return as_numbers(self._compute(node), str(node))

    def _elementwise(self, node: Node, operator: str, *operands: Floats) -> Floats:
        result = np.asarray(ELEMENTWISE[operator](*operands), dtype=np.float64)
        missing = np.logical_or.reduce([np.isnan(operand) for operand in operands])
        if (undefined := np.isnan(result) & ~missing).any():
            self._undefined[node] = undefined
        result[missing] = np.nan
        return result

    def _call(self, call: Call) -> Values:
        if call.function in ELEMENTWISE:
            return self._elementwise(call, call.function, *map(self._operand, call.arguments))
        first, *rest = call.arguments
        if call.function == "ifelse":
            yes, no = map(self._compute, rest)
            return _choose(self._operand(first), yes, no, str(call))
        if call.function == "C":
            return self.categories(first)
        if call.function == "period" or call.function in _DATE_PARTS:
            return self._time_part(call)
        values = self._compute(first)
        if call.function == "I":
            return values
        if call.function == "missing":
            return is_missing(values).astype(np.float64)
        distance = int(rest[0].value) if rest and isinstance(rest[0], Number) else 1
        earlier = self._shift(values, -distance if call.function == "lead" else distance)
        if call.function != "diff":
            return earlier
        if long_integers(first, self.layout) is not None:
            self.warnings.append(
                f"{call} is rounded, since {first} has over 15 digits. "
                f"To find changes, write {first} != lag({first})."
            )
        return self._add(call, "-", [(first, values), (lagged(first, distance), earlier)])

    def _add(self, node: Node, operator: str, sides: list[tuple[Node, Values]]) -> Values:
        """A sum or a difference, of numbers or of dates."""
        if any(isinstance(values, Categories) and not values.is_numeric for _, values in sides):
            written = sides if self._as_written else self._with_written_times(sides)
            found = date_arithmetic(operator, written, self.layout, self.warnings)
            if found is not None:
                return found
        numbers = (as_numbers(values, str(side)) for side, values in sides)
        return self._elementwise(node, operator, *numbers)

    def _with_written_times(self, sides: list[tuple[Node, Values]]) -> list[tuple[Node, Values]]:
        """With the times themselves, in place of the names of their periods."""
        self._as_written = True
        try:
            return [
                (side, values if _holds_dates(values) else self._compute(side))
                for side, values in sides
            ]
        finally:
            self._as_written = False

    def _shift(self, values: Values, distance: int) -> Values:
        if distance not in self._shifts:
            self._shifts[distance] = self.layout.shifted(distance)
        return taken(values, self._shifts[distance])

    def _operation(self, node: Operation) -> Values:
        operator, operands = node.operator, node.operands
        if operator in COMPARISONS:
            return Comparer(self.layout, self._compute, self.warnings).compare(operator, *operands)
        if operator in ("in", "not in"):
            comparer = Comparer(self.layout, self._compute, self.warnings)
            found = comparer.among(operands[0], operands[1].children)
            return found if operator == "in" else 1 - found
        if operator in ("+", "-"):
            return self._add(node, operator, [(one, self._compute(one)) for one in operands])
        numbers = [self._operand(operand) for operand in operands]
        if operator in ("and", "or"):
            return _connect(operator, *numbers)
        return self._elementwise(node, operator, *numbers)

    def _periods(self) -> Categories:
        present, codes = np.unique(self.layout.periods, return_inverse=True)
        labels = [self.layout.calendar.label(period) for period in present]
        return Categories(codes, pd.Index(labels), ordered=True)

    def _time_part(self, call: Call) -> Floats:
        """period(t), or the year, quarter or month of a date."""
        node = call.arguments[0]
        calendar = self.layout.calendar if is_time(node, self.layout) else None
        if call.function == "period":
            if calendar is None:
                self.layout.require_time(str(call))
                raise SpecError(f"Write period({Column(self.layout.panel.time)}), not {call}.")
            return (self.layout.periods + 1).astype(np.float64)
        if calendar and calendar.is_dated and not calendar.in_utc:
            if length(calendar.unit) > length(_DATE_PARTS[call.function]):
                raise DataError(f"{call} is not known where {calendar.describe()}. Remove it.")
            moments = starts(calendar.unit, calendar.ticks(self.layout.periods))
            return _date_part(call.function, moments)
        dates = (
            column_values(self.layout.column(self.layout.panel.time))
            if calendar and calendar.in_utc
            else self._compute(node)
        )
        if not (isinstance(dates, Categories) and isinstance(dates.levels, pd.DatetimeIndex)):
            raise DataError(f"{call} needs dates, which {node} does not hold. Use another column.")
        return dates.by_row(_date_part(call.function, dates.levels.tz_localize(None).to_numpy()))


def _holds_dates(values: Values) -> bool:
    return isinstance(values, Categories) and isinstance(values.levels, pd.DatetimeIndex)


def _date_part(function: str, moments: Moments) -> Floats:
    unit = _DATE_PARTS[function]
    ticks = containing(unit, moments).astype(np.float64)
    return ticks if unit == "year" else ticks % (12 // MONTHS[unit]) + 1


def _connect(operator: str, left: Floats, right: Floats) -> Floats:
    """Three-valued logic: one false side settles `and`, and one true side settles `or`."""
    settling = float(operator == "or")
    result = np.where(np.isnan(left) | np.isnan(right), np.nan, 1 - settling)
    for side in (left, right):
        result[((side != 0) == settling) & ~np.isnan(side)] = settling
    return result


def _choose(condition: Floats, yes: Values, no: Values, name: str) -> Values:
    known, chosen = ~np.isnan(condition), condition != 0
    if isinstance(yes, Categories) and isinstance(no, Categories):
        yes, no = on_shared_levels(yes, no)
        return Categories(np.where(known, np.where(chosen, yes.codes, no.codes), -1), yes.levels)
    return np.where(known, np.where(chosen, as_numbers(yes, name), as_numbers(no, name)), np.nan)
