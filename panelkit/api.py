"""The Python entry points."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from panelkit.data.panel import Panel
from panelkit.data.reading import read_table
from panelkit.errors import PanelkitError, SpecError
from panelkit.methods.job import Job
from panelkit.results import ModelResult, TestResult
from panelkit.spec import Context
from panelkit.study.document import Document, read_document
from panelkit.study.study import load_study
from panelkit.summaries import SimulationResult
from panelkit.transforms.pipeline import prepare_panel


@dataclass(frozen=True)
class StudyResults:
    """The results of a study, by name."""

    models: dict[str, ModelResult] = field(default_factory=dict)
    tests: dict[str, TestResult] = field(default_factory=dict)
    simulations: dict[str, SimulationResult] = field(default_factory=dict)


def fit(panel: Panel, method: str, **options: Any) -> ModelResult:
    """Fit one model. The options are those of the YAML."""
    result: ModelResult = _run(panel, "model", {"method": method, **options})
    return result


def run_test(panel: Panel, method: str, **options: Any) -> TestResult:
    """Run one test. `model` and `models` take fitted results."""
    result: TestResult = _run(panel, "test", {"method": method, **options})
    return result


def _run(panel: Panel, kind: str, entry: Mapping[str, Any]) -> Any:
    if not isinstance(panel, Panel):
        raise SpecError(
            f"Expected a Panel, not {type(panel).__name__}. "
            "Make one with panelkit.Panel(frame, entity=..., time=...)."
        )
    return Job.parse(entry, kind, Context(columns=panel.columns)).run(panel)


def evaluate(study: str | os.PathLike[str] | Mapping[str, Any]) -> StudyResults:
    """Run a study, given as a path or a mapping, in this process. No file is written."""
    document = Document(study) if isinstance(study, Mapping) else read_document(Path(study))
    loaded, results = load_study(document), StudyResults()
    source = loaded.outline.data
    if source is None:
        return results
    panel = prepare_panel(read_table(source), source, loaded.transforms)
    for section, kind in (("models", "model"), ("tests", "test")):
        for name, entry in getattr(loaded, section).items():
            context = Context(document.folder, panel.columns, results.models)
            try:
                result = Job.parse(entry.written, kind, context, name).run(panel)
            except PanelkitError as error:
                raise type(error)(f"{section}.{name}: {error}") from None
            getattr(results, section)[name] = result
    return results
