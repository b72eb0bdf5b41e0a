"""A data file as it was read, before its rows are known to form a panel."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

import pandas as pd

from panelkit.data.units import Unit
from panelkit.numerics.arrays import Integers

# For each labelled column of numbers, the label of each number.
ValueLabels = Mapping[str, Mapping[float, str]]
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class ColumnFacts:
    """What is known of a column besides its values.

    `origin` is the expression that made it. Whatever uses the column is warned of its `doubts`,
    and stopped by its `fault`; `twins` warns only those that take it as categories. `code` is a
    value that may stand for missing, and `unit` what the file counted its dates in.
    """

    origin: str | None = None
    doubts: tuple[str, ...] = ()
    fault: str | None = None
    code: float | None = None
    twins: str | None = None
    unit: Unit | None = None


@dataclass(frozen=True)
class Table:
    """`labels` are the columns' wording in tables; `notes` say what was guessed.

    `rows` is each row's number in the file, where that is not 1, 2, 3 and so on.
    """

    frame: pd.DataFrame
    labels: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    value_labels: ValueLabels = field(default_factory=dict)
    facts: Mapping[str, ColumnFacts] = field(default_factory=dict)
    rows: Integers | None = None

    def with_frame(self, frame: pd.DataFrame, *notes: str, rows: Integers | None = None) -> "Table":
        """Other rows. The columns of `frame` that this table has keep their labels and facts."""
        kept = {name: name for name in frame.columns if name in self.frame.columns}
        return replace(self.described(kept), frame=frame, notes=(*self.notes, *notes), rows=rows)

    def doubting(self, names: Collection[str], doubt: str) -> "Table":
        """With a note that also reaches whatever uses these columns. Without any, unchanged."""
        facts = {name: self.facts.get(name, ColumnFacts()) for name in names}
        facts = {name: replace(one, doubts=(*one.doubts, doubt)) for name, one in facts.items()}
        return replace(
            self, notes=(*self.notes, *[doubt] * bool(names)), facts={**self.facts, **facts}
        )

    def described(self, names: Mapping[str, str]) -> "Table":
        """With the labels and facts of the old `names` alone, under their new ones."""

        def moved(by_column: Mapping[str, _Value]) -> dict[str, _Value]:
            return {new: by_column[old] for old, new in names.items() if old in by_column}

        return replace(
            self,
            labels=moved(self.labels),
            value_labels=moved(self.value_labels),
            facts=moved(self.facts),
        )
