"""Pedroni's tests of no cointegration, with slopes that differ by entity.

Three unit-root statistics of each entity's least-squares residuals are averaged: the
Phillips-Perron coefficient (`mean_rho`) and t-ratio (`mean_pp`), and the ADF t-ratio without
deterministic terms (`mean_adf`). The parts `rho`, `pp` and `adf` standardise them, and the test
itself is `adf`. All are normal and reject in the lower tail.

The pooled parts `panel_v`, `panel_rho`, `panel_pp` and `panel_adf` have more power if the residuals
share one root. They add up numerators and denominators over the entities, each divided by the
long-run variance of its Δy given Δx, and are standardised by the delta method. `panel_v`, the
reciprocal of the residuals' variance, rejects in the upper tail.

The moments come from independent Gaussian random walks of the same length and options, so they
suit short series too. Each replication draws as many entities as the panel has, up to 20 or a
tenth of them, whichever is more.

The entities must be independent. Spans may differ, and after a gap an entity starts a new series.
"""

from dataclasses import dataclass
from functools import lru_cache, partial
from typing import ClassVar

import numpy as np

from panelkit.data.panel import Panel
from panelkit.inference.estimates import on_sample
from panelkit.inference.hypotheses import normal_test
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.time_series._adf import LagRule, adf
from panelkit.methods.time_series._cointegration import INTEGRATED, NO_COINTEGRATION, LongRunOptions
from panelkit.methods.time_series._regression import (
    DETERMINISTIC_TERMS,
    Deterministic,
    detrended,
    regress,
    sum_of_products,
    sum_of_squares,
    vanishes,
)
from panelkit.methods.time_series._series import INDEPENDENCE, Lags, load_series
from panelkit.methods.time_series._simulation import (
    SimulationOptions,
    moments_over_lengths,
    on_walks,
)
from panelkit.methods.time_series._size import warn_of_shared_errors
from panelkit.numerics.arrays import Floats
from panelkit.numerics.long_run import long_run_variance
from panelkit.numerics.optimize import jacobian
from panelkit.results import TestResult

_TITLES = {"rho": "Group rho", "pp": "Group Phillips-Perron t", "adf": "Group ADF t"}
_POOLED_TITLES = {
    "panel_v": "Panel variance ratio",
    "panel_rho": "Panel rho",
    "panel_pp": "Panel Phillips-Perron t",
    "panel_adf": "Panel ADF t",
}
_POOLED_REJECTION = "The variables are cointegrated, if the entities' residuals share one root."
_REJECTION = "The variables are cointegrated in some entities, each with its own slopes."


class Options(SimulationOptions, LongRunOptions):
    stata: ClassVar[str] = (
        "xtcointtest pedroni: nothing changes, and its statistics differ, as it chooses its own "
        "bandwidth and uses the limiting moments"
    )

    deterministic: Deterministic = "intercept"
    """The terms of each entity's relation: `none`, an `intercept`, or also a linear `trend`."""
    lags: Lags = 1
    """The number of lagged differences in the ADF regressions."""


@dataclass(frozen=True)
class _Recipe:
    """What the statistics depend on; it keys the cache of simulations."""

    deterministic: Deterministic
    lags: int
    bandwidth: int

    def by_entity(self, values: Floats) -> Floats:
        """For (entities, periods, variables): the three statistics, then what `_pooled` takes."""
        periods = values.shape[1]
        errors = _residuals(values.mT, self.deterministic)
        lagged, changes = errors[:, :-1], np.diff(errors)
        spread, product = sum_of_squares(lagged), sum_of_products(lagged, changes)
        shocks = changes - (product / spread)[:, None] * lagged
        long_run = long_run_variance(shocks, self.bandwidth)
        corrected = product - ((periods - 1) * long_run - sum_of_squares(shocks)) / 2
        rho, ratio = periods * corrected / spread, corrected / np.sqrt(long_run * spread)
        augmented = adf(errors, "none", LagRule(self.lags))
        pieces = [
            *(corrected / periods, spread / periods**2, long_run),
            *(augmented.slope * augmented.spread / periods, augmented.spread / periods**2),
            augmented.rss / augmented.rows,
        ]
        return np.vstack([rho, ratio, augmented.ratio, pieces / self._scale(values)])

    def _scale(self, values: Floats) -> Floats:
        """The long-run variance of Δy given Δx."""
        drift: Deterministic = "intercept" if self.deterministic == "trend" else "none"
        return long_run_variance(_residuals(np.diff(values.mT), drift), self.bandwidth)


def _residuals(series: Floats, deterministic: Deterministic) -> Floats:
    """Of the first of (entities, variables, periods) on the others; NaN if degenerate."""
    net = detrended(series, deterministic)
    fits = regress(net[:, 1:].mT, net[:, 0])
    is_flat = vanishes(sum_of_squares(net), sum_of_squares(series)).any(axis=1)
    return np.where((np.isnan(fits.rss) | is_flat)[:, None], np.nan, fits.residuals)


def _pooled(means: Floats) -> Floats:
    """The four pooled statistics. The variance ratio is in logarithms, as it is very skewed."""
    product, spread, variance, adf_product, adf_spread, adf_variance = means[len(_TITLES) :]
    ratios = product / np.sqrt(variance * spread), adf_product / np.sqrt(adf_variance * adf_spread)
    return np.array([-np.log(spread), product / spread, *ratios])


@hypothesis_test(
    title="Pedroni cointegration test",
    null=NO_COINTEGRATION,
    rejection=_REJECTION,
    null_draw="no_cointegration",
    references=(
        "Pedroni (1999), Oxford Bulletin of Economics and Statistics 61",
        "Pedroni (2004), Econometric Theory 20",
    ),
    evidence=Evidence(
        "package",
        "R pco 1.0.1 and urca 1.3-3 for the means, and simulated size",
        ("The moments are simulated at the sample's length, not taken from the limiting table.",),
    ),
    example="""
        data: {dataset: parity, entity: country, time: time}
        tests:
          cointegration:
            method: pedroni
            formula: ls ~ ld
            replications: 200
    """,
)
def pedroni(panel: Panel, options: Options) -> TestResult:
    # The t-ratios need a few degrees of freedom to have a variance.
    width = len(options.terms) + DETERMINISTIC_TERMS[options.deterministic]
    shortest = max(2 * options.lags + 6, width + 4)
    series = load_series(panel, options, options.terms, shortest=shortest, gaps="split")
    bandwidth = options.bandwidth_at(series.lengths.mean())
    recipe = _Recipe(options.deterministic, options.lags, bandwidth)
    by_entity = series.by_entity(lambda block: recipe.by_entity(block).T)
    series.refuse_undefined(by_entity)
    means = by_entity.mean(axis=0)
    centres, covariance = moments_over_lengths(
        series.lengths, options, partial(_null_moments, recipe, len(series.names))
    )
    scores = (means - centres) * np.sqrt(series.count / np.diag(covariance))
    parts = {
        name: _part(_TITLES[name], *figures)
        for name, *figures in zip(_TITLES, scores, centres, np.diag(covariance), strict=False)
    }
    parts |= _pooled_parts(means, centres, covariance / series.count)
    statistics = {f"mean_{name}": mean for name, mean in zip(_TITLES, means, strict=False)}
    result = normal_test(
        parts["adf"].statistic,
        "less",
        parts=parts,
        statistics=statistics | {"bandwidth": recipe.bandwidth},
        details={
            "deterministic": options.deterministic,
            "lags": str(options.lags),
            **series.details,
        },
        notes=[INDEPENDENCE, INTEGRATED],
    )
    warn_of_shared_errors(series)
    return on_sample(result, series.sample)


@lru_cache(maxsize=256)
def _null_moments(
    recipe: _Recipe, variables: int, periods: int, draws: int, seed: int
) -> tuple[Floats, Floats]:
    null = on_walks(lambda walks: recipe.by_entity(walks.mT), draws, (variables, periods), seed)
    return null.mean(axis=1), np.cov(null)


def _pooled_parts(means: Floats, centres: Floats, covariance: Floats) -> dict[str, TestResult]:
    slopes = jacobian(_pooled, centres)
    errors = np.sqrt(np.einsum("ij,jk,ik->i", slopes, covariance, slopes))
    scores = (_pooled(means) - _pooled(centres)) / errors
    words = {"null": NO_COINTEGRATION, "rejection": _POOLED_REJECTION}
    return {
        name: normal_test(score, "greater" if name == "panel_v" else "less", title=title, **words)
        for (name, title), score in zip(_POOLED_TITLES.items(), scores, strict=True)
    }


def _part(title: str, score: float, centre: float, variance: float) -> TestResult:
    moments = {"null_mean": centre, "null_variance": variance}
    return normal_test(
        score, "less", title=title, statistics=moments, null=NO_COINTEGRATION, rejection=_REJECTION
    )
