"""The Harris-Tzavalis test of a unit root, for many entities and few periods.

The statistic `rho` is the pooled slope of the series on its lag, net of each entity's
deterministic terms. Standardised by its exact mean and variance for fixed T, it is normal as the
number of entities grows, and rejects in the lower tail.

Spans may differ, and after a gap an entity starts a new series. Each is then centred by the mean
for its own length. The shocks must be independent, of one variance and roughly normal. With
`deterministic: none` the series must also start near zero, and so may have no gaps.
"""

from typing import ClassVar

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
    stata: ClassVar[str] = (
        "xtunitroot ht: the moments are read at T, not at the T - 1 rows (`altt`)"
    )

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
    series = unit_root_series(
        panel, options, shortest, gaps="refuse" if deterministic == "none" else "split"
    )
    rho, statistic = _figures(series.by_entity(lambda block: _entity_sums(block[..., 0], options)))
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

    def in_blocks(blocks: Floats) -> dict[str, Floats]:
        return {WHOLE: _figures(_entity_sums(blocks[..., 0], options))[1]}

    return conclude(result, series, options, in_blocks)


def _entity_sums(series: Floats, options: Options) -> Floats:
    """What `_figures` adds up, on the last axis."""
    n = series.shape[-1] - 1
    lagged = detrended(series[..., :-1], options.deterministic)
    spread, product = sum_of_squares(lagged), sum_of_products(lagged, np.diff(series))
    mean, variance = _moments(options.deterministic, n + options.as_stata)
    # The mean of `spread` under the null, for shocks of unit variance.
    expected = {"none": n * (n - 1) / 2, "intercept": (n**2 - 1) / 6, "trend": (n**2 - 4) / 15}
    size = np.full(spread.shape, expected[options.deterministic])
    sums = [spread, product, mean * spread, size, variance * size**2, sum_of_squares(series)]
    return np.stack(sums, axis=-1)


def _figures(sums: Floats) -> tuple[Floats, Floats]:
    spread, product, centre, size, variance, whole = np.moveaxis(sums.sum(axis=-2), -1, 0)
    spread = np.where(vanishes(spread, whole), np.nan, spread)
    return 1 + product / spread, (product - centre) / spread * size / np.sqrt(variance)


def _moments(deterministic: Deterministic, n: int) -> tuple[float, float]:
    if deterministic == "none":
        return 0.0, 2 / (n * (n - 1))
    if deterministic == "intercept":
        return -3 / (n + 1), 3 * (17 * n**2 - 20 * n + 17) / (5 * (n - 1) * (n + 1) ** 3)
    return -15 / (2 * (n + 2)), 15 * (193 * n**2 - 728 * n + 1147) / (112 * (n + 2) ** 3 * (n - 2))
