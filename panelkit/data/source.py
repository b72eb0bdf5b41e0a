"""The `data` section of a study."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveInt, field_validator, model_validator

from panelkit.data.bundled import dataset_path
from panelkit.data.keys import entity_columns
from panelkit.data.timeline import check_calendar, check_time_format
from panelkit.errors import DataError, SpecError
from panelkit.names import matching_name
from panelkit.spec import Fault, InputFile, Spec, as_fault

Codes = list[int | float | str]


class FileOptions(Spec):
    """How to read a file, where that cannot be told from the file or was guessed wrongly."""

    sheet: str | PositiveInt | None = None
    """The sheet of a workbook, by name or by number from 1, or the data frame of an R file."""
    encoding: str | None = None
    """The encoding of the text, such as `utf-8`, `cp1252` or `gbk`."""
    delimiter: Annotated[str, Field(pattern=r"^(tab|[\t !#-~])$")] | None = None
    """The character between the fields of a text file, or `tab`."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of numbers written as text; the other mark separates thousands."""
    header_row: PositiveInt | None = None
    """The line or row that holds the column names, counted from 1."""
    names: list[str] = []
    """The column names of a text file or sheet without a header. With `header_row`, they replace
    those in the file."""
    skip_rows: list[PositiveInt] = []
    """Lines or rows below the header to leave out, such as units, totals and footnotes."""
    missing: Codes | dict[str, Codes] = []
    """Further codes for a missing value, such as -99: one list, or a list for each column."""
    types: dict[str, Literal["text", "number"]] = {}
    """Columns to read as `text`, exactly as written, or as `number`."""
    time_format: str | None = None
    """How times are written: `dmy`, `mdy`, `yyyyq`, `yyyymm`, `yyyyww`, `yyyymmdd`, `excel`,
    `stata`, `number`, or a pattern such as `%d/%m/%y`."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise Fault(f"Unknown encoding '{name}'. Try utf-8, utf-16 or cp1252.") from None
        return name

    @field_validator("time_format")
    @classmethod
    def _known_time_format(cls, time_format: str | None) -> str | None:
        try:
            check_time_format(time_format)
        except SpecError as error:
            raise as_fault(error) from None
        return time_format

    @field_validator("names", mode="before")
    @classmethod
    def _names_as_text(cls, names: Any) -> Any:
        if not isinstance(names, list):
            return names
        return [str(name) if isinstance(name, int) else name for name in names]

    @field_validator("missing", "skip_rows", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        if isinstance(value, dict):
            return {name: cls._one_or_many(codes) for name, codes in value.items()}
        return [value] if isinstance(value, int | float | str) else value

    def missing_in(self, column: str) -> Codes:
        if isinstance(self.missing, list):
            return self.missing
        return self.missing.get(matching_name(column, self.missing) or "", [])

    def type_of(self, column: str) -> str | None:
        return self.types.get(matching_name(column, self.types) or "")


class DataOptions(FileOptions):
    """Which columns identify a row, and how to read them."""

    entity: str | Annotated[list[str], Field(min_length=1)] | None = None
    """The column that identifies the entity, or several that do so together. Without it, each row
    is its own entity."""
    time: str | None = None
    """The column that identifies the period. Without it, an entity's rows have no order."""
    calendar: int | str | list[Any] | None = None
    """What one period is: a step (`2`), a unit (`month`, `3 months`, `weekday`), `observed` for
    the times that occur, or the periods in order. By default it is inferred."""
    labels: dict[str, str] = {}
    """The wording of columns in tables, over any that the file gives."""

    @field_validator("calendar", mode="before")
    @classmethod
    def _known_calendar(cls, choice: Any) -> Any:
        choice = list(choice) if isinstance(choice, range) else choice
        try:
            check_calendar(choice)
        except SpecError as error:
            raise as_fault(error) from None
        return choice

    @model_validator(mode="after")
    def _distinct_keys(self) -> Self:
        try:
            entity_columns(self.entity, self.time)
        except DataError as error:
            raise Fault(str(error), "entity") from None
        self.only_with(self.time is not None, "`time`", "calendar", "time_format")
        return self

    @property
    def entity_columns(self) -> tuple[str, ...]:
        return entity_columns(self.entity, self.time)

    @property
    def key_columns(self) -> tuple[str, ...]:
        return self.entity_columns if self.time is None else (*self.entity_columns, self.time)

    def labels_for(self, columns: list[str]) -> dict[str, str]:
        """`labels` under the columns' own spelling; some may be for columns yet to be made."""
        named = ((matching_name(name, columns), text) for name, text in self.labels.items())
        return {name: text for name, text in named if name}


class DataSource(DataOptions):
    """Where the data are, which columns identify a row, and how to read them."""

    path: InputFile | None = None
    """The data file, relative to the study."""
    dataset: str | None = None
    """The name of a bundled data set, in place of `path`."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.path is None) == (self.dataset is None):
            raise Fault("Give either `path` or `dataset`.")
        try:
            _ = self.file
        except SpecError as error:
            raise Fault(str(error), "dataset") from None
        return self

    @property
    def file(self) -> Path:
        return self.path.path if self.path else dataset_path(self.dataset or "")
