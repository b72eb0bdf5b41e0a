"""How well a cointegrating regression does on series like the sample's.

Its corrections hold in long series. What bias they leave is of order 1/T while the standard error
falls with √N too, so many short series mislead. The first-order autoregression of the errors and
Δx tells how much, by simulation.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from panelkit.methods.time_series._cointegration import (
    first_order,
    innovations,
    mean_matrix,
    one_group,
    shock_blocks,
)
from panelkit.methods.time_series._series import PanelSeries
from panelkit.numerics.arrays import Floats
from panelkit.numerics.long_run import short_run_covariance
from panelkit.sample.options import DEFAULT_SEED

_PAIRS, _BURN_IN = 250, 30
# In short series the simulated figure is several points too kind, so less of a shortfall will do.
_LOWEST_COVERAGE, _LOWEST_IF_SHORT, _SHORT = 0.9, 0.935, 20
_MOST_PERSISTENCE = 0.97
# From (entities, periods, variables) to the slopes, each entity's influence on them, and their
# variances as the estimator would report them, or None if it reports the influence's.
Estimator = Callable[[Floats], tuple[Floats, Floats, Floats | None]]


def warn_of_poor_coverage(series: PanelSeries, estimator: Estimator, remedy: str) -> None:
    values = _simulated(series)
    if values is None:
        return
    bias, influence, reported = estimator(values)
    variances = (influence**2).sum(axis=0)
    ratio = 1.0 if reported is None else np.sqrt(reported / variances)
    shift = bias / np.sqrt(variances * len(values) / series.count)
    coverage = float(
        (special.ndtr(1.96 * ratio - shift) - special.ndtr(-1.96 * ratio - shift)).min()
    )
    if coverage < (_LOWEST_IF_SHORT if series.lengths.mean() < _SHORT else _LOWEST_COVERAGE):
        series.sample.warn(
            f"In {series.count} series of this length, with errors as persistent and as related to "
            f"the regressors as these, a 95% interval covers about {coverage:.0%} or less. {remedy}"
        )


def _simulated(series: PanelSeries) -> Floats | None:
    """In short series the fitted process is too mild, by about as much as its own refit is."""
    periods = round(series.lengths.mean())
    slopes, covariance, drift = _process(one_group(series))
    if (first := _drawn(slopes, covariance, drift, periods)) is None:
        return None
    refitted, spread, _ = _process([first[None]])
    corrected = 2 * slopes - refitted
    corrected[0, 0] = min(corrected[0, 0], max(slopes[0, 0], _MOST_PERSISTENCE))
    if np.abs(np.linalg.eigvals(corrected)).max() >= 1:
        return first
    second = _drawn(corrected, 2 * covariance - spread, drift, periods)
    return first if second is None else second


def _process(blocks: list[Floats]) -> tuple[Floats, Floats, Floats]:
    """Of the errors and Δx: the autoregression's matrix, its shocks' covariance, and the means."""
    shocks = shock_blocks(blocks)
    drift = np.concatenate([one.reshape(-1, one.shape[-1]) for one in shocks]).mean(axis=0)
    shocks = [one - drift for one in shocks]
    slopes = first_order(shocks)
    return slopes[0], mean_matrix(innovations(shocks, slopes), short_run_covariance)[0], drift


def _drawn(slopes: Floats, covariance: Floats, drift: Floats, periods: int) -> Floats | None:
    """Series whose true slopes are zero, in pairs whose errors' own shocks cancel."""
    try:  # reversed, so that the error's own shock moves nothing else
        root = np.linalg.cholesky(covariance[::-1, ::-1])[::-1, ::-1]
    except np.linalg.LinAlgError:
        return None
    drawn = np.random.default_rng(DEFAULT_SEED).standard_normal(
        (_PAIRS, _BURN_IN + periods, len(root))
    )
    values = np.vstack([drawn, drawn * np.where(np.arange(len(root)), 1, -1)]) @ root.T
    for period in range(1, values.shape[1]):
        values[:, period] += values[:, period - 1] @ slopes.T
    values = values[:, _BURN_IN:] + drift
    values[..., 1:] = values[..., 1:].cumsum(axis=1)
    return np.asarray(values)
