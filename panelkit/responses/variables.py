"""The variables of a model, and how each can be moved."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from panelkit.errors import SpecError, listing, suggestion
from panelkit.names import label_text, matching_name
from panelkit.numerics.arrays import Floats
from panelkit.responses import effects
from panelkit.responses.expressions import contains, in_variables, is_variable, variables_in
from panelkit.responses.predictor import OFFSET, Predictor
from panelkit.responses.scene import Added, Setting
from panelkit.sample.comparisons import is_time
from panelkit.sample.formula import parse_expression
from panelkit.sample.grouping import taken
from panelkit.sample.nodes import Call, Column, Node
from panelkit.sample.recipe import Factor
from panelkit.sample.values import Categories

# A number that enters only by comparisons is a category if it has no more values than this.
_MOST_STEPS = 20
_SAMPLED_ROWS, _MOST_COMPARED = 2000, 25


@dataclass(frozen=True)
class Variable:
    """`labels` are a category's, the base first."""

    name: str
    node: Node
    kind: Literal["continuous", "binary", "category"]
    labels: tuple[str, ...] = ()


class Variables:
    """Those of one equation. Lags and group summaries are variables of their own."""

    def __init__(self, predictor: Predictor) -> None:
        self._predictor, self._scene = predictor, predictor.scene
        self._layout = predictor.scene.evaluator.layout

    @cached_property
    def _factors(self) -> dict[Node, Factor]:
        """A category's factor wins over the same expression as a number."""
        factors = [one for name in self._predictor.columns for one in self._scene.columns[name]]
        levelled = {one.node: one for one in factors if one.level is not None}
        return {one.node: levelled.get(one.node, one) for one in factors}

    def _uses(self, node: Node) -> Iterator[tuple[Node, bool]]:
        """The factors that hold a variable, and whether each has a slope in it."""
        for factor in self._factors.values():
            for variable, is_smooth in variables_in(factor.node):
                if variable == node:
                    yield factor.node, is_smooth and factor.level is None

    def all(self) -> list[Node]:
        """In the formula's order, without an exposure and the terms that stand for effects."""
        written = self._predictor.model.recipe["columns"]
        columns = [name for name in self._predictor.columns if name != OFFSET and name in written]
        texts = dict.fromkeys(text for name in columns for text in written[name])
        nodes = (in_variables(parse_expression(text), differences=False) for text in texts)
        found = dict.fromkeys(variable for node in nodes for variable, _ in variables_in(node))
        return list(dict.fromkeys(map(self._carrier, found)))

    def _carrier(self, node: Node) -> Node:
        """A number that enters only as one step, such as `I(age > 40)`, is known by that step."""
        uses = list(self._uses(node))
        carriers = {factor for factor, _ in uses}
        if len(carriers) != 1 or any(is_smooth for _, is_smooth in uses):
            return node
        return node if self._is_category(node) or self._is_binary(node) else carriers.pop()

    def has(self, text: str) -> bool:
        node = self._parsed(text)
        return any(contains(factor, node) for factor in self._factors)

    def named(self, text: str, *, to_set: bool = False) -> Variable:
        """A variable, or an expression such as `log(x)` through which alone its variables enter."""
        node = self._parsed(text)
        if not self.has(text):
            for lost in self._scene.moved_by(node, self._predictor.lost_columns):
                raise SpecError(f"The term '{lost}' was dropped from the model. Leave {text} out.")
            names = [one.name for one in self.all()]
            raise SpecError(f"The model has no variable '{text}'. {suggestion(text, names)}")
        if is_variable(node):
            return self.of(node if to_set else self._carrier(node), to_set=to_set)
        for variable, _ in variables_in(node):
            if any(_enters_beside(one, variable, node) for one in self._factors):
                raise SpecError(
                    f"{text} cannot change alone, since {variable.name} also enters the model in "
                    f"another way. Name {variable.name}."
                )
        return self.of(node, parse_expression(text).name, to_set=to_set)

    def _parsed(self, text: str) -> Node:
        names = {name for factor in self._factors for name in factor.columns()}
        for column in (Added(text), Column(matching_name(text, names) or text)):
            if any(contains(factor, column) for factor in self._factors):
                return column
        node = parse_expression(text)
        return in_variables(node.children[0] if _is_wrapped(node) else node)

    def _is_category(self, node: Node) -> bool:
        is_levelled = node in self._factors and self._factors[node].level is not None
        return is_levelled or isinstance(self._scene.evaluator.values(node), Categories)

    def _is_binary(self, node: Node) -> bool:
        values = self._scene.numbers(node)
        return bool(((values == 0) | (values == 1)).all())

    def of(self, node: Node, name: str = "", *, to_set: bool = False) -> Variable:
        name = name or node.name
        if self._is_category(node):
            factor = self._factors.get(node)
            return Variable(
                name, node, "category", (*(factor.levels if factor else ()),) or self._labels(node)
            )
        if self._is_binary(node):
            return Variable(name, node, "binary")
        uses = [is_smooth for _, is_smooth in self._uses(node)]
        if uses and not any(uses) and not to_set:
            return Variable(name, node, "category", self._labels(node))
        return Variable(name, node, "continuous")

    def _labels(self, node: Node) -> tuple[str, ...]:
        return tuple(self._scene.categories(node)[0].present().labels)

    def doubts(self, variables: Sequence[Variable]) -> Iterator[str]:
        """What a slope leaves out: jumps, and other columns that are functions of the variable."""
        for variable in variables:
            steps = [
                factor.name for factor, is_smooth in self._uses(variable.node) if not is_smooth
            ]
            if variable.kind == "continuous" and steps:
                yield (
                    f"The slope of {variable.name} leaves out the jumps of {listing(steps)}. "
                    "To include them, compare predictions `at` values on either side."
                )
            for other in self._made_from(variable):
                yield (
                    f"The column {other} is a function of {variable.name}, and stays put when that "
                    "changes. Write the function in the formula, as in I(x^2) or x:z."
                )

    @cached_property
    def _samples(self) -> dict[str, Floats]:
        """The plain numeric columns, on rows that are spread over the sample."""
        nodes = [one for one in self.all() if type(one) is Column and not self._is_category(one)]
        step = max(len(self._scene.rows) // _SAMPLED_ROWS, 1)
        return {node.name: self._scene.numbers(node)[::step] for node in nodes[:_MOST_COMPARED]}

    def _made_from(self, variable: Variable) -> Iterator[str]:
        """Columns that are a multiple of its square or cube, or of its product with a third."""
        own = self._samples.get(variable.node.name)
        if own is None:
            return
        others = {name: one for name, one in self._samples.items() if one is not own}
        factors = {"": own, " ": own**2} if variable.kind == "continuous" else {}
        for name, column in others.items():
            products = (own * one for key, one in (factors | others).items() if key != name)
            if any(_are_proportional(column, one) for one in products):
                yield name

    def obstacle(self, variable: Variable) -> str:
        """Why the mean's response to the variable is unknown; empty if it is known."""
        predictor, node = self._predictor, variable.node
        if lost := self._scene.moved_by(node, predictor.lost_columns):
            return f"the model has no estimate for {listing(sorted(lost), most=3)}"
        if type(node) is Column and matching_name(node.column, self._absorbed):
            return "the model's effects change with it"
        return self.fixture(variable)

    def fixture(self, variable: Variable) -> str:
        """Why the variable cannot be set at all; empty if it can."""
        node = variable.node
        is_levelled = self._is_category(node)
        if variable.kind == "category" and not is_levelled and len(variable.labels) > _MOST_STEPS:
            return "it enters only by steps, so compare predictions `at` some of its values"
        if self._is_dated(node) and any(factor != node for factor, _ in self._uses(node)):
            return "it holds dates, and enters other than as a category"
        return ""

    def _is_dated(self, node: Node) -> bool:
        if type(node) is not Column:
            return False
        is_period = is_time(node, self._layout) and self._layout.calendar.is_dated
        return is_period or self._layout.column(node.column).dtype.kind == "M"

    @cached_property
    def _absorbed(self) -> set[str]:
        own = self._predictor
        if not own.response.has_fixed_effects:
            return set()
        groupings = effects.groupings_of(own.options, own.panel)
        sloped = (name for one in groupings for node in one.slopes for name in node.columns())
        return {*sloped, *(name for one in groupings for name in one.columns)}

    def setting(self, variable: Variable, value: object) -> Setting:
        evaluator, size = self._scene.evaluator, self._layout.panel.n_obs
        written = label_text(int(value) if isinstance(value, bool) else value)
        if variable.kind != "category":
            if not isinstance(value, int | float):
                raise SpecError(f"{variable.name} holds numbers, and '{value}' is none. Give one.")
            return Setting(np.broadcast_to(np.float64(value), size))
        # A level takes its values from a row that has it, whatever their type and labels.
        found = evaluator.categories(variable.node)
        code = found.position(written)
        if code is None or found.labels[code] not in variable.labels:
            hint = suggestion(written, variable.labels)
            raise SpecError(f"{variable.name} is never '{written}' in the model's rows. {hint}")
        rows = np.full(size, np.argmax(found.codes == code))
        return Setting(taken(evaluator.values(variable.node), rows), found.labels[code])

    def term(self, variable: Variable, label: str) -> str:
        """A level's name: that of its own column, if the model has one."""
        for name in self._predictor.columns:
            own = [(one.node, one.level) for one in self._scene.columns[name]]
            if own == [(variable.node, label)] and not name.startswith("Intercept["):
                return name
        return f"{variable.name}[{label}]"


def _is_wrapped(node: Node) -> bool:
    return isinstance(node, Call) and node.function == "C"


def _enters_beside(node: Node, variable: Node, carrier: Node) -> bool:
    """Whether `node` holds `variable` outside of `carrier`."""
    if node == carrier or is_variable(node):
        return node == variable
    return any(_enters_beside(child, variable, carrier) for child in node.children)


def _are_proportional(one: Floats, other: Floats) -> bool:
    # A few rows that are not zero would agree by chance.
    is_telling = int(np.count_nonzero(one)) >= 10
    return is_telling and bool((one @ other) ** 2 > (1 - 1e-10) * (one @ one) * (other @ other))
