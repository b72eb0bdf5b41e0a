"""Derive columns, take lags and differences, and filter rows."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, model_validator

from panelkit.data.panel import Layout, Panel
from panelkit.data.source import DataOptions
from panelkit.errors import DataError, counted
from panelkit.sample.comparisons import value_labels
from panelkit.sample.evaluation import Evaluator
from panelkit.sample.expansion import MAX_LAG, MAX_TERMS
from panelkit.sample.fields import Expression
from panelkit.sample.nodes import SHIFTS, Call, Column, Node, differenced, lagged
from panelkit.spec import Fault
from panelkit.transforms.base import KnownColumns, NewColumn, Transform, as_list
from panelkit.transforms.columns import as_column
from panelkit.transforms.origins import facts_of, with_origins


def _with_expressions(panel: Panel, expressions: Mapping[str, Node]) -> Panel:
    evaluator, layout = Evaluator(panel), Layout(panel)
    columns, labelled, known, notes = {}, {}, {}, []
    for name, node in expressions.items():
        columns[name] = as_column(evaluator, node)
        if labels := value_labels(node, layout):
            labelled[name] = labels
        known[name] = facts_of(evaluator, node, columns[name])
        notes += [*known[name].doubts, *evaluator.undefined(node)]
        if (hint := _step_hint(node, layout)) and pd.isna(columns[name]).all():
            raise DataError(f"{node} has a value in no rows. Use a shorter lag.{hint}")
    facts = with_origins(layout, expressions, known)
    return layout.with_columns(columns, notes, value_labels=labelled, facts=facts)


def _step_hint(node: Node, layout: Layout) -> str:
    if not (isinstance(node, Call) and node.function in SHIFTS):
        return next(filter(None, (_step_hint(child, layout) for child in node.children)), "")
    return (
        f" Lags follow '{layout.panel.time}', where {layout.calendar.describe()}; "
        "if that step is wrong, set `calendar` under `data`."
    )


class Derive(Transform):
    """Add or replace a column."""

    op: Literal["derive"]
    name: NewColumn
    """The new column."""
    expr: Expression
    """Its value in each row."""

    def added_columns(self) -> list[str]:
        return [self.name]

    def expressions(self) -> list[Node]:
        return [self.expr]

    def apply(self, panel: Panel, source: DataOptions) -> Panel:
        return _with_expressions(panel, {self.name: self.expr})


class Shift(Transform):
    """Add lags as `x_lag1`, leads as `x_lead1`, or changes over that many periods as `x_diff1`."""

    op: Literal["lag", "lead", "diff"]
    columns: KnownColumns
    """The columns to lag, lead or difference."""
    periods: Annotated[list[Annotated[int, Field(ge=1, le=MAX_LAG)]], BeforeValidator(as_list)] = (
        Field([1], min_length=1)
    )
    """How many periods away."""

    @model_validator(mode="after")
    def _within_limit(self) -> Self:
        if len(self.columns) * len(self.periods) > MAX_TERMS:
            raise Fault(f"This adds over the limit of {MAX_TERMS:,} columns. Take fewer.")
        return self

    def _expressions(self) -> dict[str, Node]:
        shift, sign = differenced if self.op == "diff" else lagged, -1 if self.op == "lead" else 1
        return {
            f"{column}_{self.op}{distance}": shift(Column(column), sign * distance)
            for column in self.columns
            for distance in self.periods
        }

    def added_columns(self) -> list[str]:
        return list(self._expressions())

    def expressions(self) -> list[Node]:
        return list(self._expressions().values())

    def apply(self, panel: Panel, source: DataOptions) -> Panel:
        return _with_expressions(panel, self._expressions())


class Filter(Transform):
    """Keep some rows. Later lags cannot see the others."""

    op: Literal["filter"]
    where: Expression
    """The condition that a row must meet."""

    def expressions(self) -> list[Node]:
        return [self.where]

    def apply(self, panel: Panel, source: DataOptions) -> Panel:
        evaluator = Evaluator(panel)
        condition = evaluator.condition(self.where)
        keep = condition == 1
        if not keep.any():
            remedy = " ".join(evaluator.warnings) or "Loosen it."
            hint = _step_hint(self.where, evaluator.layout)
            raise DataError(f"The filter '{self.where}' leaves no rows. {remedy}{hint}")
        note = f"The filter {self.where} removed {counted(int((~keep).sum()), 'row')}"
        unknown = int(np.isnan(condition).sum())
        note += f", {unknown:,} of them because it was missing there." if unknown else "."
        notes = [note, *evaluator.warnings, *evaluator.undefined(self.where)]
        return Layout(panel).filtered(keep, notes)

    def row_doubts(self, result: Panel) -> list[str]:
        evaluator = Evaluator(result)
        doubts = (one for name in self.where.columns() for one in evaluator.layout.doubts(name))
        return [*doubts, *evaluator.code_doubts(self.where)]
