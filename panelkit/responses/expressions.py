"""The variables inside a term, and terms evaluated with some variables set."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

from panelkit.sample.derivatives import operator_of, smooth_arguments
from panelkit.sample.evaluation import Evaluator
from panelkit.sample.model_values import ModelValue
from panelkit.sample.nodes import Call, Column, Node, Number, Operation, lagged, split_lag
from panelkit.sample.values import Categories, Values, as_categories

# Functions of their arguments in the same row that have steps and no slope.
_STEPS = ("floor", "ceil", "missing", "C", "ifelse", "group")


def is_variable(node: Node) -> bool:
    """A column, or what also depends on other rows, as a lag or a group's mean does."""
    if isinstance(node, Call):
        return node.function not in (*_STEPS, "diff") and not any(smooth_arguments(node))
    return isinstance(node, Column)


def in_variables(node: Node, *, differences: bool = True) -> Node:
    """`node` with its lags taken innermost: `lag(log(x), 1)` is `log(lag(x, 1))`.

    With `differences`, `diff(x)` becomes `x - lag(x, 1)`.
    """
    if differences and isinstance(node, Call) and node.function == "diff":
        inner, *rest = node.arguments
        distance = int(rest[0].value) if rest and isinstance(rest[0], Number) else 1
        return in_variables(Operation("-", (inner, lagged(inner, distance))))
    base, distance = split_lag(node)
    is_arithmetic = all(smooth_arguments(base)) and bool(base.children)
    if distance and (is_arithmetic or operator_of(base) == "diff"):
        moved = (lagged(one, distance) if any(one.columns()) else one for one in base.children)
        return in_variables(base.with_children(tuple(moved)), differences=differences)
    if is_variable(node):
        return node
    return node.with_children(
        tuple(in_variables(child, differences=differences) for child in node.children)
    )


def variables_in(node: Node, is_smooth: bool = True) -> Iterator[tuple[Node, bool]]:
    """Each variable, and whether `node` has a slope in it there."""
    if is_variable(node):
        yield node, is_smooth
        return
    is_difference = operator_of(node) == "diff"
    for child, has_slope in zip(node.children, smooth_arguments(node), strict=True):
        yield from variables_in(child, is_smooth and (has_slope or is_difference))


def contains(node: Node, part: Node) -> bool:
    """Whether `node` changes with `part`; a lag of it does not."""
    if node == part or is_variable(node):
        return node == part
    return any(contains(child, part) for child in node.children)


class Moved(Evaluator):
    """As `original`, except that the expressions in `settings` have the values given there."""

    def __init__(self, original: Evaluator, settings: Mapping[Node, Values]) -> None:
        super().__init__(original.layout.panel)
        self._original, self._settings = original, settings

    def _compute(self, node: Node) -> Values:
        if node in self._settings:
            return self._settings[node]
        if any(contains(node, part) for part in self._settings):
            return super()._compute(node)
        return self._original.values(node)

    def categories(self, node: Node) -> Categories:
        """A column's levels are read from the panel, which knows nothing of a setting."""
        if isinstance(node, Column) and node in self._settings:
            found = as_categories(self._settings[node])
            return found if isinstance(node, ModelValue) else self._labelled(node, found)
        return super().categories(node)

    def _labelled(self, node: Column, found: Categories) -> Categories:
        return replace(found, names=self.layout.value_labels(node.column))
