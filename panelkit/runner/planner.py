"""Validate a study and cut it into jobs, each with a ticket: its own slice of the study.

Unlike Snakemake's `params`, tickets keep the user's text away from wildcards and the shell.
"""

import json
import math
import time
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from panelkit.errors import DataError
from panelkit.methods.entries import Entry, in_order
from panelkit.names import folded
from panelkit.plain import plain
from panelkit.runner.fingerprints import code_hash, digest, file_hash, stamp
from panelkit.runner.folder import DIAGNOSIS, REPORT_FILES, WORK
from panelkit.runner.plan import REPORT, Plan, PlannedJob
from panelkit.runner.portability import name_warnings
from panelkit.simulation.designs import Cell, Design, Fitted
from panelkit.simulation.experiment import Experiment
from panelkit.study.datasets import MAIN
from panelkit.study.document import read_document
from panelkit.study.study import Study
from panelkit.transforms.dataset import Dataset

# Up to these sizes a job takes seconds, unless it resamples.
_SMALL_FILE_BYTES = 20_000_000
_SMALL_CHUNK_ROWS = 1_000_000
# File systems round the time of a change down, by up to this many nanoseconds.
_CLOCK_SLACK = 20_000_000


def make_plan(path: Path) -> Plan:
    started, before = time.time_ns() - _CLOCK_SLACK, stamp(path)
    study = Study(read_document(path))
    planner = _Planner(study, path)
    if stamp(path) != before:
        raise DataError(f"{path} changed while it was being read. Run again.")
    sources = planner.sources
    if templates := study.report.templates:  # a further template in that folder counts too
        sources = sources | planner.hashed({file.parent for file in templates.files})
    settled = all(Path(source).stat().st_ctime_ns < started for source in sources)
    warnings = [*study.document.notes, *name_warnings(study, path)]
    return Plan(str(path.absolute()), code_hash(), sources, settled, warnings, planner.jobs)


class _Reading(NamedTuple):
    """A panel and some models, as a job's ticket names them and as its inputs."""

    ticket: dict[str, Any]
    needs: list[str]
    files: list[Path]
    small: bool


class _Planner:
    def __init__(self, study: Study, path: Path) -> None:
        self.study, self.path = study, path
        self.entries = in_order({**study.models, **study.tests})
        self.sources: dict[str, str] = {}
        self.jobs: dict[str, PlannedJob] = {}
        self.transforms: dict[str, PlannedJob] = {}
        for name, dataset in study.datasets.items():
            self._add_dataset(name, dataset)
        for entry in self.entries.values():
            self._add_entry(entry)
        for name, experiment in study.simulations.items():
            self._add_simulation(name, experiment)
        self._add_report()

    def hashed(self, files: Iterable[Path]) -> dict[str, str]:
        paths = [str(file.absolute()) for file in files]
        for path in paths:
            if not (hashed := self.sources.get(path) or file_hash(Path(path))):
                raise DataError(f"Cannot read {path}. Check that it exists and may be read.")
            self.sources[path] = hashed
        return {path: self.sources[path] for path in paths}

    def _add(
        self,
        name: str,
        step: str,
        ticket: dict[str, Any],
        outputs: list[str],
        *,
        needs: Sequence[str] = (),
        files: Iterable[Path] = (),
        small: bool = False,
        rule: str = "",
    ) -> PlannedJob:
        self.jobs[name] = PlannedJob(
            name, rule or step, step, plain(ticket), list(needs), self.hashed(files), outputs, small
        )
        return self.jobs[name]

    def _add_dataset(self, name: str, dataset: Dataset) -> None:
        own, file = f"/{name}" if name != MAIN else "", dataset.source.file
        table, small = f"{WORK}/tables{own}/table.parquet", file.stat().st_size < _SMALL_FILE_BYTES
        ticket = {"data": dataset.data, "keys": dataset.keys}
        self._add(f"ingest{own}", "ingest", ticket, [table], files=[file], small=small)
        self.transforms[name] = self._add(
            f"transform{own}",
            "transform",
            {"data": dataset.data, "transforms": dataset.transforms, "table": table},
            [f"data{own}/panel.parquet"],
            needs=[f"ingest{own}"],
            files=dataset.files,
            small=small,
        )

    def _reading(self, dataset: str, models: Iterable[str], *own: Entry) -> _Reading:
        """A job on a model may evaluate or refit it, so it reads what that model read, in turn."""
        names = list(models)
        for name in names:  # the list grows as it is read
            names += [other for other in self.entries[name].models if other not in names]
        entries, transform = [*own, *map(self.entries.__getitem__, names)], self.transforms[dataset]
        columns = sorted({column for entry in entries for column in entry.columns})
        return _Reading(
            {"panel": transform.outputs[0], "columns": columns, "models": names},
            [transform.name, *(f"models/{name}" for name in names)],
            [file for entry in entries for file in entry.files],
            transform.small,
        )

    def _add_entry(self, entry: Entry) -> None:
        name, kind, calibrate = entry.job.name, entry.job.method.kind, entry.job.calibrate
        reading = self._reading(self.study.dataset_of[name], entry.models, entry)
        ticket = {"kind": kind, "name": name, "entry": entry.written, **reading.ticket}
        ticket["optional"] = self.study.is_optional(name)
        chunks = calibrate.chunks(kind) if calibrate else []
        endings = [".json", ".parquet"] if kind == "model" else [".json"]
        job = f"{kind}s/{name}"
        add = partial(
            self._add, files=reading.files, rule="estimate" if kind == "model" else "test"
        )
        outputs = [job + ending for ending in endings]
        if len(chunks) <= 1:
            small = reading.small and entry.job.seed is None
            add(job, "run_entry", ticket, outputs, needs=reading.needs, small=small)
            return
        # Many draws are jobs of their own, between the entry's usual result and its final one.
        usual = f"uncalibrated/{name}"
        stored = [f"{WORK}/{usual}{ending}" for ending in endings]
        add(usual, "run_uncalibrated", ticket, stored, needs=reading.needs)
        ticket, needs = {**ticket, "usual": stored[0]}, [*reading.needs, usual]
        pieces = {f"chunks/{name}-{one.start}-{one.stop}": one for one in chunks}
        for piece, numbers in pieces.items():
            own = {**ticket, "numbers": [numbers.start, numbers.stop]}
            add(piece, "calibrate", own, [f"{WORK}/{piece}.json"], needs=needs, rule="simulate")
        ticket["pieces"] = [self.jobs[piece].outputs[0] for piece in pieces]
        needs += pieces
        add(job, "merge_draws", ticket, outputs, needs=needs, small=reading.small, rule="summarize")

    def _origin(self, cell: Cell, entries: Iterable[Entry]) -> _Reading:
        """The study's panel and model that a cell draws from, if it does."""
        if not isinstance(cell, Fitted):
            return _Reading({}, [], [], small=True)
        return self._reading(self.study.dataset_of[cell.model], [cell.model], *entries)

    def _add_simulation(self, name: str, experiment: Experiment) -> None:
        shared = {
            key: getattr(experiment.spec, key)
            for key in ("design", "seed", "level", "models", "tests")
        }
        entries = {**experiment.models, **experiment.tests}.values()
        resamples = any(entry.job.seed is not None for entry in entries)
        hashes = list(self.hashed(experiment.files).values())
        columns = sorted({column for entry in entries for column in entry.columns})
        sources = {cell.model: columns for cell in experiment.cells if isinstance(cell, Fitted)}
        by_cell: list[list[str]] = []
        for cell in experiment.cells:
            # A cell is named by all that decides its numbers, so adding cells reruns no others.
            simulation = plain({**shared, "grid": cell.settings})
            reading = self._origin(cell, entries)
            by_cell.append([])
            for numbers in experiment.chunks(cell):
                job = f"chunks/{digest([simulation, hashes])[:16]}-{numbers.start}-{numbers.stop}"
                rows = math.prod(cell.shape) if isinstance(cell, Design) else _SMALL_CHUNK_ROWS
                ticket = {"simulation": simulation, "numbers": [numbers.start, numbers.stop]}
                self._add(
                    job,
                    "simulate",
                    ticket | reading.ticket,
                    [f"{WORK}/{job}.json"],
                    needs=reading.needs,
                    files=[*experiment.files, *reading.files],
                    small=rows * len(numbers) * len(entries) < _SMALL_CHUNK_ROWS and not resamples,
                )
                by_cell[-1].append(job)
        job = f"simulations/{name}"
        ticket = {
            "simulation": {**self.study.outline.simulations[name], **shared},
            "sources": sources,
            "chunks": [[self.jobs[chunk].outputs[0] for chunk in chunks] for chunks in by_cell],
        }
        needs = [chunk for chunks in by_cell for chunk in chunks]
        self._add(job, "summarize", ticket, [f"{job}.json", f"{job}.csv"], needs=needs, small=True)

    def _report_columns(self, name: str) -> list[str] | None:
        """Those that results use or that `report` may mention. Without any, it describes all."""
        dataset, used = self.study.datasets[name], set(self.study.variables_of(name))
        if not set(map(folded, used)) - set(map(folded, dataset.source.key_columns)):
            return None
        text = folded(json.dumps(plain(self.study.outline.report), ensure_ascii=False))
        mentioned = (
            column
            for column in dataset.columns
            if folded(json.dumps(column, ensure_ascii=False)[1:-1]) in text
        )
        return sorted(used.union(mentioned))

    def _add_report(self) -> None:
        study = self.study
        self.hashed([self.path, *study.report_files])
        datasets = {
            name: {
                "panel": self.transforms[name].outputs[0],
                "columns": self._report_columns(name),
                "source": dataset.credit,
                "variables": study.variables_of(name),
                "users": study.users_of(name),
            }
            for name, dataset in study.datasets.items()
        }
        ticket = {
            "title": study.outline.title or self.path.stem,
            "report": study.outline.report,
            "datasets": datasets,
            "notes": study.document.notes,
            "models": list(study.models),
            "tests": list(study.tests),
            "simulations": list(study.simulations),
            "formulas": {name: one.written.get("formula") for name, one in self.entries.items()},
            "variations": study.variations,
            "diagnose": study.outline.diagnose,
            "hashes": [[Path(path).name, hashed] for path, hashed in self.sources.items()],
            "seeds": study.seeds,
        }
        public = [job for job in self.jobs.values() if not job.outputs[0].startswith(WORK)]
        self._add(
            REPORT,
            REPORT,
            ticket,
            [*REPORT_FILES, *([DIAGNOSIS] if study.checks else [])],
            needs=[job.name for job in public],
            files=study.report_files,
        )
