"""The stacked equations of dynamic GMM: transformed rows, then any rows in levels."""

from collections.abc import Iterator
from functools import cached_property
from typing import Literal

import numpy as np

from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.groups import Groups
from panelkit.numerics.instruments import Link
from panelkit.sample.sample import Sample

Transformation = Literal["difference", "orthogonal"]
FirstStep = Literal["full", "block", "identity"]
# What follows the transformed rows: nothing, every row in levels, or each entity's mean.
Levels = Literal["none", "rows", "means"]


def transformable(sample: Sample, transformation: Transformation = "difference") -> Sample:
    """The level rows that enter some transformed equation."""
    if transformation == "difference":
        linked = (sample.shifted(1) >= 0) | (sample.shifted(-1) >= 0)
    else:
        linked = sample.entities.expand(sample.entities.sizes > 1)
    hint = f"Removing the effects takes at least two usable periods. {sample.calendar_hint}"
    return sample.keep(linked, "no neighbouring period", hint)


class Equations:
    """Equations from the usable level rows in `sample`, grouped in one block for each date.

    `sources` are the level rows that have a transformed equation. A difference is dated as its
    later row; the orthogonal deviation of period t is dated t + 1, so that the same lags are
    valid instruments under both.
    """

    def __init__(
        self, sample: Sample, transformation: Transformation = "difference", levels: Levels = "none"
    ) -> None:
        self.sample, self.transformation, self.levels = sample, transformation, levels
        self.is_orthogonal = transformation == "orthogonal"
        entities = sample.entities
        if self.is_orthogonal:
            self.sources = np.flatnonzero(self._later_rows > 0)
        else:
            self.sources = np.flatnonzero(sample.shifted(1) >= 0)
        self.n_transformed = len(self.sources)
        periods = sample.periods[self.sources] + self.is_orthogonal
        self._dated = Groups.of(periods)
        self.dates: Integers = periods[self._dated.first] if len(periods) else periods
        below = {"none": periods[:0], "rows": entities.codes, "means": np.arange(entities.count)}
        self.owners: Integers = np.concatenate([entities.codes[self.sources], below[levels]])

    @cached_property
    def level_dates(self) -> Integers:
        return self.sample.periods[self.sample.times.first]

    @cached_property
    def block_rows(self) -> Integers:
        """Blocks by entities: the stacked row, or -1. The blocks of `dates` come first."""
        blocks = self._dated.codes
        if self.levels != "none":
            means = np.zeros(self.sample.entities.count, dtype=np.int64)
            below = self.sample.times.codes if self.levels == "rows" else means
            blocks = np.concatenate([blocks, len(self.dates) + below])
        rows = np.full((blocks.max(initial=-1) + 1, self.sample.entities.count), -1)
        rows[blocks, self.owners] = np.arange(len(blocks))
        return rows

    @cached_property
    def transformed_sample(self) -> Sample:
        """The sample with one row for each transformed equation."""
        kept = np.zeros(self.sample.n_obs, dtype=bool)
        kept[self.sources] = True
        reason = "forward deviations" if self.is_orthogonal else "differencing"
        return self.sample.keep(kept, f"lost to {reason}", self.sample.calendar_hint)

    @property
    def error_scale(self) -> float:
        """The variance of a transformed error, for independent errors of unit variance."""
        return 1.0 if self.is_orthogonal else 2.0

    @cached_property
    def _later_rows(self) -> Integers:
        entities = self.sample.entities
        return entities.offsets[entities.codes + 1] - 1 - np.arange(self.sample.n_obs)

    def transform(self, values: Floats) -> Floats:
        """A vector or matrix by level row, transformed. What cannot be computed is NaN."""
        if not self.is_orthogonal:
            return values[self.sources] - values[self.sources - 1]
        if values.ndim == 1:
            return self._deviations(values)
        deviations = np.empty((self.n_transformed, values.shape[1]))
        for index, column in enumerate(values.T):
            deviations[:, index] = self._deviations(column)
        return deviations

    def _deviations(self, values: Floats) -> Floats:
        sample, observed = self.sample, ~np.isnan(values)
        cells = (sample.entities.codes[self.sources], sample.times.codes[self.sources] + 1)

        def later_sum(by_row: Floats) -> Floats:
            return sample.wide(by_row, 0.0)[:, ::-1].cumsum(axis=1)[:, ::-1][cells]

        # Measured from a value of the entity's own, a constant gives exact zeros.
        anchors = np.fmax.reduceat(values, sample.entities.first)
        shifted: Floats = values - sample.entities.expand(anchors)
        later = later_sum(observed.astype(np.float64))
        means = later_sum(np.where(observed, shifted, 0.0)) / np.where(later > 0, later, np.nan)
        return np.sqrt(later / (later + 1)) * (shifted[self.sources] - means)

    def below(self, values: Floats) -> Floats:
        """What `values` contribute under the transformed rows."""
        if self.levels == "means":
            return self.sample.entities.means(values)
        return values if self.levels == "rows" else values[:0]

    def stack(self, values: Floats) -> Floats:
        return np.concatenate([self.transform(values), self.below(values)])

    def links(self, first_step: FirstStep = "full") -> Iterator[Link]:
        """H for `BlockInstruments.gram`: the equations' covariance under independent errors."""
        size = len(self.dates)
        differenced = not self.is_orthogonal and first_step != "identity"
        for block in range(len(self.block_rows)):
            yield block, block, 2.0 if differenced and block < size else 1.0
        if differenced:
            for block in np.flatnonzero(np.diff(self.dates) == 1).tolist():
                yield block, block + 1, -1.0
        if self.levels == "rows" and first_step == "full":
            yield from self._links_to_levels()

    def _links_to_levels(self) -> Iterator[Link]:
        size = len(self.dates)
        starts = np.searchsorted(self.level_dates, self.dates - 1) + size
        for block, start in enumerate(starts.tolist()):
            if not self.is_orthogonal:
                yield from ((block, start, -1.0), (block, start + 1, 1.0))
                continue
            later = self._later_rows[self.sources[self.block_rows[block]]]
            own = np.sqrt(later / (later + 1))
            yield block, start, own
            for following in range(start + 1, len(self.block_rows)):
                yield block, following, -own / later
