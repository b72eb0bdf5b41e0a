"""Everything that a report shows."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from panelkit.data.panel import Panel
from panelkit.results import ModelResult, TestResult
from panelkit.study.report import ReportSettings
from panelkit.summaries import Diagnosis, SimulationResult


@dataclass(frozen=True)
class Failure:
    """Why a result is missing. `section` is the study's; a model's `formula` gives its outcome."""

    section: Literal["models", "tests", "simulations"]
    cause: str
    formula: str = ""

    def may_be_of(self, outcome: str) -> bool:
        """Whether this model would have stood beside those of the outcome."""
        own = re.sub(r"[\s`]", "", self.formula.partition("~")[0]).casefold()
        return not own or own == re.sub(r"[\s`]", "", outcome).casefold()


@dataclass(frozen=True)
class Dataset:
    """One of a study's further `datasets`, with the names of the models and tests that use it."""

    panel: Panel
    source: str = ""
    variables: Sequence[str] = ()
    users: Sequence[str] = ()


@dataclass(frozen=True)
class ReportContent:
    """Results are in the study's order.

    `variations` gives, for each model with `vary`, its members' names (keys of `models`) and
    each member's choice in every dimension. `variables` are the columns that the study uses.
    `provenance` holds labelled facts, such as hashes and versions, that a rerun does not change.
    Without a panel, `key_columns` may give each result's entity and time columns.
    With `failures`, the report is marked as incomplete and leaves out what needed them.
    """

    title: str
    settings: ReportSettings
    panel: Panel | None = None
    data_source: str = ""
    variables: Sequence[str] = ()
    models: Mapping[str, ModelResult] = field(default_factory=dict)
    tests: Mapping[str, TestResult] = field(default_factory=dict)
    simulations: Mapping[str, SimulationResult] = field(default_factory=dict)
    diagnoses: Mapping[str, Diagnosis] = field(default_factory=dict)
    variations: Mapping[str, Mapping[str, Mapping[str, str]]] = field(default_factory=dict)
    provenance: Mapping[str, str] = field(default_factory=dict)
    failures: Mapping[str, Failure] = field(default_factory=dict)
    datasets: Mapping[str, Dataset] = field(default_factory=dict)
    key_columns: Mapping[str, tuple[str, str]] = field(default_factory=dict)
