"""A count outcome, and the Poisson fit that finds separation and starts every other model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelkit.errors import DataError, EstimationError, counted
from panelkit.estimators.solution import Basis
from panelkit.numerics import count_likelihoods
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.absorbed_poisson import PoissonFit, fit_poisson
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.index_model import IndexModel
from panelkit.numerics.optimize import Maximum, maximize
from panelkit.numerics.sparse_columns import rows_at
from panelkit.numerics.sparse_least_squares import norms_of, sparse_factor
from panelkit.sample.absorbed import Absorbed, absorber_for
from panelkit.sample.design import Design, independent, regressors
from panelkit.sample.fields import Expression
from panelkit.sample.options import FormulaOptions, TimeDummyOptions
from panelkit.sample.outcome_lags import feedback_terms
from panelkit.sample.requirements import require_terms
from panelkit.sample.sample import Need, Sample


class CountOptions(TimeDummyOptions, FormulaOptions):
    exposure: Expression | None = None
    """A positive column to which the mean is proportional: its log is added as an offset."""

    def needs(self) -> tuple[Need, ...]:
        return (*super().needs(), self.exposure)

    def columns(self, sample: Sample, *, absorbed: bool = False) -> Design:
        return regressors(sample, self.formula, time_dummies=self.time_dummies, absorbed=absorbed)

    def counts(self, sample: Sample, *, whole: bool = True) -> Floats:
        """The outcome. With `whole`, fractions draw a warning."""
        name, y = self.formula.outcome.name, sample.numbers(self.formula.outcome)
        if y.min() < 0:
            raise DataError(
                f"{name} is negative in {counted(int((y < 0).sum()), 'row')}, first at "
                f"{sample.describe_row(int((y < 0).argmax()))}, and a count cannot be. Recode "
                "those values, or leave them out with `where`."
            )
        if not y.any():
            raise EstimationError(
                f"{name} is always 0, so its log mean is negative without limit. Check its "
                "coding, and `where`."
            )
        if whole and (y != np.round(y)).any():
            sample.warn(
                f"{name} has non-integer values, which this likelihood does not allow for. "
                "`poisson` needs only the mean to be right."
            )
        return y

    def offset(self, sample: Sample) -> Floats:
        if self.exposure is None:
            return np.zeros(sample.n_obs)
        values = sample.numbers(self.exposure)
        if values.min() <= 0:
            raise DataError(
                f"The exposure {self.exposure.name} is zero or negative at "
                f"{sample.describe_row(int(values.argmin()))}. Give it in levels, not logs, and "
                "leave rows without exposure out with `where`."
            )
        return np.log(values)

    def warn_of_feedback(self, sample: Sample) -> None:
        """For estimators that need strictly exogenous regressors."""
        if feedback_terms(self.formula):
            sample.warn(
                "A term depends on the outcome, which biases this estimator in a short panel. "
                "Use `count_gmm`."
            )


@dataclass(frozen=True)
class CountData:
    """The rows that are not separated, which are `kept` of those offered, and their Poisson fit."""

    sample: Sample
    kept: Mask
    y: Floats
    offset: Floats
    basis: Basis
    fit: PoissonFit
    absorber: Absorber

    def model(self, family: count_likelihoods.CountFamily, *, dispersed: bool) -> IndexModel:
        ancillary = [np.ones((len(self.y), 1))] if dispersed else []
        return IndexModel(
            self.basis.matrix, family(self.y), ancillary, self.offset, weights=self.sample.weights
        )

    @cached_property
    def poisson(self) -> IndexModel:
        return self.model(count_likelihoods.poisson, dispersed=False)

    @cached_property
    def pooled(self) -> Maximum:
        return maximize(self.poisson.pooled, self.fit.coefficients, tolerance=1e-8)

    def mean(self, parameters: Floats) -> Floats:
        return np.exp(self.basis.matrix @ parameters[: self.basis.width] + self.offset)


def count_data(
    sample: Sample,
    columns: Design,
    y: Floats,
    offset: Floats,
    effects: Sequence[Absorbed] = (),
    *,
    stays_sparse: bool = False,
) -> CountData:
    """Drop collinear terms and separated rows.

    With `stays_sparse`, many dummies are not rotated, so the basis may not be of order one.
    """
    if not stays_sparse:
        columns = columns.with_matrix(columns.matrix)
    absorber = absorber_for(sample, effects)
    swept, norms = _swept(require_terms(columns), absorber)
    why = "collinear with the effects or the terms before" if effects else ""
    chosen = independent(sample, columns, swept.values, why)
    same = np.isin(columns.names, chosen.names)
    columns, swept, norms = chosen, swept.take(same), norms[same]
    kept = np.ones(sample.n_obs, dtype=bool)
    while True:
        factor = sparse_factor(swept.values, norms)
        basis = Basis.unrotated(columns, factor, norms) if factor else Basis.of(swept, norms)
        fit = fit_poisson(basis.values, y, offset, absorber)
        if not fit.separated.any():
            break
        rest = ~fit.separated
        kept[kept] = rest
        sample, y, offset = sample.keep(rest, "separated"), y[rest], offset[rest]
        columns = columns.with_matrix(rows_at(columns.values, rest))
        absorber = absorber_for(sample, effects)
        swept, norms = _swept(columns, absorber)
    if not kept.all():
        sample.warn(
            f"Dropped {counted(int((~kept).sum()), 'row')} for separation: the model predicts "
            "their zeros perfectly, so they say nothing about the coefficients that are finite."
        )
    return CountData(sample, kept, y, offset, basis, fit, absorber)


def formula_data(sample: Sample, options: CountOptions) -> CountData:
    """The formula's own terms, for a likelihood of whole numbers."""
    y = options.counts(sample)
    return count_data(sample, options.columns(sample), y, options.offset(sample))


def _swept(columns: Design, absorber: Absorber) -> tuple[Design, Floats]:
    return columns.with_matrix(absorber.sweep_columns(columns.values)), norms_of(columns.values)
