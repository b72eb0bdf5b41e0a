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

Spans may differ, and a gap costs the rows whose lags fall in it. The period means then move by the
mean change of the entities that are present, so that none jumps when an entity joins, and the
simulation has the same absent rows. `demean` erases the period means, which leaves plain ADF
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
from panelkit.methods.time_series._adf import (
    LagRule,
    adf,
    at_lags,
    complete_rows,
    lagged_changes,
    regress_on_rows,
)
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
    adf_series,
    conclude,
    ratio_figure,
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
            series, averages = series - averages[..., None, :, 0], averages[..., :0]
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
        used = complete_rows(series, lags)
        if used.all():
            basis = np.linalg.qr(shared).Q
            own = np.moveaxis(net_of(np.moveaxis(earlier, -1, 0), basis), 0, -1)
            fits = regress(own, net_of(changes, basis))
        else:
            fits = regress_on_rows(earlier, shared, changes, used)
        counts = used.sum(axis=-1)
        variance = fits.rss / (counts - lags - shared.shape[-1])
        partial_sums = sum_of_squares(fits.residuals.cumsum(axis=-1) * used)
        statistic: Floats = partial_sums / (counts**2 * variance)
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
    series = adf_series(panel, options, shortest, options.factors_from)
    _check_averages(series, options)
    values = series.on_calendar
    recipe = _Recipe(options.deterministic, options.rule, options.truncate, options.demean)
    by_entity = recipe.by_entity(values[..., 0], _averages(values))
    series.refuse_undefined(by_entity.T)
    present = np.isfinite(values[..., 0])
    rows = present[np.lexsort(present.T)].tobytes()
    settings = (recipe, values.shape, rows, options.replications, options.seed)
    null = None if options.subsample else _null(*settings)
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


def _averages(values: Floats) -> Floats:
    """The period means of (..., entities, periods, variables), chained across absent rows."""
    if not np.isnan(values).any():
        return np.asarray(values.mean(axis=-3))
    steps = np.concatenate([values[..., :1, :], np.diff(values, axis=-2)], axis=-2)
    counts = np.maximum(np.isfinite(steps).sum(axis=-3), 1)
    return np.asarray((np.nansum(steps, axis=-3) / counts).cumsum(axis=-2))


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

    shared = columns(_averages(series.on_calendar))
    # One entity's size shows whether a mean is only rounding error.
    norms = column_norms(columns(np.nan_to_num(np.abs(series.on_calendar)).max(axis=0)))
    if len(independent_columns(shared, norms)) < shared.shape[1]:
        raise DataError(
            f"The period means of {listing(series.names)} are constant or collinear, so they "
            "cannot stand for factors. Use series that are not demeaned, or drop a variable."
        )


@lru_cache(maxsize=16)
def _null(
    recipe: _Recipe, shape: tuple[int, ...], rows: bytes, replications: int, seed: int
) -> Floats:
    entities, periods, variables = shape
    present = np.frombuffer(rows, dtype=bool).reshape(entities, periods)

    def statistics(walks: Floats) -> Floats:
        # The mean of a further variable's independent walks is itself a walk: one stands for it.
        own, further = np.where(present, walks[:, :entities], np.nan), walks[:, entities:]
        averages = beside(_averages(own[..., None]), further.mT)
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

    periods = round(series.lengths.mean())
    table = cips_critical_values(options.deterministic, series.count, periods, warn)
    return {f"table_critical_{100 * level:.0f}": value for level, value in table.items()}
