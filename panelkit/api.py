"""The Python entry points."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, PanelkitError, SpecError
from panelkit.guidance.advice import conclude
from panelkit.guidance.checks import DiagnoseSpec, plan_checks
from panelkit.methods.entries import Entry, in_order, parse_entries
from panelkit.methods.inputs import examined_models, run_with_inputs
from panelkit.results import ModelResult, TestResult
from panelkit.simulation.calibration import calibrated
from panelkit.simulation.replication import Origin
from panelkit.simulation.summary import simulate
from panelkit.spec import Context
from panelkit.study.document import Document, read_document
from panelkit.study.study import Study
from panelkit.summaries import Diagnosis, SimulationResult


@dataclass(frozen=True)
class StudyResults:
    """The results of a study by name, and its diagnosis if it has the key `diagnose`."""

    models: dict[str, ModelResult] = field(default_factory=dict)
    tests: dict[str, TestResult] = field(default_factory=dict)
    simulations: dict[str, SimulationResult] = field(default_factory=dict)
    diagnosis: Diagnosis | None = None


def fit(panel: Panel, method: str, **options: Any) -> ModelResult:
    """Fit one model. The options are those of the YAML.

    `panelkit.help()` lists the methods, and `panelkit.help("within")` all options of one.
    Most take these:

    formula        "y ~ x + log(z) + lag(y, 1:2) + C(region)"
    effects        "entity", "time", "twoway" or "none"
    absorb         further effects, as in ["sector", ["region", "year"]]
    time_dummies   True adds a dummy for each period
    where          the rows to use, as in "year >= 1990"
    weights        a column, with `weight_type` "analytic", "frequency" or "sampling"
    vcov           "classical", "robust", "cluster", "bootstrap", "jackknife", or a mapping such
                   as {"type": "cluster", "by": ["firm", "year"]}
    conventions    "stata" follows that program's choices
    calibrate      so many draws from the fit give each term's bias and coverage

    `inputs={"first": result}` gives a meaning to `residual(first)` and `fitted(first)`.
    """
    result: ModelResult = _run(panel, "model", {"method": method, **options})
    return result


def run_test(panel: Panel, method: str, **options: Any) -> TestResult:
    """Run one test. `model` and `models` take fitted results.

    `panelkit.help("hausman")` lists a test's options. `calibrate=999` simulates its p-value.
    """
    result: TestResult = _run(panel, "test", {"method": method, **options})
    return result


def diagnose(panel: Panel, formula: str, **options: Any) -> Diagnosis:
    """Run the specification tests that apply, and say which estimator they point to."""
    _require_panel(panel)
    context = Context(columns=panel.columns)
    checks = plan_checks(panel, DiagnoseSpec.parse({"formula": formula, **options}, context))
    models, tests = parse_entries(checks.models, checks.tests, context)
    found = _run_entries(models | tests, lambda name: panel, lambda name: True)
    return conclude(checks, *found)


def _require_panel(panel: object) -> None:
    if not isinstance(panel, Panel):
        raise SpecError(
            f"Expected a Panel, not {type(panel).__name__}. "
            "Make one with panelkit.Panel(frame, entity=..., time=...)."
        )


def _run(panel: Panel, kind: str, entry: Mapping[str, Any]) -> Any:
    _require_panel(panel)
    written = dict(entry)
    inputs = written.pop("inputs", {})
    if not isinstance(inputs, Mapping) or any(type(m) is not ModelResult for m in inputs.values()):
        raise SpecError("`inputs` takes fitted models by name, as in inputs={'first': result}.")
    parents = list(examined_models(written.values()))
    for model in (*parents, *inputs.values()):  # their own first steps need not be given again
        inputs = {**vars(model).get("_inputs", {}), **inputs}
    inputs = {name: replace(model, name=name) for name, model in inputs.items()}
    context = Context(columns=panel.columns, models=inputs)
    parsed = Entry.parse(written, kind, "", context)
    result = calibrated(parsed, panel, inputs, run_with_inputs(parsed.job, panel, inputs))
    # Models fitted here have no names, so a table finds this result's column by the objects.
    vars(result).update(_parents=parents, _inputs=inputs)
    return result


def evaluate(study: str | os.PathLike[str] | Mapping[str, Any]) -> StudyResults:
    """Run a study, given as a path or a mapping, in this process. No file is written."""
    if not isinstance(study, Mapping | str | os.PathLike):
        raise SpecError(f"A study is a path or a mapping, not {type(study).__name__}.")
    document = Document(study) if isinstance(study, Mapping) else read_document(Path(study))
    return evaluate_study(Study(document))


def evaluate_study(study: Study) -> StudyResults:
    panels = study.panels()
    results, failures = _run_entries(
        study.models | study.tests, lambda name: panels[study.dataset_of[name]], study.is_optional
    )
    origins = {name: Origin(panels[study.dataset_of[name]], results) for name in study.models}
    return StudyResults(
        models={name: results[name] for name in study.models if name in results},
        tests={name: results[name] for name in study.tests if name in results},
        simulations={name: simulate(one, origins) for name, one in study.simulations.items()},
        diagnosis=conclude(study.checks, results, failures) if study.checks else None,
    )


def _run_entries(
    entries: Mapping[str, Entry],
    panel_of: Callable[[str], Panel],
    is_optional: Callable[[str], bool],
) -> tuple[dict[str, Any], dict[str, str]]:
    """The results by name, and the cause for each optional job that could not be computed."""
    results: dict[str, Any] = {}
    failures: dict[str, str] = {}
    for name, entry in in_order(entries).items():
        panel = panel_of(name)
        try:
            for cause in (failures[model] for model in entry.models if model in failures):
                raise EstimationError(cause)
            results[name] = calibrated(entry, panel, results, entry.run(panel, results))
        except PanelkitError as error:
            if not is_optional(name):
                kind = SpecError if isinstance(error, SpecError) else type(error)
                raise kind(f"{entry.job.method.kind}s.{name}: {error}") from error.__cause__
            failures[name] = str(error)
    return results, failures
