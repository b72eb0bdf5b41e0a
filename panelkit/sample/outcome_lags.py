"""Which terms of a formula are lags of its outcome, however they are spelled."""

from panelkit.sample.design import Source
from panelkit.sample.formula import Term
from panelkit.sample.nodes import Call, Node, Operation, split_lag


def unlagged(node: Node) -> tuple[Node, int]:
    """As `split_lag`, and through functions too: `log(lag(y, 1))` is (log(y), 1)."""
    base, distance = split_lag(node)
    if not isinstance(base, Call | Operation):
        return base, distance
    inner = [unlagged(child) for child in base.children]
    further = {lag for child, lag in inner if any(child.columns())}
    if len(further) != 1:
        return base, distance
    children = tuple(child for child, _ in inner)
    if isinstance(base, Call):
        return Call(base.function, children), distance + further.pop()
    return Operation(base.operator, children), distance + further.pop()


def holds_outcome(source: Source, outcome: Node) -> bool:
    """Whether a lag of the outcome is one of the term's factors."""
    base, own = unlagged(outcome)
    factors = map(unlagged, source.factors) if isinstance(source, Term) else ()
    return any(node == base and distance > own for node, distance in factors)
