"""Recognising the outcome's own past, and period dummies, among the regressors."""

import numpy as np

from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.sample.design import Design
from panelkit.sample.formula import INTERCEPT, Formula, Term
from panelkit.sample.hidden_lags import previous_outcome
from panelkit.sample.nodes import lagged
from panelkit.sample.outcome_lags import feedback_terms as feedback_terms
from panelkit.sample.sample import Sample


def lag_name(formula: Formula) -> str:
    return lagged(formula.outcome, 1).name


def without_lag(formula: Formula) -> Formula:
    """For a method that adds the lagged outcome itself."""
    return formula.minus(Term.of(lagged(formula.outcome, 1)))


def lag_columns(sample: Sample, columns: Design, y: Floats) -> Mask:
    """The columns that hold the previous outcome, under whatever name."""
    return previous_outcome(sample, columns.matrix, y)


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
    if not sample.layout.has_time:
        return np.zeros(columns.width, dtype=bool)
    by_period = columns.matrix[sample.times.first]
    found = ((by_period == 0) | (by_period == 1)).all(axis=0) & ~columns.of(INTERCEPT)
    found[found] = (columns.matrix[:, found] == sample.times.expand(by_period[:, found])).all(
        axis=0
    )
    return np.asarray(found)
