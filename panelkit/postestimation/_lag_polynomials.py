"""How much of each lag of the outcome, and of a variable, the terms of a linear model hold."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import SpecError, suggestion
from panelkit.methods.predicting import linear_outcome
from panelkit.numerics.arrays import Floats
from panelkit.results import ModelResult
from panelkit.sample.derivatives import operator_of
from panelkit.sample.formula import Formula, Term, parse_expression, parse_terms
from panelkit.sample.hidden_lags import formula_with_hidden_lags
from panelkit.sample.nodes import Column, Node, Number, lagged
from panelkit.sample.outcome_lags import depends_on, meant, unlagged
from panelkit.sample.term_names import LEVEL

# The multiple of each lag.
Polynomial = Mapping[int, float]


@dataclass(frozen=True)
class LagPolynomials:
    """Row j of each matrix, times the coefficients of `terms`, is the coefficient of lag j.

    `fixed` adds the outcome's lags that have no coefficient, as the left side `diff(y)` has one.
    """

    outcome: str
    terms: list[str]
    of_variable: Floats
    of_outcome: Floats
    fixed: Floats

    def feedback(self, coefficients: Floats) -> Floats:
        return self.of_outcome @ coefficients + self.fixed


class _Nonlinear(SpecError):
    """A term holds a variable other than as a sum of its lags."""


def lag_polynomials(panel: Panel, model: ModelResult, written: str) -> LagPolynomials:
    outcome = linear_outcome(model)
    level = "".join(LEVEL.findall(written))
    variable = _expression(panel, LEVEL.sub("", written))
    terms = _terms(panel, model)
    try:
        fixed, feedback = {}, _polynomials(panel, terms, outcome)
    except _Nonlinear:
        if operator_of(outcome) != "diff":
            raise
        change, outcome = outcome, outcome.children[0]
        fixed = {lag: -value for lag, value in _polynomial(change, outcome).items() if lag}
        feedback = _polynomials(panel, terms, outcome)
    own = _polynomials(panel, terms, variable, level)
    if not own or variable == outcome:
        others = [name for name in terms if name not in feedback]
        hint = suggestion(written, {str(unlagged(terms[one].factors[0])[0]) for one in others})
        raise SpecError(f"No term of the model holds '{written}' or a lag of it. {hint}")
    if any(lag < 0 for one in own.values() for lag in one):
        raise SpecError(f"The model has leads of {written}, so a response has no start. Drop them.")
    if any(lag <= 0 for one in feedback.values() for lag in one):
        raise SpecError(f"The model has {outcome} on both sides in one period. Keep only its lags.")
    names = list(own | feedback)
    rows = 1 + max([0, *fixed, *(lag for one in feedback.values() for lag in one)])
    return LagPolynomials(
        outcome.name,
        names,
        _matrix(own, names, 1 + max(lag for one in own.values() for lag in one)),
        _matrix(feedback, names, rows),
        _matrix({"": fixed}, [""], rows)[:, 0],
    )


def _expression(panel: Panel, text: str) -> Node:
    return Column(text) if text in panel.columns else parse_expression(text)


def _terms(panel: Panel, model: ModelResult) -> dict[str, Term]:
    """By column name, for the columns that a formula made. Levels are left out."""
    terms, columns = {}, model.recipe.get("columns")
    factors: Sequence[Node]
    for name in model.terms:
        if columns is None:
            bare = LEVEL.sub("", name)
            factors = [Column(bare)] if bare in panel.columns else parse_terms(bare)[0].factors
        else:
            factors = [parse_expression(text) for text in columns.get(name, ())]
        # A group's summary is no function of one period's value.
        if factors and not any(getattr(one, "is_by_group", False) for one in factors):
            terms[name] = Term(tuple(factors))
    return terms


def _polynomials(
    panel: Panel, terms: Mapping[str, Term], base: Node, level: str = ""
) -> dict[str, Polynomial]:
    """For each term that holds `base`. A lag under another name is found by its values."""
    marked = formula_with_hidden_lags(Formula(base, tuple(terms.values())), panel).terms
    found = {}
    for name, term in zip(terms, marked, strict=True):
        if not depends_on(term, base):
            continue
        own_level = "".join(LEVEL.findall(name))
        if len(term.factors) == 1 and level and own_level != level:
            continue
        if len(term.factors) > 1 or own_level != level:
            raise _refusal(name, base)
        if polynomial := _polynomial(meant(term.factors[0]), base, name):
            found[name] = polynomial
    return found


def _polynomial(node: Node, base: Node, term: str = "") -> Polynomial:
    (inner, lag), (core, own) = unlagged(node), unlagged(base)
    operator, children = operator_of(inner), inner.children
    if inner == core or (operator_of(core) == "I" and inner == core.children[0]):
        return {lag - own: 1.0}
    if not depends_on(Term.of(inner), base):
        return {}
    if operator == "diff":
        last = children[-1]
        distance = int(last.value) if isinstance(last, Number) else 1
        operator, children = "-", (children[0], lagged(children[0], distance))
    signs = {"I": (1,), "+": (1, 1), "-": (1, -1), "negative": (-1,)}.get(operator)
    if signs is None:
        raise _refusal(term, base)
    total = Counter[int]()
    for sign, child in zip(signs, children, strict=True):
        for order, value in _polynomial(lagged(child, lag), base, term).items():
            total[order] += sign * int(value)
    return {order: value for order, value in total.items() if value}


def _refusal(term: str, base: Node) -> _Nonlinear:
    return _Nonlinear(
        f"The term {term} is not a lag of {base.name}, and changes with it, so the response is not "
        "one path. Name the variable as the terms do, such as `log(x)` or `region[west]`, or use "
        "`combine` or `margins`."
    )


def _matrix(polynomials: Mapping[str, Polynomial], names: Sequence[str], rows: int) -> Floats:
    matrix = np.zeros((rows, len(names)))
    for column, name in enumerate(names):
        for lag, value in polynomials.get(name, {}).items():
            matrix[lag, column] = value
    return matrix
