"""Exact derivatives of expressions, by the chain rule."""

from collections.abc import Callable
from typing import Any

import numpy as np

from panelkit.sample.nodes import Call, Node, Operation

# For each argument, the derivative by it as a function of all the arguments. At a kink it is the
# mean of the two sides.
_PARTIALS: dict[str, tuple[Callable[..., Any] | None, ...]] = {
    "+": (lambda a, b: 1.0, lambda a, b: 1.0),
    "-": (lambda a, b: 1.0, lambda a, b: -1.0),
    "*": (lambda a, b: b, lambda a, b: a),
    "/": (lambda a, b: 1 / b, lambda a, b: -a / b**2),
    "^": (lambda a, b: b * a ** (b - 1), lambda a, b: a**b * np.log(a)),
    "negative": (lambda a: -1.0,),
    "I": (lambda a: 1.0,),
    "log": (lambda a: 1 / a,),
    "log10": (lambda a: 1 / (a * np.log(10)),),
    "log1p": (lambda a: 1 / (1 + a),),
    "exp": (np.exp,),
    "sqrt": (lambda a: 0.5 / np.sqrt(a),),
    "abs": (np.sign,),
    "asinh": (lambda a: 1 / np.hypot(1, a),),
    "min": (lambda a, b: np.heaviside(b - a, 0.5), lambda a, b: np.heaviside(a - b, 0.5)),
    "max": (lambda a, b: np.heaviside(a - b, 0.5), lambda a, b: np.heaviside(b - a, 0.5)),
    "hinge": (lambda a, b: np.heaviside(a - b, 0.5), lambda a, b: -np.heaviside(a - b, 0.5)),
    "ifelse": (None, lambda test, a, b: test != 0, lambda test, a, b: test == 0),
}


def operator_of(node: Node) -> str:
    if isinstance(node, Call):
        return node.function
    return node.operator if isinstance(node, Operation) else ""


def smooth_arguments(node: Node) -> list[bool]:
    """For each child, whether `node` has a slope in it. A comparison or `floor` only has steps."""
    partials = _PARTIALS.get(operator_of(node), ())
    if not partials or (isinstance(node, Call) and node.is_by_group):
        return [False] * len(node.children)
    return [partial is not None for partial in partials]


def derivative(node: Node, value: Callable[[Node], Any], seed: Callable[[Node], Any]) -> Any:
    """The slope of `node`, or None if it has none.

    `value` evaluates any part, and `seed` gives the slope of a part that is moved directly and
    None for any other. Values and slopes may be arrays that broadcast.
    """
    if (total := seed(node)) is not None:
        return total
    for place, is_smooth in enumerate(smooth_arguments(node)):
        inner = derivative(node.children[place], value, seed) if is_smooth else None
        if inner is None:
            continue
        partial = _PARTIALS[operator_of(node)][place]
        assert partial is not None
        outer = partial(*map(value, node.children))
        # The branch that is not taken may be undefined.
        term = np.where(outer, inner, 0.0) if operator_of(node) == "ifelse" else outer * inner
        total = term if total is None else total + term
    return total
