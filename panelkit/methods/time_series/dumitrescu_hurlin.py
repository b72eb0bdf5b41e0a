"""The Dumitrescu-Hurlin test of Granger causality, with coefficients that differ by entity.

In each entity, y is regressed on an intercept and K lags of y and of x. The statistic `w_bar` is
the mean Wald statistic (K times F) for the lags of x. It is standardised by its moments for fixed
T, which gives the Z-tilde statistic.

Those moments are exact only for fixed regressors. With lags they are too small, which matters when
entities are many beside the periods. `adjusted_p_value` takes them from simulated series of the
sample's lengths, in which each variable has its own pooled first-order root and the shocks have
their correlation.

The series must be stationary and the entities independent. Spans may differ, and after a gap an
entity starts a new series. Each needs more than 3K + 5 periods.
"""

from typing import Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.inference.adjusted import with_adjusted_p_value
from panelkit.inference.estimates import in_draw, on_sample
from panelkit.inference.hypotheses import normal_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.time_series._regression import beside, lag_columns, regress
from panelkit.methods.time_series._series import (
    INDEPENDENCE,
    PanelSeries,
    PositiveLags,
    RelationOptions,
    load_series,
)
from panelkit.methods.time_series._simulation import autoregressions, batches, copies_for_moments
from panelkit.methods.time_series._size import pooled_root, warn_of_shared_errors
from panelkit.numerics.arrays import Floats
from panelkit.numerics.distributions import Alternative, signed_tail
from panelkit.numerics.groups import Groups
from panelkit.results import TestResult
from panelkit.sample.options import DEFAULT_SEED
from panelkit.spec import Fault

_MOST_DRAWS = 200_000


class Options(RelationOptions):
    lags: PositiveLags = 1
    """The number of lags K of both variables."""
    alternative: Alternative = "two_sided"
    """The tail. Causality raises the statistic, so `greater` has more power than the convention."""

    @model_validator(mode="after")
    def _one_cause(self) -> Self:
        if len(self.formula.terms) > 1:
            raise Fault("Name one cause, as in `y ~ x`; `lags` adds the lags.", "formula")
        return self


@hypothesis_test(
    title="Dumitrescu-Hurlin test of Granger causality",
    null="In no entity does the past of the regressor help to predict the outcome.",
    rejection="The regressor Granger-causes the outcome in some entities.",
    null_draw="no_causality",
    references=("Dumitrescu and Hurlin (2012), Economic Modelling 29",),
    evidence=Evidence("package", "R plm 2.6-2"),
    example="""
        data: {dataset: grunfeld, entity: firm, time: year}
        tests:
          causality:
            method: dumitrescu_hurlin
            formula: inv ~ value
            lags: 2
    """,
)
def dumitrescu_hurlin(panel: Panel, options: Options) -> TestResult:
    lags = options.lags
    series = load_series(
        panel, options, options.terms, shortest=3 * lags + 6, margins=(lags, 0), gaps="split"
    )
    gains = series.by_entity(lambda block: _relative_gain(block, lags))
    series.refuse_undefined(gains)
    df = series.lengths - 3.0 * lags - 1
    walds = df * gains
    means = lags * df / (df - 2)
    variances = 2 * lags * df**2 * (df + lags - 2) / ((df - 2) ** 2 * (df - 4))
    result = normal_test(
        (walds - means).sum() / np.sqrt(variances.sum()),
        options.alternative,
        statistics={"w_bar": walds.mean()},
        details={"lags": str(lags), **series.details},
        notes=[INDEPENDENCE, "The series must be stationary."],
    )
    if not in_draw():
        mean, variance = _null_moments(series, lags)
        adjusted = signed_tail((walds.sum() - mean) / np.sqrt(variance), None, options.alternative)
        when = f"for {series.count} series of only {series.lengths.mean():.0f} periods"
        result = with_adjusted_p_value(result, float(adjusted), when)
    warn_of_shared_errors(series)
    return on_sample(result, series.inner_sample(lags))


def _null_moments(series: PanelSeries, lags: int) -> tuple[float, float]:
    """Of the sum of the Wald statistics."""
    roots = np.clip([pooled_root(series, one) for one in series.values.T], -0.98, 0.98)
    rows = np.flatnonzero(series.inner_rows(1))
    units = Groups(series.units.codes[rows], series.count)
    shocks = units.demean(series.values[rows] - roots * series.values[rows - 1])
    shocks /= units.expand(np.sqrt(units.means(shocks**2)))
    correlation = float(np.mean(shocks[:, 0] * shocks[:, 1]))
    mixing = np.array([[1.0, 0.0], [correlation, np.sqrt(max(1 - correlation**2, 1e-4))]])
    generator, mean, variance = np.random.default_rng(DEFAULT_SEED), 0.0, 0.0
    copies = copies_for_moments(series.count)
    for length, count in zip(*np.unique(series.lengths, return_counts=True), strict=True):
        gains = []
        for batch in batches(min(count * copies, _MOST_DRAWS), 2 * length):
            drawn = mixing @ generator.standard_normal((batch.stop - batch.start, 2, length))
            gains.append(_relative_gain(autoregressions(drawn, roots).mT, lags))
        walds = (length - 3 * lags - 1) * np.concatenate(gains)
        mean, variance = mean + count * np.nanmean(walds), variance + count * np.nanvar(walds)
    return float(mean), float(variance)


def _relative_gain(block: Floats, lags: int) -> Floats:
    """How much the RSS rises, as a share, without the lags of the cause."""
    own, cause = (lag_columns(block[..., [index]], range(1, lags + 1), lags) for index in (0, 1))
    outcome = block[:, lags:, 0]
    restricted = beside(np.ones((outcome.shape[1], 1)), own)
    return regress(restricted, outcome).rss / regress(beside(restricted, cause), outcome).rss - 1
