"""The Levin-Lin-Chu test of a unit root, against one stationary root that all entities share.

Each entity's ADF regression is scaled by its own residual variance (divisor T - p - 1). The pooled
t-ratio is then corrected by the mean ratio of long-run to short-run standard deviations and by
the published moments, read at T. The result is standard normal and rejects in the lower tail.

It needs a balanced panel without gaps, of independent entities.

`long_run: residual` reproduces R's plm, but rejects a true null far too often, and warns.

Statistics: `slope` (the pooled coefficient of the lagged level), `t_unadjusted`, `sd_ratio`,
`bandwidth`, `mean_lags`.
"""

from typing import Literal

import numpy as np
from pydantic import NonNegativeInt

from panelkit.data.panel import Panel
from panelkit.inference.hypotheses import normal_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.time_series._adf import Adf, adf
from panelkit.methods.time_series._regression import Deterministic, detrended
from panelkit.methods.time_series._series import INDEPENDENCE
from panelkit.methods.time_series._tables import Warn, ignore, levin_lin_chu_moments
from panelkit.methods.time_series._unit_root import (
    UNIT_ROOTS,
    WHOLE,
    AdfOptions,
    conclude,
    entity_adf,
    unit_root_series,
)
from panelkit.numerics.arrays import Floats
from panelkit.numerics.long_run import long_run_variance
from panelkit.results import TestResult


class Options(AdfOptions):
    long_run: Literal["null_model", "residual"] = "null_model"
    """The differences whose long-run variance is taken. `null_model` demeans them only with a
    trend. `residual` removes all the deterministic terms from them, as plm does."""
    bandwidth: NonNegativeInt | None = None
    """The last lag of the Bartlett kernel; by default round(3.21 T^(1/3)), as the table assumes."""


@hypothesis_test(
    title="Levin-Lin-Chu unit-root test",
    null=UNIT_ROOTS,
    rejection="The series are stationary, if they share one autoregressive root.",
    null_draw="unit_roots",
    references=("Levin, Lin and Chu (2002), Journal of Econometrics 108",),
    evidence=Evidence(
        "package",
        "R plm 2.6-2 for `long_run: residual`; a separate implementation and simulated size for "
        "the default",
        (
            "plm removes the deterministic terms of the levels from the differences too, which "
            "shrinks the long-run variance and makes the test reject too often.",
            "Hsiao (2014) misprints the kernel weights (10.3.11).",
        ),
    ),
    example="""
        data: {dataset: parity, entity: country, time: time}
        tests:
          unit_root:
            method: levin_lin_chu
            variable: ls - ld
            lags: 2
    """,
)
def levin_lin_chu(panel: Panel, options: Options) -> TestResult:
    shortest = options.rule.shortest(options.deterministic)
    series = unit_root_series(panel, options, shortest, "levin_lin_chu")
    if options.long_run == "residual" and options.deterministic != "none":
        series.sample.warn(
            "`long_run: residual` is badly oversized: it rejects a true null far too often. "
            "Use it only to reproduce plm."
        )
    fits = entity_adf(series, options.deterministic, options.rule)
    figures = _figures(series.wide[..., 0], fits, options, series.sample.warn)
    statistics = {name: float(value) for name, value in figures.items()}
    statistic = statistics.pop(WHOLE)
    result = normal_test(statistic, "less", statistics=statistics, notes=[INDEPENDENCE])

    def in_blocks(blocks: Floats) -> dict[str, Floats]:
        fits = adf(blocks[..., 0], options.deterministic, options.rule)
        return {WHOLE: _figures(blocks[..., 0], fits, options, ignore)[WHOLE]}

    if options.subsample:
        levin_lin_chu_moments(options.deterministic, options.subsample, series.sample.warn)
    return conclude(result, series, options, in_blocks)


def _figures(series: Floats, fits: Adf, options: Options, warn: Warn) -> dict[str, Floats]:
    periods = series.shape[-1]
    variances = fits.rss / fits.rows
    weights = fits.spread / variances
    spread, rows = weights.sum(axis=-1), fits.rows.sum(axis=-1)
    slope = (weights * fits.slope).sum(axis=-1) / spread
    variance = 1 + (weights * (fits.slope - slope[..., None]) ** 2).sum(axis=-1) / rows
    error = np.sqrt(variance / spread)
    bandwidth = options.bandwidth
    if bandwidth is None:
        bandwidth = round(3.21 * periods ** (1 / 3))
    long_run = long_run_variance(detrended(np.diff(series), _removed(options)), bandwidth)
    sd_ratio = np.sqrt(long_run / variances).mean(axis=-1)
    mean, deviation = levin_lin_chu_moments(options.deterministic, periods, warn)
    return {
        WHOLE: (slope / error - rows * sd_ratio * error * mean / variance) / deviation,
        "slope": slope,
        "t_unadjusted": slope / error,
        "sd_ratio": sd_ratio,
        "bandwidth": np.array(bandwidth),
        "mean_lags": fits.lags.mean(axis=-1),
    }


def _removed(options: Options) -> Deterministic:
    if options.long_run == "residual":
        return options.deterministic
    return "intercept" if options.deterministic == "trend" else "none"
