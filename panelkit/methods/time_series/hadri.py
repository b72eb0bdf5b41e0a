"""Hadri's test, whose null is that every series is stationary around a level or a trend.

The statistic `lm` is the mean over entities of Σ(partial sums of residuals)²/(T²σ²), with σ²
divided by T - 1, or T - 2 with a trend. Standardised by its limiting moments it is normal, and
rejects in the upper tail.

It needs a balanced panel without gaps, of independent entities. **It assumes no serial
correlation**: a stationary but persistent series is rejected too.
"""

from typing import Literal

import numpy as np

from panelkit.data.panel import Panel
from panelkit.inference.hypotheses import normal_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.time_series._regression import (
    DETERMINISTIC_TERMS,
    detrended,
    sum_of_squares,
    vanishes,
)
from panelkit.methods.time_series._series import INDEPENDENCE
from panelkit.methods.time_series._unit_root import WHOLE, NoLagOptions, conclude, unit_root_series
from panelkit.numerics.arrays import Floats
from panelkit.results import TestResult

_MOMENTS = {"intercept": (1 / 6, 1 / 45), "trend": (1 / 15, 11 / 6300)}


class Options(NoLagOptions):
    deterministic: Literal["intercept", "trend"] = "intercept"
    """Each entity's own `intercept`, or an intercept and a linear `trend`."""
    heteroscedastic: bool = True
    """Give each entity its own variance, rather than one pooled variance."""


@hypothesis_test(
    title="Hadri stationarity test",
    null="Every entity's series is stationary, without serial correlation.",
    rejection="Some series have a unit root, or are serially correlated.",
    null_draw="stationary_series",
    references=("Hadri (2000), Econometrics Journal 3",),
    evidence=Evidence("package", "R plm 2.6-2"),
    example="""
        data: {dataset: grunfeld, entity: firm, time: year}
        tests:
          stationarity:
            method: hadri
            variable: inv
    """,
)
def hadri(panel: Panel, options: Options) -> TestResult:
    series = unit_root_series(
        panel, options, DETERMINISTIC_TERMS[options.deterministic] + 2, "hadri"
    )
    values = series.wide[..., 0]
    left = sum_of_squares(detrended(values, options.deterministic))
    series.refuse_degenerate(vanishes(left, sum_of_squares(values)))
    lm, statistic = _figures(values, options)
    result = normal_test(
        float(statistic),
        "greater",
        statistics={"lm": float(lm)},
        details={"variance": "by entity" if options.heteroscedastic else "pooled"},
        notes=[INDEPENDENCE, "A stationary but persistent series is rejected too."],
    )
    return conclude(
        result, series, options, lambda blocks: {WHOLE: _figures(blocks[..., 0], options)[1]}
    )


def _figures(series: Floats, options: Options) -> tuple[Floats, Floats]:
    entities, periods = series.shape[-2:]
    residuals = detrended(series, options.deterministic)
    variances = sum_of_squares(residuals) / (periods - DETERMINISTIC_TERMS[options.deterministic])
    if not options.heteroscedastic:
        variances = variances.mean(axis=-1, keepdims=True)
    lm = (sum_of_squares(residuals.cumsum(axis=-1)) / variances).mean(axis=-1) / periods**2
    mean, variance = _MOMENTS[options.deterministic]
    return lm, (lm - mean) * np.sqrt(entities / variance)
