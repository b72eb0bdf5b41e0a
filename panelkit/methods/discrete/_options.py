"""Options that the discrete-outcome likelihoods share."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from panelkit.estimators.solution import (
    NO_WEIGHTS_BESIDE_DRAWS,
    EntityLikelihoodOptions,
    LikelihoodOptions,
)
from panelkit.inference.options import Factor
from panelkit.sample.options import TimeDummyOptions
from panelkit.spec import Fault

BinaryFamily = Literal["logit", "probit"]
IndexFamily = Literal["logit", "probit", "ordered_logit", "ordered_probit"]
Correlated = Literal["none", "mundlak", "chamberlain"]
Draws = Annotated[int, Field(ge=10, le=100_000)]


class ChoiceOptions(LikelihoodOptions, TimeDummyOptions):
    factor: ClassVar[Factor] = "none"

    family: str = "logit"  # each method narrows and describes it
    partial_effects: bool = False
    """Add the average partial effects on the probability of a binary outcome."""

    @model_validator(mode="after")
    def _partial_effects_apply(self) -> Self:
        binary = self.family in ("logit", "probit")
        self.only_with(binary, "`family: logit` or `probit`", "partial_effects")
        return self

    @model_validator(mode="after")
    def _draws_apply(self) -> Self:
        self.only_with(self.vcov.type == "bootstrap", "`vcov: bootstrap`", "replications")
        if self.is_simulated and self.weights is not None:
            raise Fault(
                f"A simulated likelihood takes no `weights`. {NO_WEIGHTS_BESIDE_DRAWS}", "weights"
            )
        return self

    @property
    def is_simulated(self) -> bool:
        return False

    @property
    def is_random(self) -> bool:
        return self.is_simulated or super().is_random

    @property
    def family_words(self) -> str:
        return self.family.replace("_", " ")


class EffectOptions(ChoiceOptions, EntityLikelihoodOptions):
    """For a model with an entity effect."""
