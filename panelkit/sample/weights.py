"""What a column of weights means."""

from dataclasses import dataclass
from typing import Literal

from panelkit.sample.nodes import Node

WeightType = Literal["analytic", "frequency", "sampling"]


@dataclass(frozen=True)
class Weighting:
    """With `by_entity` an entity has one weight, and a frequency repeats the whole entity."""

    column: Node
    kind: WeightType = "analytic"
    by_entity: bool = False

    def __str__(self) -> str:
        return f"{self.column.name} ({self.kind})"
