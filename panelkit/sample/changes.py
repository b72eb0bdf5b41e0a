"""A formula in first differences."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.least_squares import column_norms
from panelkit.sample.design import Design, beside_period_dummies, design
from panelkit.sample.formula import Formula, Term
from panelkit.sample.sample import Sample


@dataclass(frozen=True)
class Changes:
    """One row for each row of `sample`. `norms` are those of the columns in levels."""

    sample: Sample
    columns: Design
    y: Floats
    norms: Floats


def changes(sample: Sample, formula: Formula, *, constant: bool, time_dummies: bool) -> Changes:
    """Each row less its entity's previous period, which may itself lie outside `where`.

    Period dummies are added after differencing if there is a `constant`, and before otherwise.
    Either way each period's mean change is free.
    """
    previous = sample.layout.shifted(1)
    earlier = previous[sample.rows]
    usable = (earlier >= 0) & _is_usable(sample, [Term.of(formula.outcome), *formula.terms])[
        earlier
    ]
    sample = sample.keep(usable, "no previous period", sample.calendar_hint)
    involved = np.zeros(len(previous), dtype=bool)
    involved[sample.rows] = involved[previous[sample.rows]] = True
    levels = replace(sample, rows=np.flatnonzero(involved))
    later = (np.cumsum(involved) - 1)[sample.rows]
    terms = design(levels, formula.terms, time_dummies=time_dummies and not constant)
    if time_dummies and constant:
        terms = beside_period_dummies(levels, terms)
    y = levels.numbers(formula.outcome)
    leading = design(sample, (), intercept=constant)
    dummies = design(sample, (), time_dummies=time_dummies and constant)
    dummies = dummies.take(~np.isin(dummies.names, terms.names))
    differenced = terms.with_matrix(terms.matrix[later] - terms.matrix[later - 1])
    norms = np.concatenate([column_norms(one.matrix) for one in (leading, terms, dummies)])
    return Changes(sample, leading.plus(differenced).plus(dummies), y[later] - y[later - 1], norms)


def with_earlier_rows(sample: Sample, terms: Sequence[Term]) -> Sample:
    """`sample` and the usable rows that start its differences, which may lie outside `where`.

    It has no weights: a difference takes that of its later row.
    """
    earlier = sample.layout.shifted(1)[sample.rows]
    involved = np.zeros(sample.panel.n_obs, dtype=bool)
    involved[earlier[earlier >= 0]] = True
    involved &= _is_usable(sample, terms)
    involved[sample.rows] = True
    return replace(sample, rows=np.flatnonzero(involved), weighting=None)


def _is_usable(sample: Sample, terms: Sequence[Term]) -> Mask:
    """The panel's rows that can start a difference.

    Those outside the sample must be finite; inside it an infinite value is left to be refused.
    """
    usable = np.ones(sample.panel.n_obs, dtype=bool)
    for node in (node for term in terms for node in term.factors):
        values = sample.evaluator.values(node)
        usable &= np.isfinite(values) if isinstance(values, np.ndarray) else values.codes >= 0
    usable[sample.rows] = True
    return usable
