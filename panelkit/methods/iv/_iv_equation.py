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
from panelkit.methods.iv._two_stage import projected, require_instruments, require_rank, two_stage
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.least_squares import (
    LeastSquares,
    independent_columns,
    orthonormal_basis,
)
from panelkit.numerics.sparse_columns import (
    Columns,
    SparseColumns,
    as_array,
    columns_at,
    scaled_rows,
    side_by_side,
)
from panelkit.numerics.sparse_least_squares import independent_of, norms_of, regress, sparse_factor
from panelkit.sample.changes import changes
from panelkit.sample.design import Design, design, keep_columns, regressors
from panelkit.sample.sample import Sample

_SUBJECT = "The model"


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
        values = columns.values
        if isinstance(values, SparseColumns):
            only_controls = not values.is_sparse[endogenous | ~is_term].any()
            if not (only_controls and options.estimator in ("within", "pooled")):
                values = columns.matrix
        return cls(sample, columns, y, is_term, endogenous, norms_of(values))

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
    included: Columns
    excluded: Floats
    absorber: Absorber = field(default_factory=lambda: Absorber([]))

    @cached_property
    def instruments(self) -> Columns:
        return side_by_side(self.included, self.excluded)

    @cached_property
    def instrumented(self) -> Floats:
        """The endogenous terms."""
        return as_array(columns_at(self.terms.values, np.flatnonzero(self.endogenous)))

    @cached_property
    def _basis(self) -> Floats:
        return orthonormal_basis(as_array(self.instruments))

    @property
    def instrument_count(self) -> int:
        return int(self._basis.shape[1])

    @cached_property
    def unexplained(self) -> Floats:
        """What the instruments leave of the endogenous terms."""
        return self.instrumented - projected(self._basis, self.instrumented)

    @cached_property
    def restricted(self) -> LeastSquares:
        """The endogenous terms on the included instruments alone."""
        return regress(self.included, self.instrumented)

    @cached_property
    def net_excluded(self) -> Floats:
        """An orthonormal basis for what the excluded instruments add to the included."""
        return orthonormal_basis(regress(self.included, self.excluded).residuals)

    def projected_terms(self) -> Columns:
        return projected(self._basis, self.terms.matrix)

    def two_stage(self) -> LeastSquares:
        return two_stage(self.terms.matrix, self.y, self._basis, _SUBJECT)

    def surplus(self) -> Floats:
        """An orthonormal basis for the instruments' part that is orthogonal to projected X."""
        return _beyond(self._basis, self.terms.matrix)

    @property
    def free_rows(self) -> int:
        rows = len(self.y) if self.sample.copies is None else self.sample.size
        return rows - self.absorber.rank

    def regression(self, x: Columns, fit: LeastSquares) -> Regression:
        """Any regression on these rows, with the effects counted in its degrees of freedom."""
        return Regression(self.sample, x, fit.residuals, fit.bread, self.absorber)

    def with_instruments(self, included: Floats, excluded: Floats, norms: Floats) -> IvEquation:
        """With the independent ones of these instruments; `norms` are for both in turn."""
        both = np.hstack([included, excluded])
        kept = independent_columns(both, norms)
        inside = kept < included.shape[1]
        return replace(self, included=both[:, kept[inside]], excluded=both[:, kept[~inside]])


class _SparseEquation(IvEquation):
    """With many dummies among the exogenous terms, which are the `included` instruments.

    A basis for all instruments would be dense, and only the endogenous terms need projecting.
    """

    @property
    def instrument_count(self) -> int:
        return int(self.instruments.shape[1])

    @cached_property
    def unexplained(self) -> Floats:
        return self.restricted.residuals - projected(self.net_excluded, self.restricted.residuals)

    def projected_terms(self) -> Columns:
        terms = self.terms.values
        assert isinstance(terms, SparseColumns)
        dense = terms.dense.copy(order="F")
        dense[:, self.endogenous[~terms.is_sparse]] -= self.unexplained
        return replace(terms, dense=dense)

    def two_stage(self) -> LeastSquares:
        terms = self.terms
        require_instruments(terms.width, self.instrument_count, _SUBJECT)
        fit = regress(self.projected_terms(), self.y, norms_of(terms.values))
        require_rank(fit, terms.width, _SUBJECT)
        return replace(fit, residuals=self.y - terms.values @ fit.coefficients)

    def surplus(self) -> Floats:
        return _beyond(self.net_excluded, self.restricted.residuals)


def _beyond(basis: Floats, terms: Floats) -> Floats:
    directions: Floats = np.linalg.qr(basis.T @ terms, mode="complete")[0]
    return basis @ directions[:, terms.shape[1] :]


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
    levels, norms = variables.columns.values, variables.norms
    x, y = absorber.sweep_columns(levels), absorber.sweep(variables.y)
    if absorber.weights is not None:
        roots = np.sqrt(absorber.weights)
        x, y = scaled_rows(x, roots), y * roots
        norms = np.maximum(norms, norms_of(scaled_rows(levels, roots)))
    return replace(variables, columns=variables.columns.with_matrix(x), y=y, norms=norms)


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
    places = np.flatnonzero(variables.is_term)
    factor = sparse_factor(columns.take(places).values, norms[places])
    if factor is None:
        columns = columns.with_matrix(columns.matrix)
    offered = columns.take(places)
    kept = factor.kept if factor else independent_columns(offered.matrix, norms[places])
    why = "collinear with the effects or the terms before" if absorber.factors else ""
    terms = keep_columns(sample, offered, kept, why)
    # An exogenous term that was dropped still counts as an instrument if it adds anything.
    inside = kept[~variables.endogenous[kept]]
    outside = np.setdiff1d(np.flatnonzero(~variables.endogenous), inside)
    order = np.concatenate([inside, outside])
    usable = order[independent_of(columns_at(columns.values, order), norms[order])]
    lost = np.setdiff1d(np.flatnonzero(~variables.is_term), usable)
    warn_of_lost_instruments(sample, [columns.names[index] for index in lost])
    included, excluded = (
        columns_at(columns.values, np.intersect1d(usable, one)) for one in (inside, outside)
    )
    endogenous = variables.endogenous[kept]
    kind = _SparseEquation if factor else IvEquation
    return kind(sample, terms, variables.y, endogenous, included, as_array(excluded), absorber)
