"""The McCoskey-Kao test, whose null is that one cointegrating relation holds in every entity.

The statistic `lm` is the mean over entities of Σ(partial sums)²/(T - 1)² for the demeaned
residuals of pooled fully modified least squares, divided by their long-run variance given the
regressors' differences. √(45N)(`lm` - 1/6) is normal and rejects in the upper tail.

That limit is far off in short series, and when the errors are persistent beside `bandwidth`: the
kernel then misses much of the long-run variance. `adjusted_p_value` takes the moments of `lm` from
simulated series of the sample's lengths, whose errors have the residuals' own first-order root
(`error_root`). That root is held below 1 - 1/√T, so that the test keeps its power.

The entities must be independent, with common slopes. Spans may differ, and after a gap an entity
starts a new series.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from panelkit.data.panel import Panel
from panelkit.inference.adjusted import with_adjusted_p_value
from panelkit.inference.estimates import in_draw, on_sample
from panelkit.inference.hypotheses import normal_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.time_series._cointegration import (
    INTEGRATED,
    FullyModified,
    LongRunOptions,
    check_pooled_fit,
    fully_modified,
    one_group,
)
from panelkit.methods.time_series._regression import sum_of_products, sum_of_squares
from panelkit.methods.time_series._series import INDEPENDENCE, PanelSeries, load_series
from panelkit.methods.time_series._simulation import (
    affordable_copies,
    autoregressions,
)
from panelkit.methods.time_series._size import (
    highest_stationary_root,
    pooled_root,
    warn_of_shared_errors,
)
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import least_squares
from panelkit.numerics.long_run import long_run_variance
from panelkit.results import TestResult
from panelkit.sample.options import DEFAULT_SEED


class Options(LongRunOptions):
    pass


@hypothesis_test(
    title="McCoskey-Kao cointegration test",
    null="The variables are cointegrated, with the same slopes in every entity.",
    rejection="In some entities the deviations from the common relation have a unit root.",
    null_draw="cointegrated_series",
    references=("McCoskey and Kao (1998), Econometric Reviews 17",),
    evidence=Evidence(
        "computation",
        "a separate implementation, and simulated size",
        ("Hsiao (2014) divides by the plain variance, which is wrong under serial correlation.",),
    ),
    example="""
        data: {dataset: parity, entity: country, time: time}
        tests:
          cointegration:
            method: mccoskey_kao
            formula: ls ~ ld
    """,
)
def mccoskey_kao(panel: Panel, options: Options) -> TestResult:
    shortest = len(options.terms) + 3
    series = load_series(panel, options, options.terms, shortest=shortest, gaps="split")
    bandwidth = options.bandwidth_at(series.lengths.mean())
    fit = fully_modified(one_group(series), bandwidth)
    check_pooled_fit(series, fit.slopes)
    lm = float(_partial_sums(fit).mean() / fit.variance[0])
    result = normal_test(
        np.sqrt(45 * series.count) * (lm - 1 / 6),
        "greater",
        statistics={"lm": lm, "bandwidth": bandwidth},
        details=series.details,
        notes=[INDEPENDENCE, INTEGRATED],
    )
    warn_of_shared_errors(series)
    return on_sample(result if in_draw() else _adjusted(result, series, fit), series.sample)


def _partial_sums(fit: FullyModified) -> Floats:
    return np.concatenate(
        [sum_of_squares(one[0].cumsum(axis=-1)) / one.shape[-1] ** 2 for one in fit.residuals]
    )


def _adjusted(result: TestResult, series: PanelSeries, fit: FullyModified) -> TestResult:
    errors = series.units.demean(series.values @ np.append(1.0, -fit.slopes[0]))
    estimated, highest = pooled_root(series, errors), highest_stationary_root(series)
    root, bandwidth = (
        float(np.clip(estimated, -highest, highest)),
        int(result.statistics["bandwidth"]),
    )
    null = _simulated(series, root, bandwidth)
    lm, variances = _partial_sums(null).mean() / null.variance[0], _variances(null, bandwidth)
    influence = (_partial_sums(null) - lm * variances) / variances.mean()
    if root == estimated:  # a root that is too high by chance goes with a high `lm`, and offsets it
        influence = least_squares(_root_scores(null), influence).residuals
    unequal = _dispersion(_variances(fit, bandwidth)) / _dispersion(variances)
    # The variance of a mean of skewed, positive terms grows with their level: compare logarithms.
    spread = np.sqrt(influence.var() * max(unequal, 1.0) / series.count) / lm
    adjusted = special.ndtr(-np.log(result.statistics["lm"] / lm) / spread)
    result = replace(result, statistics={**result.statistics, "error_root": root})
    when = f"in series of {series.lengths.mean():.0f} periods whose errors have the root {root:.2f}"
    return with_adjusted_p_value(result, float(adjusted), when)


def _simulated(series: PanelSeries, root: float, bandwidth: int) -> FullyModified:
    """One large panel with the sample's lengths, in which the slopes are all but known."""
    generator, blocks = np.random.default_rng(DEFAULT_SEED), []
    copies = affordable_copies(series.lengths)
    for length, count in zip(*np.unique(series.lengths, return_counts=True), strict=True):
        shocks = generator.standard_normal((len(series.names), count * copies, length))
        values = np.stack([autoregressions(shocks[0], root), *shocks[1:].cumsum(axis=-1)], axis=-1)
        blocks.append(values[None])
    return fully_modified(blocks, bandwidth)


def _variances(fit: FullyModified, bandwidth: int) -> Floats:
    return np.concatenate([long_run_variance(one[0], bandwidth) for one in fit.residuals])


def _dispersion(variances: Floats) -> float:
    return float(np.mean(variances**2) / variances.mean() ** 2)


def _root_scores(fit: FullyModified) -> Floats:
    """A constant, and each entity's influence on the pooled root."""
    pairs = [(one[0, :, 1:], one[0, :, :-1]) for one in fit.residuals]
    products = np.concatenate([sum_of_products(now, before) for now, before in pairs])
    squares = np.concatenate([sum_of_squares(before) for _, before in pairs])
    scores = products - products.sum() / squares.sum() * squares
    return np.column_stack([np.ones(len(scores)), scores])
