"""`python -m benchmarks.accuracy [METHOD]... [--draws R] [--seconds S] [--afresh]`

Adds draws to `docs/accuracy.json` until each method has R of them, or has had S seconds of
processor time in this run and at least 30 draws. A run that is stopped loses one method's draws.
"""

import argparse
import json
import tempfile
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any
from zlib import crc32

from benchmarks.accuracy.designs import DESIGNS, UNMEASURED, Design
from panelkit import PanelkitError
from panelkit.methods.registry import method_families

FIGURES = Path(__file__).parents[2] / "docs" / "accuracy.json"
_FEWEST = 30


def _fresh(design: Design) -> dict[str, Any]:
    """`design` is a fingerprint, by which counts are dropped when the design changes."""
    panel = design.draw(0)
    written = json.dumps(asdict(design), sort_keys=True)
    return {
        "measure": design.measure,
        "entities": panel.n_entities,
        "periods": int(panel.frame["t"].nunique()),
        "design": f"{crc32(written.encode()):08x}",
        **dict.fromkeys(("draws", "failures", "hits"), 0),
    }


def extended(design: Design, known: dict[str, Any], draws: int, seconds: float) -> dict[str, Any]:
    fresh, start = _fresh(design), time.process_time()
    counts = dict(known) if known.get("design") == fresh["design"] else fresh
    with tempfile.TemporaryDirectory() as folder:
        for number in range(counts["draws"], draws):
            if number >= _FEWEST and time.process_time() - start > seconds:
                break
            try:
                hit = design.hit(design.run(design.draw(number), Path(folder)))
            except PanelkitError:
                hit = None
            counts["draws"] += 1
            counts["failures"] += hit is None
            counts["hits"] += bool(hit)
    return counts


def _save(figures: dict[str, Any]) -> None:
    lines = [f"{json.dumps(name)}: {json.dumps(figures[name])}" for name in sorted(figures)]
    partial = FIGURES.with_suffix(".partial")
    partial.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
    partial.replace(FIGURES)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", metavar="METHOD")
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--seconds", type=float, default=2.0)
    parser.add_argument("--afresh", action="store_true", help="drop these methods' earlier draws")
    arguments = parser.parse_args()
    if unknown := set(arguments.methods) - set(DESIGNS):
        parser.error(f"there is no design for {', '.join(sorted(unknown))}")
    figures = json.loads(FIGURES.read_text(encoding="utf-8")) if FIGURES.exists() else {}
    figures |= {name: {"unmeasured": reason} for name, reason in UNMEASURED.items()}
    for name in arguments.methods or [name for name in method_families() if name in DESIGNS]:
        known = {} if arguments.afresh else figures.get(name, {})
        counts = figures[name] = extended(DESIGNS[name], known, arguments.draws, arguments.seconds)
        _save(figures)
        answers = counts["draws"] - counts["failures"]
        print(f"{name}: {counts['measure']} {counts['hits']} of {answers}", flush=True)


if __name__ == "__main__":
    main()
