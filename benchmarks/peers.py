"""Time the peers. Each times its own fit with the data already in memory."""

import math
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from statistics import median

from benchmarks.timing import REPEATS, Timing, megabytes, run_measured, time_python
from benchmarks.workloads import FORMULA, TERMS, WORKLOADS

HEADER = (
    "workload | panelkit | first call | memory | peer | its time | its memory | ratio | wanted | "
    "estimates differ by"
)
_PYTHON = {
    **dict.fromkeys(("feols", "fepois", "feols with LSMR", "fepois with LSMR"), "pyfixest"),
    "RandomEffects": "linearmodels",
}
_R = """\
suppressMessages(library({package}))
frame <- read.csv("{data}")
for (i in 0:{repeats}) {{
  seconds <- system.time({{ fit <- {call}; errors <- sqrt(diag({covariance})) }})[["elapsed"]]
  cat("timed", seconds, sprintf("%.12g", c(coef(fit)[["x1"]], errors[["x1"]])), "\\n")
}}
"""
_R_FITS = {
    "clogit": ("survival", f"clogit({FORMULA} + strata(id), frame)", "vcov(fit)"),
    "plm": (
        "plm",
        f"plm({FORMULA}, frame, index = c('id', 't'), model = 'random')",
        "vcov(fit)",
    ),
    **{
        name: (
            "fixest",
            f"{name}({FORMULA} | {{effects}}, frame, vcov = ~id, nthreads = 0)",
            "vcov(fit)",
        )
        for name in ("fixest::feols", "fixest::fepois")
    },
}
_GRETL = """\
open "{data}" --quiet
setobs id t --panel-vars
loop i = 0..{repeats}
  set stopwatch
  {call} --quiet
  printf "timed %g %.12g %.12g\\n", $stopwatch, $coeff(x1), $stderr(x1)
endloop
"""
_GRETL_FITS = {
    "dpanel": "dpanel 1 ; y const x1 x2 ; x1 GMM(x2,1,99) GMMlevel(x2,0,0) --system --two-step",
    "probit": f"probit y const {' '.join(TERMS)} --random-effects --quadpoints=32",
}


def package_of(peer: str) -> str:
    return _PYTHON.get(peer) or (_R_FITS[peer][0] if peer in _R_FITS else "gretl")


def is_installed(peer: str) -> bool:
    if peer in _PYTHON:
        return find_spec(_PYTHON[peer]) is not None
    if peer in _GRETL_FITS:
        return shutil.which("gretlcli") is not None
    words = ["Rscript", "-e", f"library({package_of(peer)})"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(words, capture_output=True).returncode
    )


@cache
def time_peer(peer: str, workload: str) -> Timing:
    if peer in _PYTHON:
        return time_python(workload, peer)
    with tempfile.TemporaryDirectory() as folder:
        data, script = Path(folder) / "data.csv", Path(folder) / "script.inp"
        WORKLOADS[workload].data(WORKLOADS[workload].entities).to_csv(data, index=False)
        script.write_text(_script(peer, data, WORKLOADS[workload].effects))
        command = ["Rscript"] if peer in _R_FITS else ["gretlcli", "--batch"]
        output, resident = run_measured([*command, str(script)])
    lines = [line.split()[1:] for line in output.splitlines() if line.startswith("timed ")]
    seconds = [float(line[0]) for line in lines]
    estimate, error = map(float, lines[-1][1:])
    return Timing(seconds[0], median(seconds[1:]), estimate, error, resident=resident)


def _script(peer: str, data: Path, effects: str) -> str:
    if peer in _GRETL_FITS:
        return _GRETL.format(data=data, repeats=REPEATS, call=_GRETL_FITS[peer])
    package, call, covariance = _R_FITS[peer]
    call = call.format(effects=effects)
    return _R.format(package=package, data=data, repeats=REPEATS, call=call, covariance=covariance)


def peer_rows(names: Sequence[str], checkout: Path | None = None) -> Iterator[list[str]]:
    """A row for each workload and peer, and for any other `checkout` of panelkit."""
    for name in names:
        workload, ours = WORKLOADS[name], time_python(name, "panelkit")
        with tempfile.TemporaryDirectory() as empty:
            cold = time_python(name, "panelkit", {"NUMBA_CACHE_DIR": empty})
        own = [name, f"{ours.seconds:.3f} s", f"{cold.first:.1f} s", megabytes(ours.resident)]
        for peer, wanted in workload.peers.items():
            shared = name if workload.tolerance else "conditional_logit"
            theirs = time_peer(peer, shared) if is_installed(peer) else None
            title = f"{package_of(peer)} `{peer}`"
            yield [*own, title, *_against(name, ours, theirs, workload.tolerance, wanted)]
        if checkout is not None:
            other = time_python(name, "panelkit", checkout=checkout)
            yield [*own, "the other checkout", *_against(name, ours, other, 1e-6, None)]


def _against(
    name: str, ours: Timing, theirs: Timing | None, tolerance: float | None, wanted: float | None
) -> list[str]:
    goal = f"{wanted}x" if wanted else ""
    if theirs is None or math.isnan(theirs.seconds):
        return ["not installed" if theirs is None else "refused", "", "", goal, ""]
    gap = abs(ours.estimate / theirs.estimate - 1)
    if tolerance and gap > tolerance:
        sys.exit(f"{name}: panelkit gives {ours.estimate} and its peer {theirs.estimate}.")
    ratio = f"**{theirs.seconds / ours.seconds:.1f}x**"
    agreement = f"{gap:.0e}" if tolerance else "baseline only"
    return [f"{theirs.seconds:.3f} s", megabytes(theirs.resident), ratio, goal, agreement]
