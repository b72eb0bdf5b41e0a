"""How the terms of a dynamic model relate to its outcome, and what a transformation leaves."""

from functools import reduce

import numpy as np

from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.least_squares import COLLINEAR, column_norms
from panelkit.sample.formula import Formula, Term
from panelkit.sample.nodes import Node, Operation, lagged
from panelkit.sample.outcome_lags import depends_on, unlagged
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

REMOVED = "constant over time, or collinear with the terms before"


def outcome_lag(formula: Formula, distance: int = 1) -> Term:
    return Term.of(lagged(formula.outcome, distance))


def variable_of(term: Term) -> tuple[Node, int]:
    """The variable of which `term` is a lag, and that lag."""
    return unlagged(reduce(lambda left, right: Operation("*", (left, right)), term.factors))


def require_first_order(formula: Formula, *, alone: bool = False) -> None:
    """In a validator: the outcome enters through its first lag only, with `alone` as sole term."""
    lag = outcome_lag(formula)
    if lag not in formula.terms:
        raise Fault(f"This method needs the term {lag}. Add it.", "formula")
    for term in formula.terms:
        if term != lag and (alone or depends_on(term, formula.outcome)):
            kind = "term" if alone else "term built from the outcome"
            raise Fault(
                f"This method allows no {kind} but {lag}. Remove {term}, or use `difference_gmm`.",
                "formula",
            )


def survives(transformed: Floats, levels: Floats) -> Mask:
    """Which columns keep more than rounding error through a transformation."""
    return column_norms(transformed) > COLLINEAR * column_norms(levels)


def warn_if_exact(sample: Sample, residuals: Floats, outcome: Floats) -> None:
    if np.linalg.norm(residuals) <= COLLINEAR * np.linalg.norm(outcome):
        sample.warn("The model fits the outcome exactly, so errors and tests mean nothing.")
