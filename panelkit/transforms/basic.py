"""Derive columns, take lags and differences, and filter rows."""

from collections.abc import Mapping
from typing import Any, Literal

import pandas as pd
from pydantic import Field, PositiveInt

from panelkit.data.panel import Layout, Panel
from panelkit.errors import DataError, SpecError, counted
from panelkit.sample.evaluation import Evaluator
from panelkit.sample.fields import Expression
from panelkit.sample.nodes import Column, Node, differenced, lagged
from panelkit.sample.values import Categories
from panelkit.spec import ColumnName
from panelkit.transforms.base import Transform


def _with_expressions(panel: Panel, expressions: Mapping[str, Node]) -> Panel:
    evaluator = Evaluator(panel)
    columns: dict[str, Any] = {}
    for name, node in expressions.items():
        if name in (panel.entity, panel.time):
            raise SpecError(f"'{name}' identifies the rows and cannot be replaced. Use a new name.")
        values = evaluator.values(node)
        if isinstance(values, Categories):
            columns[name] = pd.Categorical.from_codes(values.codes, values.levels, values.ordered)
        else:
            columns[name] = values
        evaluator.warnings.extend(evaluator.undefined(node))
    return Layout(panel).with_columns(columns, evaluator.warnings)


class Derive(Transform):
    """Add or replace a column."""

    op: Literal["derive"]
    name: str = Field(min_length=1)
    """The new column."""
    expr: Expression
    """Its value in each row."""

    def added_columns(self) -> list[str]:
        return [self.name]

    def apply(self, panel: Panel) -> Panel:
        return _with_expressions(panel, {self.name: self.expr})


class Shift(Transform):
    """Add lags as `x_lag1`, or changes over that many periods as `x_diff1`."""

    op: Literal["lag", "diff"]
    columns: list[ColumnName] = Field(min_length=1)
    """The columns to lag or difference."""
    periods: list[PositiveInt] = Field([1], min_length=1)
    """How many periods back."""

    def _expressions(self) -> dict[str, Node]:
        shift = lagged if self.op == "lag" else differenced
        return {
            f"{column}_{self.op}{distance}": shift(Column(column), distance)
            for column in self.columns
            for distance in self.periods
        }

    def added_columns(self) -> list[str]:
        return list(self._expressions())

    def apply(self, panel: Panel) -> Panel:
        return _with_expressions(panel, self._expressions())


class Filter(Transform):
    """Keep some rows. Later lags cannot see the others."""

    op: Literal["filter"]
    where: Expression
    """The condition that a row must meet."""

    def apply(self, panel: Panel) -> Panel:
        evaluator = Evaluator(panel)
        keep = evaluator.condition(self.where) == 1
        if not keep.any():
            raise DataError(f"The filter '{self.where}' leaves no rows. Loosen it.")
        note = f"The filter {self.where} removed {counted(int((~keep).sum()), 'row')}."
        notes = [note, *evaluator.warnings, *evaluator.undefined(self.where)]
        return Layout(panel).filtered(keep, notes)
