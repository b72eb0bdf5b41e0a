"""The options of `panel_iv`, and which of them suit each estimator."""

from collections.abc import Mapping
from typing import ClassVar, Literal, Self

from pydantic import model_validator

from panelkit.errors import listing
from panelkit.estimators.group_means import check_means_covariance, check_means_weights
from panelkit.estimators.linear_model import (
    LeastSquaresOptions,
)
from panelkit.inference.options import VcovType
from panelkit.methods.iv._system import InstrumentOptions
from panelkit.sample.absorbed import AbsorbOptions
from panelkit.sample.fields import Terms
from panelkit.sample.formula import Formula
from panelkit.sample.options import Effects, FormulaOptions, TimeDummyOptions
from panelkit.spec import Fault

Estimator = Literal["within", "pooled", "between", "first_difference", "g2sls", "ec2sls"]


class IvOptions(
    InstrumentOptions, LeastSquaresOptions, AbsorbOptions, TimeDummyOptions, FormulaOptions
):
    covariances: ClassVar[tuple[VcovType, ...]] = (
        *LeastSquaresOptions.covariances,
        "stock_watson",
    )
    stata: ClassVar[str] = (
        "xtivreg: normal p-values; with random effects, variances from unweighted entity means"
    )

    endogenous: Terms
    """The terms of the formula that are correlated with the error."""
    estimator: Estimator = "within"
    """The transformation of the data; `g2sls` and `ec2sls` have random effects."""
    effects: Effects = "entity"
    """The effects, or for `between` the groups. `twoway` is for `within` and `ec2sls`, and `none`
    for `within` with `absorb`."""

    @property
    def formulas(self) -> Mapping[str, Formula]:
        return {"": self.formula}

    @property
    def is_twoway_components(self) -> bool:
        return self.estimator == "ec2sls" and self.effects == "twoway"

    def effects_of_levels(self) -> Effects | None:
        return None if self.estimator == "first_difference" else self.effects

    def ties_entities(self) -> bool:
        repeats_means = self.estimator == "between" and self.weight_type == "frequency"
        return repeats_means or self.estimator.endswith("2sls")

    @model_validator(mode="after")
    def _settings_suit_the_estimator(self) -> Self:
        if not set(self.endogenous) & set(self.formula.terms):
            raise Fault("Name an endogenous term, or use a method such as `within`.", "endogenous")
        estimator = self.estimator
        sweeps = estimator in ("within", "first_difference")
        self.only_with(sweeps, "`estimator: within` or `first_difference`", "absorb")
        if estimator.endswith("2sls"):
            self.only_with(self.effects == "entity", "`effects: entity`", "weights")
        if self.effects == "none" and not (estimator == "within" and self.absorb):
            raise Fault("`none` is for `within` with `absorb`. Use `estimator: pooled`.", "effects")
        has_effects = estimator not in ("pooled", "first_difference")
        self.only_with(has_effects, "`within`, `between`, `g2sls` or `ec2sls`", "effects")
        if self.effects == "twoway" and estimator not in ("within", "ec2sls"):
            raise Fault("`twoway` needs the `estimator` `within` or `ec2sls`.", "effects")
        if estimator != "within":
            self.only_with(self.effects == "entity", "`effects: entity`", "time_dummies")
        if self.is_twoway_components and not self.formula.intercept:
            raise Fault("Two-way `ec2sls` needs a constant. Remove `- 1`.", "formula")
        if estimator == "between":
            check_means_covariance(self.vcov, self.effects)
            check_means_weights(self, self.effects)
        if self.vcov.type not in self._suitable_covariances():
            raise Fault(
                f"`vcov: {self.vcov.type}` does not suit `estimator: {estimator}` with these "
                f"settings. Choose from: {listing(self._suitable_covariances())}.",
                "vcov",
            )
        return self

    def _suitable_covariances(self) -> tuple[VcovType, ...]:
        if self.is_twoway_components:
            return ("classical", "none")
        unsuited = set() if self.estimator == "within" and not self.weights else {"stock_watson"}
        if self.estimator.endswith("2sls"):
            unsuited.add("wild_bootstrap")  # its draws would not move the variances
        if self.estimator != "within" and self.effects != "entity":
            unsuited |= {"bootstrap", "jackknife"}  # period effects tie the entities together
        return tuple(one for one in self.offered_covariances() if one not in unsuited)
