"""Spell data: each row is at risk on (start, duration], and ends in an event or is censored."""

from dataclasses import dataclass

import numpy as np

from panelkit.errors import DataError, EstimationError, counted
from panelkit.estimators.solution import LikelihoodOptions
from panelkit.numerics.arrays import Floats, Mask
from panelkit.sample.fields import Expression
from panelkit.sample.options import TimeDummyOptions
from panelkit.sample.sample import Need, Sample


@dataclass(frozen=True)
class Spells:
    start: Floats
    stop: Floats
    event: Floats

    def take(self, rows: Mask) -> "Spells":
        return Spells(self.start[rows], self.stop[rows], self.event[rows])

    @property
    def statistics(self) -> dict[str, float]:
        return {"n_events": int(self.event.sum())}


class SpellOptions(LikelihoodOptions, TimeDummyOptions):
    event: Expression | None = None
    """1 for a completed spell and 0 for a censored one; by default all are completed."""
    start: Expression | None = None
    """The duration at which the row comes at risk: for late entry, or regressors that change."""

    def needs(self) -> tuple[Need, ...]:
        return (*super().needs(), self.event, self.start)

    def spells(self, sample: Sample) -> Spells:
        stop = sample.numbers(self.formula.outcome)
        start = np.zeros(sample.n_obs) if self.start is None else sample.numbers(self.start)
        if (empty := stop <= start).any():
            raise DataError(
                f"The duration {self.formula.outcome.name} must be positive and above its start, "
                f"and is not in {counted(int(empty.sum()), 'row')}, first at "
                f"{sample.describe_row(int(empty.argmax()))}. Correct those spells, or leave "
                "them out with `where`."
            )
        if self.event is None:
            return Spells(start, stop, np.ones(sample.n_obs))
        event = sample.binary(self.event)
        if not event.any():
            raise EstimationError(
                f"There is no event: {self.event.name} marks every spell as censored. It must be "
                "1 for a completed spell; check its coding, and `where`."
            )
        if sample.is_categorical(self.event):
            label = sample.categories(self.event).labels[-1]
            sample.warn(f"'{label}' in {self.event.name} is taken to mark a completed spell.")
        return Spells(start, stop, event)
