"""Breitung's test of a unit root, against one stationary root that all entities share.

The differences d and lagged levels l are transformed so that they are uncorrelated under the null,
and no table of corrections is needed. λ = Σ(l'd/σ²)/√Σ(l'l/σ²), summed over entities, is standard
normal and rejects in the lower tail.

With an `intercept`, l is measured from its first value, and both are taken net of the lagged
differences. With a `trend`, both are filtered by the coefficients of those lags, l is measured from
the line through its ends, and d becomes its forward orthogonal deviation. The test keeps more power
than `levin_lin_chu` and `im_pesaran_shin` when there are trends.

Entities must be independent. Spans may differ, and after a gap an entity starts a new series. A
criterion chooses lags in the ADF regression. The statistic `slope` is the pooled one of d on l.
Estimated lags and variances shift λ in short series, so `adjusted_p_value` standardises it by
random walks of the sample's lengths.
"""

from functools import lru_cache, partial
from typing import ClassVar

import numpy as np
from scipy import special

from panelkit.data.panel import Panel
from panelkit.inference.adjusted import with_adjusted_p_value
from panelkit.inference.estimates import in_draw
from panelkit.inference.hypotheses import normal_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.time_series._adf import at_lags, choose_lags, lagged_changes
from panelkit.methods.time_series._regression import (
    beside,
    lag_columns,
    regress,
    sum_of_products,
    sum_of_squares,
)
from panelkit.methods.time_series._series import INDEPENDENCE
from panelkit.methods.time_series._simulation import on_walks
from panelkit.methods.time_series._size import AT_THIS_SIZE, adjusting_moments
from panelkit.methods.time_series._unit_root import (
    UNIT_ROOTS,
    WHOLE,
    AdfOptions,
    conclude,
    unit_root_series,
)
from panelkit.numerics.arrays import Floats
from panelkit.results import TestResult


class Options(AdfOptions):
    stata: ClassVar[str] = "xtunitroot breitung: nothing differs, but its default is `lags: 0`"


@hypothesis_test(
    title="Breitung unit-root test",
    null=UNIT_ROOTS,
    rejection="The series are stationary, if they share one autoregressive root.",
    references=(
        "Breitung (2000), Advances in Econometrics 15",
        "Breitung and Das (2005), Statistica Neerlandica 59",
    ),
    evidence=Evidence("package", "Stata 19.5's xtunitroot breitung, and simulated size"),
    example="""
        data: {dataset: parity, entity: country, time: time}
        tests:
          unit_root:
            method: breitung
            variable: ls - ld
            deterministic: trend
            demean: true
    """,
    null_draw="unit_roots",
)
def breitung(panel: Panel, options: Options) -> TestResult:
    series = unit_root_series(panel, options, options.rule.shortest(options.deterministic))
    sums = series.by_entity(lambda block: _entity_sums(block[..., 0], options).T)
    series.refuse_undefined(sums)
    product, spread = sums.sum(axis=0)
    result = normal_test(
        product / np.sqrt(spread),
        "less",
        statistics={"slope": product / spread},
        notes=[INDEPENDENCE],
    )
    if not (options.subsample or in_draw()):
        mean, variance = adjusting_moments(series, partial(_null_moments, options))
        scale = np.sqrt(mean[1] / variance[0])
        shift = mean[0] * np.sqrt(series.count / mean[1])
        adjusted = special.ndtr((result.statistic - shift) * scale)
        result = with_adjusted_p_value(result, float(adjusted), AT_THIS_SIZE)

    def in_blocks(blocks: Floats) -> dict[str, Floats]:
        products, spreads = _entity_sums(blocks[..., 0], options).sum(axis=-1)
        return {WHOLE: products / np.sqrt(spreads)}

    return conclude(result, series, options, in_blocks)


@lru_cache(maxsize=256)
def _null_moments(options: Options, periods: int, draws: int, seed: int) -> tuple[Floats, Floats]:
    null = on_walks(partial(_entity_sums, options=options), draws, (periods,), seed)
    return np.nanmean(null, axis=1), np.nanvar(null, axis=1)


def _entity_sums(series: Floats, options: Options) -> Floats:
    """l'd/σ² and l'l/σ² (first axis)."""

    def sums(lags: int) -> Floats:
        if options.deterministic == "trend":
            level, change, variance = _net_of_trend(series, lags)
        else:
            level, change, variance = _net_of_lags(series, lags, options.deterministic != "none")
        return np.stack([sum_of_products(level, change), sum_of_squares(level)]) / variance

    return at_lags(choose_lags(series, options.deterministic, options.rule), sums)


def _net_of_lags(series: Floats, lags: int, from_start: bool) -> tuple[Floats, Floats, Floats]:
    changes, earlier = lagged_changes(series, lags)
    level = series[..., lags:-1] - series[..., lags : lags + 1] * from_start
    fit = regress(earlier, changes)
    return regress(earlier, level).residuals, fit.residuals, fit.rss / (changes.shape[-1] - 1)


def _net_of_trend(series: Floats, lags: int) -> tuple[Floats, Floats, Floats]:
    changes, earlier = lagged_changes(series, lags)
    rows = changes.shape[-1]
    fit = regress(beside(np.ones((rows, 1)), earlier), changes)
    slopes = fit.coefficients[..., 1:, None]
    earlier_levels = lag_columns(series[..., :-1, None], range(1, lags + 1), lags)
    change = changes - (earlier @ slopes)[..., 0]
    level = series[..., lags:-1] - (earlier_levels @ slopes)[..., 0]
    level = level - level[..., :1] - np.arange(rows) * change.mean(axis=-1, keepdims=True)
    later = np.arange(rows - 1, 0, -1)
    later_means = change[..., :0:-1].cumsum(axis=-1)[..., ::-1] / later
    deviations = np.sqrt(later / (later + 1)) * (change[..., :-1] - later_means)
    return level[..., :-1], deviations, fit.rss / (rows - 1)
