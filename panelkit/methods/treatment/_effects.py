"""What the difference-in-differences estimators share: options, doubts and their way to a fit."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.errors import listing
from panelkit.inference.clusters import named_groups
from panelkit.inference.estimates import estimates
from panelkit.inference.few_treated import FEW_TREATED
from panelkit.inference.fit import Fit
from panelkit.inference.options import MOST_CLUSTER_ITEMS, CovarianceOptions, Factor, VcovType
from panelkit.inference.scores import Scores
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.groups import Groups
from panelkit.sample.absorbed import AbsorbOptions
from panelkit.sample.adoption import Adoption, AdoptionOptions
from panelkit.sample.options import WeightOptions
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

CALLAWAY_SANT_ANNA = (
    "Callaway and Sant'Anna (2021), Difference-in-differences with multiple time periods, "
    "Journal of Econometrics"
)
SANT_ANNA_ZHAO = (
    "Sant'Anna and Zhao (2020), Doubly robust difference-in-differences estimators, Journal of "
    "Econometrics"
)
BORUSYAK_JARAVEL_SPIESS = (
    "Borusyak, Jaravel and Spiess (2024), Revisiting event-study designs: robust and efficient "
    "estimation, Review of Economic Studies"
)
_BY_ROW: tuple[VcovType, ...] = ("robust", "driscoll_kraay", "conley")

Average = Literal["simple", "cohort", "calendar", "event"]


class ComparisonOptions(CovarianceOptions, AbsorbOptions, WeightOptions, AdoptionOptions):
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS
    factor: ClassVar[Factor] = "none"

    def effects_of_levels(self) -> Literal["twoway"]:
        return "twoway"


class EffectOptions(ComparisonOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = (
        "cluster",
        *_BY_ROW,
        "bootstrap",
        "wild_bootstrap",
        "none",
    )
    stata: ClassVar[str] = (
        "xtdidregress: t(G - 1) in place of the normal distribution, for `estimator: twoway`"
    )

    estimator: Literal["twoway", "by_cohort", "imputation"] = "twoway"
    """A regression with entity and period effects; Callaway and Sant'Anna's comparisons by
    cohort; or Borusyak, Jaravel and Spiess's imputation from the untreated rows."""
    controls: Literal["never", "not_yet"] = "never"
    """For `by_cohort`: compare with the never treated, or also with those not yet treated."""
    average: Average = "simple"
    """For `by_cohort`: average over all treated cells, or first within each cohort, calendar
    period or event time."""

    @model_validator(mode="after")
    def _settings_suit_the_estimator(self) -> Self:
        by_cohort = self.estimator == "by_cohort"
        self.only_with(by_cohort, "`estimator: by_cohort`", "controls", "average")
        if by_cohort and self.absorb:
            raise Fault(
                "`estimator: by_cohort` compares changes and has no effects to absorb. Put the "
                "category in the formula, as in y ~ C(region), which gives it its own trends.",
                "absorb",
            )
        if self.estimator != "twoway" and self.vcov.type in _BY_ROW:
            raise Fault(
                f"`vcov: {self.vcov.type}` needs a score for each row, and `estimator: "
                f"{self.estimator}` ties an entity's rows together. Use `vcov: cluster`.",
                "vcov",
            )
        return self

    def ties_entities(self) -> bool:
        return self.estimator == "by_cohort"


@dataclass(frozen=True)
class Effects:
    """Named estimates. The tables have a row for each, and a column for each entity.

    `shares` are the entities' parts in an estimate's variance if errors are alike. A null
    hypothesis moves their residuals in that proportion. `behind` marks the treated that it uses.
    """

    names: list[str]
    values: Floats
    influence: Floats
    shares: Floats
    behind: Mask

    @property
    def _arrays(self) -> tuple[Any, ...]:
        return self.values, self.influence, self.shares, self.behind

    def followed_by(self, other: Self) -> Self:
        pairs = zip(self._arrays, other._arrays, strict=True)
        return type(self)(self.names + other.names, *map(np.concatenate, pairs))

    def take(self, chosen: Mask) -> Self:
        names = np.array(self.names)[chosen].tolist()
        return type(self)(names, *(one[chosen] for one in self._arrays))

    def plain_mean(self, name: str) -> Self:
        values, influence, shares, behind = (
            one.mean(axis=0, keepdims=True) for one in self._arrays
        )
        return type(self)([name], values, influence, shares, behind > 0)

    def scores(self, sample: Sample) -> Scores:
        return Scores(sample, self.influence.T, unit="entity", shares=self.shares.T)

    def fit(
        self,
        adoption: Adoption,
        details: Mapping[str, str],
        by_row: Mapping[str, Floats] | None = None,
        **fields: Any,
    ) -> Fit:
        table = estimates(
            self.names,
            self.values,
            outcome=adoption.options.formula.outcome.name,
            statistics=adoption.statistics,
            details={**details, **adoption.details},
            **fields,
        )
        return Fit(adoption.sample, table, self.scores(adoption.sample), by_row=by_row or {})


def event_names(times: Iterable[int]) -> list[str]:
    return [f"event[{time}]" for time in times]


def fewest_clusters(sample: Sample, options: ComparisonOptions) -> Groups:
    return min(named_groups(sample, options.vcov).values(), key=sample.count)


def cluster_counts(sample: Sample, options: ComparisonOptions, marked: Mask) -> Floats:
    """For each row of flags by entity, in how many clusters the flagged entities lie."""
    clusters = fewest_clusters(sample, options)
    if clusters is sample.entities or not sample.entities.nested_in(clusters):
        copies = sample.group_copies(sample.entities)
        return np.asarray(marked.sum(axis=-1) if copies is None else marked @ copies)
    owners = Groups(clusters.codes[sample.entities.first], clusters.count)
    return np.asarray((owners.sums(marked.T) > 0).sum(axis=0))


def warn_of_few(adoption: Adoption, options: ComparisonOptions, controls: Mask) -> None:
    """A group's noise is measured from its own clusters, so a lone one leaves no residual."""
    counts = cluster_counts(adoption.sample, options, np.array([adoption.switching, controls]))
    if counts.min() < FEW_TREATED and options.vcov.type not in ("none", "placebo"):
        adoption.sample.warn(
            f"With fewer than {FEW_TREATED} treated or comparison entities or clusters ("
            f"{counts[0]:.0f} and {counts[1]:.0f}), standard errors are far too small, and no "
            "bootstrap mends them. Consider synthetic_did, synthetic_control or "
            "panel_counterfactual."
        )


def warn_of_thin_terms(
    sample: Sample, options: ComparisonOptions, names: Sequence[str], behind: Mask
) -> None:
    """`behind` marks, for each term, the treated entities that have a row in it."""
    thin = cluster_counts(sample, options, behind) < FEW_TREATED
    if thin.any() and options.vcov.type != "none":
        sample.warn(
            f"Fewer than {FEW_TREATED} treated entities or clusters stand behind "
            f"{listing(np.array(names)[thin])}, so those errors are far too small. Narrow `window`."
        )
