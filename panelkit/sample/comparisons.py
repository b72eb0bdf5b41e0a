"""Compare numbers, labels and times. The result is 1, 0, or missing where a side is missing."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelkit.data.decoding import meant_encoding
from panelkit.data.panel import Layout
from panelkit.data.spellings import UnreadableTime
from panelkit.data.times import SMALLEST_CODE, read_times
from panelkit.data.units import containing
from panelkit.errors import DataError, suggestion
from panelkit.names import tidy_text
from panelkit.numerics.arrays import Floats
from panelkit.sample.nodes import Call, Column, Node, Number, Text
from panelkit.sample.precision import EXACT, is_single, long_integers
from panelkit.sample.values import (
    Categories,
    Values,
    as_numbers,
    column_categories,
    column_values,
    on_shared_levels,
)

_OPERATORS: dict[str, Callable[..., Any]] = {
    **{"==": np.equal, "!=": np.not_equal, "<": np.less},
    **{"<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
}
_MIRRORED = {"==": "==", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
_EQUALITY = ("==", "!=")
_ORDERS = ("dmy", "mdy", "yy")


def is_time(node: Node, layout: Layout) -> bool:
    if not (layout.has_time and isinstance(node, Column)):
        return False
    return layout.name_of(node.column) == layout.panel.time


def value_labels(node: Node, layout: Layout) -> Mapping[float, str]:
    """The labels of a labelled column, which its lags share."""
    while isinstance(node, Call) and node.function in ("lag", "lead", "I", "C", "first", "last"):
        node = node.arguments[0]
    return layout.value_labels(node.column) if isinstance(node, Column) else {}


@dataclass(frozen=True)
class Comparer:
    layout: Layout
    compute: Callable[[Node], Values]
    warnings: list[str]

    def compare(self, operator: str, left: Node, right: Node) -> Floats:
        if isinstance(right, Text | Number):
            return self._with_literal(operator, left, self._values(left), right)
        if isinstance(left, Text | Number):
            return self._with_literal(_MIRRORED[operator], right, self._values(right), left)
        first, second = (long_integers(side, self.layout) for side in (left, right))
        if first is not None and second is not None:
            exact = on_shared_levels(column_categories(first), column_categories(second))
            return _between_numbers(operator, *(side.by_row(_ranks(side)) for side in exact))
        one, other = self._values(left), self._values(right)
        if _is_worded(one) and _is_worded(other):
            assert isinstance(one, Categories) and isinstance(other, Categories)
            return _between_labels(operator, left, *on_shared_levels(one, other))
        return _between_numbers(operator, as_numbers(one, str(left)), as_numbers(other, str(right)))

    def among(self, node: Node, items: Sequence[Node]) -> Floats:
        values = self._values(node)
        numbers = [self._as_stored(node, item) for item in items if isinstance(item, Number)]
        plain = len(numbers) == len(items) and max(map(abs, numbers)) < EXACT
        if plain and not isinstance(values, Categories) and not is_time(node, self.layout):
            return np.where(np.isnan(values), np.nan, np.isin(values, numbers))
        found = np.zeros(self.layout.panel.n_obs)
        for item in items:
            assert isinstance(item, Text | Number)
            found = np.maximum(found, self._with_literal("==", node, values, item))
        return found

    def _values(self, node: Node) -> Values:
        """Dates in the time column are compared as the dates they are, not as periods."""
        if isinstance(node, Column) and self.layout.column(node.column).dtype.kind == "M":
            return column_values(self.layout.column(node.column))
        return self.compute(node)

    def _with_literal(
        self, operator: str, node: Node, values: Values, literal: Text | Number
    ) -> Floats:
        wanted = literal.value if isinstance(literal, Text) else str(literal)
        if isinstance(values, Categories) and values.levels.dtype.kind == "M":
            return values.by_row(self._with_date(operator, node, values, wanted))
        if is_time(node, self.layout) and self._names_a_period(values, literal):
            return _with_span(operator, self.layout.periods, *self.layout.calendar.span_of(wanted))
        if isinstance(values, Categories) and not values.is_numeric:
            return values.by_row(self._with_label(operator, node, values, wanted))
        numbers = as_numbers(values, str(node))
        if isinstance(literal, Text):
            return self._numbers_with_text(operator, node, numbers, wanted)
        if abs(literal.value) >= EXACT and operator in _EQUALITY:
            raise DataError(
                f"{literal} has too many digits to be compared exactly with {node}. "
                "Put the number in quotes."
            )
        return _between_numbers(operator, numbers, self._as_stored(node, literal))

    def _as_stored(self, node: Node, number: Number) -> float:
        """In single precision, Stata's default, a stored 0.1 is a little more than 0.1."""
        single = is_single(node, self.layout)
        return float(np.float32(number.value)) if single and number.value % 1 else number.value

    def _names_a_period(self, values: Values, literal: Text | Number) -> bool:
        if isinstance(literal, Text):
            return not value_labels(Column(self.layout.panel.time), self.layout)
        if isinstance(values, Categories):
            return not values.is_numeric
        # Against codes such as 202012, the number 2020 is a year.
        is_year = 1000 <= literal.value < SMALLEST_CODE <= values[0]
        return bool(is_year and self.layout.calendar.is_dated)

    def _with_date(self, operator: str, node: Node, dates: Categories, wanted: str) -> Floats:
        is_own = is_time(node, self.layout) and not wanted.isdigit()
        time_format = self.layout.calendar.time_format if is_own else None
        try:
            time = read_times(pd.Index([wanted]), time_format if time_format in _ORDERS else None)
        except UnreadableTime:
            time = None
        if time is None or (time.unit == "number" and not re.fullmatch("[0-9]{4}", wanted)):
            raise DataError(f"'{node}' holds dates. Compare it to one like \"2020-01-31\".")
        unit, tick = "year" if time.unit == "number" else time.unit, int(time.ticks[0])
        if unit == "second" and ":" not in wanted:
            unit, tick = "day", tick // 86_400
        moments = pd.DatetimeIndex(dates.levels).tz_localize(None).to_numpy()
        return _with_span(operator, containing(unit, moments), tick, tick)

    def _with_label(self, operator: str, node: Node, values: Categories, wanted: str) -> Any:
        labels = values.labels
        wanted = wanted if wanted in labels else tidy_text(wanted)
        if operator in _EQUALITY:
            self._warn_unless_among(labels, node, wanted)
            return _OPERATORS[operator](np.array([label == wanted for label in labels]), True)
        if not values.ordered or wanted not in labels:
            raise _unranked(node, labels, f"'{wanted}'")
        return _OPERATORS[operator](np.arange(len(labels)), labels.index(wanted))

    def _warn_unless_among(self, labels: Sequence[str], node: Node, wanted: str) -> None:
        if wanted not in labels:
            _refuse_garbled(node, wanted, labels)
            self.warnings.append(f"{node} is never '{wanted}'. {suggestion(wanted, labels)}")

    def _numbers_with_text(self, operator: str, node: Node, numbers: Floats, wanted: str) -> Floats:
        names = value_labels(node, self.layout)
        codes = [code for code, name in names.items() if name == wanted]
        if codes and operator in _EQUALITY:
            found = np.where(np.isnan(numbers), np.nan, np.isin(numbers, codes))
            return found if operator == "==" else 1 - found
        if codes:
            return _between_numbers(
                operator, numbers, (min if operator in ("<", ">=") else max)(codes)
            )
        if isinstance(node, Column) and re.fullmatch("[1-9][0-9]{15,19}", wanted):
            exact = column_categories(self.layout.column(node.column))
            return exact.by_row([_OPERATORS[operator](one, int(wanted)) for one in exact.levels])
        if names:
            _refuse_garbled(node, wanted, list(names.values()))
            raise DataError(f"{node} has no label '{wanted}'. {suggestion(wanted, names.values())}")
        raise DataError(f"'{node}' holds numbers, so compare it to a number, not to '{wanted}'.")


def _refuse_garbled(node: Node, wanted: str, labels: Sequence[str]) -> None:
    if encoding := meant_encoding(wanted, set(labels)):
        raise DataError(
            f"{node} has '{wanted}' only in garbled form, since the file was read in the wrong "
            f"encoding. Set `encoding: {encoding}` beside its `path`."
        )


def _ranks(values: Categories) -> Any:
    return np.arange(len(values.levels))


def _is_worded(values: Values) -> bool:
    return isinstance(values, Categories) and not values.is_numeric


def _unranked(node: Node, labels: Sequence[str], other: str) -> DataError:
    return DataError(
        f"'{node}' holds labels such as '{next(iter(labels), '')}', which cannot be ranked "
        f"against {other}. Use == or `in`, or recode it to numbers."
    )


def _between_numbers(operator: str, left: Floats, right: Floats | float) -> Floats:
    return np.where(np.isnan(left) | np.isnan(right), np.nan, _OPERATORS[operator](left, right))


def _between_labels(operator: str, node: Node, one: Categories, other: Categories) -> Floats:
    if operator not in _EQUALITY and not (one.ordered or one.levels.dtype.kind == "M"):
        raise _unranked(node, one.labels, "other labels")
    return _between_numbers(operator, one.by_row(_ranks(one)), other.by_row(_ranks(other)))


def _with_span(operator: str, periods: Any, first: int, last: int) -> Floats:
    """Against a stretch of time: `<= 2020` takes in all of 2020, and `< 2020` none of it."""
    if operator in _EQUALITY:
        found = ((periods >= first) & (periods <= last)) == (operator == "==")
    else:
        found = _OPERATORS[operator](periods, first if operator in ("<", ">=") else last)
    return np.asarray(found, dtype=np.float64)
