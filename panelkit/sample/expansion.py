"""Expand ranges of lags and splines, and check what each function is given."""

import math
from itertools import product

from panelkit.errors import SpecError
from panelkit.sample.nodes import (
    Call,
    Items,
    Keyword,
    Node,
    Number,
    Operation,
    Text,
    differenced,
    lagged,
)

MAX_TERMS = 2000
MAX_LAG = 100_000


def check_count(count: int) -> None:
    if count > MAX_TERMS:
        raise SpecError(
            f"This expands to more than the limit of {MAX_TERMS:,} terms. "
            "Use fewer lags or interactions."
        )


def expand(node: Node) -> list[Node]:
    """The canonical expressions that `node` stands for: `lag(x, 0:1)` is `x` and `lag(x, 1)`."""
    if isinstance(node, Call):
        return _expand_call(node)
    if isinstance(node, Keyword):
        return [Keyword(node.word, values) for values in _combinations(node.values)]
    if isinstance(node, Items) or (isinstance(node, Operation) and node.operator == ":"):
        raise SpecError(
            f"'{node}' cannot stand here. A list follows `in`, and a range is a lag, "
            "as in lag(x, 1:3)."
        )
    if not isinstance(node, Operation):
        return [node]
    if node.operator in ("in", "not in"):
        left, choices = node.operands
        _literals(choices, "The list after `in`")
        return [Operation(node.operator, (one, choices)) for one in expand(left)]
    return [Operation(node.operator, operands) for operands in _combinations(node.operands)]


def _combinations(nodes: tuple[Node, ...]) -> list[tuple[Node, ...]]:
    choices = []
    for node in nodes:
        choices.append(expand(node))
        check_count(math.prod(map(len, choices)))
    return list(product(*choices))


def _expand_call(call: Call) -> list[Node]:
    if call.function not in ("lag", "lead", "diff", "spline", "C"):
        return [Call(call.function, arguments) for arguments in _combinations(call.arguments)]
    inner, *setting = call.arguments
    bases = expand(inner)
    if call.function == "C":
        _literals(Items(tuple(setting)), "The base level of C()")
        return [Call("C", (base, *setting)) for base in bases]
    if call.function == "spline":
        knots = _knots(setting[0])
        check_count(len(bases) * (len(knots) + 1))
        return [
            Call("hinge", (base, knot)) if knot else base
            for base in bases
            for knot in (None, *knots)
        ]
    distances = _distances(call.function, setting[0] if setting else Number(1))
    check_count(len(bases) * len(distances))
    if call.function == "diff":
        return [differenced(base, distance) for base in bases for distance in distances]
    sign = 1 if call.function == "lag" else -1
    return [lagged(base, sign * distance) for base in bases for distance in distances]


def _literals(node: Node, what: str) -> None:
    if not all(isinstance(item, Number | Text) for item in node.children):
        raise SpecError(f"{what} takes numbers or quoted text, not {node}.")


def _knots(node: Node) -> list[Number]:
    items = node.children if isinstance(node, Items) else (node,)
    knots = [item for item in items if isinstance(item, Number)]
    if len(knots) < len(items):
        raise SpecError(f"The knots are numbers, as in spline(age, [60, 70]), not {node}.")
    return sorted(knots, key=lambda knot: knot.value)


def _distances(function: str, node: Node) -> list[int]:
    if isinstance(node, Items):
        check_count(len(node.items))
        return [_distance(function, item) for item in node.items]
    if not (isinstance(node, Operation) and node.operator == ":"):
        return [_distance(function, node)]
    first, last = (_distance(function, end) for end in node.operands)
    if first > last:
        raise SpecError(f"The range {node} runs backwards. Write {last}:{first}.")
    check_count(last - first + 1)
    return list(range(first, last + 1))


def _distance(function: str, node: Node) -> int:
    least = 1 if function == "diff" else -MAX_LAG
    if isinstance(node, Number) and node.value % 1 == 0 and least <= node.value <= MAX_LAG:
        return int(node.value)
    raise SpecError(
        f"{function}() takes a whole number of periods from {least:,} to {MAX_LAG:,}, "
        f"or a range such as 1:3, not {node}."
    )
