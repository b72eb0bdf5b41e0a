"""Kao's ADF test of no cointegration, with slopes that all entities share.

The statistic `t_pooled` is the ADF t-ratio of the within residuals, with common coefficients and
no constant. It is corrected by `short_run_variance` and `long_run_variance`, the variances of Δy
given Δx, from matrices that are averaged over entities and not centred. The result is normal
and rejects in the lower tail.

The parts are the Dickey-Fuller forms, without lagged differences. `df_rho` and `df_t` standardise
the pooled root (`rho`, scaled by the T - 1 rows) and its t-ratio, and assume that the differences
are serially uncorrelated. `modified_df_rho` and `modified_df_t` allow that, through the two
variances.

The entities must be independent and without drift. Spans may differ, and after a gap an entity
starts a new series. All five reject too often with few entities or short series, so
`adjusted_p_value` centres them by random walks of the sample's lengths.
"""

from collections import Counter
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import ClassVar

import numpy as np
from scipy import special

from panelkit.data.panel import Panel
from panelkit.inference.adjusted import with_adjusted_p_value
from panelkit.inference.estimates import in_draw, on_sample
from panelkit.inference.hypotheses import normal_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.time_series._adf import lagged_changes
from panelkit.methods.time_series._cointegration import (
    INTEGRATED,
    NO_COINTEGRATION,
    LongRunOptions,
    check_pooled_fit,
    given_the_rest,
    mean_matrix,
    one_group,
    within_residuals,
)
from panelkit.methods.time_series._regression import beside, regress
from panelkit.methods.time_series._series import INDEPENDENCE, Lags, load_series
from panelkit.methods.time_series._simulation import affordable_copies
from panelkit.methods.time_series._size import AT_THIS_SIZE, warn_of_shared_errors
from panelkit.numerics.arrays import Floats
from panelkit.numerics.long_run import long_run_covariance, short_run_covariance
from panelkit.results import TestResult
from panelkit.sample.options import DEFAULT_SEED

_TITLES = {
    "adf": "",
    "df_rho": "Dickey-Fuller rho",
    "df_t": "Dickey-Fuller t",
    "modified_df_rho": "Modified Dickey-Fuller rho",
    "modified_df_t": "Modified Dickey-Fuller t",
}
_REJECTION = "The variables are cointegrated, if all entities share the slopes."


class Options(LongRunOptions):
    stata: ClassVar[str] = (
        "xtcointtest kao: nothing changes, and its statistics differ, as it chooses its own "
        "bandwidth"
    )

    lags: Lags = 1
    """The number of lagged differences in the ADF regression."""


@hypothesis_test(
    title="Kao cointegration test",
    null=NO_COINTEGRATION,
    rejection=_REJECTION,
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
    series = load_series(panel, options, options.terms, shortest=shortest, gaps="split")
    bandwidth = options.bandwidth_at(series.lengths.mean())
    found = _figures(one_group(series), options.lags, bandwidth)
    figures = {name: float(values[0]) for name, values in found.items()}
    check_pooled_fit(series, np.array(list(figures.values())))
    words = {"null": NO_COINTEGRATION, "rejection": _REJECTION}
    tests = {
        name: normal_test(figures.pop(name), "less", title=title, **words)
        for name, title in _TITLES.items()
    }
    if not in_draw():
        lengths = tuple(np.sort(series.lengths).tolist())
        null = _null_moments(lengths, len(series.names), options.lags, bandwidth)
        for name, moments in null.items():
            adjusted = _lower_tail(tests[name].statistic, *moments)
            tests[name] = with_adjusted_p_value(tests[name], adjusted, AT_THIS_SIZE)
    augmented = tests.pop("adf")
    result = replace(
        augmented,
        parts=tests,
        statistics={**figures, "bandwidth": bandwidth, **augmented.statistics},
        details={**augmented.details, "lags": str(options.lags), **series.details},
        notes=[INDEPENDENCE, INTEGRATED],
    )
    warn_of_shared_errors(series)
    return on_sample(result, series.sample)


def _figures(blocks: list[Floats], lags: int, bandwidth: int) -> dict[str, Floats]:
    """For each group of the blocks."""
    residuals, changes = within_residuals(blocks), [np.diff(one, axis=-2) for one in blocks]
    (slope, plain), (_, ratio) = _pooled(residuals, 0), _pooled(residuals, lags)
    short, long = (
        given_the_rest(mean_matrix(changes, matrices))[1]
        for matrices in (short_run_covariance, partial(long_run_covariance, bandwidth=bandwidth))
    )
    limits = _Limits(np.concatenate([np.full(one.shape[1], one.shape[2] - 1.0) for one in blocks]))
    return {
        "adf": limits.of_ratio(ratio, short / long),
        "df_rho": limits.of_slope(slope, np.ones(1)),
        "df_t": limits.of_ratio(plain, np.ones(1)),
        "modified_df_rho": limits.of_slope(slope, short / long),
        "modified_df_t": limits.of_ratio(plain, short / long),
        "t_pooled": ratio,
        "rho": 1 + slope,
        "short_run_variance": short,
        "long_run_variance": long,
    }


def _pooled(residuals: list[Floats], lags: int) -> tuple[Floats, Floats]:
    """The lagged level's coefficient and t-ratio."""
    pieces = []
    for block in residuals:
        changes, earlier = lagged_changes(block, lags)
        pieces.append(beside(changes[..., None], block[..., lags:-1, None], earlier))
    rows = np.concatenate([one.reshape(len(one), -1, lags + 2) for one in pieces], axis=1)
    fit = regress(rows[..., 1:], rows[..., 0])
    slope, variance = fit.coefficients[:, 0], fit.rss / (rows.shape[1] - lags - 1)
    return slope, slope / np.sqrt(variance * fit.bread[:, 0, 0])


@lru_cache(maxsize=16)
def _null_moments(
    lengths: tuple[int, ...], variables: int, lags: int, bandwidth: int
) -> dict[str, tuple[float, float, float]]:
    """Each statistic's mean on random walks, and its spread and skew if the draws can tell."""
    generator, copies = np.random.default_rng(DEFAULT_SEED), affordable_copies(np.array(lengths))
    blocks = [
        generator.standard_normal((copies, count, length, variables)).cumsum(axis=2)
        for length, count in Counter(lengths).items()
    ]
    null = _figures(blocks, lags, bandwidth)
    moments = {}
    for name in _TITLES:
        mean, spread = float(null[name].mean()), float(null[name].std())
        skew = float(np.mean(((null[name] - mean) / spread) ** 3))
        moments[name] = (mean, spread, skew) if copies >= 100 else (mean, 1.0, 0.0)
    return moments


def _lower_tail(statistic: float, mean: float, spread: float, skew: float) -> float:
    """By a cubic that removes the skew and, unlike the Cornish-Fisher quadratic, is monotone."""
    score, bend = (statistic - mean) / spread, -skew / 6
    return float(special.ndtr(score + bend * (score**2 - 1) + bend**2 * score**3 / 3))


@dataclass(frozen=True)
class _Limits:
    """Kao's limits, for series of these `rows`; `share` is the short-run over long-run variance.

    In units of the latter, a series adds n·A to the slope's numerator and n²·B to its denominator.
    A has mean -share/2 and variance 1/12, B has 1/6 and 1/45, and they are uncorrelated.
    """

    rows: Floats

    @property
    def _count(self) -> float:
        """N, if the lengths are equal."""
        return float(self.rows.sum() ** 2 / (self.rows @ self.rows))

    @property
    def _unevenness(self) -> float:
        return float(self._count * np.sum(self.rows**4) / (self.rows @ self.rows) ** 2)

    def of_slope(self, slope: Floats, share: Floats) -> Floats:
        centred: Floats = slope * self.rows.sum() / self._count + 3 * share
        return centred * np.sqrt(self._count / (3 + 7.2 * share**2 * self._unevenness))

    def of_ratio(self, ratio: Floats, share: Floats) -> Floats:
        centred = ratio + np.sqrt(6 * self._count * share) / 2
        return centred / np.sqrt(1 / (2 * share) + 0.3 * share * self._unevenness)
