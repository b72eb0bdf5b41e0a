"""Chang's unit-root test, by a nonlinear instrument.

In each entity Δy is regressed on lagged differences and on l, the lagged level less the mean of all
values up to and including it. The instrument for l is l·exp(-c|l|), with c = 3/(√T · root mean
square of Δy), and the residual variance is RSS/n. The statistic is the sum of the t-ratios over √N.
It is normal and rejects in the lower tail. In short series the t-ratios are not standard normal, so
`adjusted_p_value` takes their moments from random walks of the sample's lengths.

The series may not drift. Spans may differ, and after a gap an entity starts a new series. It was
proposed for dependent entities, but rejects too often under a strong common factor: prefer `cips`
or `panic` there. A criterion chooses lags in the ADF regression with an intercept.
"""

from functools import lru_cache, partial

import numpy as np
from scipy import special

from panelkit.data.panel import Panel
from panelkit.inference.adjusted import with_adjusted_p_value
from panelkit.inference.estimates import in_draw
from panelkit.inference.hypotheses import normal_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.time_series._adf import LagRule, at_lags, choose_lags, lagged_changes
from panelkit.methods.time_series._regression import (
    regress,
    sum_of_products,
    sum_of_squares,
    vanishes,
)
from panelkit.methods.time_series._simulation import (
    on_walks,
)
from panelkit.methods.time_series._size import (
    AT_THIS_SIZE,
    adjusting_moments,
    warn_of_common_shocks,
)
from panelkit.methods.time_series._unit_root import (
    SOME_STATIONARY,
    UNIT_ROOTS,
    WHOLE,
    LagOptions,
    conclude,
    ratio_figure,
    unit_root_series,
)
from panelkit.numerics.arrays import Floats
from panelkit.results import TestResult


class Options(LagOptions):
    pass


@hypothesis_test(
    title="Chang nonlinear IV unit-root test",
    null=UNIT_ROOTS,
    rejection=SOME_STATIONARY,
    null_draw="unit_roots",
    references=("Chang (2002), Journal of Econometrics 110",),
    evidence=Evidence(
        "computation",
        "a separate implementation, and simulated size",
        ("Hsiao (2014) subtracts one in (10.3.24) from a slope that is zero under the null.",),
    ),
    example="""
        data: {dataset: parity, entity: country, time: time}
        tests:
          unit_root:
            method: chang_unit_root
            variable: ls
            lags: 2
    """,
)
def chang_unit_root(panel: Panel, options: Options) -> TestResult:
    rule = options.rule
    series = unit_root_series(panel, options, rule.shortest("intercept"))
    ratios = series.by_entity(lambda block: _ratios(block[..., 0], rule))
    series.refuse_undefined(ratios)
    root = np.sqrt(series.count)
    result = normal_test(
        ratios.sum() / root,
        "less",
        statistics={"t_bar": ratios.mean()},
        notes=["The test rejects too often when the entities share a strong common factor."],
        figures=[ratio_figure(ratios)],
    )
    if not (options.subsample or in_draw()):
        warn_of_common_shocks(series, series.values[:, 0], "Use `cips` or `panic`.")
        mean, variance = adjusting_moments(series, partial(_null_moments, rule))
        adjusted = special.ndtr((ratios.mean() - mean) * root / np.sqrt(variance))
        result = with_adjusted_p_value(result, float(adjusted), AT_THIS_SIZE)

    def in_blocks(blocks: Floats) -> dict[str, Floats]:
        return {WHOLE: _ratios(blocks[..., 0], rule).sum(axis=-1) / root}

    return conclude(result, series, options, in_blocks)


@lru_cache(maxsize=256)
def _null_moments(rule: LagRule, periods: int, draws: int, seed: int) -> tuple[Floats, Floats]:
    null = on_walks(partial(_ratios, rule=rule), draws, (periods,), seed)
    return np.asarray(np.nanmean(null)), np.asarray(np.nanvar(null))


def _ratios(series: Floats, rule: LagRule) -> Floats:
    periods = series.shape[-1]
    levels = series - series.cumsum(axis=-1) / np.arange(1, periods + 1)
    decay = 3 / np.sqrt(periods * (np.diff(series) ** 2).mean(axis=-1, keepdims=True))
    instruments = levels * np.exp(-decay * np.abs(levels))

    def ratios(lags: int) -> Floats:
        changes, earlier = lagged_changes(series, lags)
        change, level, instrument = (
            regress(earlier, values).residuals
            for values in (changes, levels[..., lags:-1], instruments[..., lags:-1])
        )
        relevance = sum_of_products(instrument, level)
        slope = sum_of_products(instrument, change) / relevance
        rss = sum_of_squares(change - slope[..., None] * level)
        error = np.sqrt(rss / changes.shape[-1] * sum_of_squares(instrument)) / np.abs(relevance)
        return np.where(vanishes(rss, sum_of_squares(changes)), np.nan, slope / error)

    return at_lags(choose_lags(series, "intercept", rule), ratios)
