"""Hadri's test, whose null is that every series is stationary around a level or a trend.

The statistic `lm` is the mean over entities of Σ(partial sums of residuals)²/(T²σ²), with σ²
divided by T - 1, or T - 2 with a trend. Standardised by its limiting moments it is normal, and
rejects in the upper tail.

Entities must be independent. Spans may differ, and after a gap an entity starts a new series. **It
assumes no serial correlation**: a stationary but persistent series is rejected too, and a warning
says when that seems to be the cause.
"""

from typing import ClassVar, Literal

import numpy as np

from panelkit.data.panel import Panel
from panelkit.inference.estimates import in_draw
from panelkit.inference.hypotheses import normal_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.time_series._regression import (
    DETERMINISTIC_TERMS,
    detrended,
    sum_of_squares,
    vanishes,
)
from panelkit.methods.time_series._series import INDEPENDENCE, PanelSeries
from panelkit.methods.time_series._size import (
    highest_stationary_root,
    pooled_root,
)
from panelkit.methods.time_series._unit_root import (
    WHOLE,
    NoLagOptions,
    conclude,
    unit_root_series,
)
from panelkit.numerics.arrays import Floats
from panelkit.results import TestResult

_MOMENTS = {"intercept": (1 / 6, 1 / 45), "trend": (1 / 15, 11 / 6300)}


class Options(NoLagOptions):
    stata: ClassVar[str] = "xtunitroot hadri: nothing differs; `heteroscedastic` is its robust"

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
    series = unit_root_series(panel, options, DETERMINISTIC_TERMS[options.deterministic] + 2)
    sums = series.by_entity(lambda block: _entity_sums(block[..., 0], options))
    series.refuse_undefined(sums)
    lm, statistic = _figures(sums, options)
    result = normal_test(
        float(statistic),
        "greater",
        statistics={"lm": float(lm)},
        details={"variance": "by entity" if options.heteroscedastic else "pooled"},
        notes=[INDEPENDENCE, "A stationary but persistent series is rejected too."],
    )
    if result.p_value < 0.1 and not in_draw():
        _warn_of_serial_correlation(series, options)

    def in_blocks(blocks: Floats) -> dict[str, Floats]:
        return {WHOLE: _figures(_entity_sums(blocks[..., 0], options), options)[1]}

    return conclude(result, series, options, in_blocks)


def _entity_sums(series: Floats, options: Options) -> Floats:
    """Σ(partial sums)²/T², the residuals' sum of squares and its degrees of freedom (last axis)."""
    periods, residuals = series.shape[-1], detrended(series, options.deterministic)
    left = sum_of_squares(residuals)
    left = np.where(vanishes(left, sum_of_squares(series)), np.nan, left)
    df = np.full(left.shape, periods - DETERMINISTIC_TERMS[options.deterministic])
    return np.stack([sum_of_squares(residuals.cumsum(axis=-1)) / periods**2, left, df], axis=-1)


def _figures(sums: Floats, options: Options) -> tuple[Floats, Floats]:
    partial, left, df = np.moveaxis(sums, -1, 0)
    if not options.heteroscedastic:
        left, df = left.sum(axis=-1, keepdims=True), df.sum(axis=-1, keepdims=True)
    lm = (partial * df / left).mean(axis=-1)
    mean, variance = _MOMENTS[options.deterministic]
    return lm, (lm - mean) * np.sqrt(partial.shape[-1] / variance)


def _warn_of_serial_correlation(series: PanelSeries, options: Options) -> None:
    units, values = series.units, series.values[:, 0]
    if options.deterministic == "trend":
        time = units.demean(series.sample.periods.astype(np.float64))
        values = values - time * units.expand(units.sums(time * values) / units.sums(time**2))
    root = pooled_root(series, values)
    if 2 / np.sqrt(len(values)) < root < highest_stationary_root(series):
        series.sample.warn(
            f"The series look stationary but serially correlated (a root of about {root:.2f}), "
            "which alone makes this test reject. Test for a unit root with `im_pesaran_shin`."
        )
