"""Recognising the outcome's own past, and period dummies, among the regressors."""

import numpy as np

from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.sample.design import Design
from panelkit.sample.formula import INTERCEPT, Formula, Term
from panelkit.sample.nodes import Call, Node, lagged
from panelkit.sample.sample import Sample


def lag_name(formula: Formula) -> str:
    return lagged(formula.outcome, 1).name


def without_lag(formula: Formula) -> Formula:
    """For a method that adds the lagged outcome itself."""
    return formula.minus(Term.of(lagged(formula.outcome, 1)))


def feedback_terms(formula: Formula) -> list[Term]:
    """The terms that use the outcome of another period."""
    outcome = set(formula.outcome.columns())

    def shifts_outcome(node: Node) -> bool:
        shifts = isinstance(node, Call) and node.function in ("lag", "lead", "diff")
        return (shifts and outcome <= set(node.columns())) or any(
            map(shifts_outcome, node.children)
        )

    return [term for term in formula.terms if any(map(shifts_outcome, term.factors))]


def lag_columns(sample: Sample, columns: Design, y: Floats) -> Mask:
    """The columns that hold the previous outcome, under whatever name."""
    earlier = sample.shifted(1)
    known = earlier >= 0
    if not known.any() or np.ptp(y[earlier[known]]) == 0:
        return np.zeros(columns.width, dtype=bool)
    return np.asarray((columns.matrix[known] == y[earlier[known], None]).all(axis=0))


def feedback_columns(sample: Sample, columns: Design, formula: Formula, y: Floats) -> Mask:
    return columns.of(*feedback_terms(formula)) | lag_columns(sample, columns, y)


def flag_feedback(sample: Sample, columns: Design, formula: Formula, levels: Integers) -> Mask:
    """As `feedback_columns`, with the warning that a static random-effects model needs."""
    feedback = feedback_columns(sample, columns, formula, levels.astype(np.float64))
    if feedback.any():
        sample.warn(
            "A lagged outcome is correlated with the entity effect, which this model ignores. "
            "Use `discrete_dynamic`."
        )
    return feedback


def period_dummies(sample: Sample, columns: Design) -> Mask:
    """Columns of zeros and ones that depend on the period alone."""
    by_period = columns.matrix[sample.times.first]
    found = ((by_period == 0) | (by_period == 1)).all(axis=0) & ~columns.of(INTERCEPT)
    found[found] = (columns.matrix[:, found] == sample.times.expand(by_period[:, found])).all(
        axis=0
    )
    return np.asarray(found)
