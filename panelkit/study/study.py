"""A whole study, validated before anything runs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import ValidationInfo, field_validator, model_validator

from panelkit.data.panel import Panel
from panelkit.data.reading import read_columns, read_table
from panelkit.data.source import DataSource
from panelkit.errors import PanelkitError
from panelkit.guidance.checks import Checks, DiagnoseSpec, plan_checks
from panelkit.methods.entries import Entry, name_faults, parse_entries
from panelkit.simulation.experiment import Experiment
from panelkit.spec import Context, Fault, InvalidSpec, Spec
from panelkit.study.document import Document
from panelkit.study.report import ReportSettings
from panelkit.study.vary import Vary, members
from panelkit.transforms.base import Transform
from panelkit.transforms.pipeline import parse_transforms, prepare_panel

MAX_JOBS = 10_000


class Outline(Spec):
    """The top level of a study."""

    version: Literal[1] = 1
    """The version of the study format."""
    title: str = ""
    """The report's title; by default the file's name."""
    data: DataSource | None = None
    """The data file and its keys."""
    transforms: list[Any] = []
    """Steps applied to the data, in order."""
    diagnose: Any = None
    """A formula for which to run the specification tests that apply."""
    models: dict[str, Any] = {}
    """Models by name."""
    tests: dict[str, Any] = {}
    """Tests by name."""
    simulations: dict[str, Any] = {}
    """Monte Carlo experiments by name."""
    report: dict[str, Any] = {}
    """What the report shows."""

    @field_validator("transforms", "models", "tests", "simulations", "report", mode="before")
    @classmethod
    def _empty_section(cls, value: Any, info: ValidationInfo) -> Any:
        return cls.model_fields[info.field_name or ""].default if value is None else value

    @field_validator("title", mode="before")
    @classmethod
    def _title_as_text(cls, value: Any) -> Any:
        return str(value) if isinstance(value, int | float) else value or ""

    @field_validator("version", mode="before")
    @classmethod
    def _quoted_version(cls, value: Any) -> Any:
        return 1 if value == "1" else value

    @model_validator(mode="after")
    def _has_data(self) -> Self:
        needs_data = self.transforms or self.models or self.tests or self.diagnose
        if self.data is None and (needs_data or not self.simulations):
            raise Fault("A study needs `data`, unless it has only `simulations`. Add it.", "data")
        return self


class Study:
    """Building one validates everything, or raises an error with each fault's line.

    `models` and `tests` include those that `vary` and `diagnose` expand to.
    """

    def __init__(self, document: Document) -> None:
        self.document = document
        self.columns: list[str] = []
        self.transforms: list[Transform] = []
        self.transform_files: list[Path] = []
        self.variations: dict[str, dict[str, dict[str, str]]] = {}
        self.checks: Checks | None = None
        with document.locating_faults():
            self.outline = Outline.parse(document.values, Context(document.folder))
            self._parse_transforms()
            self.models, self.tests = self._parse_entries()
            self.simulations = self._parse_simulations()
            self._add_variations()
            self._add_checks()
            self._check_names()
            context = self._context(self.models)
            with _under("report"):
                self.report = ReportSettings.parse(self.outline.report, context)
            self.report_files = context.files

    @cached_property
    def panel(self) -> Panel:
        source = self.outline.data
        if source is None:
            raise InvalidSpec([(("data",), "This study has no data. Add that section.")])
        return prepare_panel(read_table(source), source, self.transforms)

    @property
    def variables(self) -> list[str]:
        """The columns that models and tests name."""
        entries = {**self.models, **self.tests}.values()
        return list(dict.fromkeys(column for entry in entries for column in entry.columns))

    @property
    def seeds(self) -> dict[str, int]:
        """The seed of each simulation, model and test that may draw random numbers."""
        seeds = {name: entry.job.seed for name, entry in {**self.models, **self.tests}.items()}
        seeds |= {name: experiment.spec.seed for name, experiment in self.simulations.items()}
        return {name: seed for name, seed in seeds.items() if seed is not None}

    def _context(self, models: Mapping[str, Entry] | None = None) -> Context:
        placeholders = {name: entry.job.placeholder() for name, entry in (models or {}).items()}
        return Context(self.document.folder, self.columns, placeholders)

    def _parse_transforms(self) -> None:
        if self.outline.data is None:
            return
        with _under("data"):
            context = Context(self.document.folder, read_columns(self.outline.data))
        self.transforms = parse_transforms(self.outline.transforms, self.outline.data, context)
        self.columns, self.transform_files = list(context.columns or ()), context.files

    def _parse_entries(self) -> tuple[dict[str, Entry], dict[str, Entry]]:
        self._check_size(len(self.outline.models) + len(self.outline.tests))
        models = {name: _without_vary(written) for name, written in self.outline.models.items()}
        return parse_entries(models, self.outline.tests, self._context())

    def _parse_simulations(self) -> dict[str, Experiment]:
        simulations = {}
        for name, written in self.outline.simulations.items():
            with _under("simulations", name):
                simulations[name] = Experiment.parse(written, self.document.folder)
            self._check_size(sum(len(one.cells) for one in simulations.values()))
        return simulations

    def _add_variations(self) -> None:
        for name, written in self.outline.models.items():
            if "vary" not in written:
                continue
            self.variations[name] = {}
            with _under("models", name, "vary"):
                for member in members(name, self.models[name].written, Vary.parse(written["vary"])):
                    self._add(self.models, "model", member.name, member.written)
                    self.variations[name][member.name] = member.labels

    def _add_checks(self) -> None:
        if self.outline.diagnose is None:
            return
        with _under("diagnose"):
            spec = DiagnoseSpec.parse(self.outline.diagnose, self._context())
            self.checks = plan_checks(self.panel, spec)
            for name, written in self.checks.models.items():
                self._add(self.models, "model", name, written)
            for name, written in self.checks.tests.items():
                self._add(self.tests, "test", name, written)

    def _add(self, section: dict[str, Entry], kind: str, name: str, written: Any) -> None:
        if name in section:
            raise InvalidSpec([((), f"This makes a {kind} '{name}', which exists. Rename that.")])
        self._check_size(len(self.models) + len(self.tests) + 1)
        context = self._context(self.models if kind == "test" else None)
        section[name] = Entry.parse(written, kind, name, context)

    def _check_size(self, count: int) -> None:
        if count > MAX_JOBS:
            limit = f"{MAX_JOBS:,} models and tests, or cells"
            raise InvalidSpec([((), f"The study is over the limit of {limit}. Split it.")])

    def _check_names(self) -> None:
        names = {"models": list(self.models), "tests": list(self.tests)}
        if faults := list(name_faults(names | {"simulations": list(self.simulations)})):
            raise InvalidSpec(faults)

    def is_optional(self, name: str) -> bool:
        """A check of `diagnose` that cannot be computed counts as skipped, not as a failure."""
        return self.checks is not None and (name in self.checks.models or name in self.checks.tests)


def _without_vary(written: Any) -> Any:
    if not isinstance(written, Mapping):
        return written
    return {key: value for key, value in written.items() if key != "vary"}


@contextmanager
def _under(*keys: str) -> Iterator[None]:
    try:
        yield
    except InvalidSpec as error:
        raise error.under(*keys) from None
    except PanelkitError as error:
        raise InvalidSpec([(keys, str(error))]) from None
