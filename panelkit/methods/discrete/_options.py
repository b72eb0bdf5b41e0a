"""Options that the discrete-outcome likelihoods share."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from panelkit.inference.options import CovarianceOptions, VcovType
from panelkit.numerics.effect_fit import MOST_NODES
from panelkit.sample.options import FormulaOptions, TimeDummyOptions

BinaryFamily = Literal["logit", "probit"]
IndexFamily = Literal["logit", "probit", "ordered_logit", "ordered_probit"]
Correlated = Literal["none", "mundlak", "chamberlain"]
Nodes = Annotated[int, Field(ge=2, le=MOST_NODES)]


class LikelihoodOptions(CovarianceOptions, TimeDummyOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("classical", "cluster", "bootstrap", "none")
    cluster_columns: ClassVar[int] = 1

    family: str = "logit"  # each method narrows and describes it
    partial_effects: bool = False
    """Add the average partial effects on the probability of a binary outcome."""

    @model_validator(mode="after")
    def _partial_effects_apply(self) -> Self:
        binary = self.family in ("logit", "probit")
        self.only_with(binary, "`family: logit` or `probit`", "partial_effects")
        return self

    @property
    def family_words(self) -> str:
        return self.family.replace("_", " ")
