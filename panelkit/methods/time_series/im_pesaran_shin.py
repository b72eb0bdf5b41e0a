"""The Im-Pesaran-Shin test of a unit root, against roots that may differ between entities.

The statistic `t_bar` is the mean of the entities' ADF t-ratios. It is standardised by the
published means and variances, read at each entity's lags p and usable periods T - p - 1. The
result (W-t-bar) is normal and rejects in the lower tail.

Entities must be independent. Their spans may differ, and a gap costs the rows whose lags fall in
it. The table covers up to 8 lags and 10 to 100 usable periods; beyond that its edge is used, with a
warning. It also ignores gaps and a choice of lags, so with either `adjusted_p_value` takes the
moments from random walks with the sample's rows and options.

Without lags or a trend, the part `t_tilde` is Z-t-tilde-bar, whose t-ratios have the variance under
the null.
"""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
from scipy import special

from panelkit.data.panel import Panel
from panelkit.inference.adjusted import with_adjusted_p_value
from panelkit.inference.estimates import in_draw
from panelkit.inference.hypotheses import normal_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.time_series._adf import Adf, LagRule, adf
from panelkit.methods.time_series._regression import Deterministic
from panelkit.methods.time_series._series import INDEPENDENCE
from panelkit.methods.time_series._size import AT_THIS_SIZE, null_of_sum
from panelkit.methods.time_series._tables import Warn, adf_moments, ignore, tilde_moments
from panelkit.methods.time_series._unit_root import (
    SOME_STATIONARY,
    UNIT_ROOTS,
    WHOLE,
    LagOptions,
    adf_series,
    conclude,
    entity_adf,
    ratio_figure,
)
from panelkit.numerics.arrays import Floats
from panelkit.results import TestResult


class Options(LagOptions):
    stata: ClassVar[str] = (
        "xtunitroot ips: the moments are read at the length of the series. What it prints without "
        "lags() is the part `t_tilde` at `lags: 0`"
    )

    deterministic: Literal["intercept", "trend"] = "intercept"
    """Each entity's own `intercept`, or an intercept and a linear `trend`."""


@hypothesis_test(
    title="Im-Pesaran-Shin unit-root test",
    null=UNIT_ROOTS,
    rejection=SOME_STATIONARY,
    null_draw="unit_roots",
    references=("Im, Pesaran and Shin (2003), Journal of Econometrics 115",),
    evidence=Evidence("package", "R plm 2.6-2"),
    example="""
        data: {dataset: parity, entity: country, time: time}
        tests:
          unit_root:
            method: im_pesaran_shin
            variable: ls
            lags: 4
    """,
)
def im_pesaran_shin(panel: Panel, options: Options) -> TestResult:
    series = adf_series(panel, options, options.rule.shortest(options.deterministic))
    fits = entity_adf(series, options.deterministic, options.rule)
    result = normal_test(
        float(_standardised(fits, options, series.sample.warn)),
        "less",
        statistics={"t_bar": fits.ratio.mean(), "mean_lags": fits.lags.mean()},
        notes=[INDEPENDENCE],
        figures=[ratio_figure(fits.ratio)],
    )
    if options.rule == LagRule(0) and options.deterministic == "intercept":
        words = {"title": "Z-t-tilde-bar", "null": UNIT_ROOTS, "rejection": SOME_STATIONARY}
        tilde = normal_test(float(_tilde(fits, options, series.sample.warn)), "less", **words)
        result = replace(result, parts={"t_tilde": tilde})
    has_gaps = (fits.rows + fits.lags + 1 < series.lengths).any()
    if (options.rule.criterion or has_gaps) and not (options.subsample or in_draw()):
        mean, variance = null_of_sum(series, _ratio, options.deterministic, options.rule)
        adjusted = special.ndtr((fits.ratio.sum() - mean) / np.sqrt(variance))
        result = with_adjusted_p_value(result, float(adjusted), AT_THIS_SIZE)

    def in_blocks(blocks: Floats) -> dict[str, Floats]:
        fits = adf(blocks[..., 0], options.deterministic, options.rule)
        return {
            WHOLE: _standardised(fits, options, ignore),
            "t_tilde": _tilde(fits, options, ignore),
        }

    return conclude(result, series, options, in_blocks)


def _ratio(fits: Adf, deterministic: Deterministic) -> Floats:
    return fits.ratio


def _tilde(fits: Adf, options: Options, warn: Warn) -> Floats:
    explained = fits.slope**2 * fits.spread
    ratios = fits.slope * np.sqrt(fits.spread * (fits.rows - 1) / (fits.rss + explained))
    means, variances = tilde_moments(fits.rows + options.as_stata, warn)
    statistic: Floats = (ratios - means).sum(axis=-1) / np.sqrt(variances.sum(axis=-1))
    return statistic


def _standardised(fits: Adf, options: Options, warn: Warn) -> Floats:
    periods = fits.rows + (fits.lags + 1) * options.as_stata
    means, variances = adf_moments(options.deterministic, fits.lags, periods, warn)
    statistic: Floats = (fits.ratio - means).sum(axis=-1) / np.sqrt(variances.sum(axis=-1))
    return statistic
