"""From many rows in a group to one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from panelkit.data.frames import set_column
from panelkit.data.panel import Layout, Panel, draft
from panelkit.data.source import DataOptions
from panelkit.errors import DataError, counted, listing
from panelkit.names import folded, label_text, matching_name
from panelkit.sample.comparisons import value_labels
from panelkit.sample.evaluation import Evaluator
from panelkit.sample.fields import Summary
from panelkit.sample.grouping import Partition, taken
from panelkit.sample.nodes import Call, Column, Node
from panelkit.sample.values import Categories, is_missing
from panelkit.spec import Fault
from panelkit.transforms.base import KnownColumns, NewColumn, Transform
from panelkit.transforms.columns import stored
from panelkit.transforms.origins import facts_of


class Collapse(Transform):
    """Make one row for each group, with only the columns named here."""

    op: Literal["collapse"]
    by: KnownColumns
    """The columns whose values form the groups."""
    columns: dict[NewColumn, Summary] = Field(min_length=1)
    """Each new column, as group functions of the old ones: `mean(wage)`, `sum(w * x) / sum(w)`."""
    makes_rows: ClassVar[bool] = True

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        groups = {folded(name) for name in self.by}
        if len(groups) < len(self.by):
            raise Fault("`by` names a column twice. Name each once.", "by")
        for name in self.columns:
            if folded(name) in groups:
                raise Fault(f"'{name}' is kept as one of `by`. Use another name.", "columns")
        return self

    def added_columns(self) -> list[str]:
        return list(self.columns)

    def columns_after(self, columns: Sequence[str], source: DataOptions) -> list[str]:
        return [*(matching_name(name, columns) or name for name in self.by), *self.columns]

    def expressions(self) -> list[Node]:
        return list(self.columns.values())

    def apply(self, panel: Panel, source: DataOptions) -> Panel:
        layout, by = Layout(panel), tuple(map(Column, self.by))
        evaluator, table = Evaluator(panel, by), layout.table()
        partition = evaluator.grouper.partition(by)
        evaluator.warnings.clear()  # doubts about the groups stay with their own columns
        if partition.stray == 0:
            raise DataError(f"No row has all of {listing(self.by)}. Name other columns as `by`.")
        groups = table.frame[[layout.name_of(name) for name in self.by]].take(partition.first_rows)
        table = table.with_frame(groups.reset_index(drop=True), self._note(layout, partition))
        # Without the rows that they were taken on, the origins of the groups mean nothing.
        facts = {name: replace(one, origin=None) for name, one in table.facts.items()}
        labelled, notes = dict(table.value_labels), []
        for name, node in self.columns.items():
            set_column(table.frame, name, self._summary(evaluator, node, partition))
            facts[name] = facts_of(evaluator, node, table.frame[name])
            notes += [*facts[name].doubts, *evaluator.undefined(node)]
            if labels := value_labels(node, layout):
                labelled[name] = labels
        notes = [*table.notes, *notes]
        return draft(replace(table, notes=tuple(notes), value_labels=labelled, facts=facts))

    def _summary(self, evaluator: Evaluator, node: Node, partition: Partition) -> Any:
        is_plain = isinstance(node, Call) and node.is_by_group and node.keyword("by") is None
        if isinstance(node, Call) and is_plain and node.function != "cumsum":
            with np.errstate(all="ignore"):
                by_group = evaluator.grouper.by_group(node)
            return stored(evaluator, node, taken(by_group, np.arange(len(partition.first_rows))))
        values, codes = evaluator.values(node), partition.codes
        numbers = values.codes if isinstance(values, Categories) else values
        usual = partition.groups.expand(numbers[partition.groups.first])
        missing = is_missing(values)
        same = (numbers == usual) | (
            missing & partition.groups.expand(missing[partition.groups.first])
        )
        if (varies := ~same & (codes >= 0)).any():
            row, layout = int(varies.argmax()), evaluator.layout
            group = ", ".join(
                f"{key} {label_text(layout.column(key).iloc[row])}" for key in self.by
            )
            raise DataError(
                f"{node} has several values in the group {group}. Put it inside a group function, "
                "such as mean(), sum() or first()."
            )
        if isinstance(node, Column):
            return evaluator.layout.column(node.column).array.take(partition.first_rows)
        return stored(evaluator, node, taken(values, partition.first_rows))

    def _note(self, layout: Layout, partition: Partition) -> str:
        sizes = partition.groups.sizes[: partition.stray]
        least, most = int(sizes.min()), int(sizes.max())
        note = (
            f"Collapsing by {listing(self.by)} made {counted(len(sizes), 'row')} from "
            f"{int(sizes.sum()):,}, with {f'{least:,} to ' * (least < most)}{most:,} in each."
        )
        if lost := layout.panel.n_obs - int(sizes.sum()):
            note += f" It left out {counted(lost, 'row')} without a group."
        return note
