"""Goodman-Bacon's decomposition: the two-way estimate as a weighted mean of simple comparisons.

Each cohort is compared with each other group, over the periods in which that group's treatment does
not change. The terms are `att`, the two-way estimate, and the weighted mean of each kind of pair:

| term | the comparison group is |
| --- | --- |
| `vs_never` | never treated |
| `earlier_vs_later` | not yet treated |
| `later_vs_earlier` | already treated |
| `vs_always` | treated throughout |

The last two subtract the comparison group's own change in effect, so they are biased if effects
change over time. Statistics such as `weight[vs_never]` give each kind's total weight, and
`weight_already_treated` that of those two. The parts `pairs` and `pair_weights` list every
comparison, and the figure plots one against the other.

It describes an estimate and has no standard errors: `difference_in_differences` gives that of
`att`. It needs a balanced panel and a treatment that stays on, and takes no covariates.
"""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.figures import Figure, Series
from panelkit.inference.estimates import estimates, on_sample
from panelkit.methods.declaration import Evidence, NoDraw, model
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.groups import Groups
from panelkit.results import ModelResult
from panelkit.sample.adoption import Adoption, AdoptionOptions
from panelkit.sample.options import WeightOptions
from panelkit.spec import Fault

_KINDS = {
    "earlier_vs_later": "Earlier vs later",
    "later_vs_earlier": "Later vs earlier",
    "vs_never": "Vs never treated",
    "vs_always": "Vs always treated",
}


class Options(WeightOptions, AdoptionOptions):
    weights_by_entity: ClassVar[bool] = True
    no_absorb: ClassVar[str] = "The decomposition holds for entity and period effects alone."

    @model_validator(mode="after")
    def _has_no_covariates(self) -> Self:
        if self.formula.terms:
            raise Fault(
                "With covariates the two-way estimate is no mean of simple comparisons. Write y ~ "
                "1.",
                "formula",
            )
        return self


@dataclass(frozen=True)
class _Pairs:
    """Dates count the sample's periods from 0; that of the never treated is their `length`."""

    length: int
    own: Integers
    other: Integers
    estimates: Floats
    weights: Floats

    @classmethod
    def of(cls, adoption: Adoption, y: Floats) -> Self:
        sample, length = adoption.sample, adoption.sample.times.count
        starts = length - adoption.treated_rows.astype(np.int64)
        groups, weights = Groups.of(starts), sample.entity_weights
        dates = starts[groups.first]
        sizes = groups.sizes if weights is None else groups.sums(weights)
        paths = groups.means(sample.wide(y), weights)
        totals = np.cumsum(np.insert(paths - paths.mean(axis=1)[:, None], 0, 0.0, axis=1), axis=1)
        one, two = np.nonzero(((dates > 0) & (dates < length))[:, None] & (dates[:, None] != dates))
        if not len(one):
            raise EstimationError(
                "There is nothing to compare: it takes a cohort that adopts within the periods "
                "used, and another group. Include entities treated at another time, or never."
            )
        own, other = dates[one], dates[two]
        low, high = np.where(other > own, 0, other), np.where(other > own, other, length)

        def mean_gap(first: Integers, end: Integers) -> Floats:
            sums = totals[one, end] - totals[one, first] - totals[two, end] + totals[two, first]
            return np.asarray(sums / (end - first))

        shares = 1.0 * sizes[one] * sizes[two] * (own - low) * (high - own)
        changes = mean_gap(own, high) - mean_gap(low, own)
        return cls(length, own, other, changes, shares / shares.sum())

    @property
    def kinds(self) -> dict[str, Mask]:
        never, always = self.other == self.length, self.other == 0
        masks = (self.other > self.own) & ~never, (self.other < self.own) & ~always, never, always
        return {kind: mask for kind, mask in zip(_KINDS, masks, strict=True) if mask.any()}

    def mean(self, chosen: Mask) -> float:
        return float(np.average(self.estimates[chosen], weights=self.weights[chosen]))

    def names(self, periods: list[str]) -> list[str]:
        labels = ["always", *periods[1:], "never"]
        return [f"{labels[a]} vs {labels[b]}" for a, b in zip(self.own, self.other, strict=True)]


@model(
    title="Bacon decomposition",
    no_response="Its estimates are average effects of a treatment already.",
    draw=NoDraw("It takes an estimate apart. Calibrate `difference_in_differences`."),
    references=(
        "Goodman-Bacon (2021), Difference-in-differences with variation in treatment timing, "
        "Journal of Econometrics",
    ),
    evidence=Evidence("package", "R bacondecomp 0.1.1"),
    example="""
        data: {dataset: castle_doctrine, entity: sid, time: year}
        models:
          castle:
            method: bacon_decomposition
            formula: l_homicide ~ 1
            treatment: post
    """,
)
def bacon_decomposition(panel: Panel, options: Options) -> ModelResult:
    sample = options.sample(panel)
    sample.require_balanced("Bacon's decomposition")
    adoption, y = Adoption.of(sample, options), sample.numbers(options.formula.outcome)
    adoption.require_lasting("Bacon's decomposition")
    pairs = _Pairs.of(adoption, y)
    kinds, names = pairs.kinds, pairs.names(sample.time_labels)
    overall = float(pairs.weights @ pairs.estimates)
    weights = {f"weight[{kind}]": pairs.weights[chosen].sum() for kind, chosen in kinds.items()}
    result = estimates(
        ["att", *kinds],
        [overall, *map(pairs.mean, kinds.values())],
        outcome=options.formula.outcome.name,
        statistics=weights
        | {"weight_already_treated": pairs.weights[pairs.other < pairs.own].sum()},
        parts={
            "pairs": estimates(names, pairs.estimates, title="Estimate of each pair"),
            "pair_weights": estimates(names, pairs.weights, title="Weight of each pair"),
        },
        figures=[_figure(pairs, overall)],
        details=adoption.details,
    )
    return on_sample(result, sample)


def _figure(pairs: _Pairs, overall: float) -> Figure:
    series = []
    for kind, chosen in pairs.kinds.items():
        weights, mean = pairs.weights[chosen], f"{pairs.mean(chosen):.3g}".replace("-", "−")
        label = f"{_KINDS[kind]}: weight {weights.sum():.2f}, mean {mean}"
        series.append(Series(label, weights, pairs.estimates[chosen], style="points"))
    return Figure(
        "The comparisons behind the two-way estimate",
        "Weight",
        "Estimate of the pair",
        series,
        horizontal=overall,
        note="The line is the two-way estimate.",
    )
