"""A model's columns on some rows of a panel, as they are or with variables set."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from panelkit.errors import SpecError
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.responses.expressions import Moved, contains, in_variables
from panelkit.sample.derivatives import derivative
from panelkit.sample.evaluation import Evaluator
from panelkit.sample.formula import parse_expression
from panelkit.sample.model_values import ModelValue
from panelkit.sample.nodes import Node
from panelkit.sample.recipe import Factor, Recipe
from panelkit.sample.values import Categories, Values

# By row, or one number for all rows. Indicators stay masks, which take an eighth of the memory.
ColumnValues = Any
Columns = Mapping[str, Sequence[Factor]]


@dataclass(frozen=True)
class Added(ModelValue):
    """A term that a method added, such as `mean(x)`."""


@dataclass(frozen=True)
class Setting:
    """A variable's value in every row of the panel, and for a category the level's `label`."""

    values: Values
    label: str | None = None


def columns_of(recipe: Recipe, names: Iterable[str]) -> dict[str, list[Factor]]:
    """The factors of each column, as functions of variables."""
    nodes: dict[str, Node] = {}
    columns: dict[str, list[Factor]] = {}
    for name in names:
        if name in recipe.added:
            columns[name] = [Factor(Added(name))]
            continue
        if name not in recipe.columns:
            raise SpecError(
                f"The term '{name}' is the method's own making, and cannot be built on other "
                "rows. Use `combine` on the coefficients."
            )
        for text in recipe.columns[name].keys() - nodes.keys():
            nodes[text] = in_variables(parse_expression(text))
        columns[name] = [
            Factor(nodes[text], level, recipe.levels.get(text, ()) if level is not None else ())
            for text, level in recipe.columns[name].items()
        ]
    return columns


def product(values: Iterable[ColumnValues]) -> ColumnValues:
    factors = list(values)
    if any(np.ndim(one) == 0 and one == 0 for one in factors):
        return 0.0
    return reduce(np.multiply, factors) if factors else 1.0


class Scene:
    """Columns are built when they are first asked for. A scene with `settings` builds only those
    that they change, and takes the rest from its `parent`.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        rows: Integers,
        columns: Columns,
        parent: Scene | None = None,
        settings: Mapping[Node, Setting] | None = None,
    ) -> None:
        self.evaluator, self.rows, self.columns = evaluator, rows, columns
        self._parent, self._settings = parent, settings or {}
        self._labels: dict[Node, str | None] = {
            **(parent._labels if parent else {}),
            **{node: setting.label for node, setting in self._settings.items()},
        }
        self._built: dict[str, ColumnValues] = {}
        self._categories: dict[Node, tuple[Categories, dict[str, int]]] = {}

    def at(self, settings: Mapping[Node, Setting]) -> Scene:
        if not settings:
            return self
        moved = Moved(self.evaluator, {node: one.values for node, one in settings.items()})
        return Scene(moved, self.rows, self.columns, self, settings)

    def moved_by(self, variable: Node, among: Iterable[str]) -> list[str]:
        """The columns that change with `variable`."""
        moving = {node for node in self._nodes if contains(node, variable)}
        return [name for name in among if any(one.node in moving for one in self.columns[name])]

    @cached_property
    def _nodes(self) -> set[Node]:
        return {factor.node for factors in self.columns.values() for factor in factors}

    @cached_property
    def _changed(self) -> set[Node]:
        return {one for one in self._nodes if any(contains(one, part) for part in self._settings)}

    def column(self, name: str) -> ColumnValues:
        factors = self.columns[name]
        if self._parent and not any(one.node in self._changed for one in factors):
            return self._parent.column(name)
        if name not in self._built:
            self._built[name] = product(map(self._factor, factors))
        return self._built[name]

    def numbers(self, node: Node) -> Floats:
        values = self.evaluator.numbers(node)
        return values if len(values) == len(self.rows) else values[self.rows]

    def categories(self, node: Node) -> tuple[Categories, dict[str, int]]:
        """On these rows, with the code of each label."""
        if self._parent and node in self._nodes - self._changed:
            return self._parent.categories(node)
        if node not in self._categories:
            found = self.evaluator.categories(node).take(self.rows)
            codes = {label: code for code, label in enumerate(found.labels)}
            plain = {label: code for code, label in enumerate(replace(found, names={}).labels)}
            self._categories[node] = found, plain | codes
        return self._categories[node]

    def _factor(self, factor: Factor) -> ColumnValues:
        if factor.level is None:
            return self.numbers(factor.node)
        if (label := self._labels.get(factor.node)) is not None:
            return float(label == factor.level)
        found, codes = self.categories(factor.node)
        return found.codes == codes[factor.level] if factor.level in codes else 0.0

    def slope(self, name: str, variable: Node) -> ColumnValues:
        """The derivative of a column, by the product rule."""
        factors, total = self.columns[name], 0.0
        for place, factor in enumerate(factors):
            if factor.level is not None:
                continue
            own = derivative(
                factor.node, self.numbers, lambda one: 1.0 if one == variable else None
            )
            if own is not None:
                others = (self._factor(one) for at, one in enumerate(factors) if at != place)
                total = total + product([own, *others])
        return total

    def unseen(self, among: Iterable[str]) -> Iterator[tuple[Node, Mask, list[str]]]:
        """Each category with the rows that have none of the fit's levels, and the labels there."""
        factors = (one for name in among for one in self.columns[name] if one.level is not None)
        for node, seen in {one.node: one.levels for one in factors}.items():
            if self._labels.get(node) is not None:
                continue
            found, codes = self.categories(node)
            outside = ~np.isin(found.codes, [codes[label] for label in seen if label in codes])
            if outside.any():
                yield node, outside, found.take(np.flatnonzero(outside)).present().labels

    def is_complete(self, among: Sequence[str]) -> Mask:
        """The rows on which the columns have values."""
        complete = np.ones(len(self.rows), dtype=bool)
        for node in {one.node for name in among for one in self.columns[name] if one.level is None}:
            complete &= np.isfinite(self.numbers(node))
        for _, outside, _ in self.unseen(among):
            complete &= ~outside
        return complete

    def index(self, coefficients: Mapping[str, Any]) -> Floats:
        total = np.zeros(len(self.rows))
        for name, coefficient in coefficients.items():
            total += coefficient * self.column(name)
        return total
