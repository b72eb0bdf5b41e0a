"""Time one fit in a process of its own: `python -m benchmarks.timing WORKLOAD FITTER ENTITIES`."""

import json
import os
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from statistics import median
from typing import Any

import pandas as pd

import panelkit
from benchmarks.workloads import FORMULA, TERMS, WORKLOADS

REPEATS = 5
# A fit returns the coefficient of x1 and its standard error.
Fit = Callable[[pd.DataFrame, dict[str, Any]], tuple[float, float]]


@dataclass(frozen=True)
class Timing:
    """`seconds` is the median after a first call. `allocated` is one call's peak, in bytes."""

    first: float
    seconds: float
    estimate: float
    std_error: float
    allocated: int = 0
    input_bytes: int = 0
    resident: int = 0


def _panelkit(frame: pd.DataFrame, spec: dict[str, Any]) -> tuple[float, float]:
    result = panelkit.fit(panelkit.Panel(frame, entity="id", time="t"), **spec)
    return result.estimate["x1"], result.std_error["x1"]


def _pyfixest(function: str) -> Fit:
    def fit(frame: pd.DataFrame, spec: dict[str, Any]) -> tuple[float, float]:
        import pyfixest

        result = getattr(pyfixest, function)(f"{FORMULA} | id + t", frame, vcov={"CRV1": "id"})
        return result.coef()["x1"], result.se()["x1"]

    return fit


def _linearmodels(frame: pd.DataFrame, spec: dict[str, Any]) -> tuple[float, float]:
    from linearmodels import RandomEffects

    indexed = frame.set_index(["id", "t"])
    result = RandomEffects(indexed["y"], indexed[TERMS].assign(constant=1.0)).fit()
    return result.params["x1"], result.std_errors["x1"]


FITS: dict[str, Fit] = {
    "panelkit": _panelkit,
    "feols": _pyfixest("feols"),
    "fepois": _pyfixest("fepois"),
    "RandomEffects": _linearmodels,
}


def run_measured(words: Sequence[str], extra: Mapping[str, str] | None = None) -> tuple[str, int]:
    """A command's output, and its peak resident memory in bytes."""
    environment = {**os.environ, "PYTHONWARNINGS": "ignore", **(extra or {})}
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True, env=environment) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{' '.join(words)} failed:\n{output[-2000:]}")
    return output, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def time_python(
    workload: str, fitter: str, entities: int, environment: Mapping[str, str] | None = None
) -> Timing:
    words = [sys.executable, "-m", "benchmarks.timing", workload, fitter, str(entities)]
    output, resident = run_measured(words, environment)
    return Timing(**{**json.loads(output.splitlines()[-1]), "resident": resident})


def _measure(name: str, fitter: str, entities: int) -> Timing:
    workload = WORKLOADS[name]
    frame = workload.data(entities)
    seconds = []
    for _ in range(1 + REPEATS):
        start = time.perf_counter()
        estimate, error = FITS[fitter](frame, workload.spec)
        seconds.append(time.perf_counter() - start)
    tracemalloc.start()
    if fitter == "panelkit":
        FITS[fitter](frame, workload.spec)
    allocated, size = tracemalloc.get_traced_memory()[1], int(frame.memory_usage().sum())
    return Timing(seconds[0], median(seconds[1:]), estimate, error, allocated, size)


if __name__ == "__main__":
    print(json.dumps(asdict(_measure(sys.argv[1], sys.argv[2], int(sys.argv[3])))))
