"""Give columns other names."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

from pydantic import Field, field_validator

from panelkit.data.panel import Layout, Panel
from panelkit.data.source import DataOptions
from panelkit.errors import SpecError
from panelkit.names import label_text, matching_name
from panelkit.transforms.base import KnownColumn, NewColumn, Transform
from panelkit.transforms.origins import renamed_facts


class Rename(Transform):
    """Rename columns, all at once, so that two may swap. Labels go with them."""

    op: Literal["rename"]
    columns: dict[KnownColumn, NewColumn] = Field(min_length=1)
    """The new name of each column."""

    @field_validator("columns", mode="before")
    @classmethod
    def _years_as_names(cls, names: Any) -> Any:
        if not isinstance(names, dict):
            return names
        return {label_text(old): new for old, new in names.items()}

    def _names(self, columns: Sequence[str]) -> dict[str, str]:
        """The new name of every column."""
        given = {matching_name(old, columns) or old: new for old, new in self.columns.items()}
        if len(given) < len(self.columns):
            raise SpecError("One column is given two new names. Give it one, and derive a copy.")
        names = {column: given.get(column, column) for column in columns}
        owners: dict[str, str] = {}
        for old, new in names.items():
            if owners.setdefault(new, old) != old:
                raise SpecError(
                    f"'{owners[new]}' and '{old}' would both be called '{new}'. "
                    "Give one of them another name."
                )
        return names

    def columns_after(self, columns: Sequence[str], source: DataOptions) -> list[str]:
        return list(self._names(columns).values())

    def written_columns(self, panel: Panel) -> list[str]:
        changes = (pair for pair in self._names(panel.columns).items() if pair[0] != pair[1])
        return [name for pair in changes for name in pair]

    def apply(self, panel: Panel, source: DataOptions) -> Panel:
        layout, names = Layout(panel), self._names(panel.columns)
        table, changed = layout.table(), {old: new for old, new in names.items() if old != new}
        frame, facts = table.frame.rename(columns=changed), renamed_facts(table.facts, changed)
        return layout.with_table(replace(table.described(names), frame=frame, facts=facts))
