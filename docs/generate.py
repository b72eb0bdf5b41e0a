"""Write the reference pages from the registry: `make docs`. A test checks them for drift."""

import inspect
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from panelkit.cli.reference import (
    EVIDENCE,
    families,
    family_title,
    method_page,
    options_table,
    table_row,
)
from panelkit.methods.declaration import AnyMethod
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


def _validation() -> str:
    levels = Counter[str](one.evidence.level for methods in families().values() for one in methods)
    totals = ([words, str(levels[level])] for level, words in EVIDENCE.items())
    blocks = [_VALIDATION, _table(["strongest check", "methods"], totals)]
    for family, methods in families().items():
        rows = (
            [_link(one, "methods/"), EVIDENCE[one.evidence.level], one.evidence.against]
            for one in methods
        )
        differences = [
            f"- `{method.name}`: {text}"
            for method in methods
            for text in method.evidence.differences
        ]
        blocks += [f"## {family_title(family)}", _table(["method", "checked by", "against"], rows)]
        blocks += ["Known differences:", "\n".join(differences)] if differences else []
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
        DOCS / "designs.md": _designs(),
    }


if __name__ == "__main__":
    for stale in (DOCS / "methods").glob("*.md"):
        stale.unlink()
    for path, text in pages().items():
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, encoding="utf-8")
