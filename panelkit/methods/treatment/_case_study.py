"""One treated entity and its controls, as series: what the two counterfactual methods share."""

from dataclasses import dataclass
from datetime import date
from typing import ClassVar, Self

import numpy as np
from pydantic import Field

from panelkit.data.panel import Panel
from panelkit.errors import DataError, SpecError
from panelkit.estimators.unit_fits import unit_parts
from panelkit.figures import Figure, Series
from panelkit.inference.bands import NORMAL_95
from panelkit.inference.estimates import on_sample
from panelkit.names import label_text
from panelkit.numerics.arrays import Floats
from panelkit.results import ModelResult
from panelkit.sample.entity_names import entity_position, without_entities
from panelkit.sample.fields import Expression
from panelkit.sample.options import SampleOptions
from panelkit.sample.sample import Sample

Label = str | int | float


class CaseOptions(SampleOptions):
    no_weights: ClassVar[str] = (
        "It has one treated entity, and chooses its own weights for the controls."
    )
    no_absorb: ClassVar[str] = "The weighted controls stand in for any effects."

    outcome: Expression
    """The outcome."""
    treated: Label
    """The treated entity."""
    treated_from: Label | date
    """Its first treated period."""
    controls: list[Label] | None = Field(None, min_length=1)
    """The entities that the treatment did not affect; by default all the others."""


@dataclass(frozen=True)
class Case:
    """`y` has the treated entity's periods, of which the first `before` precede the treatment.

    `controls` is periods by entities, with `names`.
    """

    sample: Sample
    options: CaseOptions
    position: int
    y: Floats
    controls: Floats
    names: list[str]
    before: int

    @classmethod
    def of(cls, panel: Panel, options: CaseOptions) -> Self:
        return cls.on(_complete_series(options.sample(panel, options.outcome), options), options)

    @classmethod
    def on(cls, sample: Sample, options: CaseOptions) -> Self:
        """From a sample of complete series."""
        position, names = entity_position(sample, options.treated), list(sample.entity_labels)
        del names[position]
        first, _ = sample.layout.calendar.span_of(options.treated_from)
        before = int(np.searchsorted(sample.periods[sample.times.first], first))
        if not names:
            raise DataError(
                "No control has the outcome in all of the treated entity's periods. Check "
                "`controls`, or narrow the periods with `where`."
            )
        if not 2 <= before < sample.times.count:
            raise DataError(
                f"`treated_from: {options.treated_from}` leaves {before} periods before and "
                f"{sample.times.count - before} after. At least two and one are needed: the data "
                f"run from {sample.time_labels[0]} to {sample.time_labels[-1]}."
            )
        table = sample.wide(sample.numbers(options.outcome))
        if np.ptp(table[position, :before]) == 0:
            sample.warn("The treated entity's outcome does not vary before the treatment.")
        controls = np.delete(table, position, axis=0).T
        return cls(sample, options, position, table[position], controls, names, before)

    def period_parts(
        self, counterfactual: Floats, covariances: Floats | None = None
    ) -> dict[str, ModelResult]:
        """The counterfactual and the effect in each treated period."""
        names = [self.sample.time_name(time) for time in range(self.before, len(self.y))]
        values = np.column_stack([counterfactual, self.y - counterfactual])[self.before :]
        return unit_parts(names, ["counterfactual", "effect"], values, covariances)

    def figures(self, counterfactual: Floats, errors: Floats | None = None) -> list[Figure]:
        """`errors` are those of predictions, for every period."""
        labels, effects = self.sample.time_labels, self.y - counterfactual
        margins = () if errors is None else (-NORMAL_95 * errors, NORMAL_95 * errors)
        note = "The line marks the first treated period."
        paths = [Series("Actual", labels, self.y), Series("Counterfactual", labels, counterfactual)]
        lower, upper = [effects + margin for margin in margins] or ((), ())
        gap = [Series("Effect", labels, effects, lower, upper)]
        band = " The band holds pointwise 95% intervals." if margins else ""
        axes, start = (self.sample.panel.time, self.options.outcome.name), labels[self.before]
        return [
            Figure("Actual and counterfactual outcome", *axes, paths, vertical=start, note=note),
            Figure("Actual less counterfactual", *axes, gap, 0.0, start, note + band),
        ]

    def attach(self, result: ModelResult, counterfactual: Floats) -> ModelResult:
        """Only the treated entity's rows have a fitted value and a residual."""
        fitted = np.full((self.sample.entities.count, len(self.y)), np.nan)
        fitted[self.position] = counterfactual
        residuals = (self.y - fitted).ravel()
        return on_sample(result, self.sample, residual=residuals, fitted=fitted.ravel())


def entity_titles(sample: Sample) -> list[str]:
    """The labels that a Stata or SPSS file gives to numbered entities, or else as `state 5`."""
    labels = sample.layout.value_labels(sample.panel.entity)
    by_number = {label_text(number): label for number, label in labels.items()}
    return [
        by_number.get(one) or (f"{sample.panel.entity} {one}" if one.isdecimal() else one)
        for one in sample.entity_labels
    ]


def _complete_series(sample: Sample, options: CaseOptions) -> Sample:
    treated = entity_position(sample, options.treated)
    wanted = np.full(sample.entities.count, options.controls is None)
    wanted[[entity_position(sample, label) for label in options.controls or ()]] = True
    if options.controls and wanted[treated]:
        raise SpecError(f"'{options.treated}' is treated, so it is no control. Remove it.")
    wanted[treated] = True
    observed = np.isin(sample.periods, sample.periods[sample.entities.codes == treated])
    gaps = sample.entities.sums(observed) < sample.entities.sizes[treated]
    sample = sample.keep_entities(wanted, "not among the controls")
    sample = without_entities(sample, gaps[wanted], "gaps in the outcome")
    own = sample.periods[sample.entities.codes == entity_position(sample, options.treated)]
    return sample.keep(np.isin(sample.periods, own), "period that the treated entity lacks")
