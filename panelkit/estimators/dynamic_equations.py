"""The stacked equations of dynamic GMM: transformed rows, then any rows in levels."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.groups import Groups
from panelkit.numerics.instruments import Link
from panelkit.numerics.least_squares import column_norms, independent_columns
from panelkit.sample.changes import with_earlier_rows
from panelkit.sample.design import PERIOD_DUMMY, Design
from panelkit.sample.formula import INTERCEPT, Term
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
    return sample.keep(linked, "no neighbouring period", _too_few_periods(sample))


def identified_columns(columns: Design, transformed: Floats) -> Integers:
    """Those not collinear once transformed. A term that the period dummies span goes, not they."""
    order = np.argsort(~columns.of(INTERCEPT, PERIOD_DUMMY), kind="stable")
    return np.sort(
        order[independent_columns(transformed[:, order], column_norms(columns.matrix)[order])]
    )


def _too_few_periods(sample: Sample) -> str:
    return f"Removing the effects takes at least two usable periods. {sample.calendar_hint}"


def _among(sample: Sample, rows: Integers) -> Mask:
    """Which of the sample's rows are these rows of the panel."""
    flags = np.zeros(sample.panel.n_obs, dtype=bool)
    flags[rows] = True
    return flags[sample.rows]


class Equations:
    """Equations from the usable level rows in `sample`, grouped in one block for each date.

    `sources` are the level rows that have a transformed equation. A difference is dated as its
    later row; the orthogonal deviation of period t is dated t + 1, so that the same lags are
    valid instruments under both. Only the `chosen` rows, flagged by `inside`, have equations and
    weights; the others start a difference.
    """

    def __init__(
        self,
        sample: Sample,
        transformation: Transformation = "difference",
        levels: Levels = "none",
        chosen: Sample | None = None,
    ) -> None:
        self.sample, self.transformation, self.levels = sample, transformation, levels
        self.chosen, self.is_orthogonal = chosen or sample, transformation == "orthogonal"
        self.inside: Mask = _among(sample, self.chosen.rows)
        entities = sample.entities
        if self.is_orthogonal:
            self.sources = np.flatnonzero(self.later_rows > 0)
        else:
            self.sources = np.flatnonzero((sample.shifted(1) >= 0) & self.inside)
        self.n_transformed = len(self.sources)
        periods = sample.periods[self.sources] + self.is_orthogonal
        self.dated = Groups.of(periods)
        self.dates: Integers = periods[self.dated.first] if len(periods) else periods
        # For each equation under the transformed ones, a level row of its own.
        below = {"none": periods[:0], "rows": np.flatnonzero(self.inside), "means": entities.first}
        self._below: Integers = below[levels]
        self.owners: Integers = entities.codes[np.concatenate([self.sources, self._below])]

    @classmethod
    def of(
        cls,
        chosen: Sample,
        terms: Sequence[Term],
        transformation: Transformation = "difference",
        levels: Levels = "none",
    ) -> "Equations":
        """An equation for each `chosen` row that can have one. `terms` are what a row needs."""
        if transformation == "orthogonal":
            linked = transformable(chosen, transformation)
            return cls(chosen if levels == "rows" else linked, transformation, levels)
        whole = with_earlier_rows(chosen, terms)
        inside = _among(whole, chosen.rows)
        ends = inside & (whole.shifted(1) >= 0)
        used = ends | np.roll(ends, -1)
        linked = chosen.keep(used[inside], "no neighbouring period", _too_few_periods(chosen))
        if levels == "rows":
            return cls(whole, transformation, levels, chosen)
        return cls(replace(whole, rows=whole.rows[used]), transformation, levels, linked)

    @cached_property
    def level_dates(self) -> Integers:
        return self.sample.periods[self.sample.times.first]

    @cached_property
    def block_rows(self) -> Integers:
        """Blocks by entities: the stacked row, or -1. The blocks of `dates` come first."""
        blocks = self.dated.codes
        if self.levels != "none":
            means = np.zeros(self.sample.entities.count, dtype=np.int64)
            below = self.sample.times.codes[self._below] if self.levels == "rows" else means
            blocks = np.concatenate([blocks, len(self.dates) + below])
        count = (
            len(self.dates) + {"none": 0, "rows": self.sample.times.count, "means": 1}[self.levels]
        )
        rows = np.full((count, self.sample.entities.count), -1)
        rows[blocks, self.owners] = np.arange(len(blocks))
        return rows

    @cached_property
    def transformed_sample(self) -> Sample:
        """The sample with one row for each transformed equation."""
        kept = _among(self.chosen, self.sample.rows[self.sources])
        reason = "forward deviations" if self.is_orthogonal else "differencing"
        return self.chosen.keep(kept, f"lost to {reason}", self.sample.calendar_hint)

    @property
    def reported_sample(self) -> Sample:
        """The rows that a result counts: those in levels, where each has an equation."""
        return self.chosen if self.levels == "rows" else self.transformed_sample

    @cached_property
    def level_weights(self) -> Floats:
        """For each level row, its weight: 1 if there are none, and 0 if it has no equation."""
        weights = np.zeros(self.sample.n_obs)
        weights[self.inside] = 1.0 if self.chosen.weights is None else self.chosen.weights
        if self.chosen.copies is None:
            weights /= weights[self.sources].mean()
        return weights

    @cached_property
    def roots(self) -> Floats:
        """The square root of each stacked equation's weight."""
        weights = self.level_weights
        roots: Floats = np.sqrt(np.concatenate([weights[self.sources], self.below(weights)]))
        return roots

    def error_variance(self, residuals: Floats, lost: int = 0) -> float:
        """Of a shock, from residuals times `roots`, with `lost` degrees of freedom."""
        own, rows = residuals[: self.n_transformed], self.level_weights[self.sources].sum()
        return float(own @ own / max(rows - lost, 1) / self.error_scale)

    @property
    def error_scale(self) -> float:
        """The variance of a transformed error, for independent errors of unit variance."""
        return 1.0 if self.is_orthogonal else 2.0

    @cached_property
    def later_rows(self) -> Integers:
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
            return self.sample.entities.means(values, self.inside.astype(np.float64))
        return values[self._below]

    def stack(self, values: Floats) -> Floats:
        return np.concatenate([self.transform(values), self.below(values)])

    def links(
        self, first_step: FirstStep = "full", *, whole_calendar: bool = False
    ) -> Iterator[Link]:
        """H for `BlockInstruments.gram`: the equations' covariance under independent errors.

        With `whole_calendar`, as in xtabond2, orthogonal deviations are tied to the levels as if
        every entity had all the later periods.
        """
        size = len(self.dates)
        differenced = not self.is_orthogonal and first_step != "identity"
        for block in range(len(self.block_rows)):
            yield block, block, 2.0 if differenced and block < size else 1.0
        if differenced:
            for block in np.flatnonzero(np.diff(self.dates) == 1).tolist():
                yield block, block + 1, -1.0
        if self.levels == "rows" and first_step == "full":
            yield from self._links_to_levels(whole_calendar)

    def _links_to_levels(self, whole_calendar: bool) -> Iterator[Link]:
        size = len(self.dates)
        starts = np.searchsorted(self.level_dates, self.dates - 1) + size
        for block, start in enumerate(starts.tolist()):
            if not self.is_orthogonal:
                yield from ((block, start, -1.0), (block, start + 1, 1.0))
                continue
            later = self.later_rows[self.sources[self.block_rows[block]]]
            if whole_calendar:
                later = np.full_like(later, self.level_dates[-1] - self.dates[block] + 1)
            own = np.sqrt(later / (later + 1))
            yield block, start, own
            for following in range(start + 1, len(self.block_rows)):
                yield block, following, -own / later
