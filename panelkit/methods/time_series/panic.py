"""Bai and Ng's PANIC: unit-root tests of the common factors and of the remainders, apart.

The factors are principal components of the differences, which are neither centred nor scaled.
Factors and remainders are cumulated into series of T - 1 values. The statistic pools MacKinnon's
p-values of the remainders' ADF tests (no deterministic terms) as Σ(-2 log p - 2)/(2√N), which is
normal and rejects in the upper tail. The parts `factor1`, ... are ADF tests with an intercept.
Those p-values hold for long series, so `adjusted_p_value` takes the statistic's moments from random
walks of the sample's length.

A series is stationary only if its remainder and the factors all are. With several factors, the
separate tests overstate the number of common trends.

Principal components need a balanced panel without gaps; `cips` does not. The entities must be many,
and without drift. The statistic `factor_share` is the share of the differences' sum of squares that
the factors explain.
"""

from functools import lru_cache, partial
from typing import Literal

import numpy as np
from pydantic import PositiveInt
from scipy import special

from panelkit.data.panel import Panel
from panelkit.errors import DataError
from panelkit.figures import Figure, Series
from panelkit.inference.adjusted import with_adjusted_p_value
from panelkit.inference.estimates import in_draw
from panelkit.inference.hypotheses import normal_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.time_series._adf import LagRule, adf
from panelkit.methods.time_series._regression import sum_of_squares, vanishes
from panelkit.methods.time_series._series import PanelSeries
from panelkit.methods.time_series._simulation import on_walks
from panelkit.methods.time_series._size import AT_THIS_SIZE, adjusting_moments
from panelkit.methods.time_series._tables import adf_normal_scores
from panelkit.methods.time_series._unit_root import (
    WHOLE,
    LagOptions,
    choi_statistic,
    conclude,
    unit_root_series,
)
from panelkit.numerics.arrays import Floats
from panelkit.results import TestResult


class Options(LagOptions):
    factors: PositiveInt = 1
    """The number of common factors."""
    deterministic: Literal["intercept"] = "intercept"
    """Each entity has its own intercept; there is no other choice."""


@hypothesis_test(
    title="PANIC unit-root test",
    null="Net of the common factors, every entity's series has a unit root.",
    rejection="Some of the remainders are stationary. The parts test the factors.",
    null_draw="unit_roots",
    references=("Bai and Ng (2004), Econometrica 72",),
    evidence=Evidence("package", "R pvars 1.1.1 for the factors and urca 1.3-3 for the ADF tests"),
    example="""
        data: {dataset: parity, entity: country, time: time}
        tests:
          unit_root:
            method: panic
            variable: ls
            factors: 1
            lags: 2
    """,
)
def panic(panel: Panel, options: Options) -> TestResult:
    shortest = max(options.rule.shortest("intercept") + 1, options.factors + 2)
    series = unit_root_series(panel, options, shortest, "panic")
    if options.factors >= series.count:
        raise DataError(
            f"{options.factors} factor(s) leave no remainder in {series.count} series. "
            "Lower `factors`, or use more entities."
        )
    values = series.wide[..., 0]
    factors, remainders = _components(values, options.factors)
    whole, left = sum_of_squares(np.diff(values)), sum_of_squares(remainders)
    series.refuse_degenerate(vanishes(left, whole))
    series.refuse_undefined(adf(remainders.cumsum(axis=-1), "none", options.rule).ratio)
    statistics = _statistics(factors, remainders, options)
    result = normal_test(
        float(statistics.pop(WHOLE)),
        "greater",
        parts={name: _factor_test(name, ratio) for name, ratio in statistics.items()},
        statistics={"factor_share": 1 - left.sum() / whole.sum()},
        figures=[_factor_figure(series, factors)],
    )
    if not (options.subsample or in_draw()):
        mean, variance = adjusting_moments(series, partial(_null_moments, options.rule))
        adjusted = special.ndtr(
            (mean * np.sqrt(series.count) - result.statistic) / np.sqrt(variance)
        )
        result = with_adjusted_p_value(result, float(adjusted), AT_THIS_SIZE)

    def in_blocks(blocks: Floats) -> dict[str, Floats]:
        return _statistics(*_components(blocks[..., 0], options.factors), options)

    return conclude(result, series, options, in_blocks)


@lru_cache(maxsize=16)
def _null_moments(rule: LagRule, periods: int, draws: int, seed: int) -> tuple[Floats, Floats]:
    def alone(walks: Floats) -> Floats:
        return choi_statistic(adf_normal_scores(adf(walks, "none", rule).ratio, "none"))

    null = on_walks(alone, draws, (1, periods - 1), seed)
    return np.asarray(np.nanmean(null)), np.asarray(np.nanvar(null))


def _components(series: Floats, count: int) -> tuple[Floats, Floats]:
    """The differences of the factors and of the remainders. Loadings sum to a positive number."""
    changes = np.diff(series)
    factors = np.linalg.svd(changes, full_matrices=False).Vh[..., :count, :]
    loadings = changes @ factors.mT
    signs = np.where(loadings.sum(axis=-2) < 0, -1.0, 1.0)
    return factors * signs[..., None], changes - loadings @ factors


def _statistics(factors: Floats, remainders: Floats, options: Options) -> dict[str, Floats]:
    own = adf(remainders.cumsum(axis=-1), "none", options.rule).ratio
    common = adf(factors.cumsum(axis=-1), "intercept", options.rule).ratio
    by_factor = {f"factor{index + 1}": common[..., index] for index in range(options.factors)}
    return {WHOLE: choi_statistic(adf_normal_scores(own, "none")), **by_factor}


def _factor_test(name: str, ratio: Floats) -> TestResult:
    return TestResult(
        title=f"ADF test of factor {name.removeprefix('factor')}",
        statistic=float(ratio),
        p_value=float(special.ndtr(adf_normal_scores(ratio, "intercept"))),
        distribution="Dickey-Fuller",
        details={"alternative": "less"},
        null="The common factor has a unit root.",
        rejection="The common factor is stationary.",
    )


def _factor_figure(series: PanelSeries, factors: Floats) -> Figure:
    periods = series.sample.periods[1 : series.lengths[0]] - series.sample.periods[0]
    lines = [
        Series(f"factor {index + 1}", periods, path)
        for index, path in enumerate(factors.cumsum(axis=-1))
    ]
    start = f"Periods since {series.sample.time_labels[0]}"
    return Figure("Common factors", start, "Cumulated factor", lines, horizontal=0.0)
