"""Waiting on a small study: one job, and a run with nothing to do."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

_STUDY = Path(__file__).parents[1] / "config" / "studies" / "grunfeld.yaml"
_REPEATS = 9


def _side_by_side(folder: Path, *commands: list[str]) -> list[float]:
    """Median seconds of Python commands, run in turn so that they share any disturbance."""
    seconds: list[list[float]] = [[] for _ in commands]
    for _ in range(_REPEATS):
        for words, own in zip(commands, seconds, strict=True):
            start = time.perf_counter()
            subprocess.run([sys.executable, *words], cwd=folder, check=True, capture_output=True)
            own.append(time.perf_counter() - start)
    return [median(own) for own in seconds]


def waiting_rows() -> Iterator[list[str]]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "Snakefile").write_text("rule all:\n    input: []\n")
        run = ["-m", "panelkit", "run", str(_STUDY)]
        subprocess.run([sys.executable, *run], cwd=folder, check=True, capture_output=True)
        ticket = "results/grunfeld/.work/tickets/models/fixed.json"
        job = ["-m", "panelkit.steps", "estimate", ticket, "fixed.json"]
        imports = ["-c", "import pandas, pyarrow.parquet, scipy.linalg, pydantic"]
        empty = ["-m", "snakemake", "--cores", "2"]
        for title, ours, baseline, other, limit in (
            ("a job that fits a small `within`", job, f"`{imports[1]}`", imports, 1.5),
            ("a run with nothing to do", run, "an empty Snakemake workflow", empty, 2),
        ):
            own, base = _side_by_side(folder, ours, other)
            yield [
                title,
                f"{own:.2f} s",
                baseline,
                f"{base:.2f} s",
                f"{own / base:.2f}x",
                f"{limit}x",
            ]
