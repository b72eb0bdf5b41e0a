"""Everything that a report shows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from panelkit.data.panel import Panel
from panelkit.results import ModelResult, TestResult
from panelkit.study.report import ReportSettings
from panelkit.summaries import Diagnosis, SimulationResult


@dataclass(frozen=True)
class ReportContent:
    """Results are in the study's order.

    `variations` gives, for each model with `vary`, its members' names (keys of `models`) and
    each member's choice in every dimension. `variables` are the columns that the study uses.
    `provenance` holds labelled facts, such as hashes and versions, that a rerun does not change.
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
