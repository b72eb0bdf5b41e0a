"""Where a study's files are in the output folder. The rules use the same paths."""

from dataclasses import dataclass
from pathlib import Path

from panelkit.errors import SpecError

# Snakemake reads braces as wildcards, and cluster scripts mishandle the rest.
_UNSAFE = set("{}'\"`$\\")


@dataclass(frozen=True)
class StudyFolder:
    path: Path

    @classmethod
    def of(cls, study: Path, out: Path) -> "StudyFolder":
        name = study.stem
        if name.startswith((".", "-", "~")) or _UNSAFE & set(name) or not name.isprintable():
            raise SpecError(
                f"The study's file name '{study.name}' becomes a folder name, so it may not start "
                "with . - ~ or hold braces, quotes, $ or \\. Rename the file."
            )
        return cls(out / name)

    @classmethod
    def of_ticket(cls, ticket: Path) -> "StudyFolder":
        return cls(next(folder for folder in ticket.parents if folder.name == ".work").parent)

    @property
    def work(self) -> Path:
        return self.path / ".work"

    @property
    def plan(self) -> Path:
        return self.work / "plan.json"

    @property
    def origin(self) -> Path:
        """Says where the study file is. Tickets do not, so moving a project reruns nothing."""
        return self.work / "origin.json"

    @property
    def table(self) -> Path:
        return self.work / "table.parquet"

    @property
    def panel(self) -> Path:
        return self.path / "data" / "panel.parquet"

    @property
    def logs(self) -> Path:
        return self.path / "logs"

    @property
    def report(self) -> Path:
        return self.path / "report.html"

    @property
    def provenance(self) -> Path:
        return self.path / "provenance.json"

    @property
    def diagnosis(self) -> Path:
        return self.path / "diagnosis.json"

    def ticket(self, job: str) -> Path:
        return self.work / "tickets" / f"{job}.json"

    def result(self, job: str) -> Path:
        """For a job such as `models/fe`."""
        return self.path / f"{job}.json"

    def chunk(self, cell: str, numbers: range) -> Path:
        return self.work / "chunks" / f"{cell}-{numbers.start}-{numbers.stop}.json"
