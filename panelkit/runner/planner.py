"""Validate a study and cut it into tickets, one for each job.

A ticket holds the job's own slice of the study, the hashes of the outside files that it reads,
and the package version. It is rewritten only when that changes, and Snakemake then reruns the
job. Unlike `params`, this holds without Snakemake's own records, and keeps the user's paths away
from wildcards and the shell.
"""

import hashlib
import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from panelkit.data.bundled import dataset_credit
from panelkit.methods.entries import Entry
from panelkit.plain import plain
from panelkit.runner.folder import StudyFolder
from panelkit.runner.plan import Plan, file_hash, stamp
from panelkit.simulation.experiment import Experiment
from panelkit.simulation.replication import cell_values
from panelkit.storage import write_json, write_text
from panelkit.study.document import read_document
from panelkit.study.study import Study
from panelkit.version import __version__


class Planner:
    def __init__(self, path: Path, folder: StudyFolder) -> None:
        self.path, self.folder = path, folder
        # Each file is stamped before it is read, so an edit in between shows on the next run.
        self.stamps = {str(path.absolute()): stamp(path)} if path.is_file() else {}
        self.study = Study(read_document(path))
        self.hashes: dict[Path, str] = {}
        self.tickets: dict[str, dict[str, Any]] = {}
        self.needs: dict[str, list[Path]] = {}
        self.results: list[Path] = []
        self._add_data()
        for section, entries in (("models", self.study.models), ("tests", self.study.tests)):
            for name, entry in entries.items():
                self._add_entry(f"{section}/{name}", entry)
        for name, experiment in self.study.simulations.items():
            self._add_simulation(name, experiment)
        self._add_report()

    def save(self) -> Plan:
        folder = self.folder
        folder.plan.unlink(missing_ok=True)  # a kill among the tickets must not leave it standing
        write_json(folder.origin, {"study": str(self.path.absolute())})
        for job, ticket in self.tickets.items():
            path, text = folder.ticket(job), json.dumps(ticket)
            if not path.exists() or path.read_bytes() != text.encode():
                write_text(path, text)
        needs = {
            job: [path.relative_to(folder.path).as_posix() for path in paths]
            for job, paths in self.needs.items()
        }
        plan = Plan(folder.path.name, str(self.path.absolute()), __version__, self.stamps, needs)
        write_json(folder.plan, asdict(plan))
        return plan

    def _hashed(self, files: Iterable[Path]) -> list[str]:
        hashes = []
        for file in files:
            if file not in self.hashes:
                self.stamps.setdefault(str(file.absolute()), stamp(file))
                self.hashes[file] = file_hash(file)
            hashes.append(self.hashes[file])
        return hashes

    def _add(self, job: str, needs: Sequence[Path], files: Iterable[Path], **values: Any) -> None:
        self.tickets[job] = plain({"version": __version__, **values, "files": self._hashed(files)})
        self.needs[job] = list(needs)

    def _add_data(self) -> None:
        source = self.study.outline.data
        if source is not None:
            data, transforms = self.study.document.values["data"], self.study.outline.transforms
            self._add("ingest", [], [source.file], data=data)
            files = self.study.transform_files
            self._add("transform", [self.folder.table], files, data=data, transforms=transforms)
            self.results.append(self.folder.panel)

    def _add_entry(self, job: str, entry: Entry) -> None:
        models = [self.folder.result(f"models/{name}") for name in entry.models]
        rows = [path.with_suffix(".parquet") for path in models]
        self._add(
            job,
            [self.folder.panel, *models, *rows],
            entry.files,
            name=entry.job.name,
            entry=entry.written,
            models=entry.models,
            optional=self.study.is_optional(entry.job.name),
        )
        self.results.append(self.folder.result(job))

    def _add_simulation(self, name: str, experiment: Experiment) -> None:
        written = self.study.outline.simulations[name]
        shared = {
            key: getattr(experiment.spec, key)
            for key in ("design", "seed", "level", "models", "tests")
        }
        chunks = []
        for cell in experiment.cells:
            # A cell is named by all that decides its numbers, so adding cells reruns no others.
            simulation = {**shared, "grid": cell_values(cell)}
            identity = [__version__, simulation, self._hashed(experiment.files)]
            key = hashlib.sha256(json.dumps(plain(identity)).encode()).hexdigest()[:16]
            self._add(f"cells/{key}", [], [], simulation=simulation)
            chunks.append([self.folder.chunk(key, numbers) for numbers in experiment.chunks(cell)])
        job, names = f"simulations/{name}", [[path.name for path in paths] for paths in chunks]
        needs = [path for paths in chunks for path in paths]
        self._add(job, needs, [], simulation=written, chunks=names)
        self.results.append(self.folder.result(job))

    def _add_report(self) -> None:
        study, source = self.study, self.study.outline.data
        self._hashed([self.path, *study.report_files])
        described = ""
        if source is not None:
            described = dataset_credit(source.dataset) if source.dataset else source.file.name
        self._add(
            "report",
            self.results,
            [],
            title=study.outline.title or self.path.stem,
            report=study.outline.report,
            data_source=described,
            notes=study.document.notes,
            variables=study.variables,
            models=list(study.models),
            tests=list(study.tests),
            simulations=list(study.simulations),
            variations=study.variations,
            diagnose=study.outline.diagnose,
            hashes=[[file.name, digest] for file, digest in self.hashes.items()],
            seeds=study.seeds,
        )
