"""The named models and tests of a study or a simulation, validated together."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any

from panelkit.data.panel import Panel
from panelkit.methods.inputs import run_with_inputs, with_their_inputs
from panelkit.methods.job import Job
from panelkit.results import ModelResult, TestResult
from panelkit.spec import Context, InvalidSpec, Location

# Names become file names.
_NAME = re.compile(r"\w[\w.-]*")
_LONGEST_NAME = 150
_LONGEST_CHAIN = 30


@dataclass(frozen=True)
class Entry:
    """A model or a test: as written, as a job, and the models, files and columns that it reads.

    `models` are those that it names, and those whose residuals or fitted values they use in turn.
    """

    written: Mapping[str, Any]
    job: Job
    models: list[str]
    files: list[Path]
    columns: list[str]

    @classmethod
    def parse(cls, written: Any, kind: str, name: str, context: Context) -> Entry:
        own = replace(context, files=[], used_models=[], used_columns=[])
        job = Job.parse(written, kind, own, name)
        models = with_their_inputs(own.used_models, context.models)
        return cls(written, job, models, own.files, own.used_columns)

    def run(self, panel: Panel, fitted: Mapping[str, ModelResult]) -> ModelResult | TestResult:
        """Run with the `fitted` models in place of those that stood in during validation."""
        if not self.models:
            result: ModelResult | TestResult = self.job.run(panel)
            return result
        models = {name: fitted[name] for name in self.models}
        return run_with_inputs(self.job_with(fitted), panel, models)

    def job_with(self, fitted: Mapping[str, ModelResult]) -> Job:
        def real(value: Any) -> Any:
            if isinstance(value, list | tuple):
                return type(value)(map(real, value))
            return fitted.get(value.name, value) if isinstance(value, ModelResult) else value

        job = self.job
        values = {key: real(getattr(job.options, key)) for key in job.options.model_fields_set}
        return replace(job, options=job.options.model_copy(update=values))


def in_order(entries: Mapping[str, Entry]) -> dict[str, Entry]:
    """The entries as they were written, except that each follows the models that it reads."""
    needs = {name: entry.models for name, entry in entries.items()}
    if not any(needs.values()):
        return dict(entries)
    order = TopologicalSorter(needs).static_order()
    depths: dict[str, int] = {}
    for name in order:
        depths[name] = 1 + max((depths[one] for one in needs.get(name, ())), default=0)
    return {name: entries[name] for name in sorted(entries, key=depths.__getitem__)}


def parse_entries(
    models: Mapping[str, Any], tests: Mapping[str, Any], context: Context
) -> tuple[dict[str, Entry], dict[str, Entry]]:
    """The models and the tests as they were written, or an error with the faults of each one."""
    faults = list(name_faults({"models": models, "tests": tests}))
    known = _Models(models, context)
    for name in models:
        with suppress(_FaultyInput):
            known.entry(name)
    faults += [fault for name in models for fault in known.faults.get(name, ())]
    parsed_tests = {}
    # A faulty model would only make its tests look faulty too.
    for name, written in {} if known.faults else tests.items():
        try:
            parsed_tests[name] = Entry.parse(written, "test", name, replace(context, models=known))
        except InvalidSpec as error:
            faults += error.under("tests", name).faults
    if faults:
        raise InvalidSpec(faults)
    return {name: known.entry(name) for name in models}, parsed_tests


class _FaultyInput(Exception):
    """A model that another one reads has faults, which are reported under its own name."""


class _Models(Mapping[str, ModelResult]):
    """Placeholders by name. A model is validated when it is first named, so order is free."""

    def __init__(self, written: Mapping[str, Any], context: Context) -> None:
        self._written, self._context = written, context
        self._entries: dict[str, Entry] = {}
        self._open: list[str] = []
        self.faults: dict[str, list[tuple[Location, str]]] = {}

    def entry(self, name: str) -> Entry:
        if name not in self._entries and name not in self.faults:
            self._parse(name)
        if name in self.faults:
            raise _FaultyInput
        return self._entries[name]

    def _parse(self, name: str) -> None:
        if name in self._open:
            circle = " reads ".join([*self._open[self._open.index(name) :], name])
            complaint = f"A model cannot depend on itself: {circle}. Break the circle."
            self.faults[name] = [(("models", name), complaint)]
            return
        if len(self._open) == _LONGEST_CHAIN:
            complaint = f"Over {_LONGEST_CHAIN} models wait for this one. Write it before them."
            self.faults[name] = [(("models", name), complaint)]
            return
        self._open.append(name)
        try:
            context = replace(self._context, models=self)
            self._entries[name] = Entry.parse(self._written[name], "model", name, context)
        except InvalidSpec as error:
            self.faults[name] = error.under("models", name).faults
        finally:
            self._open.pop()

    def __getitem__(self, name: str) -> ModelResult:
        if name not in self._written:
            raise KeyError(name)
        return self.entry(name).job.placeholder()

    def __contains__(self, name: object) -> bool:
        return name in self._written

    def __iter__(self) -> Iterator[str]:
        return iter(self._written)

    def __len__(self) -> int:
        return len(self._written)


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
