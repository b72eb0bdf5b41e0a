"""How the terms of a dynamic model relate to its outcome, and what a transformation leaves."""

from dataclasses import replace
from functools import reduce

import numpy as np

from panelkit.errors import DataError
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.least_squares import COLLINEAR, column_norms
from panelkit.sample.design import Design, design
from panelkit.sample.formula import Formula, Term
from panelkit.sample.hidden_lags import known_by_values
from panelkit.sample.nodes import Node, Operation, lagged
from panelkit.sample.outcome_lags import depends_on, feedback_terms, lag_order, unlagged
from panelkit.sample.sample import Sample
from panelkit.sample.values import is_missing

NO_ABSORB = (
    "Sweeping out further effects would mix other periods' errors into each row, and a lagged "
    "outcome is correlated with those. Add the category to the formula, as in C(region):C(year)."
)
REMOVED = "constant over time, or collinear with the terms before"


def outcome_lag(formula: Formula, distance: int = 1) -> Term:
    """The formula's own term for that lag, under whatever name, or else its plain spelling."""
    own = (term for term in formula.terms if lag_order(term, formula.outcome) == distance)
    return next(own, Term.of(lagged(formula.outcome, distance)))


def variable_of(term: Term) -> tuple[Node, int]:
    """The variable of which `term` is a lag, and that lag."""
    return unlagged(reduce(lambda left, right: Operation("*", (left, right)), term.factors))


def first_order_fault(formula: Formula, *, alone: bool = False) -> str:
    """Why the outcome does not enter by its first lag only (with `alone`, as sole term), if so."""
    lag = outcome_lag(formula)
    if lag not in formula.terms:
        return f"This method needs the term {lag}. Add it."
    for term in formula.terms:
        if term != lag and (alone or depends_on(term, formula.outcome)):
            kind = "term" if alone else "term built from the outcome"
            return (
                f"This method allows no {kind} but {lag}. Remove {term}, or use `difference_gmm`."
            )
    return ""


def may_hide_its_lag(formula: Formula) -> bool:
    """Whether only the data can tell if one of the terms is the lagged outcome."""
    return bool(formula.terms) and not feedback_terms(formula)


def term_values(sample: Sample, term: Term, rows: Integers) -> Design:
    """The term's columns at `rows` of the panel: NaN where it is missing."""
    present = np.ones(len(rows), dtype=bool)
    for factor in term.factors:
        present &= ~is_missing(sample.evaluator.values(factor))[rows]
    if not present.any():
        raise DataError(f"The instrument {term.name} is missing in every row. Use another.")
    columns = design(replace(sample, rows=rows[present]), [term])
    matrix = np.full((len(rows), columns.width), np.nan)
    matrix[present] = columns.matrix
    return columns.with_matrix(matrix)


def warn_of_recent_outcome(sample: Sample, instrument: Term, formula: Formula) -> None:
    """For an untransformed instrument of a differenced equation."""
    earliest = unlagged(formula.outcome)[1] + 2
    if depends_on(instrument, formula.outcome) and variable_of(instrument)[1] < earliest:
        sample.warn(
            f"The instrument {instrument.name} holds the outcome less than two periods back, "
            "which is correlated with the differenced error. Use an earlier lag."
        )


def warn_of_lags_in_the_file(sample: Sample, formula: Formula) -> None:
    for column in known_by_values(formula, sample.panel):
        sample.warn(
            f"{column.name} equals {column.meaning} wherever both are known, so it is instrumented "
            f"as that lag. Write {column.meaning} to say so."
        )


def survives(transformed: Floats, levels: Floats) -> Mask:
    """Which columns keep more than rounding error through a transformation."""
    return column_norms(transformed) > COLLINEAR * column_norms(levels)


def warn_if_exact(sample: Sample, residuals: Floats, outcome: Floats) -> None:
    if np.linalg.norm(residuals) <= COLLINEAR * np.linalg.norm(outcome):
        sample.warn("The model fits the outcome exactly, so errors and tests mean nothing.")
