"""Pesaran and Yamagata's test that slopes are equal, for panels with many entities.

Each entity keeps its own constant. S̃ is Swamy's statistic with variances RSS_i/(T_i − 1) from the
pooled within residuals. With k slopes and d_i an entity's share of S̃, the statistic is the
bias-adjusted N^(−½) Σ(d_i − k)/√(2k(T_i − k − 1)/(T_i + 1)), standard normal, and large values
reject. Errors must be serially uncorrelated and independent across entities.

Statistics: `s_tilde`, and the unadjusted `delta` = √N(S̃/N − k)/√(2k) with `delta_p_value`.
"""

import numpy as np

from panelkit.data.panel import Panel
from panelkit.inference.estimates import on_sample
from panelkit.inference.hypotheses import normal_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.varying_coefficients._common import HSIAO, warn_of_exact_fits
from panelkit.methods.varying_coefficients._dispersion_tests import (
    distances,
    slope_fits,
    warn_of_serial_errors,
)
from panelkit.numerics.distributions import signed_tail
from panelkit.numerics.least_squares import least_squares
from panelkit.results import TestResult
from panelkit.sample.options import FormulaOptions


class Options(FormulaOptions):
    pass


@hypothesis_test(
    title="Pesaran-Yamagata test of equal slopes",
    null="All entities have the same slopes.",
    rejection="The slopes differ, so consider `mean_group` or `swamy` in place of pooling.",
    null_draw="common_slopes",
    references=(
        "Pesaran and Yamagata (2008), Testing slope homogeneity in large panels, "
        "Journal of Econometrics",
        HSIAO,
    ),
    evidence=Evidence(
        "computation",
        "weighted least squares in R 4.2.2; its size by simulation",
        (
            "Hsiao's (6.2.26) takes variances from each entity's own slopes, and his statistic "
            "is neither centred nor scaled; we follow Pesaran and Yamagata.",
        ),
    ),
    example="""
        data: {dataset: gasoline, entity: country, time: year}
        tests:
          slopes:
            method: pesaran_yamagata
            formula: lgaspcar ~ lincomep + lrpmg + lcarpcap
    """,
)
def pesaran_yamagata(panel: Panel, options: Options) -> TestResult:
    fits = slope_fits(panel, options, drop_exact=False)
    warn_of_exact_fits(fits)
    warn_of_serial_errors(fits)
    units, slopes = fits.units, fits.columns.width
    x, y = units.demean(fits.columns.matrix), units.demean(fits.y)
    variances = units.sums(least_squares(x, y).residuals ** 2) / (units.sizes - 1)
    shares = distances(fits, x, y, variances)
    spreads = np.sqrt(2 * slopes * (units.sizes - slopes - 1) / (units.sizes + 1))
    delta = (shares - slopes).sum() / np.sqrt(2 * slopes * units.count)
    statistics = {
        "s_tilde": shares.sum(),
        "delta": delta,
        "delta_p_value": float(signed_tail(delta, None, "greater")),
    }
    adjusted = ((shares - slopes) / spreads).sum() / np.sqrt(units.count)
    return on_sample(normal_test(adjusted, "greater", statistics=statistics), fits.sample)
