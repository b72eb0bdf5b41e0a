"""Swamy's measure of how far the entities' coefficients lie from a common vector."""

import numpy as np

from panelkit.data.panel import Panel
from panelkit.estimators.unit_fits import UnitFits, fit_units
from panelkit.methods.varying_coefficients._common import slope_columns
from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import take_rows
from panelkit.numerics.least_squares import least_squares
from panelkit.sample.options import FormulaOptions


def slope_fits(panel: Panel, options: FormulaOptions, *, drop_exact: bool) -> UnitFits:
    """Each entity's slopes, beside a constant of its own."""
    sample = options.sample(panel)
    columns, y = slope_columns(sample, options.formula), sample.numbers(options.formula.outcome)
    constant = np.ones((sample.n_obs, 1))
    return fit_units(sample, columns, y, nuisance=constant, drop_exact=drop_exact)


def distances(fits: UnitFits, x: Floats, y: Floats, variances: Floats) -> Floats:
    """(b_i − b)'X_i'X_i(b_i − b)/σ_i² for each entity, with b the weighted pooled fit."""
    errors = fits.units.expand(np.sqrt(variances))
    pooled = least_squares(x / errors[:, None], y / errors)
    return fits.units.sums((pooled.residuals - fits.residuals / errors) ** 2)


def warn_of_serial_errors(fits: UnitFits) -> None:
    """Serial correlation in both the errors and a regressor spreads the entities' slopes."""
    if not fits.sample.layout.has_time:
        return
    units, earlier = fits.units, fits.sample.shifted(1)
    x = units.demean(fits.columns.matrix)
    sizes = np.sqrt(units.sums(x**2))
    x = (x / units.expand(np.where(sizes > 0, sizes, 1.0)))[:, sizes.any(axis=0)]
    persistence = (x * take_rows(x, earlier, 0.0)).sum(axis=0) / units.count
    errors = fits.residuals / units.expand(
        np.sqrt(np.where(fits.exact, np.inf, fits.error_variances))
    )
    pairs = np.count_nonzero(earlier >= 0)
    # The constant and each persistent regressor take some correlation from the residuals.
    taken = units.count * (pairs / len(earlier) + persistence.sum())
    spare = pairs * fits.df_residual.sum() / len(earlier)
    rho = (errors @ take_rows(errors, earlier, 0.0) + taken) / max(spare, 1.0)
    shift = 2 * rho * persistence.sum() * np.sqrt(units.count / (2 * max(len(persistence), 1)))
    if rho * np.sqrt(spare) > 2.5 and shift > 0.4:
        fits.sample.warn(
            f"The errors are serially correlated (about {rho:.2f}), and so are the regressors, "
            "which makes this test reject too often. Use `calibrate`, or add lags."
        )
