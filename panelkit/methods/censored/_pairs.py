"""Pairs of an entity's rows, and the differences between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelkit.errors import EstimationError
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import column_norms, independent_columns
from panelkit.sample.design import Design, keep_columns
from panelkit.sample.sample import Sample


@dataclass(frozen=True)
class Pairs:
    """Positions in `sample` of two rows of one entity."""

    sample: Sample
    earlier: Integers
    later: Integers

    @classmethod
    def of(cls, sample: Sample, *, adjacent: bool = False) -> "Pairs":
        """All pairs, or those one period apart. None is an error."""
        if adjacent:
            later = np.flatnonzero(sample.shifted(1) >= 0)
            earlier = later - 1
        else:
            first = sample.entities.expand(sample.entities.first)
            before = np.arange(sample.n_obs) - first
            later = np.repeat(np.arange(sample.n_obs), before)
            earlier = np.arange(len(later)) + (first - np.cumsum(before) + before)[later]
        if not len(later):
            raise EstimationError(
                f"No entity has two usable {'adjacent ' * adjacent}periods, so the effects cannot "
                f"be differenced away. Use more periods. {sample.calendar_hint * adjacent}".strip()
            )
        return cls(sample, earlier, later)

    def __len__(self) -> int:
        return len(self.later)

    def take(self, mask: Mask) -> "Pairs":
        return Pairs(self.sample, self.earlier[mask], self.later[mask])

    @cached_property
    def entities(self) -> Groups:
        """The entities that have a pair."""
        return Groups.of(self.sample.entities.codes[self.later])

    def change(self, values: Floats) -> Floats:
        return values[self.later] - values[self.earlier]

    def changes(self, columns: Design) -> Design:
        """The differences of those columns that vary independently within pairs."""
        matrix = columns.matrix
        return differences(
            self.sample, columns.with_matrix(matrix[self.later]), matrix[self.earlier]
        )


def differences(sample: Sample, later: Design, earlier: Floats) -> Design:
    """`later` less `earlier`, without columns that the difference removes or makes collinear."""
    change = later.with_matrix(later.matrix - earlier)
    kept = independent_columns(change.matrix, column_norms(later.matrix))
    return keep_columns(sample, change, kept, "constant or collinear within entities")
