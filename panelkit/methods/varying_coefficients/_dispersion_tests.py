"""Swamy's measure of how far the entities' coefficients lie from a common vector."""

import numpy as np

from panelkit.data.panel import Panel
from panelkit.estimators.unit_fits import UnitFits, fit_units
from panelkit.methods.varying_coefficients._common import slope_columns
from panelkit.numerics.arrays import Floats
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
