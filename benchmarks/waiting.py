"""Waiting on small studies, reports included, beside an empty Snakemake workflow on 2 cores."""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from itertools import combinations, count
from pathlib import Path
from statistics import median
from typing import Any

_REPEATS = 5
_DATA = {"dataset": "produc", "entity": "state", "time": "year"}
_CONTROLS = ("log(pc)", "log(emp)", "unemp", "log(hwy)", "log(water)")
_SETS = [list(chosen) for size in range(1, 5) for chosen in combinations(_CONTROLS, size)]
_BASE = {"method": "within", "formula": "log(gsp) ~ log(pcap)", "vcov": "cluster"}
_THIRTY = {
    f"m{number}": {**_BASE, "formula": " + ".join([_BASE["formula"], *controls])}
    for number, controls in enumerate(_SETS, start=1)
}
# The model itself and 99 members.
_CHOICES = {
    "controls": _SETS[:11],
    "samples": [None, "year > 1972", "year < 1984"],
    "covariances": ["classical", "robust", "cluster"],
}


def _seconds(folder: Path, *words: str) -> float:
    start = time.perf_counter()
    command = [sys.executable, "-m", *words, "--cores", "2"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - start


def _run(folder: Path, models: dict[str, Any], *, afresh: bool = False) -> float:
    if afresh:
        shutil.rmtree(folder / "results", ignore_errors=True)
    (folder / "study.yaml").write_text(json.dumps({"data": _DATA, "models": models}))
    return _seconds(folder, "panelkit", "run", "study.yaml")


def waiting_rows() -> Iterator[list[str]]:
    with tempfile.TemporaryDirectory() as name:
        folder, years = Path(name), count(1970)
        (folder / "Snakefile").write_text("rule all:\n    input: []\n")

        def edited() -> float:
            return _run(folder, {**_THIRTY, "m1": {**_BASE, "where": f"year > {next(years)}"}})

        tasks: list[tuple[str, Callable[[], float], int]] = [
            ("30 small fixed-effects models", lambda: _run(folder, _THIRTY, afresh=True), 3),
            ("one of them edited", edited, 2),
            ("nothing to do", lambda: _seconds(folder, "panelkit", "run", "study.yaml"), 2),
            (
                "a `vary` of 100",
                lambda: _run(folder, {"m": {**_BASE, "vary": _CHOICES}}, afresh=True),
                4,
            ),
        ]
        for title, task, limit in tasks:
            # In turn, so that both share any disturbance.
            pairs = [(task(), _seconds(folder, "snakemake")) for _ in range(_REPEATS)]
            own, empty = map(median, zip(*pairs, strict=True))
            baseline = ["an empty Snakemake workflow", f"{empty:.2f} s"]
            yield [title, f"{own:.2f} s", *baseline, f"{own / empty:.2f}x", f"{limit}x"]
