"""What distorts the size of tests that add up many entities' statistics.

A small error in each entity's null mean grows with √N in the sum. Simulating that mean at the
sample's own lengths and options gives an adjusted p-value.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from panelkit.estimators.nickell import unbiased_root
from panelkit.methods.time_series._adf import Adf, LagRule, adf
from panelkit.methods.time_series._regression import Deterministic
from panelkit.methods.time_series._series import PanelSeries
from panelkit.methods.time_series._simulation import (
    SimulationOptions,
    copies_for_moments,
    moments_over_lengths,
    on_walks,
)
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import least_squares
from panelkit.sample.options import DEFAULT_SEED

AT_THIS_SIZE = "for so many series of this length, with these lags"
# Pesaran's CD beyond this has a p-value of 0.001; a mean correlation below that does no harm.
_CLEAR_DEPENDENCE, _HARMFUL_CORRELATION = 3.3, 0.1
# From an entity's regression and its deterministic terms, to what a test adds up.
Contribution = Callable[[Adf, Deterministic], Floats]


def adjusting_moments(
    series: PanelSeries, moments: Callable[[int, int, int], tuple[Floats, Floats]]
) -> tuple[Floats, Floats]:
    """As `moments_over_lengths`, with the fewer draws that an adjusted p-value needs."""
    return moments_over_lengths(series.lengths, SimulationOptions(replications=200), moments)


def null_of_sum(
    series: PanelSeries, contribution: Contribution, deterministic: Deterministic, rule: LagRule
) -> tuple[float, float]:
    """The mean and variance of the contributions' sum, on walks with the sample's absent rows."""
    present = np.isfinite(series.on_calendar[..., 0])
    if present.all():  # one pattern stands for all, and the simulation does not grow with N
        copies = min(copies_for_moments(len(present)) * len(present), 400_000)
        mean, variance = _null(contribution, deterministic, rule, _key(present[:1]), copies)
        return len(present) * mean, len(present) * variance
    ordered = present[np.lexsort(present.T)]
    return _null(contribution, deterministic, rule, _key(ordered), copies_for_moments(len(present)))


def _key(present: Mask) -> tuple[bytes, int]:
    return present.tobytes(), present.shape[1]


@lru_cache(maxsize=16)
def _null(
    contribution: Contribution,
    deterministic: Deterministic,
    rule: LagRule,
    pattern: tuple[bytes, int],
    copies: int,
) -> tuple[float, float]:
    present = np.frombuffer(pattern[0], dtype=bool).reshape(-1, pattern[1])

    def draw(walks: Floats) -> Floats:
        fits = adf(np.where(present, walks, np.nan), deterministic, rule)
        return contribution(fits, deterministic).T

    found = on_walks(draw, copies, present.shape, DEFAULT_SEED)
    return float(np.nanmean(found, axis=1).sum()), float(np.nanvar(found, axis=1, ddof=1).sum())


def pooled_root(series: PanelSeries, values: Floats) -> float:
    """The entities' common AR(1) root around their own means, net of its bias of order 1/T."""
    inner = series.inner_rows(1)
    rows, units = np.flatnonzero(inner), series.units
    scale = units.expand(np.sqrt(units.means(units.demean(values) ** 2)))
    pairs = Groups(units.codes[rows], units.count)
    now, before = (pairs.demean(values[one] / scale[one]) for one in (rows, rows - 1))
    return unbiased_root(float(now @ before / (before @ before)), round(pairs.sizes.mean()))


def highest_stationary_root(series: PanelSeries) -> float:
    """1 - 1/√T, beyond which a root counts as one (Sul, Phillips and Choi 2005)."""
    return float(1 - 1 / np.sqrt(series.lengths.mean()))


def warn_of_shared_errors(series: PanelSeries) -> None:
    """For a test of a relation, from the outcome's changes net of those of the regressors."""
    rows = np.flatnonzero(series.inner_rows(1))
    changes = series.values[rows] - series.values[rows - 1]
    changes = Groups(series.units.codes[rows], series.count).demean(changes)
    fit, time = least_squares(changes[:, 1:], changes[:, 0]), series.sample.panel.time
    errors = series.values[:, 0] - series.values[:, 1 + fit.kept] @ fit.coefficients
    remedy = f"Use `calibrate`, or subtract each variable's mean(..., by=[{time}])."
    warn_of_common_shocks(series, errors, remedy)


def warn_of_common_shocks(series: PanelSeries, values: Floats, remedy: str) -> None:
    """For a test that takes the entities as independent, from the changes in `values`."""
    sample = series.sample
    rows = np.flatnonzero(sample.shifted(1) >= 0)
    owners, times = sample.entities.codes[rows], sample.times.codes[rows]
    sizes, changes = np.maximum(np.bincount(owners), 1), values[rows] - values[rows - 1]
    changes -= (np.bincount(owners, changes) / sizes)[owners]
    changes /= np.sqrt(np.bincount(owners, changes**2) / sizes)[owners]
    members = np.bincount(times)
    pairs = int(members @ (members - 1))
    correlation = (np.sum(np.bincount(times, changes) ** 2) - changes @ changes) / max(pairs, 1)
    if correlation > _HARMFUL_CORRELATION and correlation * np.sqrt(pairs / 2) > _CLEAR_DEPENDENCE:
        sample.warn(
            f"The entities' shocks have a mean correlation of {correlation:.2f}, and such common "
            f"shocks make this test reject too often. {remedy}"
        )
