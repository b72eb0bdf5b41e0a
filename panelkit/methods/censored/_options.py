"""Options that the models of censored and selected outcomes share."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from panelkit.estimators.solution import LikelihoodOptions
from panelkit.estimators.tobit import Limits, require_uncensored
from panelkit.inference.options import MOST_CLUSTER_ITEMS, CovarianceOptions, Factor, VcovType
from panelkit.numerics.arrays import Floats
from panelkit.sample.design import Design, independent, regressors
from panelkit.sample.fields import FormulaField
from panelkit.sample.options import FormulaOptions, TimeDummyOptions, WeightOptions
from panelkit.sample.outcome_lags import holds_outcome
from panelkit.sample.sample import Need, Sample
from panelkit.spec import Fault

Loss = Literal["squares", "absolute"]
NO_ABSORB_UNDER_TRIMMING = (
    "Trimming depends on the whole index, so an effect cannot be swept out before it. Add the "
    "category to the formula, as in C(region)."
)
NO_WEIGHTS_BESIDE_KERNEL = (
    "Its bandwidth and its rate of convergence are derived for rows that count equally. "
    "`correlated_effects_selection` takes weights."
)


class EquationOptions(CovarianceOptions, TimeDummyOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("bootstrap", "none")

    @property
    def outcome(self) -> str:
        return self.formula.outcome.name

    @property
    def searches_at_random(self) -> bool:
        """Whether `seed` has a use beside the bootstrap."""
        return False

    @property
    def is_random(self) -> bool:
        return self.searches_at_random or super().is_random

    @model_validator(mode="after")
    def _replications_apply(self) -> Self:
        self.only_with(self.vcov.type == "bootstrap", "`vcov: bootstrap`", "replications")
        return self

    def columns(self, sample: Sample, *, absorbed: bool = False) -> Design:
        """The independent regressors of the outcome; with `absorbed`, without a constant."""
        found = regressors(sample, self.formula, time_dummies=self.time_dummies, absorbed=absorbed)
        return independent(sample, found)

    def formula_only_with(self, applies: bool, condition: str) -> None:
        """Refuse an analytic covariance for a variant that has none."""
        if self.analytic_covariance and not applies:
            raise Fault(
                f"`vcov: {self.vcov.type}` applies only with {condition}. Use `vcov: bootstrap`.",
                "vcov",
            )

    def require_terms(self) -> None:
        """In a validator, for an estimator that differences the constant away."""
        if not (self.formula.terms or self.time_dummies):
            raise Fault("This estimator has no constant, so it needs a term. Add one.", "formula")

    def warn_if_dynamic(self, sample: Sample, remedy: str) -> None:
        if any(holds_outcome(term, self.formula.outcome) for term in self.formula.terms):
            sample.warn(
                "A lag of the outcome is not strictly exogenous, as this estimator assumes of "
                f"every term, so the estimates are biased. {remedy}"
            )


class CensoredLikelihoodOptions(LikelihoodOptions, EquationOptions):
    """For a normal likelihood."""


class LimitOptions(EquationOptions):
    left: float = 0.0
    """The lower limit of the outcome."""
    sampling: Literal["censored", "truncated"] = Field("censored", alias="sample")
    """Whether outcomes beyond a limit are recorded at the limit, or their rows never seen."""

    @property
    def truncated(self) -> bool:
        return self.sampling == "truncated"

    @property
    def limits(self) -> Limits:
        return Limits(self.left, np.inf, self.truncated)

    @property
    def described_limits(self) -> str:
        ends = (("below", self.limits.left), ("above", self.limits.right))
        named = [f"from {side} at {limit:g}" for side, limit in ends if np.isfinite(limit)]
        return f"{self.sampling} {' and '.join(named)}"

    def limited(self, sample: Sample) -> tuple[Sample, Floats]:
        """The rows that the limits leave, and their outcomes, none of them beyond a limit."""
        limits, y = self.limits, sample.numbers(self.formula.outcome)
        require_uncensored(y, limits, self.outcome)
        inside, moved = limits.inside(y), np.clip(y, limits.left, limits.right)
        if limits.truncated and not inside.all():
            sample.warn(
                f"A truncated sample has no outcomes at or beyond a limit, so "
                f"{np.count_nonzero(~inside):,} such row(s) are dropped."
            )
            return sample.keep(inside, "at or beyond a limit"), y[inside]
        if beyond := np.count_nonzero(moved != y):
            sample.warn(f"{self.outcome} is beyond a limit in {beyond:,} row(s), and moved to it.")
        return sample, moved


class TrimmingOptions(LimitOptions, WeightOptions):
    """Only squares on a censored sample have a sandwich, which is then the default."""

    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS
    factor: ClassVar[Factor] = "none"
    no_absorb: ClassVar[str] = NO_ABSORB_UNDER_TRIMMING

    loss: Loss = "squares"
    """Trimmed least squares, or least absolute deviations."""

    @classmethod
    def default_covariance(cls, values: Mapping[str, Any]) -> VcovType:
        smooth = values.get("loss") != "absolute" and values.get("sample") != "truncated"
        return "cluster" if smooth else "bootstrap"

    @model_validator(mode="after")
    def _sandwich_applies(self) -> Self:
        smooth = self.loss == "squares" and not self.truncated
        self.formula_only_with(smooth, "`loss: squares` on a censored sample")
        if self.vcov.type == "jackknife" and self.loss == "absolute":
            raise Fault(
                "The jackknife is inconsistent for absolute deviations. Use `vcov: bootstrap`.",
                "vcov",
            )
        return self

    def scales(self, sample: Sample) -> Floats:
        """The loss is homogeneous in outcome and index, so a row is weighted by scaling both."""
        weights = np.ones(sample.n_obs) if sample.weights is None else sample.weights
        return np.sqrt(weights) if self.loss == "squares" else weights


class TwoLimitOptions(CensoredLikelihoodOptions, LimitOptions):
    left: float | None = 0.0  # type: ignore[assignment]
    """The lower limit of the outcome; `null` for none."""
    right: float | None = None
    """The upper limit of the outcome, if it has one."""

    @property
    def limits(self) -> Limits:
        left = -np.inf if self.left is None else self.left
        return Limits(left, np.inf if self.right is None else self.right, self.truncated)

    @model_validator(mode="after")
    def _limits_leave_room(self) -> Self:
        if self.left is None and self.right is None:
            raise Fault("The outcome needs a limit. Give `left` or `right`.", "left")
        if self.limits.left >= self.limits.right:
            raise Fault(
                "`right` must lie above `left`. For no lower limit set `left: null`.", "right"
            )
        return self


class SelectionOptions(EquationOptions):
    no_absorb: ClassVar[str] = (
        "An effect would enter both selection and the outcome, and the first cannot be swept out. "
        "Add the category to either formula, as in C(region)."
    )

    selection: FormulaField
    """The indicator of rows whose outcome is seen, and what explains it: `d ~ w1 + w2`."""
    time_dummies: bool = False
    """Add period dummies to the outcome equation. In `selection`, write `C(year)`."""

    def needs(self) -> tuple[Need, ...]:
        """Not the formula, which an unselected row may lack."""
        return (self.selection, *self.vcov.columns)

    @model_validator(mode="after")
    def _outcomes_differ(self) -> Self:
        if self.selection.outcome == self.formula.outcome:
            raise Fault(
                "The left side of `selection` says whether the outcome is seen, so it cannot be "
                "the outcome itself. Name a 0/1 column or a comparison.",
                "selection",
            )
        return self
