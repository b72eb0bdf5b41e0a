"""What a panel that a bootstrap or a jackknife made knows of the one that it came from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from panelkit.numerics.arrays import Integers
from panelkit.numerics.groups import Groups

if TYPE_CHECKING:
    from panelkit.data.panel import Panel


@dataclass(frozen=True)
class Whole:
    """`rows` of `panel` were taken, and the columns in `replaced` have changed since.

    Where clusters above the entity were drawn, `drawn` lists them and `lots` gives each row's
    place in that list.
    """

    panel: Panel
    rows: Integers
    replaced: frozenset[str] = frozenset()
    drawn: Integers | None = None
    lots: Integers | None = None

    def take(self, rows: Integers) -> Whole:
        return replace(
            self, rows=self.rows[rows], lots=None if self.lots is None else self.lots[rows]
        )

    def apart(self, groups: Groups, rows: Integers) -> Groups:
        """`groups` of some `rows`. Those inside a cluster that was drawn twice become two."""
        if self.drawn is None or self.lots is None:
            return groups
        lots = self.lots[rows]
        is_inside = groups.nested_in(Groups.of(self.drawn[lots]))
        return groups.crossed(Groups.of(lots)) if is_inside else groups
