"""What every transform offers."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo

from panelkit.data.panel import Panel
from panelkit.data.source import DataOptions
from panelkit.errors import SpecError
from panelkit.names import tidy_name
from panelkit.sample.fields import check_column
from panelkit.sample.nodes import SHIFTS, Node
from panelkit.spec import Fault, Spec, as_fault


class Transform(Spec):
    op: str
    # Whether the step makes new rows, for which the keys must be checked afresh.
    makes_rows: ClassVar[bool] = False

    def added_columns(self) -> list[str]:
        """The columns that this step makes, known without any data."""
        return []

    def written_columns(self, panel: Panel) -> list[str]:
        """The columns that it adds, replaces or takes away."""
        return self.added_columns()

    def columns_after(self, columns: Sequence[str], source: DataOptions) -> list[str] | None:
        """None if only the data can tell."""
        return list(dict.fromkeys([*columns, *self.added_columns()]))

    def expressions(self) -> list[Node]:
        """What it evaluates on the rows."""
        return []

    @property
    def needs_keys(self) -> bool:
        return any(node.calls(*SHIFTS, "period") for node in self.expressions())

    def row_doubts(self, result: Panel) -> list[str]:
        """Doubts about which rows the step kept, which concern every model."""
        return []

    def apply(self, panel: Panel, source: DataOptions) -> Panel:
        """`panel` is a draft while its keys do not hold."""
        raise NotImplementedError


def as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int) else value


def _known(name: str, info: ValidationInfo) -> str:
    """The name stays as it was written, since new columns are named after it."""
    try:
        check_column(name, info)
    except SpecError as error:
        raise as_fault(error) from None
    return name


def _usable(name: str) -> str:
    if not name or name != tidy_name(name) or "`" in name:
        raise Fault(f"{name!r} cannot name a column. Leave out backticks and stray spaces.")
    return name


KnownColumn = Annotated[str, AfterValidator(_known)]
KnownColumns = Annotated[list[KnownColumn], BeforeValidator(as_list), Field(min_length=1)]
NewColumn = Annotated[str, AfterValidator(_usable)]
