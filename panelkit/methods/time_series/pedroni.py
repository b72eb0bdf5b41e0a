"""Pedroni's group-mean tests of no cointegration, with slopes that differ by entity.

Three unit-root statistics of each entity's least-squares residuals are averaged: the
Phillips-Perron coefficient (`mean_rho`) and t-ratio (`mean_pp`), and the ADF t-ratio without
deterministic terms (`mean_adf`). The parts `rho`, `pp` and `adf` standardise them, and the test
itself is `adf`. All are normal and reject in the lower tail.

The moments come from independent Gaussian random walks of the same length and options, so they
suit short series too. Each replication draws as many entities as the panel has, up to 20 or a
tenth of them, whichever is more.

It needs a balanced panel without gaps, of independent entities.
"""

from dataclasses import dataclass
from functools import lru_cache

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
    beside,
    deterministic_columns,
    regress,
    sum_of_products,
    sum_of_squares,
)
from panelkit.methods.time_series._series import INDEPENDENCE, Lags, load_series
from panelkit.methods.time_series._simulation import SimulationOptions, entity_draws, on_walks
from panelkit.numerics.arrays import Floats
from panelkit.numerics.long_run import long_run_variance
from panelkit.results import TestResult

_TITLES = {"rho": "Group rho", "pp": "Group Phillips-Perron t", "adf": "Group ADF t"}
_REJECTION = "The variables are cointegrated in some entities, each with its own slopes."


class Options(SimulationOptions, LongRunOptions):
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
        """The three statistics (first axis) for (entities, periods, variables)."""
        periods = values.shape[1]
        fixed = deterministic_columns(self.deterministic, periods)
        fits = regress(beside(fixed, values[..., 1:]), values[..., 0])
        errors = np.where(np.isnan(fits.rss)[:, None], np.nan, fits.residuals)
        lagged, changes = errors[:, :-1], np.diff(errors)
        spread, product = sum_of_squares(lagged), sum_of_products(lagged, changes)
        shocks = changes - (product / spread)[:, None] * lagged
        long_run = long_run_variance(shocks, self.bandwidth)
        corrected = product - ((periods - 1) * long_run - sum_of_squares(shocks)) / 2
        rho, ratio = periods * corrected / spread, corrected / np.sqrt(long_run * spread)
        return np.stack([rho, ratio, adf(errors, "none", LagRule(self.lags)).ratio])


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
    series = load_series(panel, options, options.terms, shortest=shortest, balanced="pedroni")
    count, periods, variables = series.wide.shape
    recipe = _Recipe(options.deterministic, options.lags, options.bandwidth_at(periods))
    by_entity = recipe.by_entity(series.wide)
    series.refuse_undefined(by_entity.T)
    means = by_entity.mean(axis=1)
    draws = entity_draws(count, options.replications)
    centres, variances = _null_moments(recipe, (variables, periods), draws, options.seed)
    scores = (means - centres) * np.sqrt(count / variances)
    parts = {
        name: _part(_TITLES[name], *figures)
        for name, *figures in zip(_TITLES, scores, centres, variances, strict=True)
    }
    statistics = {f"mean_{name}": mean for name, mean in zip(_TITLES, means, strict=True)}
    result = normal_test(
        parts["adf"].statistic,
        "less",
        parts=parts,
        statistics=statistics | {"bandwidth": recipe.bandwidth},
        details={"deterministic": options.deterministic, "lags": str(options.lags)},
        notes=[INDEPENDENCE, INTEGRATED],
    )
    return on_sample(result, series.sample)


@lru_cache(maxsize=64)
def _null_moments(
    recipe: _Recipe, shape: tuple[int, int], draws: int, seed: int
) -> tuple[Floats, Floats]:
    null = on_walks(lambda walks: recipe.by_entity(walks.mT), draws, shape, seed)
    return null.mean(axis=1), null.var(axis=1, ddof=1)


def _part(title: str, score: float, centre: float, variance: float) -> TestResult:
    moments = {"null_mean": centre, "null_variance": variance}
    return normal_test(
        score, "less", title=title, statistics=moments, null=NO_COINTEGRATION, rejection=_REJECTION
    )
