"""Options that the discrete-outcome likelihoods share."""

from typing import ClassVar, Literal, Self

from pydantic import model_validator

from panelkit.estimators.solution import EntityLikelihoodOptions, LikelihoodOptions
from panelkit.inference.options import Factor
from panelkit.sample.options import TimeDummyOptions

BinaryFamily = Literal["logit", "probit"]
IndexFamily = Literal["logit", "probit", "ordered_logit", "ordered_probit"]
Correlated = Literal["none", "mundlak", "chamberlain"]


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

    @property
    def family_words(self) -> str:
        return self.family.replace("_", " ")


class EffectOptions(ChoiceOptions, EntityLikelihoodOptions):
    """For a model with an entity effect."""
