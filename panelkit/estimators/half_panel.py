"""The half-panel jackknife (Dhaene and Jochmans 2015).

A bias of order 1/T doubles in each half of the periods, so twice the whole fit less the mean of the
halves' fits is free of it. The variance is the same to first order.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from panelkit.errors import EstimationError, listing
from panelkit.estimators.unit_fits import UnitFits, fit_units
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.batched import grouped_least_squares, row_products
from panelkit.numerics.groups import Groups

HALF_PANEL = "half-panel jackknife"
DHAENE_JOCHMANS = (
    "Dhaene and Jochmans (2015), Split-panel jackknife estimation of fixed-effect models, Review "
    "of Economic Studies"
)


def half_panel_corrected(whole: Floats, length: int, refit: Callable[[slice], Floats]) -> Floats:
    """`refit` gives the estimates, of any shape, on a stretch of the `length` usable periods.

    An odd length is split in both ways. Weighting each half by its length keeps the removal exact.
    """
    cuts = {length // 2, (length + 1) // 2}
    halves = [half for cut in sorted(cuts) for half in (slice(0, cut), slice(cut, length))]
    total = sum(refit(half) * (half.stop - half.start) for half in halves)
    return 2 * whole - total / (length * len(cuts))


def later_halves(units: Groups) -> Mask:
    """The rows in the second half of their unit, which gets an odd one."""
    return np.asarray(np.arange(len(units.codes)) >= units.expand(units.first + units.sizes // 2))


def jackknifed_units(fits: UnitFits, nuisance: Floats | None = None) -> UnitFits:
    """Each entity's fit, corrected by the halves of its own rows.

    `nuisance` is what `fit_units` was given. Entities with a half that cannot be fitted are
    dropped with a warning.
    """
    units, own = fits.units, slice(-fits.columns.width, None)
    partialled = np.zeros((len(fits.y), 0)) if nuisance is None else nuisance[fits.used]
    halves = Groups(2 * units.codes + later_halves(units), 2 * units.count)
    found = grouped_least_squares(np.hstack([partialled, fits.columns.matrix]), fits.y, halves)
    fitted = found.kept[:, own].all(axis=1) & (halves.sizes > found.kept.sum(axis=1))
    usable = fitted[::2] & fitted[1::2]
    if not usable.all():
        return jackknifed_units(_with_usable_halves(fits, usable, partialled), nuisance)
    average = (found.coefficients[::2, own] + found.coefficients[1::2, own]) / 2
    corrected = 2 * fits.coefficients - average
    residuals = fits.y - row_products(fits.columns.matrix, units.expand(corrected))
    if nuisance is not None:
        residuals = grouped_least_squares(partialled, residuals, units).residuals
    return replace(fits, coefficients=corrected, residuals=residuals)


def _with_usable_halves(fits: UnitFits, usable: Mask, nuisance: Floats) -> UnitFits:
    if usable.sum() < 2:
        raise EstimationError(
            "The jackknife needs at least two entities whose halves can each be fitted. "
            "Use fewer terms, or `bias_correction: none`."
        )
    why = "a half too short or collinear for the jackknife"
    fits.sample.warn(f"Dropped entities with {why}: {listing(np.array(fits.names)[~usable])}.")
    sample = fits.sample.keep_entities(usable, f"entity with {why}")
    rows, used = fits.units.expand(usable), fits.used.copy()
    used[used] = rows
    columns = fits.columns.with_matrix(fits.columns.matrix[rows])
    return replace(fit_units(sample, columns, fits.y[rows], nuisance=nuisance[rows]), used=used)
