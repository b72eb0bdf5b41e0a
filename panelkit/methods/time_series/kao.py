"""Kao's ADF test of no cointegration, with slopes that all entities share.

The statistic `t_pooled` is the ADF t-ratio of the within residuals, with common coefficients and
no constant. It is corrected by `short_run_variance` and `long_run_variance`, the variances of Δy
given Δx, from matrices that are averaged over entities and not centred. The result is normal
and rejects in the lower tail.

It needs a balanced panel without gaps or drift, of independent entities. With few entities it
rejects too often: about 10% at the 5% level for ten entities and two regressors.
"""

import numpy as np

from panelkit.data.panel import Panel
from panelkit.inference.estimates import on_sample
from panelkit.inference.hypotheses import normal_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.time_series._adf import lagged_changes
from panelkit.methods.time_series._cointegration import (
    INTEGRATED,
    NO_COINTEGRATION,
    LongRunOptions,
    check_pooled_fit,
    given_the_rest,
    within_residuals,
)
from panelkit.methods.time_series._regression import beside, regress
from panelkit.methods.time_series._series import INDEPENDENCE, Lags, load_series
from panelkit.numerics.arrays import Floats
from panelkit.numerics.long_run import long_run_covariance, short_run_covariance
from panelkit.results import TestResult


class Options(LongRunOptions):
    lags: Lags = 1
    """The number of lagged differences in the ADF regression."""


@hypothesis_test(
    title="Kao cointegration test",
    null=NO_COINTEGRATION,
    rejection="The variables are cointegrated, if all entities share the slopes.",
    null_draw="no_cointegration",
    references=("Kao (1999), Journal of Econometrics 90",),
    evidence=Evidence("computation", "a separate implementation, and simulated size"),
    example="""
        data: {dataset: parity, entity: country, time: time}
        tests:
          cointegration:
            method: kao
            formula: ls ~ ld
            lags: 2
    """,
)
def kao(panel: Panel, options: Options) -> TestResult:
    shortest = max(2 * options.lags, len(options.terms)) + 3
    series = load_series(panel, options, options.terms, shortest=shortest, balanced="kao")
    bandwidth = options.bandwidth_at(int(series.lengths[0]))
    ratio = _pooled_ratio(within_residuals(series.wide[None])[0], options.lags)
    changes = np.diff(series.wide, axis=1)
    short = float(given_the_rest(short_run_covariance(changes).mean(axis=0))[1])
    long = float(given_the_rest(long_run_covariance(changes, bandwidth).mean(axis=0))[1])
    check_pooled_fit(series, np.array([ratio, short, long]))
    centre = np.sqrt(6 * series.count * short / long) / 2
    result = normal_test(
        (ratio + centre) / np.sqrt(long / (2 * short) + 3 * short / (10 * long)),
        "less",
        statistics={
            "t_pooled": ratio,
            "short_run_variance": short,
            "long_run_variance": long,
            "bandwidth": bandwidth,
        },
        details={"lags": str(options.lags)},
        notes=[INDEPENDENCE, INTEGRATED],
    )
    return on_sample(result, series.sample)


def _pooled_ratio(residuals: Floats, lags: int) -> float:
    changes, earlier = lagged_changes(residuals, lags)
    x = beside(residuals[:, lags:-1, None], earlier).reshape(1, changes.size, -1)
    fit = regress(x, changes.reshape(1, -1))
    variance = fit.rss[0] / (changes.size - lags - 1)
    return float(fit.coefficients[0, 0] / np.sqrt(variance * fit.bread[0, 0, 0]))
