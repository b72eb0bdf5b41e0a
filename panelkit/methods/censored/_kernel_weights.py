"""Kyriazidou's weights, which favour pairs of rows with about the same chance of selection."""

from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import PositiveFloat, model_validator

from panelkit.errors import EstimationError
from panelkit.estimators.binary import require_variation
from panelkit.estimators.conditional_fit import clustered_table, conditional_table
from panelkit.estimators.conditional_logit import conditional_logit
from panelkit.estimators.maximum_score import smoothed_maximum_score
from panelkit.inference.estimates import estimates
from panelkit.inference.options import MOST_CLUSTER_ITEMS, Factor, VcovType
from panelkit.methods.censored._options import NO_WEIGHTS_BESIDE_KERNEL, SelectionOptions
from panelkit.methods.censored._rows import designs_at
from panelkit.methods.censored._selection import SELECTION_TITLE
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.smoothing import gaussian_weights, reference_rate
from panelkit.results import ModelResult
from panelkit.sample.design import Design
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

_FIRST_STEPS = {
    "conditional_logit": "conditional logit",
    "smoothed_maximum_score": "smoothed maximum score",
    "none": "none, matching on each selection term",
}
_FEW_PAIRS = 30


class KernelOptions(SelectionOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("cluster", "bootstrap", "none")
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS
    factor: ClassVar[Factor] = "none"
    no_weights: ClassVar[str] = NO_WEIGHTS_BESIDE_KERNEL

    first_step: Literal["conditional_logit", "smoothed_maximum_score", "none"] = "conditional_logit"
    """What estimates the selection index. `none` matches on each standardised change in the
    selection terms, and needs no unselected rows."""
    bandwidth: PositiveFloat | None = None
    """In units of the index, by default sd(Δw'a)·N^(-1/5) for N entities. With no first step in
    standard deviations of each change, by default N^(-1/5)."""

    @property
    def searches_at_random(self) -> bool:
        return self.first_step == "smoothed_maximum_score"

    @model_validator(mode="after")
    def _has_terms(self) -> Self:
        self.require_terms()
        if not self.selection.terms:
            raise Fault("`selection` needs a term that changes over time. Add one.", "selection")
        return self


@dataclass(frozen=True)
class KernelWeights:
    """A weight for each pair, at most one. `terms` are those of `selection` that count."""

    values: Floats
    bandwidth: float
    terms: list[str]
    parts: dict[str, ModelResult]
    first_step: str

    @property
    def converged(self) -> bool:
        return all(part.converged for part in self.parts.values())

    @property
    def effective_pairs(self) -> float:
        """As many equally weighted pairs would be as informative."""
        return float(self.values.sum() ** 2 / (self.values @ self.values))

    @property
    def statistics(self) -> dict[str, float]:
        return {
            "n_pairs": len(self.values),
            "effective_pairs": self.effective_pairs,
            "bandwidth": self.bandwidth,
        }


def kernel_weights(
    sample: Sample, options: KernelOptions, earlier: Integers, later: Integers
) -> KernelWeights:
    """The first step uses all of `sample`. The pairs are rows of the whole panel."""
    w, before, after = designs_at(sample, options.selection.terms, sample.rows, earlier, later)
    changes, parts = after.matrix - before.matrix, {}
    if options.first_step == "none":
        varying = np.ptp(changes, axis=0) > 1e-10 * np.abs(after.matrix).max(axis=0)
        terms, gaps = w.take(varying).names, changes[:, varying]
        gaps, spread = gaps / gaps.std(axis=0, ddof=1), float(varying.any())
    else:
        parts["selection"] = first = _first_step(sample, w, options)
        terms = first.terms
        gaps = changes[:, [w.names.index(term) for term in terms]] @ first.coefficients[:, None]
        spread = float(gaps.std(ddof=1)) if np.ptp(gaps) > 1e-10 else 0.0
    if not spread > 0:
        raise EstimationError(
            "The terms of `selection` change by the same amount in every selected pair, so no "
            "pair is closer than another. Add a continuous term that changes over time."
        )
    bandwidth = options.bandwidth or spread * reference_rate(sample.entities.count)
    values = gaussian_weights(gaps, bandwidth)
    if not values.max() > 1e-100:
        raise EstimationError("No pair of rows has any weight. Widen `bandwidth`.")
    described = _FIRST_STEPS[options.first_step]
    weights = KernelWeights(values / values.max(), bandwidth, terms, parts, described)
    if weights.effective_pairs < _FEW_PAIRS:
        sample.warn(
            f"The weight rests on about {weights.effective_pairs:.0f} pair(s) of rows, so the "
            "estimates and their errors are unreliable. Widen `bandwidth`, or use more entities."
        )
    return weights


def _first_step(sample: Sample, w: Design, options: KernelOptions) -> ModelResult:
    d = sample.binary(options.selection.outcome)
    try:
        require_variation(d, options.selection.outcome.name)
    except EstimationError as error:
        raise EstimationError(f"{error} Without unselected rows use `first_step: none`.") from None
    if options.first_step == "conditional_logit":
        logit = conditional_logit(sample, w, d)
        if not options.analytic_covariance:
            return conditional_table(sample, logit, title=SELECTION_TITLE)
        return clustered_table(sample, logit, options.vcov, title=SELECTION_TITLE)
    fit = smoothed_maximum_score(sample, w, d, seed=options.seed)
    return estimates(fit.names, fit.coefficients, title=SELECTION_TITLE, converged=fit.converged)
