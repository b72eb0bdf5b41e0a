"""The computations of coefficients with an entity part and a period part."""

from dataclasses import dataclass

import numpy as np

from panelkit.errors import EstimationError, listing
from panelkit.estimators.unit_fits import UnitFits, fit_units
from panelkit.methods.varying_coefficients._common import (
    dispersion_statistics,
    refuse_exact_fit,
    whitening,
)
from panelkit.methods.varying_coefficients._mixed_equations import Products
from panelkit.methods.varying_coefficients._mixed_model import (
    Coefficients,
    MixedModel,
    Roles,
    Variances,
)
from panelkit.numerics.arrays import Floats
from panelkit.numerics.batched import (
    group_products,
    grouped_least_squares,
    inverses,
    row_products,
)
from panelkit.numerics.least_squares import least_squares
from panelkit.numerics.symmetric import generalized_inverse
from panelkit.sample.design import Design
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.sample import Sample


@dataclass(frozen=True)
class TwoWayFit:
    """`by_entity` and `by_time` are each the mean plus that one part."""

    sample: Sample
    y: Floats
    mean: Coefficients
    by_entity: Coefficients
    by_time: Coefficients
    residuals: Floats
    statistics: dict[str, float]
    t_df: int | None = None


def fit_fixed(sample: Sample, columns: Design, y: Floats) -> TwoWayFit:
    """Least squares with the first period's part at zero, restated so that parts sum to zero."""
    entities, times, width = sample.entities, sample.times, columns.width
    basis = whitening(columns.matrix)
    x = columns.matrix @ basis
    own = grouped_least_squares(x, y, entities)
    df = sample.n_obs - (entities.count + times.count - 1) * width
    if df <= 0 or not own.kept.all():
        raise _not_identified()
    raw = Products.of(sample, x, x, x[:, :0], own.residuals)
    products, bread, slopes = raw.partialled(width)
    spread = np.zeros((times.count * width,) * 2)
    scale = np.sqrt(np.diag(raw.shared)[width:-1])
    spread[width:, width:], rank = generalized_inverse(products.shared[width:-1, width:-1], scale)
    if rank < len(scale):
        raise _not_identified()
    shifts, slopes = spread @ products.shared[:-1, -1], slopes[:, :, :-1]
    levels = own.coefficients - slopes @ shifts
    by_period = shifts.reshape(times.count, width)
    residuals = y - row_products(x, entities.expand(levels) + times.expand(by_period))
    refuse_exact_fit(residuals, y)
    rss = float(residuals @ residuals)

    def combined(start: Floats, own_bread: Floats, loadings: Floats) -> Coefficients:
        covariance = own_bread + loadings @ spread @ loadings.swapaxes(-1, -2)
        values = (start + loadings @ shifts) @ basis.T
        return Coefficients(values, rss / df * basis @ covariance @ basis.T)

    periods = np.eye(len(shifts)).reshape(times.count, width, -1)
    average, mean_bread = own.coefficients.mean(axis=0), bread.mean(axis=0) / entities.count
    return TwoWayFit(
        sample,
        y,
        combined(average, mean_bread, periods.mean(axis=0) - slopes.mean(axis=0)),
        combined(own.coefficients, bread, periods.mean(axis=0) - slopes),
        combined(average, mean_bread, periods - slopes.mean(axis=0)),
        residuals,
        {"rss": rss, "df_resid": df, "df_residual": df, "sigma_error": np.sqrt(rss / df)},
        df,
    )


def _not_identified() -> EstimationError:
    return EstimationError(
        "The fixed entity and period coefficients are not identified: the design lacks full rank "
        "or leaves no degrees of freedom. Every term must vary within each entity and each "
        "period. Use fewer terms, or `coefficients: random`."
    )


def fit_random(sample: Sample, columns: Design, y: Floats) -> TwoWayFit:
    by_entity, by_time = _fits_both_ways(sample, columns, y)
    sample, x, y = by_time.sample, by_time.columns.matrix, by_time.y
    refuse_exact_fit(by_entity.residuals, y)
    error = float(by_entity.residuals @ by_time.residuals / sample.n_obs)
    if not error > 0:
        raise EstimationError(
            "The moment estimate of the error variance is not positive. Use `mixed_coefficients`."
        )
    variances = Variances(error, _dispersion(by_time, error), _dispersion(by_entity, error))
    every = np.ones(columns.width, dtype=bool)
    mixed = MixedModel(sample, x, y, Roles(every, every, ~every))
    solved = mixed.solve(variances)
    predicted = mixed.by_entity(solved, error)
    statistics = {
        "sigma_error": np.sqrt(error),
        **dispersion_statistics(columns.names, variances.entity, diagonal=True),
        **dispersion_statistics(columns.names, variances.time, "_time", diagonal=True),
    }
    means, path = mixed.means(solved, error), mixed.by_time(solved, error)
    residuals = mixed.residuals(solved, predicted.values)
    return TwoWayFit(sample, y, means, predicted, path, residuals, statistics)


def _fits_both_ways(sample: Sample, columns: Design, y: Floats) -> tuple[UnitFits, UnitFits]:
    """Fits by entity and by period on the same rows; losing a period may cost an entity."""
    while True:
        first = fit_units(sample, columns, y)
        second = fit_units(first.sample, first.columns, first.y, by="time")
        if second.used.all():
            return first, second
        sample, columns, y = second.sample, second.columns, second.y


def _dispersion(fits: UnitFits, error: float) -> Floats:
    """Hildreth and Houck's variances along the dimension that `fits` do not absorb."""
    x, names, constant = fits.columns.matrix, fits.columns.names, fits.columns.of(INTERCEPT)
    # Without a constant in the formula, the error variance still needs a column of ones.
    squares = x**2 if constant.any() else np.column_stack([x**2, np.ones(len(x))])
    solved = least_squares(_expected_squares(fits, squares), fits.residuals**2)
    if solved.rank < squares.shape[1]:
        raise EstimationError(
            "The squared terms are collinear, so their variances cannot be told apart. "
            "Recode the terms, or use `mixed_coefficients`."
        )
    variances = solved.coefficients[: len(names)] - error * constant
    if (variances < 0).any():
        across = "periods" if fits.by == "entity" else "entities"
        fits.sample.warn(
            f"The variance across {across} of {listing(np.array(names)[variances < 0])} was "
            "negative and is set to zero."
        )
    return np.diag(np.maximum(variances, 0))


def _expected_squares(fits: UnitFits, squares: Floats) -> Floats:
    """Ṁ times `squares` in each unit, Ṁ the residual maker squared cell by cell, without M."""
    units, x = fits.units, fits.columns.matrix @ whitening(fits.columns.matrix)
    bread = inverses(group_products(x, x, units))

    def form(matrices: Floats) -> Floats:
        return np.asarray(np.einsum("nk,nkl,nl->n", x, units.expand(matrices), x))

    passed = [form(bread @ group_products(x * one[:, None], x, units) @ bread) for one in squares.T]
    return np.asarray((1 - 2 * form(bread))[:, None] * squares + np.column_stack(passed))
