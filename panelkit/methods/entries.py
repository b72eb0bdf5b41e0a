"""The named models and tests of a study or a simulation, validated together."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from panelkit.data.panel import Panel
from panelkit.methods.job import Job
from panelkit.results import ModelResult, TestResult
from panelkit.spec import Context, InvalidSpec, Location

# Names become file names.
_NAME = re.compile(r"\w[\w.-]*")
_LONGEST_NAME = 150


@dataclass(frozen=True)
class Entry:
    """A model or a test: as written, as a job, and the models, files and columns that it reads."""

    written: Mapping[str, Any]
    job: Job
    models: list[str]
    files: list[Path]
    columns: list[str]

    @classmethod
    def parse(cls, written: Any, kind: str, name: str, context: Context) -> Entry:
        own = Context(context.folder, context.columns, context.models)
        job = Job.parse(written, kind, own, name)
        return cls(written, job, list(dict.fromkeys(own.used_models)), own.files, own.used_columns)

    def run(self, panel: Panel, fitted: Mapping[str, ModelResult]) -> ModelResult | TestResult:
        """Run with the `fitted` models in place of those that stood in during validation."""

        def real(value: Any) -> Any:
            if isinstance(value, list | tuple):
                return type(value)(map(real, value))
            return fitted[value.name] if isinstance(value, ModelResult) else value

        job = self.job
        if self.models:
            values = {key: real(getattr(job.options, key)) for key in job.options.model_fields_set}
            job = replace(job, options=job.options.model_copy(update=values))
        result: ModelResult | TestResult = job.run(panel)
        return result


def parse_entries(
    models: Mapping[str, Any], tests: Mapping[str, Any], context: Context
) -> tuple[dict[str, Entry], dict[str, Entry]]:
    """The models and the tests, or an error with the faults of each one."""
    faults = list(name_faults({"models": models, "tests": tests}))
    parsed_models = _parse_section(models, "model", context, faults)
    # A faulty model would only make its tests look faulty too.
    if len(parsed_models) == len(models):
        placeholders = {name: entry.job.placeholder() for name, entry in parsed_models.items()}
        parsed_tests = _parse_section(tests, "test", replace(context, models=placeholders), faults)
    if faults:
        raise InvalidSpec(faults)
    return parsed_models, parsed_tests


def _parse_section(
    section: Mapping[str, Any], kind: str, context: Context, faults: list[tuple[Location, str]]
) -> dict[str, Entry]:
    parsed = {}
    for name, written in section.items():
        try:
            parsed[name] = Entry.parse(written, kind, name, context)
        except InvalidSpec as error:
            faults += error.under(f"{kind}s", name).faults
    return parsed


def name_faults(sections: Mapping[str, Iterable[str]]) -> Iterator[tuple[Location, str]]:
    """Names must suit files, and differ by more than case, which some file systems ignore."""
    seen: dict[str, str] = {}
    for section, names in sections.items():
        for name in names:
            if not _NAME.fullmatch(name) or len(name.encode()) > _LONGEST_NAME:
                rule = f"up to {_LONGEST_NAME} letters, digits, underscores, hyphens or dots"
                yield (section, name), f"A name has {rule}, and starts with a letter. Rename it."
            elif name.lower() in seen:
                yield (section, name), f"This name is taken by {seen[name.lower()]}. Rename one."
            seen[name.lower()] = f"{section}.{name}"
