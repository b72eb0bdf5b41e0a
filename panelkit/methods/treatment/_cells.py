"""The effects ATT(g, t) of Callaway and Sant'Anna: each cohort's change, less its controls'."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from panelkit.errors import DataError, EstimationError, listing
from panelkit.methods.treatment._contrasts import Contrast, doubly_robust_contrast, plain_contrast
from panelkit.methods.treatment._effects import EffectOptions
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.sample.adoption import ALWAYS, Adoption
from panelkit.sample.design import Design, design, independent, keep_columns
from panelkit.sample.sample import Sample

_SEPARATED = (
    "the covariates tell the treated from the controls exactly, so there is no propensity score, "
    "and the effects rest on the outcome regression alone. Use fewer covariates."
)
_POOR_OVERLAP = (
    "few controls resemble the treated in the covariates, so the effects are extrapolated and "
    "their errors unreliable. Use fewer covariates, or more controls."
)


@dataclass(frozen=True)
class Cells:
    """One cohort's cells: a row for each of its `periods`, and a column for each entity.

    `signed` are the entities' weights in each comparison. `treated` holds the weights of the
    members that a cell has, and `members` those of them all.
    """

    date: int
    periods: Integers
    effects: Floats
    influence: Floats
    signed: Floats
    treated: Floats
    members: Floats

    @property
    def event_times(self) -> Integers:
        return self.periods - self.date


@dataclass(frozen=True)
class Cohorts:
    """The entities that can be compared with their period `base`, counted from adoption."""

    adoption: Adoption
    options: EffectOptions
    base: int
    _doubted: dict[str, dict[str, None]] = field(default_factory=dict)
    _used_columns: set[int] = field(default_factory=set)

    @classmethod
    def of(cls, sample: Sample, options: EffectOptions, base: int = -1) -> Self:
        adoption = Adoption.of(sample, options)
        adoption.require_lasting("`estimator: by_cohort`")
        if adoption.ever.all() and options.controls == "never":
            raise DataError(
                "`estimator: by_cohort` needs entities that are never treated. Use "
                "`controls: not_yet`, or end the sample before the last adoption with `where`."
            )
        where = "the period before" if base == -1 else f"the base period, {-base} before"
        if not (adoption.event_times == base).any():
            raise EstimationError(
                f"No treated entity has a row in {where} its adoption. {sample.calendar_hint}"
            )
        adoption = adoption.without(adoption.always, ALWAYS)
        has_base = adoption.sample.entities.sums(adoption.event_times == base) > 0
        adoption = adoption.without(adoption.ever & ~has_base, f"no row in {where} adoption")
        if base < -1:
            adoption.warn_of_event_times()
        return cls(adoption, options, base)

    @property
    def sample(self) -> Sample:
        return self.adoption.sample

    @cached_property
    def dates(self) -> Integers:
        return np.unique(self.adoption.dates[self.adoption.ever]).astype(np.int64)

    @cached_property
    def periods(self) -> Integers:
        return self.sample.periods[self.sample.times.first]

    @property
    def controls(self) -> Mask:
        """The entities that are controls of some cohort."""
        last = self.dates[0] if self.options.controls == "not_yet" else self.dates[-1]
        return np.asarray(self.adoption.dates > last)

    @property
    def copies(self) -> Floats | None:
        return self.sample.group_copies(self.sample.entities)

    @cached_property
    def _weights(self) -> Floats:
        weights = self.sample.entity_weights
        return np.ones(self.sample.entities.count) if weights is None else weights

    @cached_property
    def _rows(self) -> Integers:
        """The sample's row for each period and entity, or -1."""
        sample = self.sample
        rows = np.full((sample.times.count, sample.entities.count), -1)
        rows[sample.times.codes, sample.entities.codes] = np.arange(sample.n_obs)
        return rows

    @cached_property
    def _outcomes(self) -> Floats:
        return self.sample.numbers(self.options.formula.outcome)[self._rows]

    @cached_property
    def _covariates(self) -> Design:
        return independent(
            self.sample, design(self.sample, self.options.formula.terms, intercept=True)
        )

    def cells(self, first: float, last: float) -> Iterator[Cells]:
        """Those with event times from `first` to `last` that have members and controls."""
        for date in self.dates.tolist():
            events = self.periods - date
            times = np.flatnonzero((events >= first) & (events <= last) & (events != self.base))
            if (found := self._cells(date, times)) is not None:
                yield found
        self._report()

    def _cells(self, date: int, times: Integers) -> Cells | None:
        dates, base = self.adoption.dates, int(np.searchsorted(self.periods, date + self.base))
        members, eligible = dates == date, ~self.adoption.ever[None]
        if self.options.controls == "not_yet":
            eligible = (dates > self.periods[np.maximum(times, base), None]) & ~members
        present = (self._rows[times] >= 0) & (self._rows[base] >= 0)
        is_treated, is_control = present & members, present & eligible
        has_members, has_controls = is_treated.any(axis=1), is_control.any(axis=1)
        if (has_members & ~has_controls & (self.periods[times] >= date)).any():
            kind = "never-treated" if self.options.controls == "never" else "untreated"
            self.sample.warn(f"Treated rows with no {kind} row to compare are left out.")
        if not (usable := has_members & has_controls).any():
            return None
        times, is_treated, is_control = times[usable], is_treated[usable], is_control[usable]
        treated = is_treated * self._weights
        if self.options.formula.terms:
            found = self._adjusted(date, times, base, is_treated | is_control)
        else:
            changes = self._outcomes[times] - self._outcomes[base]
            groups = (treated, is_control * self._weights)
            found = plain_contrast(changes, *(one / one.sum(axis=1)[:, None] for one in groups))
        weights = members * self._weights
        return Cells(
            date,
            self.periods[times],
            found.effects,
            found.influence,
            found.weights,
            treated,
            weights,
        )

    def _adjusted(self, date: int, times: Integers, base: int, used: Mask) -> Contrast:
        """Neighbouring periods with the same entities share one propensity score."""
        effects, influence, signed = np.empty(len(times)), np.zeros(used.shape), []
        breaks = np.flatnonzero((used[1:] != used[:-1]).any(axis=1)) + 1
        for run in np.split(np.arange(len(times)), breaks):
            entities = np.flatnonzero(used[run[0]])
            before = self._outcomes[base][entities]
            found = doubly_robust_contrast(
                np.array([self._outcomes[time][entities] - before for time in times[run]]),
                self._covariates.matrix.T.take(self._rows[base][entities], axis=1).T,
                self.adoption.dates[entities] == date,
                self._weights[entities],
            )
            effects[run] = found.effects
            for cell, row in zip(run, found.influence, strict=True):
                influence[cell][entities] = row
            signed += [np.bincount(entities, found.weights, used.shape[1])] * len(run)
            self._note(date, found)
        return Contrast(effects, influence, np.array(signed))

    def _note(self, date: int, found: Contrast) -> None:
        self._used_columns.update(found.kept.tolist())
        doubts = [
            f"{self._covariates.names[column]} does not vary among the controls, and is left out. "
            "The groups do not overlap in it."
            for column in found.unmatched
        ]
        if found.is_separated or found.overlaps_poorly:
            doubts.append(_SEPARATED if found.is_separated else _POOR_OVERLAP)
        for doubt in doubts:
            self._doubted.setdefault(doubt, {})[self.sample.layout.calendar.label(date)] = None

    def _report(self) -> None:
        for doubt, cohorts in self._doubted.items():
            self.sample.warn(f"For the adopters of {listing(cohorts)}, {doubt}")
        if self._used_columns:
            kept, why = np.array(sorted(self._used_columns)), "no variation among the controls"
            keep_columns(self.sample, self._covariates, kept, f"{why} in any base period")
