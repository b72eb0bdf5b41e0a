"""Write the reference pages from the registry: `make docs`. A test checks them for drift."""

import inspect
import json
import math
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from panelkit.cli.reference import (
    EVIDENCE,
    families,
    family_title,
    method_page,
    options_table,
    table_row,
)
from panelkit.inference.options import CovarianceOptions
from panelkit.methods.declaration import AnyMethod
from panelkit.sample.options import WeightOptions
from panelkit.simulation.designs import DESIGNS

DOCS = Path(__file__).parent
_NOTICE = "<!-- Written by `make docs` from the code. Edit the code, not this page. -->"
_VALIDATION = """\
# Validation

What each method's numbers are checked against in the tests, and where they knowingly differ from
a source or a peer. `panelkit methods NAME` shows the same.

A package's figures were computed once and are stored in `tests/reference/cases`, each with its
source and version. They cover the options that those cases use; other options are checked by an
identity, a brute-force computation or a simulation. Stata itself was never run. A method that
rests only on a separate computation or a simulation has been checked against its formulas, not
against anyone else's software.

The last column is measured by `make accuracy`, on one simulated panel for each method that meets
its assumptions (`benchmarks/accuracy/designs.yaml`), of the stated entities × periods. Size is how
often the verdict rejects a true null at 5%, and coverage how often a 95% interval holds the truth.
Beside each are its Monte Carlo standard error and the number of draws. Other panels give other
figures: [`calibrate`](calibration.md) measures them on yours.
"""
_OPTIONS = """\
# Which method takes which option

[Weights, effects and standard errors](inference.md) explains the options, and
[after a fit](after-a-fit.md) and [calibration](calibration.md) the next columns. A method refuses
an option that it lacks, and says why. Some of its estimators may take fewer.

Weights *by entity* must be constant within entities. The first `vcov` is the default of the default
estimator. *Clusters* are the most items in `by` of an analytic covariance; the bootstraps and the
jackknife take one. *Stata* is the command that `conventions: stata` follows, and what that changes.
"""


def _page(*blocks: str) -> str:
    return "\n\n".join([_NOTICE, *(block.strip() for block in blocks if block)]) + "\n"


def _table(header: list[str], rows: Iterable[list[str]]) -> str:
    return "\n".join(table_row(*row) for row in [header, ["---"] * len(header), *rows])


def _link(method: AnyMethod, folder: str = "") -> str:
    return f"[`{method.name}`]({folder}{method.family}.md#{method.name})"


def _index() -> str:
    blocks = ["# Methods"]
    for family, methods in families().items():
        rows = ([_link(method), method.kind, method.title] for method in methods)
        blocks += [f"## {family_title(family)}", _table(["method", "kind", "what it is"], rows)]
    return _page(*blocks)


def _measured(counts: dict[str, Any] | None) -> str:
    if counts is None or "unmeasured" in counts:
        return counts["unmeasured"] if counts else "not measured"
    answers = counts["draws"] - counts["failures"]
    if not answers:
        return f"all {counts['draws']} draws failed"
    rate = counts["hits"] / answers
    # With two hits and two misses added, the error is not zero where the rate is 0 or 1.
    padded = (counts["hits"] + 2) / (answers + 4)
    error = math.sqrt(padded * (1 - padded) / (answers + 4))
    failed = f", and {counts['failures']} failed" if counts["failures"] else ""
    return (
        f"{counts['measure']} {rate:.1%} ± {100 * error:.1f} "
        f"({counts['entities']} × {counts['periods']}; {answers} draws{failed})"
    )


def _validation() -> str:
    figures = json.loads((DOCS / "accuracy.json").read_text(encoding="utf-8"))
    levels = Counter[str](one.evidence.level for methods in families().values() for one in methods)
    totals = ([words, str(levels[level])] for level, words in EVIDENCE.items())
    blocks = [_VALIDATION, _table(["strongest check", "methods"], totals)]
    for family, methods in families().items():
        rows = (
            [
                _link(one, "methods/"),
                EVIDENCE[one.evidence.level],
                one.evidence.against,
                _measured(figures.get(one.name)),
            ]
            for one in methods
        )
        differences = [
            f"- `{method.name}`: {text}"
            for method in methods
            for text in method.evidence.differences
        ]
        blocks += [
            f"## {family_title(family)}",
            _table(["method", "checked by", "against", "measured"], rows),
        ]
        blocks += ["Known differences:", "\n".join(differences)] if differences else []
    return _page(*blocks)


def _weights(method: AnyMethod) -> str:
    options = method.options
    if "weights" not in options.model_fields:
        return ""
    if not issubclass(options, WeightOptions):
        return "yes"
    if options.ties_entities is not WeightOptions.ties_entities:
        return "by row or entity"
    return "by entity" if options.weights_by_entity else "by row"


def _covariances(method: AnyMethod) -> list[str]:
    options = method.options
    if not issubclass(options, CovarianceOptions):
        return ["", ""]
    offered = options.offered_covariances()
    clusters = str(options.cluster_columns or "entities") if "cluster" in offered else ""
    return [", ".join(f"`{one}`" for one in offered if one != "none"), clusters]


def _option_row(method: AnyMethod) -> list[str]:
    """The cells of a model; a test has the first two and the last two."""
    return [
        _link(method, "methods/"),
        _weights(method),
        "yes" * ("absorb" in method.options.model_fields),
        *_covariances(method),
        "yes" * bool(method.response),
        "yes" * (not method.calibration_refusal),
        method.options.stata,
    ]


def _options() -> str:
    header = ["model", "`weights`", "`absorb`", "`vcov`", "clusters", "margins, predict"]
    blocks = [_OPTIONS]
    for family, methods in families().items():
        blocks.append(f"## {family_title(family)}")
        if models := [_option_row(one) for one in methods if one.kind == "model"]:
            blocks.append(_table([*header, "`calibrate`", "Stata"], models))
        if tests := [_option_row(one) for one in methods if one.kind == "test"]:
            rows = ([*row[:2], *row[-2:]] for row in tests)
            blocks.append(_table(["test", "`weights`", "`calibrate`", "Stata"], rows))
    return _page(*blocks)


def _designs() -> str:
    blocks = ["# Simulation designs", "The options are the keys of a simulation's `grid`."]
    for name, design in DESIGNS.items():
        blocks += [
            f"## {name}",
            design.summary,
            inspect.getdoc(design) or "",
            options_table(design),
        ]
        blocks.append(f"*Source:* {'; '.join(design.references)}.")
    return _page(*blocks)


def pages() -> dict[Path, str]:
    by_family = {
        DOCS / "methods" / f"{family}.md": _page(
            f"# {family_title(family)}", *map(method_page, methods)
        )
        for family, methods in families().items()
    }
    return by_family | {
        DOCS / "methods" / "README.md": _index(),
        DOCS / "validation.md": _validation(),
        DOCS / "options.md": _options(),
        DOCS / "designs.md": _designs(),
    }


if __name__ == "__main__":
    for stale in (DOCS / "methods").glob("*.md"):
        stale.unlink()
    for path, text in pages().items():
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, encoding="utf-8")
