"""A design's recipe: how to build its columns on other rows, as plain JSON.

A column is a product of factors, each an expression's value or the indicator of one of its levels.
Knots are part of the expressions. `design` notes what it builds while a job is `recording`.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from panelkit.sample.nodes import Node


@dataclass(frozen=True)
class Factor:
    """The value of `node`, or with a `level` its indicator. `levels` are all that were seen."""

    node: Node
    level: str | None = None
    levels: Sequence[str] = ()


# The factors of each column of one design, by name.
Recorded = Mapping[str, Sequence[Factor]]
_RECORDED: ContextVar[dict[tuple[str, ...], Recorded] | None] = ContextVar("designs", default=None)


@contextmanager
def recording() -> Iterator[Collection[Recorded]]:
    """The distinct designs that are built inside the block."""
    designs: dict[tuple[str, ...], Recorded] = {}
    token = _RECORDED.set(designs)
    try:
        yield designs.values()
    finally:
        _RECORDED.reset(token)


def record(design: Recorded) -> None:
    if (designs := _RECORDED.get()) is not None:
        designs.setdefault(tuple(design), design)


@dataclass(frozen=True)
class Recipe:
    """`columns` gives each column's expressions, with a level or None, and `levels` each category's
    labels, the base first. `added` holds the rules of the terms that a method added, such as
    `mean(x)`, and `outcome_levels` the labels of a discrete outcome in their order. `time` is the
    expression whose levels are the periods.
    """

    columns: dict[str, dict[str, str | None]] = field(default_factory=dict)
    levels: dict[str, list[str]] = field(default_factory=dict)
    added: dict[str, dict[str, Any]] = field(default_factory=dict)
    outcome_levels: list[str] = field(default_factory=list)
    time: str = ""

    @classmethod
    def of(cls, designs: Collection[Recorded], terms: Collection[str], time: str) -> Recipe:
        """Where designs differ in their levels, the one that holds most of `terms` decides."""
        recipe, wanted = cls(time=time), set(terms)
        for design in sorted(designs, key=lambda one: -len(wanted.intersection(one))):
            for name, factors in design.items():
                recipe.columns.setdefault(name, {str(one.node): one.level for one in factors})
                for factor in factors:
                    if factor.levels and str(factor.node) not in recipe.levels:
                        recipe.levels[str(factor.node)] = list(factor.levels)
        return recipe
