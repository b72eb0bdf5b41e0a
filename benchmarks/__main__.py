"""Print the benchmarks as Markdown tables: every part, or those that are named."""

import argparse
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from benchmarks import (
    calibration,
    costs,
    instruments,
    margins,
    nonlinear,
    peers,
    preparation,
    scaling,
    treatment,
    waiting,
)
from benchmarks.workloads import WORKLOADS

_WAITING_HEADER = "task | time | baseline | its time | ratio | limit"


def _print_table(header: str, rows: Iterable[Sequence[str]]) -> None:
    print(f"| {header} |\n|{' --- |' * (header.count('|') + 1)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
    print(flush=True)


def _preparation() -> None:
    _print_table(preparation.HEADER, preparation.preparation_rows())
    _print_table(preparation.IDLE_HEADER, preparation.idle_rows())


def _parts(workloads: Sequence[str], checkout: Path | None) -> dict[str, Callable[[], object]]:
    return {
        "peers": lambda: _print_table(peers.HEADER, peers.peer_rows(workloads, checkout)),
        "scaling": lambda: _print_table(scaling.HEADER, scaling.scaling_rows(workloads)),
        "costs": lambda: _print_table(costs.HEADER, costs.cost_rows()),
        "waiting": lambda: _print_table(_WAITING_HEADER, waiting.waiting_rows()),
        "preparation": _preparation,
        "treatment": lambda: _print_table(treatment.HEADER, treatment.treatment_rows()),
        "margins": lambda: _print_table(margins.HEADER, margins.margins_rows()),
        "instruments": lambda: _print_table(instruments.HEADER, instruments.instrument_rows()),
        "nonlinear": lambda: _print_table(nonlinear.HEADER, nonlinear.nonlinear_rows()),
        "calibration": lambda: _print_table(calibration.HEADER, calibration.calibration_rows()),
        "reading": lambda: subprocess.run([sys.executable, "-m", "benchmarks.reading"], check=True),
    }


def main() -> None:
    known = list(_parts([], None))
    parser = argparse.ArgumentParser(
        "python -m benchmarks",
        description=__doc__,
        epilog=f"Parts: {', '.join(known)}. Workloads: {', '.join(WORKLOADS)}.",
    )
    parser.add_argument("names", nargs="*", help="parts, and workloads for peers and scaling")
    parser.add_argument(
        "--against", type=Path, help="another checkout of panelkit, as one more peer"
    )
    given = parser.parse_intermixed_args()
    if unknown := set(given.names) - {*known, *WORKLOADS}:
        parser.error(f"there is no part or workload {', '.join(sorted(unknown))}; see --help")
    if given.against and not (given.against / "panelkit" / "__init__.py").is_file():
        parser.error(f"{given.against} is not a checkout of panelkit")
    workloads = [name for name in given.names if name in WORKLOADS]
    usual = ["peers", "scaling"] if workloads else known
    parts = _parts(workloads or list(WORKLOADS), given.against and given.against.resolve())
    for name in [name for name in given.names if name in known] or usual:
        parts[name]()


main()
