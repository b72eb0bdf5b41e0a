"""Where a study's files are in the output folder."""

from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Final

from panelkit.errors import SpecError

# Snakemake reads braces as wildcards, and cluster scripts mishandle the rest.
_UNSAFE = set("{}'\"`$\\")
WORK = ".work"
PAGE = "report.html"
PROVENANCE = "provenance.json"
DIAGNOSIS = "diagnosis.json"
# What every report writes. Its tables, figures and other formats depend on the results.
REPORT_FILES = (PAGE, "report.tex", "estimates.csv", "macros.tex", PROVENANCE)
SECTIONS: Final = ("models", "tests", "simulations")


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

    @property
    def work(self) -> Path:
        return self.path / WORK

    @property
    def plan(self) -> Path:
        return self.work / "plan.json"

    @property
    def origin(self) -> Path:
        """Says which study file these results belong to."""
        return self.work / "origin.json"

    @property
    def receipts(self) -> Path:
        return self.work / "receipts"

    @property
    def stages(self) -> Path:
        """Each running job writes in a folder of its own here."""
        return self.work / "running"

    @property
    def replaced(self) -> Path:
        """Outputs that someone edited are moved here, never deleted."""
        return self.work / "replaced"

    @property
    def logs(self) -> Path:
        return self.path / "logs"

    @property
    def report(self) -> Path:
        return self.path / PAGE

    @property
    def provenance(self) -> Path:
        return self.path / PROVENANCE

    @property
    def diagnosis(self) -> Path:
        return self.path / DIAGNOSIS

    def receipt(self, job: str) -> Path:
        return self.receipts / f"{job}.json"

    def log(self, job: str) -> Path:
        return self.logs / f"{job}.log"

    def result(self, job: str) -> Path:
        """For a job such as `models/fe`."""
        return self.path / f"{job}.json"


def stays_inside(name: object) -> bool:
    """Whether a path in a record, which may come from a stranger, is below the study's folder."""
    if not isinstance(name, str) or "\x00" in name:
        return False
    path = PureWindowsPath(name)  # which takes both kinds of slash, and drives
    return bool(path.parts) and not path.anchor and ".." not in path.parts


def is_public(name: str) -> bool:
    return not name.startswith(f"{WORK}/")
