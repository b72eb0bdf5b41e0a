"""What the jobs do. `python -m panelkit.steps` is a worker, which runs one step after another.

A step loads its inputs, calls one function and saves. Each imports only what it uses, so a worker
that fits models loads nothing that draws.
"""

from __future__ import annotations

import hashlib
import json
import sys
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from panelkit.errors import EstimationError, PanelkitError
from panelkit.results import FORMAT, ModelResult
from panelkit.runner.folder import DIAGNOSIS, PROVENANCE, SECTIONS
from panelkit.runner.serving import Request, serve
from panelkit.storage import read_json, read_result, write_json, write_result, write_text

if TYPE_CHECKING:
    from panelkit.data.panel import Panel
    from panelkit.methods.entries import Entry
    from panelkit.reporting.content import ReportContent
    from panelkit.summaries import Diagnosis

_FOR_MODELS = ("panelkit.data.store", "panelkit.methods.entries")
_FOR_REPORTS = (
    "matplotlib.figure",
    "matplotlib.backends.backend_pdf",
    "matplotlib.backends.backend_svg",
    "panelkit.reporting.report",
)


@dataclass(frozen=True)
class Task:
    """A step reads from the study's `folder` and writes only in `stage`, by the same paths.

    `origin` is the folder of the study file, to which its paths are relative. `inputs` has the
    hashes of what the job's needs wrote, and `failures` the cause for those that failed.
    """

    ticket: dict[str, Any]
    origin: Path
    folder: Path
    stage: Path
    output: Path
    inputs: dict[str, str]
    failures: dict[str, str]

    def results(self, section: str, names: list[str]) -> tuple[dict[str, Any], dict[str, str]]:
        """The results by name, and the cause for each job that failed or was skipped."""
        results, causes = {}, {}
        for name in names:
            path = self.folder / section / f"{name}.json"
            if cause := self.failures.get(f"{section}/{name}") or read_json(path).get("skipped"):
                causes[name] = cause
            else:
                results[name] = read_result(path)
        return results, causes


def ingest(task: Task) -> None:
    from panelkit.data.reading import FileKeys, read_table
    from panelkit.data.source import DataSource
    from panelkit.data.store import save_table
    from panelkit.spec import Context

    source = DataSource.parse(task.ticket["data"], Context(task.origin))
    save_table(task.output, read_table(source, FileKeys(*task.ticket["keys"])))


def transform(task: Task) -> None:
    from panelkit.data.store import load_table, save_panel
    from panelkit.transforms.dataset import Dataset

    data, transforms, table = (task.ticket[key] for key in ("data", "transforms", "table"))
    dataset = Dataset(data, transforms, task.origin, load_table(task.folder / table))
    save_panel(task.output, dataset.panel)


def _panel_and_models(task: Task) -> tuple[Panel, dict[str, ModelResult]]:
    from panelkit.data.store import load_panel

    models, skipped = task.results("models", task.ticket["models"])
    for cause in skipped.values():
        raise EstimationError(cause)
    return load_panel(task.folder / task.ticket["panel"], task.ticket["columns"]), models


def _entry_and_inputs(task: Task) -> tuple[Entry, Panel, dict[str, ModelResult]]:
    from panelkit.methods.entries import Entry
    from panelkit.spec import Context

    ticket, (panel, models) = task.ticket, _panel_and_models(task)
    context = Context(task.origin, panel.columns, models)
    return Entry.parse(ticket["entry"], ticket["kind"], ticket["name"], context), panel, models


def run_entry(task: Task) -> None:
    try:
        entry, panel, models = _entry_and_inputs(task)
        result = entry.run(panel, models)
        if entry.job.calibrate:
            from panelkit.simulation.calibration import calibrated

            result = calibrated(entry, panel, models, result)
        write_result(task.output, result)
    except PanelkitError as error:
        if not task.ticket["optional"]:
            raise
        write_json(task.output, {"format": FORMAT, "skipped": str(error)})


def run_uncalibrated(task: Task) -> None:
    entry, panel, models = _entry_and_inputs(task)
    write_result(task.output, entry.run(panel, models))


def calibrate(task: Task) -> None:
    from panelkit.simulation.calibration import draw_range

    usual = read_result(task.folder / task.ticket["usual"])
    piece = draw_range(*_entry_and_inputs(task), usual, range(*task.ticket["numbers"]))
    write_text(task.output, json.dumps(piece, separators=(",", ":")))


def merge_draws(task: Task) -> None:
    from panelkit.simulation.calibration import merged

    usual = read_result(task.folder / task.ticket["usual"])
    pieces = [read_json(task.folder / name) for name in task.ticket["pieces"]]
    write_result(task.output, merged(_entry_and_inputs(task)[0], usual, pieces))


def simulate(task: Task) -> None:
    from panelkit.simulation.experiment import Experiment
    from panelkit.simulation.replication import Origin, replicate

    origin = Origin(*_panel_and_models(task)) if "panel" in task.ticket else None
    sources = dict.fromkeys(origin.models, origin.panel.columns) if origin else {}
    experiment = Experiment.parse(task.ticket["simulation"], task.origin, sources)
    records = replicate(experiment, experiment.cells[0], range(*task.ticket["numbers"]), origin)
    write_text(task.output, json.dumps(records, separators=(",", ":")))


def summarize(task: Task) -> None:
    from panelkit.simulation import summary
    from panelkit.simulation.experiment import Experiment

    by_cell = (
        [record for name in names for record in read_json(task.folder / name)]
        for names in task.ticket["chunks"]
    )
    experiment = Experiment.parse(task.ticket["simulation"], task.origin, task.ticket["sources"])
    result = summary.summarize(experiment, by_cell)
    write_text(
        task.output.with_suffix(".csv"), result.tidy().to_csv(index=False, lineterminator="\n")
    )
    write_json(task.output, result.to_dict())


def report(task: Task) -> list[str]:
    """The result is the report's own warnings."""
    from panelkit.reporting.report import build_report
    from panelkit.runner.provenance import lasting_facts, provenance

    record = provenance(task.ticket)
    built = build_report(_report_content(task, lasting_facts(record)))
    for name, data in built.files.items():
        (task.stage / name).parent.mkdir(parents=True, exist_ok=True)
        (task.stage / name).write_bytes(data)
    written = {
        path.relative_to(task.stage).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in sorted(task.stage.rglob("*"))
        if path.is_file()
    }
    write_json(task.stage / PROVENANCE, {**record, "outputs": task.inputs | written})
    return built.warnings


def _report_content(task: Task, facts: dict[str, str]) -> ReportContent:
    from panelkit.data.store import load_panel
    from panelkit.reporting.content import Dataset, Failure, ReportContent
    from panelkit.spec import Context
    from panelkit.study.report import ReportSettings
    from panelkit.summaries import SimulationResult

    ticket = task.ticket
    datasets = {
        name: Dataset(
            load_panel(task.folder / one["panel"], one["columns"]),
            *(one[key] for key in ("source", "variables", "users")),
        )
        for name, one in ticket["datasets"].items()
        if one["panel"] in task.inputs
    }
    main = datasets.pop("", None)
    panel = main.panel if main else None
    if panel is not None:
        panel.notes = (*ticket["notes"], *panel.notes)
    models, absent_models = task.results("models", ticket["models"])
    tests, absent_tests = task.results("tests", ticket["tests"])
    diagnoses = {}
    if panel is not None and ticket["diagnose"] is not None:
        diagnoses["diagnose"] = _diagnose(task, panel, models | tests, absent_models | absent_tests)
    # The study was validated as a whole; here, some of its data and models may be missing.
    stand_ins = {name: ModelResult(name=name) for name in absent_models}
    context = Context(task.origin, None, models | stand_ins)
    failures = {
        name: Failure(section, cause, str(ticket["formulas"].get(name) or ""))
        for section in SECTIONS
        for name in ticket[section]
        if (cause := task.failures.get(f"{section}/{name}"))
    }
    return ReportContent(
        title=ticket["title"],
        settings=ReportSettings.parse(ticket["report"], context),
        panel=panel,
        data_source=main.source if main else "",
        variables=main.variables if main else (),
        models=models,
        tests=tests,
        simulations={
            name: SimulationResult.from_dict(read_json(task.folder / f"simulations/{name}.json"))
            for name in ticket["simulations"]
            if name not in failures
        },
        diagnoses=diagnoses,
        variations=ticket["variations"],
        provenance=facts,
        failures=failures,
        datasets=datasets,
    )


def _diagnose(
    task: Task, panel: Panel, results: dict[str, Any], skipped: dict[str, str]
) -> Diagnosis:
    from panelkit.guidance.advice import conclude
    from panelkit.guidance.checks import DiagnoseSpec, plan_checks

    checks = plan_checks(panel, DiagnoseSpec.parse(task.ticket["diagnose"]))
    diagnosis = conclude(checks, results, skipped)
    write_json(task.stage / DIAGNOSIS, diagnosis.to_dict())
    return diagnosis


STEPS: dict[str, Callable[[Task], list[str] | None]] = {
    step.__name__: step
    for step in (
        *(ingest, transform, run_entry, run_uncalibrated, calibrate, merge_draws),
        *(simulate, summarize, report),
    )
}


def answer(request: Request) -> Any:
    if request["step"] == "start":
        return [import_module(name).__name__ for name in _FOR_MODELS]
    if request["step"] == "plan":
        from panelkit.runner.planner import make_plan

        return make_plan(Path(request["study"])).to_dict()
    stage = Path(request["stage"])
    task = Task(
        ticket=request["ticket"],
        origin=Path(request["study"]).parent,
        folder=Path(request["folder"]),
        stage=stage,
        output=stage / request["outputs"][0],
        inputs=request["inputs"],
        failures=request["failures"],
    )
    return STEPS[request["step"]](task)


if __name__ == "__main__":
    serve(answer, (*_FOR_MODELS, *_FOR_REPORTS) if "preload" in sys.argv else ())
