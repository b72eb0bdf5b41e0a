"""`python -m benchmarks [PART | WORKLOAD]...`, where `main` lists the parts."""

import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from functools import cache

from benchmarks import calibration, instruments, margins, nonlinear, preparation, treatment
from benchmarks.peers import is_installed, package_of, time_peer
from benchmarks.scaling import scaling_rows
from benchmarks.timing import Timing, megabytes, time_python
from benchmarks.waiting import waiting_rows
from benchmarks.workloads import WORKLOADS


def _print_table(header: str, rows: Iterable[Sequence[str]]) -> None:
    print(f"| {header} |\n|{' --- |' * (header.count('|') + 1)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
    print()


@cache
def _ours(name: str) -> Timing:
    return time_python(name, "panelkit")


def _cold_first_call(name: str) -> float:
    with tempfile.TemporaryDirectory() as empty:
        cold = time_python(name, "panelkit", {"NUMBA_CACHE_DIR": empty})
    return cold.first


def _peer_rows(names: Sequence[str]) -> Iterator[list[str]]:
    for name in names:
        workload, ours = WORKLOADS[name], _ours(name)
        own = [name, f"{ours.seconds:.3f} s", f"{_cold_first_call(name):.1f} s"]
        own.append(megabytes(ours.resident))
        for peer in [workload.peer, *(["plm"] if name == "random_effects" else [])]:
            wanted = f"{workload.wanted}x" if peer == workload.peer else ""
            yield [*own, f"{package_of(peer)} `{peer}`", *_against(name, peer, wanted)]


def _against(name: str, peer: str, wanted: str) -> list[str]:
    if not is_installed(peer):
        return ["not installed", "", "", wanted, ""]
    ours, tolerance = _ours(name), WORKLOADS[name].tolerance
    theirs = time_peer(peer, name if tolerance else "conditional_logit")
    gap = abs(ours.estimate / theirs.estimate - 1)
    if tolerance and gap > tolerance:
        sys.exit(f"{name}: panelkit gives {ours.estimate} and {peer} {theirs.estimate}.")
    ratio = f"**{theirs.seconds / ours.seconds:.1f}x**"
    agreement = f"{gap:.0e}" if tolerance else "baseline only"
    return [f"{theirs.seconds:.2f} s", megabytes(theirs.resident), ratio, wanted, agreement]


def main(words: Sequence[str]) -> None:
    names = [name for name in WORKLOADS if name in words] or list(WORKLOADS)
    parts = [word for word in words if word not in WORKLOADS] or [
        "peers",
        "scaling",
        "waiting",
        "preparation",
        "treatment",
        "margins",
        "nonlinear",
        "instruments",
        "calibration",
    ]
    if "peers" in parts:
        header = (
            "workload | panelkit | first call | memory | peer | its time | its memory | ratio | "
            "wanted | estimates differ by"
        )
        _print_table(header, _peer_rows(names))
    if "scaling" in parts:
        header = "ten times the entities | time | growth | allocated | growth | over the input"
        _print_table(header, scaling_rows(names))
    if "waiting" in parts:
        _print_table("task | time | baseline | its time | ratio | limit", waiting_rows())
    if "preparation" in parts:
        _print_table(preparation.HEADER, preparation.preparation_rows())
        _print_table(preparation.IDLE_HEADER, preparation.idle_rows())
    if "treatment" in parts:
        _print_table(treatment.HEADER, treatment.treatment_rows())
    if "margins" in parts:
        _print_table(margins.HEADER, margins.margins_rows())
    if "instruments" in parts:
        _print_table(instruments.HEADER, instruments.instrument_rows())
    if "nonlinear" in parts:
        _print_table(nonlinear.HEADER, nonlinear.nonlinear_rows())
    if "calibration" in parts:
        _print_table(calibration.HEADER, calibration.calibration_rows())


main(sys.argv[1:])
