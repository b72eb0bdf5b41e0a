"""The tree of an expression, and its one canonical spelling."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

NAME = r"[^\W\d][\w.]*"
RESERVED = frozenset({"and", "or", "not", "in", "true", "false", "True", "False"})
SHIFTS = ("lag", "lead", "diff")
# Group functions; `min` and `max` of two values are not.
IN_ORDER = ("first", "last", "cumsum")
GROUP_FUNCTIONS = ("mean", "sum", "count", "sd", "median", "min", "max", *IN_ORDER)
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
# How tightly each operator binds.
PRECEDENCE = {
    "or": 1,
    "and": 2,
    "not": 3,
    **dict.fromkeys((*COMPARISONS, "in", "not in"), 4),
    ":": 5,
    **dict.fromkeys("+-", 6),
    **dict.fromkeys(("*", "/", "//", "%"), 7),
    "negative": 8,
    "^": 9,
}


@dataclass(frozen=True)
class Node:
    """Part of an expression. `name` is what it is called as a term.

    `meaning` is the lag that a part turned out to be, such as `lag(y, 1)` for `y_lag1`. It changes
    neither the part's name nor its values.
    """

    meaning: Node | None = field(default=None, compare=False, repr=False, kw_only=True)

    @property
    def children(self) -> tuple[Node, ...]:
        return ()

    def with_children(self, children: tuple[Node, ...]) -> Node:
        """The same function or operator on other arguments."""
        held = (one.name for one in fields(self) if getattr(self, one.name) is self.children)
        changes: dict[str, Any] = {next(held): children} if children else {}
        return replace(self, **changes) if changes else self

    @property
    def name(self) -> str:
        return str(self)

    @cached_property
    def size(self) -> int:
        return 1 + sum(child.size for child in self.children)

    def columns(self) -> Iterator[str]:
        for child in self.children:
            yield from child.columns()

    def calls(self, *functions: str) -> bool:
        """Whether any of `functions` is used here, however deep."""
        own = isinstance(self, Call) and self.function in functions
        return own or any(child.calls(*functions) for child in self.children)


@dataclass(frozen=True)
class Number(Node):
    value: float

    def __str__(self) -> str:
        whole = float(self.value).is_integer() and abs(self.value) < 1e15
        return str(int(self.value)) if whole else repr(self.value)


@dataclass(frozen=True)
class Text(Node):
    value: str

    def __str__(self) -> str:
        return f"'{self.value}'" if '"' in self.value else f'"{self.value}"'


@dataclass(frozen=True)
class Column(Node):
    column: str

    def __str__(self) -> str:
        plain = re.fullmatch(NAME, self.column) and self.column not in RESERVED
        return self.column if plain else f"`{self.column}`"

    @property
    def name(self) -> str:
        return self.column

    def columns(self) -> Iterator[str]:
        yield self.column


@dataclass(frozen=True)
class Items(Node):
    items: tuple[Node, ...]

    @property
    def children(self) -> tuple[Node, ...]:
        return self.items

    def __str__(self) -> str:
        return f"[{', '.join(map(str, self.items))}]"


@dataclass(frozen=True)
class Keyword(Node):
    """`by=[industry, year]`, or `order=date`, after a function's other arguments."""

    word: str
    values: tuple[Node, ...]

    @property
    def children(self) -> tuple[Node, ...]:
        return self.values

    def __str__(self) -> str:
        return f"{self.word}={Items(self.values) if self.word == 'by' else self.values[0]}"


@dataclass(frozen=True)
class Call(Node):
    function: str
    arguments: tuple[Node, ...]

    @property
    def children(self) -> tuple[Node, ...]:
        return self.arguments

    @property
    def is_by_group(self) -> bool:
        is_pair = len(self.arguments) == 2 and not isinstance(self.arguments[1], Keyword)
        return self.function in GROUP_FUNCTIONS and not is_pair

    def keyword(self, word: str) -> tuple[Node, ...] | None:
        given = (one for one in self.arguments if isinstance(one, Keyword))
        return next((one.values for one in given if one.word == word), None)

    def __str__(self) -> str:
        return f"{self.function}({', '.join(map(str, self.arguments))})"


@dataclass(frozen=True)
class Operation(Node):
    """An operator with one operand (`not`, `negative`) or two."""

    operator: str
    operands: tuple[Node, ...]

    @property
    def children(self) -> tuple[Node, ...]:
        return self.operands

    def __str__(self) -> str:
        level = PRECEDENCE[self.operator]
        if len(self.operands) == 1:
            return ("not " if self.operator == "not" else "-") + _operand(self.operands[0], level)
        left = _operand(self.operands[0], level + (level in (4, 9)))
        right = _operand(self.operands[1], level + (self.operator != "^"))
        space = "" if self.operator in ("^", ":") else " "
        return f"{left}{space}{self.operator}{space}{right}"


def _operand(node: Node, level: int) -> str:
    loose = isinstance(node, Operation) and PRECEDENCE[node.operator] < level
    negative = isinstance(node, Number) and node.value < 0 and level > PRECEDENCE["negative"]
    return f"({node})" if loose or negative else str(node)


def split_lag(node: Node) -> tuple[Node, int]:
    """`lag(x, 2)` is (x, 2), `lead(x, 1)` is (x, -1), and anything else is (itself, 0)."""
    if isinstance(node, Call) and node.function in ("lag", "lead"):
        inner, distance = node.arguments
        if isinstance(distance, Number):
            base, further = split_lag(inner)
            return base, further + int(distance.value) * (1 if node.function == "lag" else -1)
    return node, 0


def lagged(node: Node, distance: int) -> Node:
    """`node`, `distance` periods earlier; lags of lags are merged."""
    base, present = split_lag(node)
    total = present + distance
    if total == 0:
        return base
    return Call("lag" if total > 0 else "lead", (base, Number(abs(total))))


def differenced(node: Node, distance: int = 1) -> Node:
    return Call("diff", (node,) if distance == 1 else (node, Number(distance)))
