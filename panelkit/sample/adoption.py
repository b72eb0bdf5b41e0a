"""When each entity was first treated, from a 0/1 treatment or from a column of dates."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import model_validator

from panelkit.errors import DataError, EstimationError, counted
from panelkit.names import label_text
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.sample.assignment import treatment_values
from panelkit.sample.entity_names import entities_listed, without_entities
from panelkit.sample.fields import Expression
from panelkit.sample.nodes import Node
from panelkit.sample.options import FormulaOptions
from panelkit.sample.sample import Need, Sample
from panelkit.sample.values import Categories, as_categories
from panelkit.spec import Fault

ALWAYS = "no untreated period (always treated)"


class AdoptionOptions(FormulaOptions):
    treatment: Expression | None = None
    """1 while an entity is treated, and 0 otherwise."""
    adoption: Expression | None = None
    """In place of `treatment`: each entity's first treated period, which may precede the data.
    Empty, 0 or a period after the data means never."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.treatment is None) == (self.adoption is None):
            raise Fault(
                "Give either `treatment` (1 while treated) or `adoption` (the first treated "
                "period), and not both.",
                "treatment",
            )
        return self

    def needs(self) -> tuple[Need, ...]:
        return (*super().needs(), self.treatment)


@dataclass(frozen=True)
class Adoption:
    """`dates` are the entities' first treated periods, and infinite for the never treated.

    They come from all of the panel's rows, so a missing outcome does not shift them. An entity
    first treated after the sample's last period counts as never treated, and is `late`. `always`
    marks those treated from their first row, and `guessed` those whose date is only the first
    period in which they were seen treated.
    """

    sample: Sample
    options: AdoptionOptions
    treated: Floats
    dates: Floats
    always: Mask
    guessed: Mask
    late: Mask

    @classmethod
    def of(cls, sample: Sample, options: AdoptionOptions) -> Self:
        if not sample.layout.has_entity:
            raise DataError(
                "This follows entities over time, and without `entity` each row is its own. For "
                "repeated cross-sections, `collapse` to groups and periods, or use `within` with "
                "`effects: time` and the groups under `absorb`."
            )
        if options.treatment is not None:
            treated = treatment_values(sample, options.treatment)
            dates, always, guessed = _from_treatment(sample, options.treatment)
        else:
            assert options.adoption is not None
            dates, always, guessed = _from_dates(sample, options.adoption)
            treated = (sample.periods >= sample.entities.expand(dates)).astype(np.float64)
        if treated.min() == treated.max():
            raise EstimationError(
                f"By {options.treatment or options.adoption}, {'every' if treated[0] else 'no'} "
                "row used is treated. The comparison needs treated and untreated rows: check it, "
                "and `where`."
            )
        late = np.isfinite(dates) & (dates > sample.periods.max())
        dates = np.where(late, np.inf, dates)
        return cls(sample, options, treated, dates, always, guessed & np.isfinite(dates), late)

    def on(self, sample: Sample) -> Self:
        return self if sample is self.sample else self.of(sample, self.options)

    def without(self, entities: Mask, why: str) -> Self:
        """Less some entities, with a warning that names them."""
        return self.on(without_entities(self.sample, entities, why)) if entities.any() else self

    @cached_property
    def ever(self) -> Mask:
        return np.isfinite(self.dates)

    @cached_property
    def event_times(self) -> Floats:
        """For each row, the periods since adoption; minus infinity for the never treated."""
        times: Floats = self.sample.periods - self.sample.entities.expand(self.dates)
        return times

    @cached_property
    def treated_rows(self) -> Floats:
        """How many each entity has."""
        return self.sample.entities.sums(self.treated)

    @property
    def switching(self) -> Mask:
        """The entities with both treated and untreated rows."""
        return (self.treated_rows > 0) & (self.treated_rows < self.sample.entities.sizes)

    @cached_property
    def reversed(self) -> Mask:
        return self.sample.entities.sums((self.event_times >= 0) & (self.treated == 0)) > 0

    @property
    def is_staggered(self) -> bool:
        """Whether some entity is still untreated when another, also treated later, is not."""
        periods, on = self.sample.periods, self.treated == 1
        waiting = np.isfinite(self.event_times) & (self.event_times < 0)
        return bool(waiting.any() and periods[waiting].max() >= periods[on].min())

    def require_lasting(self, user: str) -> None:
        if self.reversed.any():
            raise DataError(
                f"{user} needs a treatment that stays on, but it ends for "
                f"{entities_listed(self.sample, self.reversed)}. Leave those rows out with `where`."
            )

    def warn_of_event_times(self) -> None:
        """For estimates by event time, which take the dates at their word."""
        doubts = {
            "are treated from their first row, which is taken as their adoption": (
                self.guessed & self.always
            ),
            "lack the period before their first treated row, and may have adopted earlier": (
                self.guessed & ~self.always
            ),
            "leave the treatment, yet their event time runs on": self.reversed,
        }
        for doubt, entities in doubts.items():
            if entities.any():
                self.sample.warn(
                    f"Some entities {doubt}: {entities_listed(self.sample, entities)}."
                )

    @property
    def statistics(self) -> dict[str, float]:
        copies = self.sample.group_copies(self.sample.entities)
        return {
            "n_cohorts": len(np.unique(self.dates[self.ever])),
            "n_never_treated": int(np.sum(~self.ever if copies is None else copies[~self.ever])),
        }

    @property
    def details(self) -> dict[str, str]:
        """Who counts as never or always treated, and why."""
        column = self.options.adoption
        groups = {
            f"with no date in {column}" if column else "not treated in any row": (
                ~self.ever & ~self.late
            ),
            "first treated after the periods used": self.late,
        }
        never = [f"{_counted(mask)} {why}" for why, mask in groups.items() if mask.any()]
        details = {"never treated": ", and ".join(never) or "none"}
        if (always := self.treated_rows == self.sample.entities.sizes).any():
            details["always treated"] = f"{_counted(always)}, kept in the comparison"
        return details


def _counted(entities: Mask) -> str:
    return counted(int(entities.sum()), "entity", "entities")


def _owners(sample: Sample) -> Integers:
    """The panel's number of each of the sample's entities."""
    return sample.layout.entities[sample.rows[sample.entities.first]]


def _first_rows(sample: Sample) -> Integers:
    if sample.n_obs == sample.panel.n_obs:
        return sample.entities.first
    return np.flatnonzero(np.diff(sample.layout.entities, prepend=-1))


def _from_treatment(sample: Sample, treatment: Node) -> tuple[Floats, Mask, Mask]:
    layout, everywhere = sample.layout, sample.evaluator.numbers(treatment)
    starts, owners = _first_rows(sample), _owners(sample)
    first_on, first_off = (
        np.minimum.reduceat(np.where(everywhere == state, layout.periods, np.inf), starts)
        for state in (1, 0)
    )
    just_before = (everywhere == 0) & (layout.periods + 1 == first_on[layout.entities])
    dated = np.logical_or.reduceat(just_before, starts)
    return first_on[owners], (first_on < first_off)[owners], ~dated[owners]


def _from_dates(sample: Sample, column: Node) -> tuple[Floats, Mask, Mask]:
    starts, owners = _first_rows(sample), _owners(sample)
    written = _one_for_each_entity(sample, column, starts, owners)
    labels = written.labels
    periods = [_period(sample, column, label) for label in labels]
    dates = np.nan_to_num(written.by_row(periods), nan=np.inf, posinf=np.inf)
    if "0" in labels and (written.codes < 0).any():
        sample.warn(
            f"{column} is 0 for some entities and empty for "
            f"{entities_listed(sample, written.codes < 0)}. All count as never treated: if empty "
            "means unknown, leave those out with `where`."
        )
    calendar = sample.layout.calendar
    # A list of periods does not say how many steps before its first a date lies.
    guessed = (dates == 0) & bool(calendar.listed)
    return dates, dates <= sample.layout.periods[starts[owners]], guessed


def _one_for_each_entity(
    sample: Sample, column: Node, starts: Integers, owners: Integers
) -> Categories:
    """A date may stand in only some of an entity's rows."""
    values = sample.evaluator.values(column)
    numbers = values.by_row(range(len(values.levels))) if isinstance(values, Categories) else values
    lowest, highest = (one.reduceat(numbers, starts)[owners] for one in (np.fmin, np.fmax))
    if (varies := lowest < highest).any():
        raise DataError(
            f"An entity has one date of `adoption`, but {column} changes within "
            f"{entities_listed(sample, varies)}. Correct it, or give a 0/1 `treatment` instead."
        )
    if not isinstance(values, Categories):
        return as_categories(lowest)
    return Categories(np.nan_to_num(lowest, nan=-1).astype(np.int64), values.levels).present()


def _period(sample: Sample, column: Node, label: str) -> float:
    calendar = sample.layout.calendar
    if label == "0" and not calendar.is_dated and "0" in sample.time_labels[1:]:
        sample.warn(
            f"In {column}, 0 counts as never treated, although 0 is also a period. If it means "
            "that period, give a 0/1 `treatment` instead."
        )
    if label in ("0", label_text(np.inf)):
        return np.inf
    try:
        first, last = calendar.span_of(label)
    except DataError as error:
        raise DataError(
            f"In the `adoption` column {column}: {error} Leave it empty for the never treated."
        ) from None
    if first < last and last > sample.periods.min() and first <= sample.periods.max():
        sample.warn(
            f"Dates in {column} span several periods, and the first of those is taken as the "
            "adoption. Give finer dates if that is wrong."
        )
    return first
