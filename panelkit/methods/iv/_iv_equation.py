"""One instrumented equation, from the sample's columns to those that 2SLS is run on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from panelkit.estimators.group_means import sample_of_means, weights_of_means
from panelkit.inference.linear_covariance import Regression
from panelkit.methods.iv._iv_options import IvOptions
from panelkit.methods.iv._system import warn_of_lost_instruments
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.least_squares import (
    LeastSquares,
    column_norms,
    independent_columns,
    orthonormal_basis,
)
from panelkit.sample.changes import changes
from panelkit.sample.design import Design, design, keep_columns, regressors
from panelkit.sample.sample import Sample


@dataclass(frozen=True)
class Variables:
    """The formula's columns, marked by `is_term`, and then the excluded instruments.

    `norms` are the columns' sizes before any transformation, by which collinearity is judged.
    """

    sample: Sample
    columns: Design
    y: Floats
    is_term: Mask
    endogenous: Mask
    norms: Floats

    @classmethod
    def of(
        cls, sample: Sample, terms: Design, excluded: Design, y: Floats, options: IvOptions
    ) -> Variables:
        columns = terms.plus(excluded)
        is_term = np.arange(columns.width) < terms.width
        endogenous = columns.of(*options.endogenous)
        return cls(sample, columns, y, is_term, endogenous, column_norms(columns.matrix))

    def transformed(self, transform: Callable[[Floats], Floats]) -> Variables:
        columns = self.columns.with_matrix(transform(self.columns.matrix))
        return replace(self, columns=columns, y=transform(self.y))


@dataclass(frozen=True)
class IvEquation:
    """Independent terms, and independent instruments that are `included` in them or `excluded`."""

    sample: Sample
    terms: Design
    y: Floats
    endogenous: Mask
    included: Floats
    excluded: Floats
    absorber: Absorber = field(default_factory=lambda: Absorber([]))

    @cached_property
    def instruments(self) -> Floats:
        return np.hstack([self.included, self.excluded])

    @cached_property
    def basis(self) -> Floats:
        return orthonormal_basis(self.instruments)

    @property
    def free_rows(self) -> int:
        rows = len(self.y) if self.sample.copies is None else self.sample.size
        return rows - self.absorber.rank

    def regression(self, x: Floats, fit: LeastSquares) -> Regression:
        """Any regression on these rows, with the effects counted in its degrees of freedom."""
        return Regression(self.sample, x, fit.residuals, fit.bread, self.absorber)

    def with_instruments(self, included: Floats, excluded: Floats, norms: Floats) -> IvEquation:
        """With the independent ones of these instruments; `norms` are for both in turn."""
        both = np.hstack([included, excluded])
        kept = independent_columns(both, norms)
        inside = kept < included.shape[1]
        return replace(self, included=both[:, kept[inside]], excluded=both[:, kept[~inside]])


def in_levels(sample: Sample, options: IvOptions) -> Variables:
    formula, absorbed = options.formula, options.estimator == "within"
    terms = regressors(sample, formula, time_dummies=options.time_dummies, absorbed=absorbed)
    excluded = design(sample, options.instruments)
    return Variables.of(sample, terms, excluded, sample.numbers(formula.outcome), options)


def in_differences(sample: Sample, options: IvOptions) -> Variables:
    formula = options.formula
    # This first pass only finds the rows whose previous period is complete for everything.
    everything = formula.plus(*options.instruments)
    sample = changes(sample, everything, constant=False, time_dummies=False).sample
    constant = formula.intercept and not options.absorb
    terms = changes(sample, formula, constant=constant, time_dummies=options.time_dummies)
    instruments = replace(formula, terms=options.instruments)
    excluded = changes(sample, instruments, constant=False, time_dummies=False)
    variables = Variables.of(sample, terms.columns, excluded.columns, terms.y, options)
    return replace(variables, norms=np.concatenate([terms.norms, excluded.norms]))


def swept(variables: Variables, absorber: Absorber) -> Variables:
    variables, levels = variables.transformed(absorber.sweep), variables.columns.matrix
    if absorber.weights is None:
        return variables
    roots = np.sqrt(absorber.weights)
    weighted = variables.transformed(lambda values: (values.T * roots).T)
    return replace(
        weighted, norms=np.maximum(variables.norms, column_norms(levels * roots[:, None]))
    )


def averaged(variables: Variables, options: IvOptions) -> tuple[Variables, Absorber]:
    """One row for each group, and what weights them."""
    sample = variables.sample
    groups, firsts = sample_of_means(sample, options.effects, options.vcov)
    norms = variables.norms * np.sqrt(groups.count / sample.n_obs)
    means = variables.transformed(lambda values: groups.means(values, sample.weights))
    return replace(means, sample=firsts, norms=norms), Absorber(
        [], weights_of_means(sample, groups)
    )


def equation_of(variables: Variables, absorber: Absorber | None = None) -> IvEquation:
    """Drop collinear terms and instruments, each with a warning."""
    sample, columns, norms = variables.sample, variables.columns, variables.norms
    absorber = absorber or Absorber([])
    offered = columns.take(variables.is_term)
    kept = independent_columns(offered.matrix, norms[variables.is_term])
    why = "collinear with the effects or the terms before" if absorber.factors else ""
    terms = keep_columns(sample, offered, kept, why)
    # An exogenous term that was dropped still counts as an instrument if it adds anything.
    inside = kept[~variables.endogenous[kept]]
    outside = np.setdiff1d(np.flatnonzero(~variables.endogenous), inside)
    order = np.concatenate([inside, outside])
    usable = order[independent_columns(columns.matrix[:, order], norms[order])]
    lost = np.setdiff1d(np.flatnonzero(~variables.is_term), usable)
    warn_of_lost_instruments(sample, [columns.names[index] for index in lost])
    included, excluded = (
        columns.matrix[:, np.intersect1d(usable, one)] for one in (inside, outside)
    )
    endogenous = variables.endogenous[kept]
    return IvEquation(sample, terms, variables.y, endogenous, included, excluded, absorber)
