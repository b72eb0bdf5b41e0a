"""A whole study, validated before anything runs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal, Self

from pydantic import ValidationInfo, field_validator, model_validator

from panelkit.data.panel import Panel
from panelkit.data.source import DataSource
from panelkit.errors import DataError, PanelkitError, SpecError
from panelkit.guidance.checks import Checks, DiagnoseSpec, plan_checks
from panelkit.methods.entries import Entry, name_faults, parse_entries
from panelkit.simulation.experiment import Experiment
from panelkit.spec import Context, Fault, InvalidSpec, Spec
from panelkit.study.datasets import MAIN, assign_datasets, parse_dataset, with_other_dataset
from panelkit.study.document import Document
from panelkit.study.report import ReportSettings
from panelkit.study.vary import Vary, members
from panelkit.transforms.dataset import Dataset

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
    datasets: dict[str, Any] = {}
    """Further panels by name, each with the keys of `data` and its own `transforms`."""
    conventions: Literal["panelkit", "stata"] = "panelkit"
    """`stata` gives that option to every model and test that does not set its own."""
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

    @field_validator(
        "transforms", "datasets", "models", "tests", "simulations", "report", mode="before"
    )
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
        needs_data = not self.datasets and (self.models or self.tests or not self.simulations)
        if self.data is None and (needs_data or self.transforms or self.diagnose):
            raise Fault("A study needs `data`, unless it has only `simulations`. Add it.", "data")
        return self


class Study:
    """Building one validates everything, or raises an error with each fault's line.

    `models` and `tests` include those that `vary` and `diagnose` expand to. `datasets` has the
    study's own data under the name MAIN, and `dataset_of` names that of each model and test.
    """

    def __init__(self, document: Document) -> None:
        self.document = document
        self.datasets: dict[str, Dataset] = {}
        self.variations: dict[str, dict[str, dict[str, str]]] = {}
        self.checks: Checks | None = None
        with document.locating_faults():
            self.outline = Outline.parse(document.values, Context(document.folder))
            self._parse_datasets()
            self.document = document.with_comments_checked(self._context(None).columns or ())
            self.dataset_of = assign_datasets(
                self.outline.models, self.outline.tests, self.datasets
            )
            self.models, self.tests = self._parse_entries()
            self._add_variations()
            self.simulations = self._parse_simulations()
            self._add_checks()
            self._check_names()
            context = self._context(None, self.models)
            with _under("report"):
                self.report = ReportSettings.parse(self.outline.report, context)
                columns = {name: dataset.columns for name, dataset in self.datasets.items()}
                self.report.check_names(self.models, self.tests, columns)
                methods = {entry.job.method.name for entry in self.models.values()}
                self.report.check_exhibits([*self.models, *self.tests, *self.simulations, *methods])
            self.report_files = context.files

    @property
    def panel(self) -> Panel:
        if MAIN not in self.datasets:
            raise InvalidSpec([(("data",), "This study has no data. Add that section.")])
        return self.datasets[MAIN].panel

    def panels(self) -> dict[str, Panel]:
        """Every data set, prepared."""
        panels = {}
        for name, dataset in self.datasets.items():
            with _in_dataset(name):
                panels[name] = dataset.panel
        return panels

    @property
    def variables(self) -> list[str]:
        return self.variables_of(MAIN)

    def users_of(self, dataset: str) -> list[str]:
        """The models and tests on that data set."""
        return [name for name in (*self.models, *self.tests) if self.dataset_of[name] == dataset]

    def variables_of(self, dataset: str) -> list[str]:
        """The columns of that data set that models and tests name."""
        entries = {**self.models, **self.tests}
        named = (column for name in self.users_of(dataset) for column in entries[name].columns)
        return list(dict.fromkeys(named))

    @property
    def seeds(self) -> dict[str, int]:
        """The seed of each simulation, model and test that may draw random numbers."""
        seeds = {name: entry.job.seed for name, entry in {**self.models, **self.tests}.items()}
        seeds |= {name: experiment.spec.seed for name, experiment in self.simulations.items()}
        return {name: seed for name, seed in seeds.items() if seed is not None}

    def _context(self, dataset: str | None, models: Mapping[str, Entry] | None = None) -> Context:
        """The columns and `models` of one data set, or with None those of all."""
        chosen = [one for name, one in self.datasets.items() if dataset in (None, name)]
        columns = list(dict.fromkeys(column for one in chosen for column in one.columns))
        placeholders = {
            name: entry.job.placeholder()
            for name, entry in (models or {}).items()
            if dataset in (None, self.dataset_of[name])
        }
        return Context(self.document.folder, columns, placeholders)

    def _parse_datasets(self) -> None:
        outline, folder = self.outline, self.document.folder
        self._check_size(len(outline.datasets))
        sections = {"models": outline.models, "tests": outline.tests}
        if faults := [*name_faults({"datasets": outline.datasets}), *name_faults(sections)]:
            raise InvalidSpec(faults)
        if outline.data is not None:
            self.datasets[MAIN] = Dataset(self.document.values["data"], outline.transforms, folder)
        for name, written in outline.datasets.items():
            with _in_dataset(name):
                self.datasets[name] = parse_dataset(name, written, folder)

    def _parse_entries(self) -> tuple[dict[str, Entry], dict[str, Entry]]:
        outline = self.outline
        self._check_size(len(outline.models) + len(outline.tests))
        parsed: dict[str, Entry] = {}
        faults = []
        for dataset in self.datasets:
            models, tests = (
                {
                    name: self._with_conventions(_without(written, *own_keys))
                    for name, written in section.items()
                    if self.dataset_of[name] == dataset
                }
                for section, own_keys in (
                    (outline.models, ("data", "vary")),
                    (outline.tests, ("data",)),
                )
            )
            try:
                for entries in parse_entries(models, tests, self._context(dataset)):
                    parsed |= entries
            except InvalidSpec as error:
                faults += [
                    (at, with_other_dataset(text, self.datasets)) for at, text in error.faults
                ]
        if faults:
            raise InvalidSpec(faults)
        return {name: parsed[name] for name in outline.models}, {
            name: parsed[name] for name in outline.tests
        }

    def _with_conventions(self, written: Any) -> Any:
        """An entry, with the study's conventions unless it has its own."""
        if self.outline.conventions == "panelkit" or not isinstance(written, Mapping):
            return written
        return {**written, "conventions": written.get("conventions", self.outline.conventions)}

    def _simulation_with_conventions(self, written: Any) -> Any:
        if not isinstance(written, Mapping):
            return written
        sections = {
            key: {name: self._with_conventions(entry) for name, entry in written[key].items()}
            for key in ("models", "tests")
            if isinstance(written.get(key), Mapping)
        }
        return {**written, **sections}

    def _parse_simulations(self) -> dict[str, Experiment]:
        simulations = {}
        sources = {name: self.datasets[self.dataset_of[name]].columns for name in self.models}
        for name, written in self.outline.simulations.items():
            with _under("simulations", name):
                simulations[name] = Experiment.parse(
                    self._simulation_with_conventions(written), self.document.folder, sources
                )
            self._check_size(sum(len(one.cells) for one in simulations.values()))
        return simulations

    def _add_variations(self) -> None:
        for name, written in self.outline.models.items():
            if "vary" not in written:
                continue
            self.variations[name] = {}
            dataset = self.dataset_of[name]
            with _under("models", name, "vary"):
                for member in members(name, self.models[name].written, Vary.parse(written["vary"])):
                    self._add(self.models, "model", member.name, member.written, dataset)
                    self.variations[name][member.name] = member.labels

    def _add_checks(self) -> None:
        if self.outline.diagnose is None:
            return
        with _under("diagnose"):
            spec = DiagnoseSpec.parse(self.outline.diagnose, self._context(MAIN))
            self.checks = plan_checks(self.panel, spec)
            for name, written in self.checks.models.items():
                self._add(self.models, "model", name, written)
            for name, written in self.checks.tests.items():
                self._add(self.tests, "test", name, written)

    def _add(
        self, section: dict[str, Entry], kind: str, name: str, written: Any, dataset: str = MAIN
    ) -> None:
        if name in section:
            raise InvalidSpec([((), f"This makes a {kind} '{name}', which exists. Rename that.")])
        self._check_size(len(self.models) + len(self.tests) + 1)
        # A member of a family reads only models that were written, however many members there are.
        named = (
            self.models
            if kind == "test"
            else {one: self.models[one] for one in self.outline.models}
        )
        section[name] = Entry.parse(written, kind, name, self._context(dataset, named))
        self.dataset_of[name] = dataset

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


def _without(written: Any, *keys: str) -> Any:
    if not isinstance(written, Mapping):
        return written
    return {key: value for key, value in written.items() if key not in keys}


@contextmanager
def _in_dataset(name: str) -> Iterator[None]:
    """Name the data set in a fault of its rows, which has no line in the study."""
    try:
        yield
    except InvalidSpec:
        raise
    except (DataError, SpecError) as error:
        if name == MAIN:
            raise
        kind = DataError if isinstance(error, DataError) else SpecError
        raise kind(f"datasets.{name}: {error}") from None


@contextmanager
def _under(*keys: str) -> Iterator[None]:
    try:
        yield
    except InvalidSpec as error:
        raise error.under(*keys) from None
    except PanelkitError as error:
        raise InvalidSpec([(keys, str(error))]) from None
