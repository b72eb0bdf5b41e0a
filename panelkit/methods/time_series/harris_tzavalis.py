"""The Harris-Tzavalis test of a unit root, for many entities and few periods.

The statistic `rho` is the pooled slope of the series on its lag, net of each entity's
deterministic terms. Standardised by its exact mean and variance for fixed T, it is normal as the
number of entities grows, and rejects in the lower tail.

It needs a balanced panel without gaps. The shocks must be independent, of one variance and
roughly normal. With `deterministic: none` the series must also start near zero.
"""

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.inference.hypotheses import normal_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.time_series._regression import (
    DETERMINISTIC_TERMS,
    Deterministic,
    detrended,
    sum_of_products,
    sum_of_squares,
    vanishes,
)
from panelkit.methods.time_series._series import INDEPENDENCE
from panelkit.methods.time_series._unit_root import (
    UNIT_ROOTS,
    WHOLE,
    NoLagOptions,
    conclude,
    unit_root_series,
)
from panelkit.numerics.arrays import Floats
from panelkit.results import TestResult


class Options(NoLagOptions):
    deterministic: Deterministic = "intercept"
    """Each entity's own terms: `none`, an `intercept`, or an intercept and a linear `trend`."""


@hypothesis_test(
    title="Harris-Tzavalis unit-root test",
    null=UNIT_ROOTS,
    rejection="The series are stationary, if they share one autoregressive root.",
    null_draw="unit_roots",
    references=("Harris and Tzavalis (1999), Journal of Econometrics 91",),
    evidence=Evidence("computation", "a separate implementation, and simulated size"),
    example="""
        data: {dataset: wages, entity: id, time: year}
        tests:
          unit_root:
            method: harris_tzavalis
            variable: lwage
            demean: true
    """,
)
def harris_tzavalis(panel: Panel, options: Options) -> TestResult:
    deterministic = options.deterministic
    shortest = max(3, DETERMINISTIC_TERMS[deterministic] + 2)
    series = unit_root_series(panel, options, shortest, "harris_tzavalis")
    rho, statistic = _figures(series.wide[..., 0], deterministic)
    if np.isnan(rho):
        raise EstimationError(
            f"The lag of {series.names[0]} does not vary beyond its deterministic terms. "
            "Test another variable, or change `deterministic`."
        )
    result = normal_test(
        float(statistic),
        "less",
        statistics={"rho": float(rho)},
        notes=[INDEPENDENCE, "It also assumes shocks without serial correlation."],
    )
    return conclude(
        result, series, options, lambda blocks: {WHOLE: _figures(blocks[..., 0], deterministic)[1]}
    )


def _figures(series: Floats, deterministic: Deterministic) -> tuple[Floats, Floats]:
    entities, periods = series.shape[-2:]
    lagged = detrended(series[..., :-1], deterministic)
    spread = sum_of_squares(lagged).sum(axis=-1)
    spread = np.where(vanishes(spread, sum_of_squares(series).sum(axis=-1)), np.nan, spread)
    rho = 1 + sum_of_products(lagged, np.diff(series)).sum(axis=-1) / spread
    mean, variance = _moments(deterministic, periods - 1)
    return rho, (rho - 1 - mean) * np.sqrt(entities / variance)


def _moments(deterministic: Deterministic, n: int) -> tuple[float, float]:
    if deterministic == "none":
        return 0.0, 2 / (n * (n - 1))
    if deterministic == "intercept":
        return -3 / (n + 1), 3 * (17 * n**2 - 20 * n + 17) / (5 * (n - 1) * (n + 1) ** 3)
    return -15 / (2 * (n + 2)), 15 * (193 * n**2 - 728 * n + 1147) / (112 * (n + 2) ** 3 * (n - 2))
