"""Swamy's test that all entities have the same coefficients, though not the same error variance.

The statistic sums each entity's distance from the weighted pooled fit, in units of its own
residual variance. It is χ² on K(N − 1) degrees of freedom, K the coefficients compared, as T grows
with N fixed. It over-rejects when entities are many relative to periods. `adjusted_p_value` allows
for the estimated variances under normal errors; or use `pesaran_yamagata`.
"""

import numpy as np

from panelkit.data.panel import Panel
from panelkit.inference.adjusted import with_adjusted_p_value
from panelkit.inference.estimates import on_sample
from panelkit.inference.hypotheses import chi2_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.varying_coefficients._common import HSIAO, SWAMY, formula_fits
from panelkit.methods.varying_coefficients._dispersion_tests import (
    distances,
    slope_fits,
    warn_of_serial_errors,
)
from panelkit.numerics.arrays import Integers
from panelkit.numerics.distributions import chi2_tail
from panelkit.results import TestResult
from panelkit.sample.options import FormulaOptions


class Options(FormulaOptions):
    slopes_only: bool = False
    """Let each entity keep its own constant, and compare only the slopes."""


@hypothesis_test(
    title="Swamy's test of equal coefficients",
    null="All entities have the same coefficients.",
    rejection="The coefficients differ, so consider `mean_group` or `swamy` in place of pooling.",
    null_draw="common_slopes",
    references=(SWAMY, HSIAO),
    evidence=Evidence("computation", "weighted least squares in R 4.2.2"),
    example="""
        data: {dataset: grunfeld, entity: firm, time: year}
        tests:
          equal:
            method: swamy_test
            formula: inv ~ value + capital
    """,
)
def swamy_test(panel: Panel, options: Options) -> TestResult:
    if options.slopes_only:
        fits = slope_fits(panel, options, drop_exact=True)
        x, y = fits.units.demean(fits.columns.matrix), fits.units.demean(fits.y)
    else:
        fits = formula_fits(panel, options, drop_exact=True)
        x, y = fits.columns.matrix, fits.y
    df = fits.columns.width * (fits.units.count - 1)
    # Estimated variances raise each entity's mean distance by the factor ν/(ν − 2).
    excess = fits.columns.width * (2 / np.maximum(fits.df_residual - 2, 0.5)).sum()
    if excess > 0.5 * np.sqrt(2 * df):
        fits.sample.warn(
            "With so few periods for this many entities the test rejects too often. "
            "Prefer `pesaran_yamagata`."
        )
    warn_of_serial_errors(fits)
    null = "All entities have the same slopes." if options.slopes_only else ""
    statistic = distances(fits, x, y, fits.error_variances).sum()
    test = chi2_test(statistic, df, null=null)
    if fits.df_residual.min() > 4:
        adjusted = _tail(statistic, fits.columns.width, fits.df_residual)
        test = with_adjusted_p_value(test, adjusted, "because each entity's variance is estimated")
    return on_sample(test, fits.sample)


def _tail(statistic: float, width: int, freedom: Integers) -> float:
    """Each entity adds `width` times an F variate. A scaled χ² has their sum's two moments."""
    means = width * freedom / (freedom - 2)
    variances = 2 * means**2 * (width + freedom - 2) / (width * (freedom - 4))
    mean, variance = (one.sum() * (1 - 1 / len(freedom)) for one in (means, variances))
    return chi2_tail(statistic * 2 * mean / variance, 2 * mean**2 / variance)
