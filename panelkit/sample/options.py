"""Options that pick a method's rows and terms, and mean the same in every method."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import (
    BeforeValidator,
    Field,
)

from panelkit.data.panel import Panel
from panelkit.sample.fields import Expression, FormulaField
from panelkit.sample.sample import Need, Sample
from panelkit.spec import ColumnName, Spec

Effects = Literal["entity", "time", "twoway", "none"]
DEFAULT_SEED = 1
Seed = Annotated[int, Field(ge=0, description="Fixes the random numbers.")]
Replications = Annotated[int, Field(ge=2, le=1_000_000)]


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


# One column or a list of them.
ColumnNames = Annotated[list[ColumnName], BeforeValidator(_listed)]


class SampleOptions(Spec):
    """Options of any method that picks its own rows."""

    where: Expression | None = None
    """The rows to use. Lags are taken before it applies."""

    def needs(self) -> tuple[Need, ...]:
        """What a row must have. Subclasses add theirs to `super().needs()`."""
        return ()

    def sample(self, panel: Panel, *needs: Need) -> Sample:
        """The rows that pass `where`, have what the options name, and have `needs`."""
        return Sample.select(panel, *self.needs(), *needs, where=self.where)


class FormulaOptions(SampleOptions):
    formula: FormulaField
    """The outcome and the terms, as in `y ~ x1 + x2`."""

    def needs(self) -> tuple[Need, ...]:
        return (self.formula, *super().needs())


class TimeDummyOptions(Spec):
    time_dummies: bool = False
    """Add a dummy for each period but the first usable one."""
