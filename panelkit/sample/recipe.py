"""A design's recipe: how to build its columns on other rows, as plain JSON.

A column is a product of factors, each an expression's value or the indicator of one of its levels.
Knots are part of the expressions. `design` notes what it builds while a job is `recording`.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from panelkit.data.panel import Layout
from panelkit.errors import SpecError
from panelkit.sample.nodes import Column, Node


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
    def of(cls, designs: Collection[Recorded], terms: Collection[str], layout: Layout) -> Recipe:
        """Where designs differ in their levels, the one that holds most of `terms` decides."""
        columns: dict[str, dict[str, str | None]] = {}
        levels: dict[str, list[str]] = {}
        wanted, spelled = set(terms), _Spelling(layout)
        for design in sorted(designs, key=lambda one: -len(wanted.intersection(one))):
            for name, factors in design.items():
                columns.setdefault(name, {spelled(one.node): one.level for one in factors})
                for factor in factors:
                    if factor.levels and spelled(factor.node) not in levels:
                        levels[spelled(factor.node)] = list(factor.levels)
        return cls(columns, levels, time=spelled(Column(layout.panel.time)))


class _Spelling:
    """Writes each column as it was first written, since `Age` and `age` are one variable."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._first: dict[str, Node] = {}
        self._texts: dict[Node, str] = {}

    def __call__(self, node: Node) -> str:
        if node not in self._texts:
            self._texts[node] = str(self._respelled(node))
        return self._texts[node]

    def _respelled(self, node: Node) -> Node:
        if not isinstance(node, Column):
            return node.with_children(tuple(map(self._respelled, node.children)))
        with suppress(SpecError):  # a method may have built its design on a panel of its own
            return self._first.setdefault(self._layout.name_of(node.column), node)
        return node
