"""Residuals of a separate fit to each entity: least squares, probit or Tobit."""

from typing import Literal

import numpy as np

from panelkit.errors import DataError, EstimationError
from panelkit.estimators.binary import fit_binary
from panelkit.estimators.tobit import Limits, fit_tobit
from panelkit.numerics.arrays import Floats
from panelkit.numerics.batched import grouped_least_squares
from panelkit.numerics.least_squares import EXACT_FIT, independent_columns
from panelkit.numerics.links import PROBIT
from panelkit.sample.design import Design, regressors
from panelkit.sample.entity_names import without_entities
from panelkit.sample.formula import Formula
from panelkit.sample.sample import Sample

Family = Literal["linear", "probit", "tobit"]


def linear_residuals(sample: Sample, formula: Formula) -> tuple[Sample, Floats]:
    """A term that is collinear in one entity costs it nothing: the residuals are still defined."""
    y, entities = sample.numbers(formula.outcome), sample.entities
    fits = grouped_least_squares(regressors(sample, formula).matrix, y, entities)
    exact = (fits.rss <= 100 * EXACT_FIT * entities.sums(y**2)) | (fits.ranks >= entities.sizes)
    kept = without_entities(sample, exact, "too few rows for its own regression, or an exact fit")
    return kept, fits.residuals[~entities.expand(exact)]


def limited_residuals(
    sample: Sample, formula: Formula, family: Family, generalized: bool
) -> tuple[Sample, Floats]:
    """E(error | y) if `generalized`, and otherwise y - E(y | x)."""
    y = sample.binary(formula.outcome) if family == "probit" else sample.numbers(formula.outcome)
    if (y < 0).any():
        raise DataError(
            f"`family: tobit` takes {formula.outcome.name} as censored at 0, but it is negative at "
            f"{sample.describe_row(int(y.argmin()))}. Shift it, or use `family: linear`."
        )
    columns, offsets = regressors(sample, formula), sample.entities.offsets
    fit = _probit_residuals if family == "probit" else _tobit_residuals
    residuals = np.full(sample.n_obs, np.nan)
    for rows in map(slice, offsets[:-1], offsets[1:]):
        own = columns.with_matrix(columns.matrix[rows])
        try:
            residuals[rows] = fit(own.take(independent_columns(own.matrix)), y[rows], generalized)
        except (EstimationError, np.linalg.LinAlgError):
            continue
    failed = np.isnan(sample.entities.sums(residuals))
    kept = without_entities(sample, failed, f"no finite {family} estimate")
    return kept, residuals[~sample.entities.expand(failed)]


def _probit_residuals(columns: Design, y: Floats, generalized: bool) -> Floats:
    fit = fit_binary(columns, y, "probit")
    if not fit.maximum.converged:
        raise EstimationError("The probit did not converge.")
    return PROBIT.terms(y, fit.index).first[0] if generalized else y - fit.probabilities


def _tobit_residuals(columns: Design, y: Floats, generalized: bool) -> Floats:
    fit = fit_tobit(columns, y)
    if not fit.maximum.converged:
        raise EstimationError("The Tobit did not converge.")
    return fit.generalized_residuals if generalized else y - Limits().expected(fit.index, fit.sigma)
