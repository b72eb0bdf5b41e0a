"""Find the terms that are lags under another name, and give them that `meaning`.

A column that a transform made is known by what it was derived from. One that came in the file is
known by its values.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from panelkit.data.panel import Layout, Panel
from panelkit.errors import PanelkitError, SpecError
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.groups import take_rows
from panelkit.sample.evaluation import Evaluator
from panelkit.sample.formula import Formula, Term, parse_expression
from panelkit.sample.nodes import Call, Column, Keyword, Node, lagged
from panelkit.sample.outcome_lags import meant, shifts, unlagged
from panelkit.sample.sample import Sample
from panelkit.sample.values import Categories
from panelkit.spec import InvalidSpec, Spec

# The options whose variables are not exogenous, so that their lags matter as the outcome's do.
_INSTRUMENTED = ("gmm", "endogenous", "predetermined")
_FURTHER_TERMS = ("instruments", "level_instruments", "means", "exogenous")
_LONGEST_LAG = 12
# A term is compared on this many rows first, and on the whole panel only if they agree.
_FIRST_ROWS = 256
# A stored lag may be rounded, by this share of the variable's usual change.
_ROUNDING = 2e-3

Options = TypeVar("Options", bound=Spec)


def with_hidden_lags(options: Options, panel: Panel) -> Options:
    """`options`, validated again if a term turns out to be a lag. Terms keep their names."""
    formulas = list(_formulas(options))
    # The series of a vector autoregression are all outcomes.
    listed = (*_INSTRUMENTED, "variables") if hasattr(options, "exogenous") else _INSTRUMENTED
    named = [one for key in listed for one in _nodes(getattr(options, key, ()))]
    if not (formulas or named) or not Layout(panel).has_time:
        return options
    finder = _Finder(panel, formulas, named)
    keys = {"formula", "equations", *_INSTRUMENTED, *_FURTHER_TERMS} & options.model_fields_set
    marked = {key: finder.marked(getattr(options, key)) for key in sorted(keys)}
    if not finder.found:
        return options
    fields = type(options).model_fields
    given = {key: getattr(options, key) for key in options.model_fields_set} | marked
    try:
        return options.parse({fields[key].alias or key: value for key, value in given.items()})
    except InvalidSpec as error:
        known = "; ".join(f"{node.name} is {node.meaning}" for node in finder.found)
        raise InvalidSpec([(at, f"{text} ({known}.)") for at, text in error.faults]) from None


def formula_with_hidden_lags(formula: Formula, panel: Panel) -> Formula:
    marked: Formula = _Finder(panel, [formula], []).marked(formula)
    return marked


def known_by_values(formula: Formula, panel: Panel) -> Iterator[Node]:
    """The parts of a marked formula that are lags on the evidence of their values alone."""
    if _traced(formula.outcome, Layout(panel)).calls("lead"):  # then its origin tells
        return
    waiting = [factor for term in formula.terms for factor in term.factors]
    for node in waiting:
        if node.meaning is None:
            waiting += node.children
        elif isinstance(node, Column) and _origin(node, Layout(panel)) is None:
            yield node


def previous_outcome(sample: Sample, matrix: Floats, y: Floats) -> Mask:
    """The columns that hold exactly the previous period's `y`, as it is coded in `sample`."""
    has_lags = sample.layout.has_time and sample.layout.has_entity
    earlier = sample.shifted(1) if has_lags else np.full(sample.n_obs, -1)
    known = earlier >= 0
    if not known.any() or np.ptp(y[earlier[known]]) == 0:
        return np.zeros(matrix.shape[1], dtype=bool)
    return np.asarray((matrix[known] == y[earlier[known], None]).all(axis=0))


def _formulas(options: Spec) -> Iterator[Formula]:
    equations = getattr(options, "equations", None)
    listed = equations.values() if isinstance(equations, Mapping) else ()
    given = (getattr(options, "formula", None), *listed)
    return (one for one in given if isinstance(one, Formula))


def _nodes(listed: Any) -> Iterator[Node]:
    for item in listed if isinstance(listed, Mapping | tuple | list) else ():
        if isinstance(item, Term):
            yield from item.factors
        elif isinstance(item, Node):
            yield item


def _origin(column: Column, layout: Layout) -> Node | None:
    written = layout.origin(column.column)
    with suppress(SpecError):  # a name with a backtick in it cannot be read back
        return None if written is None else parse_expression(written)
    return None


def _traced(node: Node, layout: Layout, seen: frozenset[Node] = frozenset()) -> Node:
    """`node` in terms of the columns that no transform derived."""
    if not isinstance(node, Column):
        return node.with_children(tuple(_traced(one, layout, seen) for one in node.children))
    origin = None if node in seen else _origin(node, layout)
    return node if origin is None else _traced(origin, layout, seen | {node})


def _derived_outcomes(formula: Formula, layout: Layout) -> dict[Node, Node]:
    """The outcome with its origin as meaning, if a term is another function of that column's past.

    So `growth ~ lag(income)` has feedback, as `diff(income) ~ lag(income)` has.
    """
    outcome = formula.outcome
    origin = _traced(outcome, layout) if isinstance(outcome, Column) else outcome
    roots = set(origin.columns())
    if origin == outcome or len(roots) != 1 or not roots <= set(layout.panel.columns):
        return {}
    base, factors = unlagged(origin)[0], (one for term in formula.terms for one in term.factors)
    others = (_traced(one, layout) for one in factors if not shifts(one, outcome))
    if any(shifts(one, origin) and not _contains(one, base) for one in others):
        return {outcome: replace(outcome, meaning=origin)}
    return {}


def _contains(node: Node, base: Node) -> bool:
    return unlagged(node)[0] == base or any(_contains(child, base) for child in node.children)


class _Finder:
    """Marks the lags of the outcomes, and of the variables that are `named`."""

    def __init__(self, panel: Panel, formulas: Sequence[Formula], named: Sequence[Node]) -> None:
        self.layout = Layout(panel)
        self._known: dict[Node, Node] = {}
        for formula in formulas:
            self._known |= _derived_outcomes(formula, self.layout)
        outcomes, self._variables = dict(self._known), list[Node]()
        self.found = dict.fromkeys(outcomes.values())
        for node in (*(formula.outcome for formula in formulas), *named):
            # A variable that is a lag of an earlier one is marked, and is no candidate itself.
            base = unlagged(self._node(node) if self._variables else outcomes.get(node, node))[0]
            further = dict.fromkeys((base, *map(Column, base.columns())))
            self._variables += [one for one in further if one not in self._variables]
        self._known = outcomes

    def marked(self, value: Any) -> Any:
        if isinstance(value, Formula):
            outcome = self._known.get(value.outcome, value.outcome)
            return replace(value, outcome=outcome, terms=self.marked(value.terms))
        if isinstance(value, Term):
            return Term(self.marked(value.factors))
        if isinstance(value, Node):
            return self._node(value)
        if isinstance(value, tuple | list):
            return type(value)(map(self.marked, value))
        if isinstance(value, Mapping):
            return {self.marked(key): self.marked(item) for key, item in value.items()}
        return value

    def _node(self, node: Node) -> Node:
        if node not in self._known:
            self._known[node] = self._examined(node)
        return self._known[node]

    def _examined(self, node: Node) -> Node:
        if node.meaning is not None or not any(node.columns()):
            return node
        node = node.with_children(tuple(map(self._node, node.children)))
        if isinstance(node, Keyword) or unlagged(node)[0] in self._variables:
            return node
        meaning = self._by_origin(node)
        is_plain = meaning is not None and unlagged(meaning)[0] in self._variables
        if not is_plain and not (isinstance(node, Call) and node.function == "C"):
            with suppress(PanelkitError):  # the method reports a term that cannot be computed
                meaning = self._by_values(node) or meaning
        if meaning is None or meaning == meant(node):
            return node
        node = replace(node, meaning=meaning)
        self.found[node] = None
        return node

    def _by_origin(self, node: Node) -> Node | None:
        spellings = {_traced(one, self.layout): one for one in reversed(self._variables)}

        def respelled(part: Node) -> Node:
            base, distance = unlagged(part)
            if base in spellings:
                return lagged(spellings[base], distance)
            return part.with_children(tuple(map(respelled, part.children)))

        meaning = respelled(_traced(meant(node), self.layout))
        return meaning if any(shifts(meaning, one) for one in self._variables) else None

    @cached_property
    def _comparisons(self) -> list["_Comparison"]:
        panel = self.layout.panel
        if panel.n_obs <= 64 * _FIRST_ROWS:
            whole = Evaluator(panel)
            return [_Comparison(whole, _FIRST_ROWS), _Comparison(whole, panel.n_obs)]
        head = self.layout.filtered(np.arange(panel.n_obs) < _FIRST_ROWS)
        return [
            _Comparison(Evaluator(head), _FIRST_ROWS),
            _Comparison(Evaluator(panel), panel.n_obs),
        ]

    def _by_values(self, node: Node) -> Node | None:
        first, whole = self._comparisons
        for variable in self._variables:
            for distance in first.possible_lags(node, variable):
                if whole.is_lag(node, variable, distance):
                    return lagged(variable, distance)
        return None


class _Comparison:
    """Compares a term with a variable's lags, on the first `count` rows of a panel."""

    def __init__(self, evaluator: Evaluator, count: int) -> None:
        self.evaluator, self.rows = evaluator, slice(count)
        self._lags: dict[Node, tuple[Floats, float]] = {}

    def _numbers(self, node: Node) -> Floats:
        values = self.evaluator.values(node)
        if isinstance(values, Categories):
            values = values.by_row(
                values.levels if values.is_numeric else range(len(values.levels))
            )
        return values[self.rows]

    @cached_property
    def _earlier(self) -> Integers:
        """Distances by rows: the row that lies so many periods and rows back, or -1."""
        layout = self.evaluator.layout
        entities, periods = layout.entities[self.rows], layout.periods[self.rows]
        distances = np.arange(1, _LONGEST_LAG + 1)[:, None]
        back = np.maximum(np.arange(len(periods)) - distances, 0)
        return np.where(
            (entities[back] == entities) & (periods - periods[back] == distances), back, -1
        )

    def possible_lags(self, node: Node, variable: Node) -> list[int]:
        """The distances that these rows do not rule out. Spans are too short for the others."""
        if variable not in self._lags:
            values = self._numbers(variable)
            earlier = np.append(values, np.nan)[self._earlier]
            self._lags[variable] = earlier, 10 * _slack(values, earlier[0])
        earlier, slack = self._lags[variable]
        refuted = (np.abs(self._numbers(node) - earlier) > slack).any(axis=1)
        return [place + 1 for place in np.flatnonzero(~refuted).tolist() if self._spans(place + 1)]

    def _spans(self, distance: int) -> bool:
        return bool((self._earlier[distance - 1] >= 0).any()) or distance == 1

    def is_lag(self, node: Node, variable: Node, distance: int) -> bool:
        """Equal wherever both are known, on rows where the variable does not stand still."""
        values, term = self._numbers(variable), self._numbers(node)
        earlier = take_rows(values, self.evaluator.layout.shifted(distance))
        known = np.isfinite(term) & np.isfinite(earlier)
        slack = _slack(values[known], earlier[known])
        moves = (np.abs(values[known] - earlier[known]) > slack).any()
        varies = known.any() and np.ptp(earlier[known]) > 0
        agrees = moves and varies and (np.abs(term[known] - earlier[known]) <= slack).all()
        return bool(agrees and not self._is_constant_by_entity(term))

    def _is_constant_by_entity(self, term: Floats) -> bool:
        """As the first outcome is, which equals the longest lag in the one period that has it."""
        changes = term - take_rows(term, self.evaluator.layout.shifted(1))
        changes = changes[np.isfinite(changes)]
        return bool(len(changes) and not changes.any())


def _slack(values: Floats, earlier: Floats) -> float:
    changes = np.abs(values - earlier)
    changes = changes[np.isfinite(changes)]
    return _ROUNDING * float(changes.mean()) if len(changes) else 0.0
