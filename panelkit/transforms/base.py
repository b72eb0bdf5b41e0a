"""What every transform offers."""

from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo

from panelkit.data.panel import Panel
from panelkit.data.source import DataSource
from panelkit.errors import SpecError
from panelkit.names import tidy_name
from panelkit.sample.fields import check_column
from panelkit.spec import Fault, Spec, as_fault


class Transform(Spec):
    op: str

    def added_columns(self) -> list[str]:
        """The columns that this step makes, known without any data."""
        return []

    def columns_after(self, columns: Sequence[str], source: DataSource) -> list[str]:
        return list(dict.fromkeys([*columns, *self.added_columns()]))

    def apply(self, panel: Panel) -> Panel:
        raise NotImplementedError


def refuse_keys(names: Sequence[str], keys: Panel | DataSource) -> None:
    for name in names:
        if name in (keys.entity, keys.time):
            raise SpecError(f"'{name}' identifies the rows and cannot be replaced. Use a new name.")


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
