"""What the single-equation cointegration methods share. The outcome is the first variable."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import NonNegativeInt

from panelkit.errors import EstimationError, listing
from panelkit.methods.time_series._regression import regress
from panelkit.methods.time_series._series import PanelSeries, RelationOptions
from panelkit.numerics.arrays import Floats
from panelkit.numerics.long_run import (
    default_bandwidth,
    long_run_covariance,
    one_sided_covariance,
    short_run_covariance,
)
from panelkit.numerics.symmetric import NEGLIGIBLE

NO_COINTEGRATION = "The variables are not cointegrated in any entity."
INTEGRATED = "Every variable must have a unit root, and the regressors no relation of their own."
# Andrews and Monahan's (1992) limit for a prewhitening filter.
_HIGHEST_ROOT = 0.97


class LongRunOptions(RelationOptions):
    bandwidth: NonNegativeInt | None = None
    """The last lag of the Bartlett kernel; by default floor(4 (T/100)^(2/9))."""

    def bandwidth_at(self, periods: float) -> int:
        return default_bandwidth(round(periods)) if self.bandwidth is None else self.bandwidth


@dataclass(frozen=True)
class FullyModified:
    """One fit for each group. `variance` is the error's long-run variance, given Δx.

    `residuals` has an array of (groups, entities, periods) for each block.
    """

    slopes: Floats
    bread: Floats
    variance: Floats
    residuals: list[Floats]

    @property
    def covariance(self) -> Floats:
        return self.variance[:, None, None] * self.bread


def demeaned(values: Floats) -> Floats:
    centred: Floats = values - values.mean(axis=-2, keepdims=True)
    return centred


def _pooled(blocks: Sequence[Floats]) -> Floats:
    """Rows of all the entities of a group."""
    return np.concatenate([one.reshape(len(one), -1, one.shape[-1]) for one in blocks], axis=1)


def one_group(series: PanelSeries) -> list[Floats]:
    """All the entities as one group, in blocks of (groups, entities, periods, variables)."""
    return [block[None] for _, block in series.blocks()]


def mean_matrix(blocks: Sequence[Floats], matrices: Callable[[Floats], Floats]) -> Floats:
    """For each group, the mean of its entities' `matrices`, weighted by their periods."""
    total = sum(one.shape[2] * matrices(one).sum(axis=1) for one in blocks)
    return np.asarray(total / sum(one.shape[1] * one.shape[2] for one in blocks))


def within_residuals(blocks: Sequence[Floats]) -> list[Floats]:
    """With slopes by group; NaN if degenerate."""
    centred = [demeaned(one) for one in blocks]
    rows = _pooled(centred)
    fits = regress(rows[..., 1:], rows[..., 0])
    return _residuals(centred, np.where(np.isnan(fits.rss)[:, None], np.nan, fits.coefficients))


def _residuals(blocks: Sequence[Floats], slopes: Floats) -> list[Floats]:
    return [one[..., 0] - (one[..., 1:] @ slopes[:, None, :, None])[..., 0] for one in blocks]


def shock_blocks(blocks: Sequence[Floats]) -> list[Floats]:
    """The within residual and Δx, from the second period on."""
    return [
        np.concatenate([errors[..., 1:, None], np.diff(one[..., 1:], axis=-2)], axis=-1)
        for one, errors in zip(blocks, within_residuals(blocks), strict=True)
    ]


def check_pooled_fit(series: PanelSeries, figures: Floats) -> None:
    if not np.isfinite(figures).all():
        raise EstimationError(
            f"The variables {listing(series.names)} or their differences are collinear within "
            "entities, or the series are too short. Drop a regressor, or use more periods."
        )


def _inverse(matrices: Floats) -> Floats:
    """Inverses of covariance matrices, undefined where one is singular."""
    scale = np.sqrt(np.diagonal(matrices, axis1=-2, axis2=-1))
    outer = scale[..., :, None] * scale[..., None, :]
    values, vectors = np.linalg.eigh(np.nan_to_num(matrices / outer))
    values = np.where(values > NEGLIGIBLE, values, np.nan)
    inverse: Floats = (vectors / values[..., None, :]) @ vectors.mT / outer
    return inverse


def given_the_rest(covariance: Floats) -> tuple[Floats, Floats]:
    """The slopes of the first variable on the others, and the variance that is left."""
    slopes = _inverse(covariance[..., 1:, 1:]) @ covariance[..., 1:, :1]
    return slopes, covariance[..., 0, 0] - (covariance[..., :1, 1:] @ slopes)[..., 0, 0]


def first_order(shocks: Sequence[Floats]) -> Floats:
    """For each group, A of the autoregression z[t] = A z[t-1] + e[t], its roots kept below one."""
    now, before = (_pooled([one[..., side, :] for one in shocks]) for side in np.s_[1:, :-1])
    slopes = np.nan_to_num(now.mT @ before @ _inverse(before.mT @ before))
    largest = np.abs(np.linalg.eigvals(slopes)).max(axis=-1)
    return np.asarray(slopes / np.maximum(largest / _HIGHEST_ROOT, 1)[:, None, None])


def innovations(shocks: Sequence[Floats], slopes: Floats) -> list[Floats]:
    return [one[..., 1:, :] - one[..., :-1, :] @ slopes.mT[:, None] for one in shocks]


def _long_run(shocks: Sequence[Floats], bandwidth: int, prewhiten: bool) -> tuple[Floats, Floats]:
    """The two-sided and one-sided matrices; prewhitened as in Hansen (1992)."""
    slopes = first_order(shocks) if prewhiten else None
    white = shocks if slopes is None else innovations(shocks, slopes)
    two_sided = mean_matrix(white, lambda one: long_run_covariance(one, bandwidth))
    one_sided = mean_matrix(white, lambda one: one_sided_covariance(one, bandwidth))
    if slopes is None:
        return two_sided, one_sided
    colour = np.linalg.inv(np.eye(slopes.shape[-1]) - slopes)
    earlier = colour @ slopes @ mean_matrix(shocks, short_run_covariance)
    return colour @ two_sided @ colour.mT, colour @ one_sided @ colour.mT - earlier


def fully_modified(
    blocks: Sequence[Floats], bandwidth: int, prewhiten: bool = False
) -> FullyModified:
    """FMOLS for blocks of (groups, entities, periods, variables), pooled inside each group."""
    shocks = shock_blocks(blocks)
    two_sided, one_sided = _long_run(shocks, bandwidth, prewhiten)
    endogeneity, variance = given_the_rest(two_sided)
    bias = one_sided[:, 1:, :1] - one_sided[:, 1:, 1:] @ endogeneity
    modified = [one[..., 1:, :].copy() for one in blocks]
    for values, moves in zip(modified, shocks, strict=True):
        values[..., :1] -= moves[..., 1:] @ endogeneity[:, None]
        values -= values.mean(axis=-2, keepdims=True)
    rows, periods = _pooled(modified), sum(one.shape[1] * one.shape[2] for one in blocks)
    fits = regress(rows[..., 1:], rows[..., 0])
    slopes = fits.coefficients - periods * (fits.bread @ bias)[..., 0]
    slopes[np.isnan(fits.rss)] = np.nan
    return FullyModified(slopes, fits.bread, variance, _residuals(modified, slopes))
