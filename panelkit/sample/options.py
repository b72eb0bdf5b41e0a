"""Options that pick a method's rows and terms, and mean the same in every method."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    model_validator,
)

from panelkit.data.panel import Panel
from panelkit.sample.fields import Expression, FormulaField
from panelkit.sample.sample import Need, Sample
from panelkit.sample.weights import Weighting, WeightType
from panelkit.spec import ColumnName, Fault, Spec

Effects = Literal["entity", "time", "twoway", "none"]
DEFAULT_SEED = 1
Seed = Annotated[int, Field(ge=0, description="Fixes the random numbers.")]
Replications = Annotated[int, Field(ge=2, le=1_000_000)]

_SHARED = {"weights": "weights", "weight_type": "weights", "absorb": "absorb"}
_NO_WEIGHTS = "Its distribution is derived for entities that count equally. Remove the key."
_NO_ABSORB = (
    "Effects can be swept out only of a linear or exponential mean with errors of no further "
    "structure. Add the category to the formula, as in C(region)."
)


def as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


# One column or a list of them.
ColumnNames = Annotated[
    list[ColumnName], BeforeValidator(as_list, json_schema_input_type=list[str] | str)
]
# The columns of an interaction.
ColumnList = Annotated[list[ColumnName], Field(min_length=1)]


class MethodOptions(Spec):
    """The options of every model and test. A shared option that it lacks is refused with a reason.

    `stata` names the Stata command that `conventions: stata` follows, and says what that changes.
    """

    no_weights: ClassVar[str] = ""
    no_absorb: ClassVar[str] = ""
    stata: ClassVar[str] = ""

    conventions: Literal["panelkit", "stata"] = "panelkit"
    """`stata` follows the Stata command's own choices wherever ours differ."""

    @property
    def as_stata(self) -> bool:
        return self.conventions == "stata"

    @classmethod
    def refusal(cls, key: str) -> str:
        """Why the method does not take `weights` or `absorb`; empty if it does."""
        if key in cls.model_fields:
            return ""
        return (cls.no_weights or _NO_WEIGHTS) if key == "weights" else cls.no_absorb or _NO_ABSORB

    @model_validator(mode="before")
    @classmethod
    def _refuse_shared_options(cls, values: Any) -> Any:
        for key, shared in _SHARED.items():
            if isinstance(values, Mapping) and key in values and (why := cls.refusal(shared)):
                raise Fault(f"This method takes no `{shared}`. {why}", key)
        return values


class SampleOptions(MethodOptions):
    """Options of any method that picks its own rows."""

    where: Expression | None = None
    """The rows to use. Lags are taken before it applies."""

    def needs(self) -> tuple[Need, ...]:
        """What a row must have. Subclasses add theirs to `super().needs()`."""
        return ()

    def sample(self, panel: Panel, *needs: Need) -> Sample:
        """The rows that pass `where`, have what the options name, and have `needs`."""
        return Sample.select(panel, *self.needs(), *needs, where=self.where)


class FormulaOptions(SampleOptions):
    formula: FormulaField
    """The outcome and the terms, as in `y ~ x1 + x2`."""

    def needs(self) -> tuple[Need, ...]:
        return (self.formula, *super().needs())


class WeightOptions(SampleOptions):
    """For a method that honours `Sample.weights`."""

    # Whether the estimator ties an entity's rows together, so that they need one weight.
    weights_by_entity: ClassVar[bool] = False

    weights: Expression | None = None
    """A column of weights. Rows of weight zero are dropped."""
    weight_type: WeightType = "analytic"
    """The scale of `analytic` weights changes nothing, `frequency` weights repeat rows, and
    `sampling` weights are analytic ones that refuse classical errors."""

    @model_validator(mode="after")
    def _weight_type_applies(self) -> Self:
        self.only_with(self.weights is not None, "`weights`", "weight_type")
        return self

    def ties_entities(self) -> bool:
        """Override this where `weights_by_entity` depends on other options."""
        return self.weights_by_entity

    def sample(self, panel: Panel, *needs: Need) -> Sample:
        return self.weighted(super().sample(panel, *needs))

    def weighted(self, sample: Sample) -> Sample:
        """For a method that selects its rows without `sample`."""
        if self.weights is None:
            return sample
        # Without an entity each row is its own, and so is each copy of it.
        by_entity = self.ties_entities() or not sample.layout.has_entity
        return sample.weighted_by(Weighting(self.weights, self.weight_type, by_entity))


class TimeDummyOptions(Spec):
    time_dummies: bool = False
    """Add a dummy for each period but the first usable one."""
