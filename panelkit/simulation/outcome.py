"""Put drawn values of an outcome back into the columns that it is computed from.

The method then runs on the drawn panel exactly as written, so `log(y)`, labels and the outcome's
lags all follow.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from panelkit.data.panel import Layout, Panel
from panelkit.names import model_value
from panelkit.numerics.arrays import Floats, Integers
from panelkit.sample.evaluation import Evaluator
from panelkit.sample.formula import Formula, Term
from panelkit.sample.nodes import Call, Column, Node, Number, Operation
from panelkit.sample.outcome_lags import lag_order, meant
from panelkit.sample.sample import Sample
from panelkit.sample.values import Categories
from panelkit.simulation.recursion import Recursion
from panelkit.simulation.subject import cannot_draw
from panelkit.spec import Spec

_INVERSES: dict[str, Callable[[Floats], Floats]] = {
    "I": np.positive,
    "negative": np.negative,
    "log": np.exp,
    "log10": lambda values: 10**values,
    "log1p": np.expm1,
    "asinh": np.sinh,
}
# From the result and the other operand to the left operand, and to the right one.
_OPERANDS: dict[str, tuple[Callable[[Floats, Floats], Floats], ...]] = {
    "+": (np.subtract, np.subtract),
    "-": (np.add, lambda result, left: left - result),
    "*": (np.divide, np.divide),
    "/": (np.multiply, lambda result, left: left / result),
}


class Outcome:
    """An outcome that takes any number, on the rows of `sample`.

    `terms` are those of its equation: they must stay as they are, unless they are its lags. The
    columns in `options` that are lags under another name are computed again.
    """

    def __init__(
        self,
        sample: Sample,
        node: Node,
        terms: Iterable[Term] = (),
        options: Iterable[Spec] = (),
        *,
        follows_lags: bool = True,
    ) -> None:
        if any(map(model_value, node.columns())):
            raise cannot_draw(
                f"{node.name} comes from a fitted model, whose own outcome would have to be drawn. "
                "Calibrate that model, or a test that takes it as `model`."
            )
        self.sample, self.node = sample, node
        others = [term for term in terms if not (follows_lags and lag_order(term, node))]
        self._free = self._free_columns(others)
        marked = (one for spec in options for one in _marked(list(vars(spec).values())))
        self._followers = {one.column: meant(one) for one in marked}

    def _free_columns(self, others: list[Term]) -> list[str]:
        """The columns of the outcome that no other term is made of."""
        name_of = self.sample.layout.name_of
        users = {
            name_of(column): term
            for term in others
            for factor in term.factors
            for column in meant(factor).columns()
        }
        own = list(dict.fromkeys(self.node.columns()))
        if free := [column for column in own if name_of(column) not in users]:
            return free
        raise cannot_draw(
            f"The term {users[name_of(own[0])].name} is made from {own[0]}, and cannot follow "
            "its draws, as only a plain lag in a dynamic model can. Leave that term out."
        )

    def columns(self, values: Floats | Integers) -> dict[str, Any]:
        """The columns under which the outcome has `values` on the sample's rows."""
        evaluator, column = self.sample.evaluator, self._free[0]
        wanted = np.array(evaluator.numbers(self.node))
        wanted[self.sample.rows] = values
        node = self.node
        while not isinstance(node, Column):
            node, wanted = self._inward(node, column, wanted)
        kept = np.where(np.isfinite(wanted), wanted, evaluator.numbers(node))
        return {self.sample.layout.name_of(column): kept}

    def _inward(self, node: Node, column: str, wanted: Floats) -> tuple[Node, Floats]:
        """The part of `node` that holds `column`, and the values that it needs."""
        evaluator = self.sample.evaluator
        places = [place for place, part in enumerate(node.children) if column in part.columns()]
        step = node.function if isinstance(node, Call) else getattr(node, "operator", "")
        inner = node.children[places[0]]
        if step in _INVERSES:
            return inner, _INVERSES[step](wanted)
        if isinstance(node, Operation) and step in _OPERANDS and len(places) == 1:
            other = evaluator.numbers(node.children[1 - places[0]])
            return inner, _OPERANDS[step][places[0]](wanted, other)
        if step == "diff":
            last = node.children[-1]
            distance = int(last.value) if isinstance(last, Number) else 1
            changes = np.nan_to_num(wanted - evaluator.numbers(node))
            sums = Recursion(Sample.select(self.sample.panel), [distance]).run(1.0, changes)
            return inner, evaluator.numbers(inner) + sums
        raise _not_invertible(self.node)

    def panel(self, values: Floats | Integers, *beside: Mapping[str, Any]) -> Panel:
        """The panel with these values, and with the `columns` of any other outcomes."""
        columns = {
            name: one for some in (self.columns(values), *beside) for name, one in some.items()
        }
        layout = self.sample.layout
        labels = {name: layout.value_labels(name) for name in columns}
        panel = layout.with_columns(columns, value_labels=labels)
        if not self._followers:
            return panel
        evaluator = Evaluator(panel)
        lags = {
            layout.name_of(column): self._followed(column, evaluator.values(meaning))
            for column, meaning in self._followers.items()
        }
        return Layout(panel).with_columns(lags)

    def _followed(self, column: str, lag: Floats | Categories) -> Floats:
        """A stored lag keeps the values from before the panel's first period."""
        if isinstance(lag, Categories):
            lag = lag.by_row(lag.levels if lag.is_numeric else range(len(lag.levels)))
        stored = self.sample.evaluator.numbers(Column(column))
        return np.where(np.isnan(lag) | np.isnan(stored), stored, lag)


class LevelOutcome(Outcome):
    """An outcome with a few levels, which `observed` numbers on the rows of `sample`.

    A row gets a level by copying from a row that has it, which serves labels and comparisons too.
    """

    def __init__(
        self,
        sample: Sample,
        node: Node,
        observed: Floats | Integers,
        terms: Iterable[Term] = (),
        options: Iterable[Spec] = (),
        *,
        follows_lags: bool = True,
    ) -> None:
        super().__init__(sample, node, terms, options, follows_lags=follows_lags)
        self._levels, first = np.unique(observed, return_index=True)
        self._examples = sample.rows[first]
        if not isinstance(node, Column):
            self._check_copying(observed[::-1])

    def _check_copying(self, trial: Floats | Integers) -> None:
        before = self.sample.evaluator.categories(self.node)
        after = Evaluator(self.panel(trial)).categories(self.node)
        wanted = before.codes[self._examples[np.searchsorted(self._levels, trial)]]
        if not np.array_equal(after.codes[self.sample.rows], wanted):
            raise _not_invertible(self.node)

    def columns(self, values: Floats | Integers) -> dict[str, Any]:
        layout, sources = self.sample.layout, np.arange(self.sample.panel.n_obs)
        sources[self.sample.rows] = self._examples[np.searchsorted(self._levels, values)]
        return {
            layout.name_of(name): layout.column(name).array.take(sources) for name in self._free
        }


def _not_invertible(node: Node) -> Exception:
    return cannot_draw(
        f"The columns behind {node.name} do not follow from its values. Make it a column with "
        "the transform `derive`, and name that."
    )


def _marked(value: Any) -> Iterator[Column]:
    """The columns in an option that are lags under another name."""
    if isinstance(value, Column) and value.meaning is not None:
        yield value
    elif isinstance(value, Node):
        yield from _marked(value.children)
    elif isinstance(value, Formula | Term):
        yield from _marked(value.terms if isinstance(value, Formula) else value.factors)
    elif isinstance(value, Mapping):
        yield from _marked([*value, *value.values()])
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _marked(item)
