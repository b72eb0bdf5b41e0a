"""The entities' series of some variables, as arrays of entities by periods."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import DataError, EstimationError, listing
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.groups import Groups
from panelkit.sample.design import design
from panelkit.sample.entity_names import entities_listed
from panelkit.sample.fields import Expression
from panelkit.sample.formula import Term
from panelkit.sample.nodes import Node
from panelkit.sample.options import FormulaOptions, SampleOptions
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

MAX_LAGS = 200
Lags = Annotated[int, Field(ge=0, le=MAX_LAGS)]
PositiveLags = Annotated[int, Field(ge=1, le=MAX_LAGS)]
INDEPENDENCE = "The test assumes that entities are independent; common shocks distort its size."
# What a method does at a gap: refuse it, take each unbroken stretch as a series of its own, or
# keep the series whole and use the rows that have their lags.
Gaps = Literal["refuse", "split", "keep"]
_ROUNDING = 1e-13


def _distinct(nodes: list[Node]) -> list[Node]:
    if len(set(nodes)) < len(nodes):
        raise Fault("A variable is listed twice. Remove one.")
    return nodes


Variables = Annotated[list[Expression], AfterValidator(_distinct)]


class VariablesOptions(SampleOptions):
    variables: Variables = Field(min_length=1)
    """The variables of the system: columns, or expressions such as `log(x)`."""

    @property
    def terms(self) -> list[Term]:
        return [Term.of(node) for node in self.variables]


class RelationOptions(FormulaOptions):
    """A formula that relates series."""

    @model_validator(mode="after")
    def _has_regressors(self) -> Self:
        if not self.formula.terms:
            raise Fault("The formula needs a regressor. Add one.", "formula")
        if not self.formula.intercept:
            raise Fault("The formula does not set this method's constant. Remove `- 1`.", "formula")
        return self

    @property
    def terms(self) -> list[Term]:
        """The outcome, then the regressors."""
        return [Term.of(self.formula.outcome), *self.formula.terms]


@dataclass(frozen=True)
class PanelSeries:
    """`values` has a row for each row of `sample` and a column for each name.

    The `units` are the separate series: the entities, or their unbroken stretches.
    """

    sample: Sample
    values: Floats
    names: list[str]
    units: Groups

    @property
    def count(self) -> int:
        return self.units.count

    @property
    def lengths(self) -> Integers:
        return self.units.sizes

    @property
    def details(self) -> dict[str, str]:
        is_split = self.count > self.sample.entities.count
        return {"gaps": f"each of {self.count} unbroken stretches is a series"} if is_split else {}

    @cached_property
    def on_calendar(self) -> Floats:
        """Entities by consecutive periods by variables, NaN where a row is absent."""
        places = self.sample.periods - self.sample.periods.min()
        table = np.full((self.sample.entities.count, places.max() + 1, len(self.names)), np.nan)
        table[self.sample.entities.codes, places] = self.values
        return table

    @property
    def wide(self) -> Floats:
        """Entities by periods by variables, for a balanced sample."""
        return self.values.reshape(self.count, -1, len(self.names))

    def blocks(self) -> Iterator[tuple[Integers, Floats]]:
        """The units of each length, and their values by entity, period and variable."""
        for length in np.unique(self.lengths):
            members = np.flatnonzero(self.lengths == length)
            starts = self.units.first[members]
            yield members, self.values[starts[:, None] + np.arange(length)]

    def by_entity(self, function: Callable[[Floats], Floats]) -> Floats:
        """Apply `function` to each block. Its first axis, and the result's, is the entities."""
        members, found = zip(*((who, function(block)) for who, block in self.blocks()), strict=True)
        gathered: Floats = np.concatenate(found)[np.argsort(np.concatenate(members))]
        return gathered

    def inner_rows(self, before: int, after: int = 0) -> Mask:
        """All rows but each entity's first `before` and last `after`."""
        entities = self.units
        place = np.arange(len(self.values)) - entities.expand(entities.first)
        inner: Mask = (place >= before) & (place < entities.expand(self.lengths) - after)
        return inner

    def inner_sample(self, before: int, after: int = 0) -> Sample:
        reason = "used only for lags and leads" if after else "used only for lags"
        return self.sample.keep(self.inner_rows(before, after), reason)

    def demeaned_by_period(self) -> "PanelSeries":
        demeaned = replace(self, values=self.sample.times.demean(self.values, self.sample.weights))
        demeaned.refuse_constant(self.values, " once period means are removed")
        return demeaned

    def _listed(self, units: Mask) -> str:
        return entities_listed(self.sample, self.sample.entities.sums(self.units.expand(units)) > 0)

    def refuse_constant(self, sizes: Floats, when: str = "") -> None:
        """A series is constant if its range is rounding error beside `sizes`."""
        first = self.units.first
        ranges = np.maximum.reduceat(self.values, first) - np.minimum.reduceat(self.values, first)
        flat = ranges <= _ROUNDING * np.maximum.reduceat(np.abs(sizes), first)
        for name, faulty in zip(self.names, flat.T, strict=True):
            if faulty.any():
                raise DataError(
                    f"{name} is constant over time for {self._listed(faulty)}"
                    f"{when}. Leave such entities out with `where`."
                )

    def refuse_undefined(self, figures: Floats) -> None:
        """Name the entities (first axis) whose regression left `figures` undefined."""
        self.refuse_degenerate(np.any(~np.isfinite(figures.reshape(self.count, -1)), axis=1))

    def refuse_degenerate(self, faulty: Mask) -> None:
        if faulty.any():
            raise EstimationError(
                f"The regression for {self._listed(faulty)} fits exactly or has "
                f"collinear terms: too little varies in {listing(self.names)}. Use fewer lags or "
                "terms, or leave such entities out with `where`."
            )


def load_series(
    panel: Panel,
    options: SampleOptions,
    terms: Sequence[Term],
    *,
    shortest: int,
    balanced: str = "",
    margins: tuple[int, int] = (0, 0),
    gaps: Gaps = "refuse",
) -> PanelSeries:
    """Series of at least `shortest` periods, that vary.

    `balanced` names the method if it needs equal spans without gaps. `margins` are the periods
    before and after `where` that lags and leads may reach.
    """
    sample = options.sample(panel, *terms)
    if balanced or gaps == "refuse":
        refuse_gaps(sample)
    if options.where is not None and any(margins):
        sample = _widened(sample, Sample.select(panel, *options.needs(), *terms), margins)
    if balanced:
        sample.require_balanced(balanced)
    refuse_short(sample, shortest)
    units = sample.entities
    if gaps == "split" and _stretches(sample).count > units.count:
        sample = _long_stretches(sample, shortest)
        units = _stretches(sample)
    names = [term.name for term in terms]
    series = PanelSeries(sample, numeric_columns(sample, terms), names, units)
    series.refuse_constant(series.values)
    return series


def _stretches(sample: Sample) -> Groups:
    return Groups.of(np.cumsum(sample.shifted(1) < 0) - 1)


def _long_stretches(sample: Sample, shortest: int) -> Sample:
    stretches = _stretches(sample)
    long = stretches.expand(stretches.sizes >= shortest)
    refuse_broken(sample, sample.entities.sums(long) == 0, f"{shortest} periods in a row")
    if long.mean() < 0.9:
        sample.warn(
            f"Gaps leave {1 - long.mean():.0%} of the rows in stretches of under {shortest} "
            "periods, which are not used. Fewer lags lose less."
        )
    return sample.keep(long, "in too short a stretch between gaps")


def refuse_broken(sample: Sample, faulty: Mask, need: str) -> None:
    if faulty.any():
        raise DataError(
            f"Gaps leave too little of the series of {entities_listed(sample, faulty)}: these "
            f"options need {need}. Use fewer lags or terms, or leave such entities out with "
            f"`where`. {sample.calendar_hint}"
        )


def numeric_columns(sample: Sample, terms: Sequence[Term]) -> Floats:
    for factor in (factor for term in terms for factor in term.factors):
        if sample.is_categorical(factor):
            raise DataError(f"{factor.name} holds categories, not a series. Use a numeric column.")
    return np.column_stack([design(sample, [term]).matrix for term in terms])


def refuse_gaps(sample: Sample) -> None:
    jumps = (np.diff(sample.periods) > 1) & (np.diff(sample.entities.codes) == 0)
    if jumps.any():
        raise DataError(
            f"The series has a gap after {sample.describe_row(int(jumps.argmax()))}: a period is "
            "absent, has a missing value or is outside `where`. Keep an unbroken stretch of each "
            f"entity with `where`. {sample.calendar_hint}"
        )


def refuse_short(sample: Sample, shortest: int) -> None:
    short = sample.entities.sizes < shortest
    if short.any():
        raise DataError(
            f"The series is too short for {entities_listed(sample, short)}: these options need "
            f"{shortest} periods, and the shortest has {sample.entities.sizes.min()}. Use fewer "
            "lags or terms, or leave such entities out with `where`."
        )


def _widened(narrow: Sample, whole: Sample, margins: tuple[int, int]) -> Sample:
    wanted = np.isin(whole.rows, narrow.rows)
    for step, reach in zip((1, -1), margins, strict=True):
        neighbours = whole.shifted(step)
        for _ in range(reach):
            wanted[neighbours[wanted & (neighbours >= 0)]] = True
    return replace(whole.keep(wanted, "outside `where` and its lags"), weighting=narrow.weighting)
