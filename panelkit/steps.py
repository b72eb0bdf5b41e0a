"""What each rule calls: `python -m panelkit.steps STEP TICKET OUTPUT`.

A step loads its inputs, calls one function and saves. Each imports only what it uses, since
starting up is most of a small job.
"""

from __future__ import annotations

import gc
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from panelkit.errors import EstimationError, PanelkitError
from panelkit.results import FORMAT
from panelkit.runner.folder import StudyFolder
from panelkit.runner.hooks import FAILURE_MARK
from panelkit.storage import read_json, read_result, write_json, write_result, write_text

if TYPE_CHECKING:
    from panelkit.data.panel import Panel
    from panelkit.summaries import Diagnosis


@dataclass(frozen=True)
class Task:
    """`origin` is the folder of the study file, to which its paths are relative."""

    ticket: dict[str, Any]
    folder: StudyFolder
    origin: Path
    output: Path


def ingest(task: Task) -> None:
    from panelkit.data.reading import read_table
    from panelkit.data.source import DataSource
    from panelkit.data.store import save_table
    from panelkit.spec import Context

    save_table(task.output, read_table(DataSource.parse(task.ticket["data"], Context(task.origin))))


def transform(task: Task) -> None:
    from panelkit.data.source import DataSource
    from panelkit.data.store import load_table, save_panel
    from panelkit.spec import Context
    from panelkit.transforms.pipeline import parse_transforms, prepare_panel

    table = load_table(task.folder.table)
    context = Context(task.origin, list(table.frame.columns))
    source = DataSource.parse(task.ticket["data"], Context(task.origin))
    transforms = parse_transforms(task.ticket["transforms"], source, context)
    save_panel(task.output, prepare_panel(table, source, transforms))


def run_entry(kind: str, task: Task) -> None:
    from panelkit.data.store import load_panel
    from panelkit.methods.job import Job
    from panelkit.spec import Context

    panel = load_panel(task.folder.panel)
    try:
        models, skipped = _results(task.folder, "models", task.ticket["models"])
        for cause in skipped.values():
            raise EstimationError(cause)
        context = Context(task.origin, panel.columns, models)
        job = Job.parse(task.ticket["entry"], kind, context, task.ticket["name"])
        write_result(task.output, job.run(panel))
    except PanelkitError as error:
        if not task.ticket["optional"]:
            raise
        write_json(task.output, {"format": FORMAT, "skipped": str(error)})
        if kind == "model":
            write_text(task.output.with_suffix(".parquet"), "")


def _results(
    folder: StudyFolder, section: str, names: list[str]
) -> tuple[dict[str, Any], dict[str, str]]:
    """The results by name, and the cause for each optional job that was skipped."""
    paths = {name: folder.result(f"{section}/{name}") for name in names}
    causes = {name: read_json(path).get("skipped") for name, path in paths.items()}
    results = {name: read_result(path) for name, path in paths.items() if not causes[name]}
    return results, {name: cause for name, cause in causes.items() if cause}


def simulate(task: Task) -> None:
    import json

    from panelkit.simulation.experiment import Experiment
    from panelkit.simulation.replication import replicate

    experiment = Experiment.parse(task.ticket["simulation"], task.origin)
    start, stop = map(int, task.output.stem.split("-")[1:])
    records = replicate(experiment, experiment.cells[0], range(start, stop))
    write_text(task.output, json.dumps(records, separators=(",", ":")))


def summarize(task: Task) -> None:
    from panelkit.simulation import summary
    from panelkit.simulation.experiment import Experiment

    by_cell = (
        [record for name in names for record in read_json(task.folder.work / "chunks" / name)]
        for names in task.ticket["chunks"]
    )
    result = summary.summarize(Experiment.parse(task.ticket["simulation"], task.origin), by_cell)
    write_text(task.output.with_suffix(".csv"), result.tidy().to_csv(index=False))
    write_json(task.output, result.to_dict())


def report(task: Task) -> None:
    from panelkit.data.store import load_panel
    from panelkit.reporting.content import ReportContent
    from panelkit.reporting.report import write_report
    from panelkit.runner.provenance import lasting_facts, provenance
    from panelkit.spec import Context
    from panelkit.study.report import ReportSettings
    from panelkit.summaries import SimulationResult

    ticket, folder = task.ticket, task.folder
    panel = load_panel(folder.panel) if ticket["data_source"] else None
    if panel is not None:
        panel.notes = (*ticket["notes"], *panel.notes)
    models, skipped_models = _results(folder, "models", ticket["models"])
    tests, skipped_tests = _results(folder, "tests", ticket["tests"])
    diagnoses = {}
    if panel is not None and ticket["diagnose"] is not None:
        diagnoses["diagnose"] = _diagnose(
            task, panel, models | tests, skipped_models | skipped_tests
        )
    record = provenance(ticket)
    context = Context(task.origin, panel.columns if panel else None, models)
    content = ReportContent(
        title=ticket["title"],
        settings=ReportSettings.parse(ticket["report"], context),
        panel=panel,
        data_source=ticket["data_source"],
        variables=ticket["variables"],
        models=models,
        tests=tests,
        simulations={
            name: SimulationResult.from_dict(read_json(folder.result(f"simulations/{name}")))
            for name in ticket["simulations"]
        },
        diagnoses=diagnoses,
        variations=ticket["variations"],
        provenance=lasting_facts(record),
    )
    write_json(folder.provenance, record)
    write_report(content, folder.path)


def _diagnose(
    task: Task, panel: Panel, results: dict[str, Any], skipped: dict[str, str]
) -> Diagnosis:
    from panelkit.guidance.advice import conclude
    from panelkit.guidance.checks import DiagnoseSpec, plan_checks

    checks = plan_checks(panel, DiagnoseSpec.parse(task.ticket["diagnose"]))
    diagnosis = conclude(checks, results, skipped)
    write_json(task.folder.diagnosis, diagnosis.to_dict())
    return diagnosis


STEPS: dict[str, Callable[[Task], None]] = {
    "ingest": ingest,
    "transform": transform,
    "estimate": partial(run_entry, "model"),
    "test": partial(run_entry, "test"),
    "simulate": simulate,
    "summarize": summarize,
    "report": report,
}


def main(step: str, ticket: str, output: str) -> int:
    """The log is standard error. A failure ends it with one marked sentence."""
    folder = StudyFolder.of_ticket(Path(ticket))
    print(f"{step}: {output}", file=sys.stderr)
    try:
        origin = Path(read_json(folder.origin)["study"]).parent
        STEPS[step](Task(read_json(Path(ticket)), folder, origin, Path(output)))
    except (PanelkitError, OSError) as error:
        print(f"{FAILURE_MARK}{error}", file=sys.stderr)
        return 1
    except Exception as error:
        traceback.print_exc()
        cause = f"This is a fault in panelkit ({error!r}). Please report it with the job's log."
        print(f"{FAILURE_MARK}{cause}", file=sys.stderr)
        return 1
    print("Done.", file=sys.stderr)
    return 0


if __name__ == "__main__":
    gc.set_threshold(100_000)  # imports make many objects and no garbage
    status = main(*sys.argv[1:])
    gc.freeze()  # spares the exit a last search of every imported module for garbage
    sys.exit(status)
