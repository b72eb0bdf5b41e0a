"""The options of `panel_iv`, and which of them suit each estimator."""

from collections.abc import Mapping
from typing import ClassVar, Literal, Self

from pydantic import model_validator

from panelkit.errors import listing
from panelkit.estimators.group_means import check_means_covariance
from panelkit.inference.linear_covariance import LinearCovarianceOptions
from panelkit.inference.options import VcovType
from panelkit.methods.iv._system import InstrumentOptions
from panelkit.sample.fields import Expression, Terms
from panelkit.sample.formula import Formula
from panelkit.sample.options import ColumnNames, FormulaOptions, TimeDummyOptions
from panelkit.sample.sample import Need
from panelkit.spec import Fault

Estimator = Literal["within", "pooled", "between", "first_difference", "g2sls", "ec2sls"]


class IvOptions(InstrumentOptions, LinearCovarianceOptions, TimeDummyOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = (
        *LinearCovarianceOptions.covariances,
        "stock_watson",
    )

    endogenous: Terms
    """The terms of the formula that are correlated with the error."""
    estimator: Estimator = "within"
    """The transformation of the data; `g2sls` and `ec2sls` have random effects."""
    effects: Literal["entity", "time", "twoway"] = "entity"
    """The effects, or for `between` the groups. `twoway` is for `within` and `ec2sls`."""
    absorb: ColumnNames = []
    """For `within`: further columns whose levels each get an effect."""
    weights: Expression | None = None
    """For `within` and `pooled`: a column of weights. Rows of weight zero are dropped."""

    @property
    def formulas(self) -> Mapping[str, Formula]:
        return {"": self.formula}

    @property
    def is_twoway_components(self) -> bool:
        return self.estimator == "ec2sls" and self.effects == "twoway"

    def needs(self) -> tuple[Need, ...]:
        return (*super().needs(), self.weights, *self.absorb)

    @model_validator(mode="after")
    def _settings_suit_the_estimator(self) -> Self:
        if not set(self.endogenous) & set(self.formula.terms):
            raise Fault("Name an endogenous term, or use a method such as `within`.", "endogenous")
        estimator = self.estimator
        self.only_with(estimator == "within", "`estimator: within`", "absorb")
        self.only_with(estimator in ("within", "pooled"), "`within` or `pooled`", "weights")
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
        if self.estimator == "within":
            return LinearCovarianceOptions.covariances if self.weights else self.covariances
        # Drawing entities would leave out the variation that random period effects cause.
        usual = LinearCovarianceOptions.covariances
        return tuple(one for one in usual if one != "bootstrap" or self.effects == "entity")
