"""Terms in an entity's earlier rows, which may lie outside `where`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelkit.errors import EstimationError
from panelkit.methods.censored._pairs import differences
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.sample.design import Design, design
from panelkit.sample.formula import Formula, Term
from panelkit.sample.nodes import lagged
from panelkit.sample.outcome_lags import holds_outcome, unlagged
from panelkit.sample.sample import Sample
from panelkit.sample.values import is_missing
from panelkit.spec import Fault


def known_rows(sample: Sample, *terms: Term) -> Mask:
    """Which rows of the whole panel have a value of every term."""
    known = np.ones(sample.panel.n_obs, dtype=bool)
    for factor in (factor for term in terms for factor in term.factors):
        known &= ~is_missing(sample.evaluator.values(factor))
    return known


def held_before(sample: Sample, holds: Mask, distance: int) -> Mask:
    """For each row, whether a flag on the whole panel was true `distance` periods earlier."""
    earlier = sample.layout.shifted(distance)[sample.rows]
    return np.asarray((earlier >= 0) & holds[earlier])


def at_rows(sample: Sample, rows: Integers) -> Sample:
    """Other rows of the panel, in ascending order, sharing the sample's warnings."""
    return replace(sample, rows=rows)


def designs_at(
    sample: Sample, terms: Sequence[Term], *row_sets: Integers, time_dummies: bool = False
) -> list[Design]:
    """The same columns, without a constant, at each of several sets of the panel's rows."""
    involved = np.unique(np.concatenate(row_sets))
    columns = design(at_rows(sample, involved), terms, time_dummies=time_dummies)
    return [columns.with_matrix(columns.matrix[np.searchsorted(involved, one)]) for one in row_sets]


def split_first_lag(formula: Formula) -> tuple[Term, list[Term]]:
    """The outcome's first lag and the other terms. In a validator, refuse any other dynamics."""
    wanted = lagged(formula.outcome, 1)
    lags = [term for term in formula.terms if holds_outcome(term, formula.outcome)]
    if [[unlagged(factor) for factor in term.factors] for term in lags] != [[unlagged(wanted)]]:
        raise Fault(
            f"The formula must have the term {wanted}, and no other that holds a lag of the "
            "outcome. Change it, or use a static method.",
            "formula",
        )
    return lags[0], [term for term in formula.terms if term not in lags]


def lag_column(columns: Design, formula: Formula) -> int:
    lag, _ = split_first_lag(formula)
    if not columns.of(lag).any():
        raise EstimationError(
            f"{lag} has no variation of its own within entities, so its coefficient is not "
            "identified. Check the outcome, or remove the terms that it is collinear with."
        )
    return int(columns.of(lag).argmax())


@dataclass(frozen=True)
class FirstDifferences:
    """In `instruments`, the change of the lagged outcome (column `lag`) gives way to its level."""

    columns: Design
    y: Floats
    lag: int
    instruments: Floats

    @classmethod
    def of(cls, sample: Sample, formula: Formula, time_dummies: bool) -> "FirstDifferences":
        """Each row of `sample` must follow one that has the whole formula."""
        later, earlier = designs_at(
            sample, formula.terms, sample.rows, sample.rows - 1, time_dummies=time_dummies
        )
        columns = differences(sample, later, earlier.matrix)
        lag, own = lag_column(columns, formula), lag_column(later, formula)
        instruments = columns.matrix.copy()
        instruments[:, lag] = earlier.matrix[:, own]
        return cls(
            columns, sample.numbers(formula.outcome) - later.matrix[:, own], lag, instruments
        )
