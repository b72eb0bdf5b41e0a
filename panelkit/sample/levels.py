"""The levels of a category in a formula: which is the base, and which labels look like slips."""

import re
from collections.abc import Iterator

from panelkit.errors import DataError, suggestion
from panelkit.sample.nodes import Call, Node, Text
from panelkit.sample.values import Categories

# A number, perhaps with a unit or a footnote's mark: 12 kg, 1.5*, <5.
_AMOUNT = re.compile(r"\W{0,3}\d[\d.,]*\D{0,4}")


def label_doubts(name: str, labels: list[str], *, is_declared: bool) -> Iterator[str]:
    """Text that makes other dummies than its owner is likely to expect."""
    amounts = [label for label in labels if _AMOUNT.fullmatch(label)]
    if not is_declared and len(amounts) > max(len(labels) / 2, 4):
        yield (
            f"{name} holds text such as '{amounts[0]}', so each of its {len(labels):,} values got "
            f"a dummy. For one slope, store it as numbers; for categories, write C({name})."
        )
    spellings: dict[str, str] = {}
    for label in labels:
        if (first := spellings.setdefault(label.strip().casefold(), label)) != label:
            yield f"In {name}, '{first}' and '{label}' are two categories. Recode them if not."
            return


def base_level(factor: Node, found: Categories) -> tuple[Node, int]:
    """What is inside `C(x, base)`, and the level to leave out: by default the first."""
    if not (isinstance(factor, Call) and factor.function == "C"):
        return factor, 0
    inner, *chosen = factor.arguments
    if not chosen:
        return inner, 0
    base = chosen[0].value if isinstance(chosen[0], Text) else str(chosen[0])
    position = found.position(base)
    if position is None:
        hint = suggestion(base, found.labels)
        raise DataError(f"{inner.name} is never '{base}' in this sample. {hint}")
    return inner, position
