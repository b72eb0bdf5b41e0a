"""A whole study, validated before anything runs."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import field_validator, model_validator

from panelkit.data.reading import read_columns
from panelkit.data.source import DataSource
from panelkit.methods.job import Job
from panelkit.results import ModelResult
from panelkit.spec import Context, Fault, InvalidSpec, Location, Spec
from panelkit.study.document import Document
from panelkit.study.report import ReportSettings
from panelkit.transforms.base import Transform
from panelkit.transforms.pipeline import parse_transforms

# Names become file names.
_NAME = re.compile(r"\w[\w.-]{0,99}")


class Outline(Spec):
    """The top level of a study."""

    version: Literal[1] = 1
    """The version of the study format."""
    title: str = ""
    """The report's title."""
    data: DataSource | None = None
    """The data file and its keys."""
    transforms: list[Any] = []
    """Steps applied to the data, in order."""
    models: dict[str, Any] = {}
    """Models by name."""
    tests: dict[str, Any] = {}
    """Tests by name."""
    report: dict[str, Any] = {}
    """What the report shows."""

    @field_validator("transforms", "models", "tests", "report", mode="before")
    @classmethod
    def _empty_section(cls, value: Any, info: Any) -> Any:
        return cls.model_fields[info.field_name].default if value is None else value

    @model_validator(mode="after")
    def _has_data(self) -> Self:
        if self.data is None and (self.transforms or self.models or self.tests):
            raise Fault("Models, tests and transforms need `data`. Add that section.", "data")
        return self


@dataclass(frozen=True)
class Entry:
    """A model or a test: as written, as a job, and the models and files that it reads."""

    written: Mapping[str, Any]
    job: Job
    models: list[str]
    files: list[Path]


@dataclass
class Study:
    document: Document
    outline: Outline
    transforms: list[Transform] = field(default_factory=list)
    models: dict[str, Entry] = field(default_factory=dict)
    tests: dict[str, Entry] = field(default_factory=dict)
    report: ReportSettings = field(default_factory=ReportSettings)


def load_study(
    document: Document, columns_of: Callable[[DataSource], Sequence[str]] = read_columns
) -> Study:
    """Validate everything, or raise one error that lists each fault with its line."""
    with document.locating_faults():
        context = Context(document.folder)
        study = Study(document, Outline.parse(document.values, context))
        outline = study.outline
        if outline.data is not None:
            context.columns = columns_of(outline.data)
            study.transforms = parse_transforms(outline.transforms, outline.data, context)
        faults = list(_name_faults({"models": outline.models, "tests": outline.tests}))
        placeholders: dict[str, ModelResult] = {}
        for section, kind in (("models", "model"), ("tests", "test")):
            for name, written in getattr(outline, section).items():
                own = Context(context.folder, context.columns, dict(placeholders))
                with _collecting(faults, section, name):
                    job = Job.parse(written, kind, own, name)
                    getattr(study, section)[name] = Entry(written, job, own.used_models, own.files)
                    if kind == "model":
                        placeholders[name] = job.placeholder()
            if faults:
                raise InvalidSpec(faults)
        return study


@contextmanager
def _collecting(faults: list[tuple[Location, str]], *keys: str) -> Iterator[None]:
    try:
        yield
    except InvalidSpec as error:
        faults += error.under(*keys).faults


def _name_faults(sections: Mapping[str, Mapping[str, Any]]) -> Iterator[tuple[Location, str]]:
    seen: dict[str, str] = {}
    for section, entries in sections.items():
        for name in entries:
            if not _NAME.fullmatch(name):
                yield (section, name), "A name has up to 100 letters, digits, _, - or dots."
            elif name.lower() in seen:
                yield (section, name), f"This name is taken by {seen[name.lower()]}. Rename one."
            seen[name.lower()] = f"{section}.{name}"
