"""The base of everything that a study file describes, and its faults in plain words."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from panelkit.errors import PanelkitError, SpecError, suggestion, unknown
from panelkit.names import matching_name, model_value
from panelkit.other_keys import our_key, our_value

Location = tuple[str | int, ...]


@dataclass
class Context:
    """What a spec may refer to. Validation records in the three lists what it does."""

    folder: Path = Path()
    columns: Collection[str] | None = None
    models: Mapping[str, Any] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    used_models: list[str] = field(default_factory=list)
    used_columns: list[str] = field(default_factory=list)

    @staticmethod
    def of(info: ValidationInfo) -> Context:
        return info.context if isinstance(info.context, Context) else Context()

    def check_column(self, name: str) -> None:
        if self.columns is None or name in self.columns:
            self.used_columns.append(name)
        elif (value := model_value(name)) is None:
            raise unknown("column", name, self.columns)
        elif value[1] in self.models:
            self.used_models.append(value[1])
        elif self.models:
            raise unknown("model", value[1], self.models)
        else:
            raise SpecError(
                f"{name} needs the model '{value[1]}', and there is none here. It can stand in a "
                f"study's models and tests; in Python, pass `inputs={{'{value[1]}': result}}`."
            )


class InvalidSpec(SpecError):
    """Faults in a spec, each with the keys that lead to it."""

    def __init__(self, faults: Sequence[tuple[Location, str]]) -> None:
        self.faults = list(faults)
        super().__init__("\n".join(self.lines()))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.faults,)

    def lines(self) -> Iterator[str]:
        for location, message in self.faults:
            yield f"{'.'.join(map(str, location))}: {message}" if location else message

    def under(self, *keys: str | int) -> InvalidSpec:
        return InvalidSpec([((*keys, *location), message) for location, message in self.faults])


class Fault(ValueError):
    """Raise this in a validator; `key` names the option at fault when a whole spec is checked."""

    def __init__(self, message: str, key: str | None = None) -> None:
        super().__init__(message)
        self.key = key


class Spec(BaseModel):
    """Frozen, with unknown keys refused and each field described by the string below it."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        use_attribute_docstrings=True,
        allow_inf_nan=False,
        defer_build=True,
    )

    @classmethod
    def parse(cls, values: Any, context: Context | None = None) -> Self:
        """Validate `values`, or raise `InvalidSpec`."""
        try:
            return cls.model_validate(values, context=context)
        except ValidationError as error:
            raise InvalidSpec(_explain(error, values)) from None

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        if isinstance(values, Mapping):
            known = [one.alias or name for name, one in cls.model_fields.items()]
            for key, value in values.items():
                if key not in known:
                    raise Fault(_unknown_key(str(key), value, known), str(key))
        return values

    def only_with(self, applies: bool, condition: str, *keys: str) -> None:
        """Refuse options that would be ignored: `keys` count only where `condition` applies."""
        for key in keys:
            default = type(self).model_fields[key].get_default(call_default_factory=True)
            if not applies and key in self.model_fields_set and getattr(self, key) != default:
                raise Fault(f"`{key}` applies only with {condition}. Remove it.", key)


def _unknown_key(key: str, value: object, known: Sequence[str]) -> str:
    if value is None and (")" in key or " " in key):
        return (
            f"Unknown key '{key}'. Inside {{...}} YAML cuts text at a comma: "
            "put the formula or expression in quotes."
        )
    return f"Unknown key '{key}'. {our_key(key, value, known) or suggestion(key, known)}"


def _explain(error: ValidationError, values: Any) -> list[tuple[Location, str]]:
    """One message for each place; the branches of a union each complain about the same one."""
    messages: dict[Location, list[str]] = {}
    for fault in error.errors(include_url=False):
        location = _keys(fault["loc"], values, missing=fault["type"] == "missing")
        cause = fault.get("ctx", {}).get("error")
        if isinstance(cause, Fault) and cause.key:
            location = (*location, cause.key)
        messages.setdefault(location, []).append(str(cause) if cause else _message(fault))
    return [(place, " ".join(dict.fromkeys(texts))) for place, texts in messages.items()]


def _keys(steps: Location, values: Any, missing: bool) -> Location:
    """Keep the steps that are keys of the input; pydantic adds the names of union branches."""
    keys: list[str | int] = []
    for step in steps:
        in_list = isinstance(values, list | tuple) and step in range(len(values))
        if in_list or (isinstance(values, Mapping) and step in values):
            keys.append(step)
            values = values[step]
    return (*keys, steps[-1]) if missing else tuple(keys)


def _message(fault: Mapping[str, Any]) -> str:
    given = f"{fault['input']!r:.80}"
    if fault["type"] == "missing":
        return "This key is required. Add it."
    if fault["type"] == "literal_error":
        expected = fault["ctx"]["expected"]
        choices = [one.strip("' ") for one in expected.replace(" or ", ", ").split(",")]
        nearest = suggestion(fault["input"], choices)
        hint = our_value(fault["input"], choices) or nearest * nearest.endswith("?")
        return f"Expected {expected}, not {given}. {hint}".rstrip()
    if fault["type"] in ("model_type", "dict_type"):
        return f"Expected keys with values, not {given}."
    if fault["type"] in ("list_type", "tuple_type"):
        return f"Expected a list such as [a, b], not {given}."
    return f"{fault['msg'].replace('Input should be', 'Expected')}, not {given}."


def as_fault(error: PanelkitError) -> Fault:
    """Let pydantic attach the key to one of our own errors."""
    return Fault(str(error))


@dataclass(frozen=True)
class File:
    """A file that a study names: where it is, and how the study wrote it."""

    path: Path
    written: str


def _input_file(value: object, info: ValidationInfo) -> File:
    if isinstance(value, File):
        return value
    if not isinstance(value, str | os.PathLike):
        raise Fault(f"Expected the path of a file, not {value!r:.80}.")
    context = Context.of(info)
    path = context.folder / value
    if not os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises on over-long names
        raise Fault(f"There is no file {path}. Paths are relative to the study file.")
    context.files.append(path)
    return File(path, os.fspath(value))


def _column(name: str, info: ValidationInfo) -> str:
    context = Context.of(info)
    name = matching_name(name, context.columns or ()) or name
    try:
        context.check_column(name)
    except SpecError as error:
        raise as_fault(error) from None
    return name


AS_TEXT = WithJsonSchema({"type": "string"})

# A file that is relative to the study and becomes an input of the job.
InputFile = Annotated[
    File, PlainValidator(_input_file), PlainSerializer(lambda file: file.written), AS_TEXT
]
# The name of a column, checked against the data before any job starts.
ColumnName = Annotated[str, AfterValidator(_column)]
