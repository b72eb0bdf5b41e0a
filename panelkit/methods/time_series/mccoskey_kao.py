"""The McCoskey-Kao test, whose null is that one cointegrating relation holds in every entity.

The statistic `lm` is the mean over entities of Σ(partial sums)²/(T - 1)² for the demeaned
residuals of pooled fully modified least squares, divided by their long-run variance given the
regressors' differences. √(45N)(`lm` - 1/6) is normal and rejects in the upper tail.

It needs a balanced panel without gaps, of independent entities with common slopes. Errors that
are persistent beside `bandwidth` make it reject too often.
"""

import numpy as np

from panelkit.data.panel import Panel
from panelkit.inference.estimates import on_sample
from panelkit.inference.hypotheses import normal_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.time_series._cointegration import (
    INTEGRATED,
    LongRunOptions,
    check_pooled_fit,
    fully_modified,
)
from panelkit.methods.time_series._regression import sum_of_squares
from panelkit.methods.time_series._series import INDEPENDENCE, load_series
from panelkit.results import TestResult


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
    series = load_series(panel, options, options.terms, shortest=shortest, balanced="mccoskey_kao")
    periods = int(series.lengths[0])
    bandwidth = options.bandwidth_at(periods)
    fit = fully_modified(series.wide[None], bandwidth)
    check_pooled_fit(series, fit.slopes)
    partial_sums = sum_of_squares(fit.residuals.cumsum(axis=-1)).mean()
    lm = partial_sums / ((periods - 1) ** 2 * fit.variance[0])
    result = normal_test(
        np.sqrt(45 * series.count) * (lm - 1 / 6),
        "greater",
        statistics={"lm": lm, "bandwidth": bandwidth},
        notes=[INDEPENDENCE, INTEGRATED],
    )
    return on_sample(result, series.sample)
