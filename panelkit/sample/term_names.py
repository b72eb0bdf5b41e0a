"""From the way a user spells a term to the names of its columns."""

import re
from collections.abc import Sequence

from panelkit.errors import SpecError
from panelkit.sample.formula import parse_terms
from panelkit.sample.nodes import Call, Node

# The level that ends a factor's name, as in `region[west]:age`.
LEVEL = re.compile(r"\[[^\[\]]*\](?=:|$)")
_OUTER_COLON = re.compile(r":(?![^(]*\))")


def canonical_names(text: str) -> list[str]:
    """The terms that `text` stands for, as models name them but without levels; none if unreadable.

    `lag(y)` is `lag(y, 1)`, `C(year)` is `year`, and `lag(y, 1:2)` is two terms.
    """
    try:
        terms = parse_terms(text)
    except SpecError:
        return []
    return [":".join(_uncoded(factor).name for factor in term.factors) for term in terms]


def _uncoded(factor: Node) -> Node:
    return factor.children[0] if isinstance(factor, Call) and factor.function == "C" else factor


def matching_terms(text: str, names: Sequence[str]) -> list[int]:
    """The column of that name, or else those of the one term that `text` spells."""
    if exact := [place for place, name in enumerate(names) if _plain(name) == _plain(text)]:
        return exact
    canonical = canonical_names(text)
    wanted = _factors(canonical[0] if len(canonical) == 1 else text)
    return [place for place, name in enumerate(names) if _factors(LEVEL.sub("", name)) == wanted]


def _factors(name: str) -> list[str]:
    return sorted(_OUTER_COLON.split(_plain(name)))


def _plain(name: str) -> str:
    return name.replace(" ", "").replace("`", "")
