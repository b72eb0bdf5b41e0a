"""The Levin-Lin-Chu test of a unit root, against one stationary root that all entities share.

Each entity's ADF regression is scaled by its own residual variance (divisor T - p - 1). The pooled
t-ratio is then corrected by the mean ratio of long-run to short-run standard deviations and by
the published moments, read at T. The result is standard normal and rejects in the lower tail.

It needs independent entities and, as the moments are those of one length, a balanced panel without
gaps: otherwise use `breitung`. They are off in short series, after a choice of lags and with
`long_run: residual`; `adjusted_p_value` then removes the mean that the statistic has on random
walks.

`long_run: residual` reproduces R's plm and Stata, but rejects a true null far too often, and warns.

Statistics: `slope` (the pooled coefficient of the lagged level), `t_unadjusted`, `sd_ratio`,
`bandwidth`, `mean_lags`.
"""

from functools import lru_cache
from typing import ClassVar, Literal

import numpy as np
from pydantic import NonNegativeInt
from scipy import special

from panelkit.data.panel import Panel
from panelkit.inference.adjusted import with_adjusted_p_value
from panelkit.inference.estimates import in_draw
from panelkit.inference.hypotheses import normal_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.time_series._adf import Adf, adf
from panelkit.methods.time_series._regression import Deterministic, detrended
from panelkit.methods.time_series._series import INDEPENDENCE
from panelkit.methods.time_series._simulation import copies_for_moments, on_walks
from panelkit.methods.time_series._size import AT_THIS_SIZE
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
from panelkit.sample.options import DEFAULT_SEED

_SHORTEST_TABULATED = 25
_MOST_MEMBERS = 4000


class Options(AdfOptions):
    stata: ClassVar[str] = (
        "xtunitroot llc: `long_run: residual`, a bandwidth rounded down, and moments read at "
        "T - p - 1"
    )

    long_run: Literal["null_model", "residual"] = "null_model"
    """The differences whose long-run variance is taken. `null_model` demeans them only with a
    trend. `residual` removes all the deterministic terms from them, as plm does."""
    bandwidth: NonNegativeInt | None = None
    """The last lag of the Bartlett kernel; by default round(3.21 T^(1/3)), as the table assumes."""

    @property
    def detrends_differences(self) -> bool:
        is_given = "long_run" in self.model_fields_set
        return self.long_run == "residual" if is_given else self.as_stata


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
    if options.detrends_differences and options.deterministic != "none":
        series.sample.warn(
            "`long_run: residual` is badly oversized: it rejects a true null far too often. "
            "Use it only to reproduce plm or Stata."
        )
    fits = entity_adf(series, options.deterministic, options.rule)
    figures = _figures(series.wide[..., 0], fits, options, series.sample.warn)
    statistics = {name: float(value) for name, value in figures.items()}
    statistic = statistics.pop(WHOLE)
    result = normal_test(statistic, "less", statistics=statistics, notes=[INDEPENDENCE])
    is_tabulated = series.lengths[0] >= _SHORTEST_TABULATED and not options.rule.criterion
    if (options.detrends_differences or not is_tabulated) and not (options.subsample or in_draw()):
        shift = _null_mean(series.count, int(series.lengths[0]), options)
        result = with_adjusted_p_value(result, float(special.ndtr(statistic - shift)), AT_THIS_SIZE)

    def in_blocks(blocks: Floats) -> dict[str, Floats]:
        fits = adf(blocks[..., 0], options.deterministic, options.rule)
        return {WHOLE: _figures(blocks[..., 0], fits, options, ignore)[WHOLE]}

    if options.subsample:
        levin_lin_chu_moments(options.deterministic, options.subsample, series.sample.warn)
    return conclude(result, series, options, in_blocks)


@lru_cache(maxsize=16)
def _null_mean(entities: int, periods: int, options: Options) -> float:
    """It grows with √N, so a few large panels give it for any N."""
    members = min(entities * copies_for_moments(entities), _MOST_MEMBERS)

    def statistics(walks: Floats) -> Floats:
        fits = adf(walks, options.deterministic, options.rule)
        return _figures(walks, fits, options, ignore)[WHOLE]

    panels = -(-entities * copies_for_moments(entities) // members)
    null = on_walks(statistics, panels, (members, periods), DEFAULT_SEED)
    return float(null.mean() * np.sqrt(entities / members))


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
        bandwidth = (int if options.as_stata else round)(3.21 * periods ** (1 / 3))
    long_run = long_run_variance(detrended(np.diff(series), _removed(options)), bandwidth)
    sd_ratio = np.sqrt(long_run / variances).mean(axis=-1)
    length = fits.rows.mean(axis=-1) if options.as_stata else periods
    mean, deviation = levin_lin_chu_moments(options.deterministic, length, warn)
    return {
        WHOLE: (slope / error - rows * sd_ratio * error * mean / variance) / deviation,
        "slope": slope,
        "t_unadjusted": slope / error,
        "sd_ratio": sd_ratio,
        "bandwidth": np.array(bandwidth),
        "mean_lags": fits.lags.mean(axis=-1),
    }


def _removed(options: Options) -> Deterministic:
    if options.detrends_differences:
        return options.deterministic
    return "intercept" if options.deterministic == "trend" else "none"
