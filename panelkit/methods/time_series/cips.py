"""Pesaran's CIPS test of a unit root, for entities that share a common factor.

Each entity's ADF regression also gets the period mean's lagged level and its differences at lags
0 to p. For several factors, `factors_from` adds the same for further variables. The statistic is
the mean t-ratio, and rejects in the lower tail.

The p-value comes from the same statistic on independent Gaussian random walks of the same size
and options, so the time taken grows with entities × periods × `replications`. The statistics
`critical_1`, `critical_5` and `critical_10` are simulated likewise. Without `factors_from`,
`truncate` and `demean`, `table_critical_1`, ... are the published ones, which ignore the lags.

The part `sargan_bhargava` is the mean of Σ(partial sums)²/(n²σ²) for the n residuals under the
null: no lagged levels, and a constant only with a trend. It rejects in the lower tail.

It needs a balanced panel without gaps. `demean` erases the period means, which leaves plain ADF
regressions of the demeaned series; the simulation does the same, and a warning says so.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import DataError, listing
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.time_series._adf import LagRule, adf, at_lags, lagged_changes
from panelkit.methods.time_series._regression import (
    Deterministic,
    beside,
    deterministic_columns,
    lag_columns,
    net_of,
    regress,
    sum_of_squares,
)
from panelkit.methods.time_series._series import PanelSeries, Variables
from panelkit.methods.time_series._simulation import SimulationOptions, lower_tail, on_walks
from panelkit.methods.time_series._tables import cips_critical_values
from panelkit.methods.time_series._unit_root import (
    SOME_STATIONARY,
    UNIT_ROOTS,
    WHOLE,
    AdfOptions,
    conclude,
    ratio_figure,
    unit_root_series,
)
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import column_norms, independent_columns
from panelkit.results import TestResult
from panelkit.spec import Fault

_TRUNCATION = {"none": (-6.12, 4.16), "intercept": (-6.19, 2.61), "trend": (-6.42, 1.70)}
_LEVELS = (1, 5, 10)


class Options(SimulationOptions, AdfOptions):
    factors_from: Variables = []
    """Further variables that share the factors; their period means are added too."""
    truncate: bool = False
    """Clip extreme t-ratios to Pesaran's limits, which matters in very short series."""

    @model_validator(mode="after")
    def _options_apply(self) -> Self:
        self.only_with(not self.subsample, "a simulated p-value", "replications", "seed")
        self.only_with(not self.demean, "`demean: false`", "factors_from")
        if self.variable in self.factors_from:
            raise Fault("The mean of `variable` is always used. Remove it here.", "factors_from")
        return self


@dataclass(frozen=True)
class _Recipe:
    """What the statistics depend on; it keys the cache of simulations."""

    deterministic: Deterministic
    rule: LagRule
    truncate: bool
    demean: bool

    def by_entity(self, series: Floats, averages: Floats) -> Floats:
        """The t-ratios and the Sargan-Bhargava statistics (first axis)."""
        if self.demean:
            series, averages = series - series.mean(axis=-2, keepdims=True), averages[..., :0]
        fits = adf(series, self.deterministic, self.rule, averages)
        ratios = fits.ratio.clip(*_TRUNCATION[self.deterministic]) if self.truncate else fits.ratio
        partial = at_lags(fits.lags, lambda lags: self._sargan_bhargava(series, averages, lags))
        return np.stack([ratios, partial])

    def _sargan_bhargava(self, series: Floats, averages: Floats, lags: int) -> Floats:
        changes, earlier = lagged_changes(series, lags)
        rows = changes.shape[-1]
        drift = deterministic_columns(
            "intercept" if self.deterministic == "trend" else "none", rows
        )
        shared = beside(drift, lag_columns(np.diff(averages, axis=-2), range(lags + 1), lags))
        basis = np.linalg.qr(shared).Q
        own = np.moveaxis(net_of(np.moveaxis(earlier, -1, 0), basis), 0, -1)
        fits = regress(own, net_of(changes, basis))
        variance = fits.rss / (rows - lags - shared.shape[-1])
        statistic: Floats = sum_of_squares(fits.residuals.cumsum(axis=-1)) / (rows**2 * variance)
        return statistic


@hypothesis_test(
    title="Cross-sectionally augmented unit-root test (CIPS)",
    null=UNIT_ROOTS,
    rejection=SOME_STATIONARY,
    null_draw="unit_roots",
    references=(
        "Pesaran (2007), Journal of Applied Econometrics 22",
        "Pesaran, Smith and Yamagata (2013), Journal of Econometrics 175",
    ),
    evidence=Evidence(
        "package",
        "R plm 2.6-2 for the statistic, and Table II of Pesaran (2007) for the simulation",
        ("Hsiao (2014) leaves the current difference of the mean out of (10.3.27).",),
    ),
    example="""
        data: {dataset: parity, entity: country, time: time}
        tests:
          unit_root:
            method: cips
            variable: ls
            lags: 2
            replications: 200
    """,
)
def cips(panel: Panel, options: Options) -> TestResult:
    averages = 0 if options.demean else 1 + len(options.factors_from)
    shortest = options.rule.shortest(options.deterministic, averages)
    series = unit_root_series(panel, options, shortest, "cips", options.factors_from)
    _check_averages(series, options)
    recipe = _Recipe(options.deterministic, options.rule, options.truncate, options.demean)
    by_entity = recipe.by_entity(series.wide[..., 0], series.wide.mean(axis=0))
    series.refuse_undefined(by_entity.T)
    shape = series.wide.shape
    null = None if options.subsample else _null(recipe, shape, options.replications, options.seed)
    mean_ratio, partial_sums = (
        _against(float(statistic), None if null is None else null[index])
        for index, statistic in enumerate(by_entity.mean(axis=-1))
    )
    mean_ratio["statistics"] |= _published(series, options)
    part = TestResult(
        title="Sargan-Bhargava", null=UNIT_ROOTS, rejection=SOME_STATIONARY, **partial_sums
    )
    result = TestResult(
        parts={"sargan_bhargava": part}, figures=[ratio_figure(by_entity[0])], **mean_ratio
    )

    def in_blocks(blocks: Floats) -> dict[str, Floats]:
        means = recipe.by_entity(blocks[..., 0], blocks.mean(axis=1)).mean(axis=-1)
        return {WHOLE: means[0], "sargan_bhargava": means[1]}

    return conclude(result, series, options, in_blocks)


def _check_averages(series: PanelSeries, options: Options) -> None:
    if series.count < 2:
        raise DataError("cips needs several entities. Use `fisher_unit_root` for a single one.")
    if options.demean:
        series.sample.warn(
            "`demean` erases the period means that cips would add, so this test allows only for "
            "shocks that hit all entities alike. Remove it to allow for different loadings."
        )
        return
    lags = options.rule.most

    def columns(averages: Floats) -> Floats:
        moves = lag_columns(np.diff(averages, axis=0), range(lags + 1), lags)
        fixed = deterministic_columns(options.deterministic, len(moves))
        return beside(fixed, averages[lags:-1], moves)

    shared = columns(series.wide.mean(axis=0))
    # One entity's size shows whether a mean is only rounding error.
    norms = column_norms(columns(np.abs(series.wide).max(axis=0)))
    if len(independent_columns(shared, norms)) < shared.shape[1]:
        raise DataError(
            f"The period means of {listing(series.names)} are constant or collinear, so they "
            "cannot stand for factors. Use series that are not demeaned, or drop a variable."
        )


@lru_cache(maxsize=16)
def _null(recipe: _Recipe, shape: tuple[int, ...], replications: int, seed: int) -> Floats:
    entities, periods, variables = shape

    def statistics(walks: Floats) -> Floats:
        # The mean of a further variable's independent walks is itself a walk: one stands for it.
        own, further = walks[:, :entities], walks[:, entities:]
        averages = beside(own.mean(axis=1)[..., None], further.mT)
        means: Floats = recipe.by_entity(own, averages).mean(axis=-1)
        return means

    return on_walks(statistics, replications, (entities + variables - 1, periods), seed)


def _against(statistic: float, null: Floats | None) -> dict[str, Any]:
    """The fields of a test; without `null`, subsampling supplies the p-value."""
    fields = {"statistic": statistic, "details": {"alternative": "less"}, "statistics": {}}
    if null is None:
        return fields
    return fields | {
        "p_value": lower_tail(statistic, null),
        "distribution": f"simulated, {len(null)} panels",
        "statistics": {f"critical_{level}": np.percentile(null, level) for level in _LEVELS},
    }


def _published(series: PanelSeries, options: Options) -> dict[str, float]:
    if options.factors_from or options.truncate or options.demean or options.subsample:
        return {}

    def warn(message: str) -> None:
        series.sample.warn(f"{message} This concerns `table_critical_*`, not the p-value.")

    table = cips_critical_values(options.deterministic, series.count, series.lengths[0], warn)
    return {f"table_critical_{100 * level:.0f}": value for level, value in table.items()}
