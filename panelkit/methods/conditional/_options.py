"""What the conditional models share."""

from typing import ClassVar

from panelkit.inference.options import Factor, SandwichOptions
from panelkit.sample.options import WeightOptions


class ConditionalOptions(SandwichOptions, WeightOptions):
    factor: ClassVar[Factor] = "none"
    weights_by_entity: ClassVar[bool] = True
    no_absorb: ClassVar[str] = (
        "Conditioning on an entity's total removes its own effect, and any of a group that holds "
        "it, but no other. Put a category that changes within entities in the formula."
    )
