"""Time one fit in a process of its own: `python -m benchmarks.timing WORKLOAD FITTER`."""

import json
import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from statistics import median

import pandas as pd

import panelkit
from benchmarks.workloads import FORMULA, TERMS, WORKLOADS, Workload

REPEATS = 5
# Once the calls have taken this long, a second one is the last.
_ENOUGH_SECONDS = 10
# A child's peak starts at its parent's size, so a small process stands between.
_LAUNCHER = """\
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(f"\\n{resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss}")
"""
# The other checkout has benchmarks of its own, so it leaves the path once panelkit is imported.
_IN_CHECKOUT = """\
import runpy, sys
sys.path.insert(0, sys.argv.pop(1))
import panelkit
del sys.path[0]
runpy.run_module("benchmarks.timing", run_name="__main__")
"""
# A fit returns the coefficient of x1 and its standard error.
Fit = Callable[[pd.DataFrame, Workload], tuple[float, float]]


@dataclass(frozen=True)
class Timing:
    """`seconds` is the median after a first call. `resident` is the process's peak, in bytes."""

    first: float
    seconds: float
    estimate: float
    std_error: float
    resident: int = 0


def fit_panelkit(frame: pd.DataFrame, workload: Workload) -> tuple[float, float]:
    result = panelkit.fit(panelkit.Panel(frame, entity="id", time="t"), **workload.spec)
    return result.estimate["x1"], result.std_error["x1"]


def _pyfixest(function: str, *, with_lsmr: bool = False) -> Fit:
    def fit(frame: pd.DataFrame, workload: Workload) -> tuple[float, float]:
        import pyfixest

        formula = f"{FORMULA} | {workload.effects}"
        solver = {"demeaner": pyfixest.LsmrDemeaner()} if with_lsmr else {}
        result = getattr(pyfixest, function)(formula, frame, vcov={"CRV1": "id"}, **solver)
        return result.coef()["x1"], result.se()["x1"]

    return fit


def _linearmodels(frame: pd.DataFrame, workload: Workload) -> tuple[float, float]:
    from linearmodels import RandomEffects

    indexed = frame.set_index(["id", "t"])
    result = RandomEffects(indexed["y"], indexed[TERMS].assign(constant=1.0)).fit()
    return result.params["x1"], result.std_errors["x1"]


FITS: dict[str, Fit] = {
    "panelkit": fit_panelkit,
    "feols": _pyfixest("feols"),
    "fepois": _pyfixest("fepois"),
    "feols with LSMR": _pyfixest("feols", with_lsmr=True),
    "fepois with LSMR": _pyfixest("fepois", with_lsmr=True),
    "RandomEffects": _linearmodels,
}


def megabytes(size: int) -> str:
    return f"{size / 1e6:,.0f} MB"


def run_measured(words: Sequence[str], extra: Mapping[str, str] | None = None) -> tuple[str, int]:
    """A command's output, and its peak resident memory in bytes."""
    environment = {**os.environ, "PYTHONWARNINGS": "ignore", **(extra or {})}
    launcher = [sys.executable, "-c", _LAUNCHER, *words]
    done = subprocess.run(launcher, capture_output=True, text=True, env=environment)
    if done.returncode:
        raise RuntimeError(f"{' '.join(words)} failed:\n{(done.stdout + done.stderr)[-2000:]}")
    output, _, peak = done.stdout.rstrip().rpartition("\n")
    return output.rstrip(), int(peak) * (1 if sys.platform == "darwin" else 1024)


def time_python(
    workload: str,
    fitter: str,
    environment: Mapping[str, str] | None = None,
    checkout: Path | None = None,
) -> Timing:
    """With a `checkout`, it is that one's panelkit which is timed."""
    start = ["-m", "benchmarks.timing"] if checkout is None else ["-c", _IN_CHECKOUT, str(checkout)]
    words = [sys.executable, *start, workload, fitter]
    output, resident = run_measured(words, environment)
    return Timing(**{**json.loads(output.splitlines()[-1]), "resident": resident})


def _measure(name: str, fitter: str) -> Timing:
    workload = WORKLOADS[name]
    frame = workload.data(workload.entities)
    seconds: list[float] = []
    while len(seconds) < 2 or (len(seconds) <= REPEATS and sum(seconds) < _ENOUGH_SECONDS):
        start = time.perf_counter()
        try:
            estimate, error = FITS[fitter](frame, workload)
        except panelkit.SpecError:  # an older checkout lacks the option
            return Timing(math.nan, math.nan, math.nan, math.nan)
        seconds.append(time.perf_counter() - start)
    return Timing(seconds[0], median(seconds[1:]), estimate, error)


if __name__ == "__main__":
    print(json.dumps(asdict(_measure(sys.argv[1], sys.argv[2]))))
