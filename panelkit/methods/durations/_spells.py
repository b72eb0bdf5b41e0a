"""Spell data: each row is at risk on (start, duration], and ends in an event or is censored."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from panelkit.errors import DataError, EstimationError, counted
from panelkit.estimators.solution import LikelihoodOptions, tally
from panelkit.inference.options import VcovType
from panelkit.numerics.arrays import Floats, Mask
from panelkit.sample.fields import Expression
from panelkit.sample.options import TimeDummyOptions
from panelkit.sample.sample import Need, Sample
from panelkit.spec import Fault


@dataclass(frozen=True)
class Spells:
    start: Floats
    stop: Floats
    event: Floats

    def take(self, rows: Mask) -> "Spells":
        return Spells(self.start[rows], self.stop[rows], self.event[rows])

    def statistics(self, sample: Sample) -> dict[str, float]:
        return {"n_events": tally(sample, self.event == 1)}


class SpellOptions(LikelihoodOptions, TimeDummyOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = (*LikelihoodOptions.covariances, "robust")

    frailty: str = "none"  # each method narrows and describes it
    event: Expression | None = None
    """1 for a completed spell and 0 for a censored one; by default all are completed."""
    start: Expression | None = None
    """The duration at which the row comes at risk: for late entry, or regressors that change."""

    @model_validator(mode="after")
    def _robust_applies(self) -> Self:
        if self.vcov.type == "robust" and self.frailty != "none":
            raise Fault("A frailty ties an entity's spells together. Use `vcov: cluster`.", "vcov")
        return self

    def ties_entities(self) -> bool:
        return self.frailty != "none"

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
        return Spells(start, stop, event)
