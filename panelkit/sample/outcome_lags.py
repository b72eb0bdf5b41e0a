"""Which terms of a formula are lags of its outcome, however they are spelled.

A column such as `y_lag1` counts as the lag that it is once `hidden_lags` has given it a `meaning`,
which every job does before its method runs.
"""

from panelkit.sample.formula import Formula, Term
from panelkit.sample.nodes import SHIFTS, Call, Node, Operation, split_lag


def meant(node: Node) -> Node:
    """`node`, with each part that has a `meaning` replaced by it."""
    if node.meaning is not None:
        return node.meaning
    return node.with_children(tuple(map(meant, node.children)))


def unlagged(node: Node) -> tuple[Node, int]:
    """As `split_lag`, and through functions too: `log(lag(y, 1))` is (log(y), 1)."""
    base, distance = split_lag(meant(node))
    if not isinstance(base, Call | Operation):
        return base, distance
    inner = [unlagged(child) for child in base.children]
    further = {lag for child, lag in inner if any(child.columns())}
    if len(further) != 1:
        return base, distance
    return base.with_children(tuple(child for child, _ in inner)), distance + further.pop()


def _lag_of(factor: Node, outcome: Node) -> int:
    (node, distance), (base, own) = unlagged(factor), unlagged(outcome)
    return max(distance - own, 0) if _bare(node) == _bare(base) else 0


def _bare(node: Node) -> Node:
    """Without `I()` and `C()`, which change no value."""
    wrapped = isinstance(node, Call) and node.function in ("I", "C")
    return _bare(node.children[0]) if wrapped else node


def lag_order(source: Term | str, outcome: Node) -> int:
    """k if the term is the outcome's k-th lag and nothing else; otherwise 0."""
    factors = source.factors if isinstance(source, Term) else ()
    return _lag_of(factors[0], outcome) if len(factors) == 1 else 0


def holds_outcome(source: Term | str, outcome: Node) -> bool:
    """Whether a lag of the outcome is one of the term's factors."""
    return isinstance(source, Term) and any(_lag_of(one, outcome) for one in source.factors)


def depends_on(term: Term, variable: Node) -> bool:
    """Whether `term` is built from `variable`, as its lags, powers and interactions are."""
    sources = set(meant(variable).columns())
    used = {column for factor in term.factors for column in meant(factor).columns()}
    return bool(sources) and sources <= used


def shifts(node: Node, variable: Node) -> bool:
    """Whether `node` uses `variable` in another period."""
    node = meant(node)
    if isinstance(node, Call) and node.function in SHIFTS and depends_on(Term.of(node), variable):
        return True
    return any(shifts(child, variable) for child in node.children)


def feedback_terms(formula: Formula) -> list[Term]:
    """The terms that use the outcome of another period, in any function."""
    outcome = formula.outcome
    return [term for term in formula.terms if any(shifts(one, outcome) for one in term.factors)]
