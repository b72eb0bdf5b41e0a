"""Pull extreme values in to quantiles."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from panelkit.data.panel import Layout, Panel
from panelkit.data.source import DataOptions
from panelkit.errors import SpecError, counted, listing
from panelkit.names import matching_name
from panelkit.numerics.arrays import Floats, Integers
from panelkit.sample.evaluation import Evaluator
from panelkit.sample.nodes import Column, Node
from panelkit.sample.precision import is_single
from panelkit.spec import Fault
from panelkit.transforms.base import KnownColumns, Transform
from panelkit.transforms.origins import same_variable


class Winsorise(Transform):
    """Replace values beyond two quantiles by those quantiles, as Stata's winsor2 defines them."""

    op: Literal["winsorise", "winsorize"]
    columns: KnownColumns
    """The columns to winsorise, each on its own."""
    lower: float = Field(0.01, ge=0, lt=1)
    """The lower quantile; 0 leaves that tail alone."""
    upper: float = Field(0.99, gt=0, le=1)
    """The upper quantile; 1 leaves that tail alone."""
    by: KnownColumns | None = None
    """Take the quantiles within the groups that these columns form."""
    suffix: str = Field("", pattern=r"^[\w.]*$")
    """Write to new columns with this ending, rather than over the old ones."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.lower >= self.upper:
            raise Fault("`lower` must be below `upper`, as in 0.01 and 0.99.", "upper")
        return self

    def added_columns(self) -> list[str]:
        return [name + self.suffix for name in self.columns] if self.suffix else []

    def expressions(self) -> list[Node]:
        return [Column(name) for name in self.by or ()]

    def apply(self, panel: Panel, source: DataOptions) -> Panel:
        evaluator, layout = Evaluator(panel), Layout(panel)
        groups = self._groups(evaluator)
        columns, facts, notes = {}, {}, []
        for name in self.columns:
            values = evaluator.numbers(Column(name))
            low, high = _quantiles(values, groups, (self.lower, self.upper))
            target = name + self.suffix if self.suffix else layout.name_of(name)
            if matching_name(target, source.key_columns):
                raise SpecError(f"'{target}' identifies the rows. Write to a copy, with `suffix`.")
            facts[target] = same_variable(layout, name, target)
            clipped = np.clip(values, low[groups], high[groups])
            single = is_single(Column(name), layout)
            columns[target] = clipped.astype(np.float32) if single else clipped
            notes.append(self._note(name, values, clipped))
        # The variable is still the same one, so it keeps its label.
        labels = {name: panel.labels[name] for name in columns if name in panel.labels}
        return layout.with_columns(columns, notes, labels, facts=facts)

    def _groups(self, evaluator: Evaluator) -> Integers:
        """A row whose group is unknown gets -1."""
        return evaluator.grouper.partition(tuple(self.expressions())).codes

    def _note(self, name: str, before: Floats, after: Floats) -> str:
        within = f" within {listing(self.by)}" if self.by else ""
        lost = int((np.isnan(after) & ~np.isnan(before)).sum())
        return (
            f"Winsorising '{name}' at the {self.lower:g} and {self.upper:g} quantiles{within} "
            f"raised {counted(int((after > before).sum()), 'value')} and lowered "
            f"{int((after < before).sum()):,}."
            + (f" It is missing in {counted(lost, 'row')} without a group." if lost else "")
        )


def _quantiles(values: Floats, groups: Integers, shares: tuple[float, ...]) -> list[Floats]:
    """For each share, a quantile for each group and then NaN, which the group -1 picks."""
    known = ~np.isnan(values) & (groups >= 0)
    values, members = values[known], groups[known]
    sizes = np.bincount(members, minlength=int(groups.max()) + 2)
    ordered = values[np.lexsort((values, members))] if members.any() else np.sort(values)
    ordered, offsets = np.append(ordered, np.nan), np.cumsum(sizes) - sizes
    quantiles = []
    for share in shares:
        # Where n * share is whole, the quantile is midway between two values.
        ranks = np.round(sizes * share, 7)
        below, above = (
            ordered[np.where(sizes > 0, offsets + np.clip(rank, 0, sizes - 1).astype(int), -1)]
            for rank in (np.ceil(ranks) - 1, np.floor(ranks))
        )
        quantiles.append(below / 2 + above / 2)
    return quantiles
