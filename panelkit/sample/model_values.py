"""`residual(MODEL)` and `fitted(MODEL)` in an expression."""

from dataclasses import dataclass

from panelkit.sample.nodes import Column


@dataclass(frozen=True)
class ModelValue(Column):
    """A column that the job adds to its panel, under the name that the user wrote."""

    def __str__(self) -> str:
        return self.column
