"""`vary` on a model: cross controls, samples and covariances into a family of models."""

import math
import re
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple, Self

from pydantic import model_validator

from panelkit.spec import Fault, Spec

MAX_MEMBERS = 1000
_SPOKEN = {"<=": "le", ">=": "ge", "==": "eq", "!=": "ne", "<": "lt", ">": "gt"}


class Vary(Spec):
    """Each key is a list of choices, or a mapping from labels to choices."""

    controls: list[list[str] | str | None] | dict[str, list[str] | str | None] = []
    """Sets of terms to add to the formula; an empty one adds none."""
    samples: list[str | None] | dict[str, str | None] = []
    """Conditions to add to `where`; null keeps all rows."""
    covariances: list[Any] | dict[str, Any] = []
    """Values of `vcov`."""

    @model_validator(mode="after")
    def _has_a_sensible_size(self) -> Self:
        dimensions = self.dimensions()
        if not dimensions:
            raise Fault("Give at least one of `controls`, `samples` and `covariances`.")
        if math.prod(map(len, dimensions.values())) > MAX_MEMBERS:
            raise Fault(f"This is over the limit of {MAX_MEMBERS:,} models. Use fewer choices.")
        for dimension, choices in dimensions.items():
            slugs = {_slug(label).lower() for label in choices}
            if len(slugs) < len(getattr(self, dimension)):
                message = "Two choices would get the same name. Label them, as in {a: ..., b: ...}."
                raise Fault(message, dimension)
        return self

    def dimensions(self) -> dict[str, dict[str, Any]]:
        """The choices of each dimension in use, by label."""
        return {
            dimension: (
                choices
                if isinstance(choices, dict)
                else {_label(dimension, choice): choice for choice in choices}
            )
            for dimension, choices in self
            if choices
        }


class Member(NamedTuple):
    name: str
    written: dict[str, Any]
    labels: dict[str, str]


def members(name: str, base: Mapping[str, Any], vary: Vary) -> Iterator[Member]:
    """Names come from the labels, so a further choice leaves the other members' jobs alone."""
    dimensions = vary.dimensions()
    for labels in product(*dimensions.values()):
        chosen = dict(zip(dimensions, labels, strict=True))
        written = dict(base)
        for dimension, label in chosen.items():
            written |= _changes(base, dimension, dimensions[dimension][label])
        yield Member(".".join([name, *map(_slug, labels)]), written, chosen)


def _changes(base: Mapping[str, Any], dimension: str, choice: Any) -> dict[str, Any]:
    if not choice:
        return {}
    if dimension == "covariances":
        return {"vcov": choice}
    if dimension == "samples":
        return {"where": f"({base['where']}) and ({choice})" if base.get("where") else choice}
    return {"formula": f"{base.get('formula', '')} + {_label(dimension, choice)}"}


def _label(dimension: str, choice: Any) -> str:
    if not choice:
        return {"controls": "none", "samples": "all"}.get(dimension, "default")
    if isinstance(choice, Mapping):
        return " ".join(_label(dimension, value or "0") for value in choice.values())
    return " + ".join(map(str, choice)) if isinstance(choice, list) else str(choice)


def _slug(label: str) -> str:
    for sign, word in _SPOKEN.items():
        label = label.replace(sign, f" {word} ")
    return re.sub(r"\W+", "_", label).strip("_")[:40] or "_"
