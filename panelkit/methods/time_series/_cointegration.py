"""What the single-equation cointegration methods share. The outcome is the first variable."""

from dataclasses import dataclass

import numpy as np
from pydantic import NonNegativeInt

from panelkit.errors import EstimationError, listing
from panelkit.methods.time_series._regression import regress
from panelkit.methods.time_series._series import PanelSeries, RelationOptions
from panelkit.numerics.arrays import Floats
from panelkit.numerics.long_run import default_bandwidth, long_run_covariance, one_sided_covariance
from panelkit.numerics.symmetric import NEGLIGIBLE

NO_COINTEGRATION = "The variables are not cointegrated in any entity."
INTEGRATED = "Every variable must have a unit root, and the regressors no relation of their own."


class LongRunOptions(RelationOptions):
    bandwidth: NonNegativeInt | None = None
    """The last lag of the Bartlett kernel; by default floor(4 (T/100)^(2/9))."""

    def bandwidth_at(self, periods: int) -> int:
        return default_bandwidth(periods) if self.bandwidth is None else self.bandwidth


@dataclass(frozen=True)
class FullyModified:
    """One fit for each group. `variance` is the error's long-run variance, given Δx."""

    slopes: Floats
    covariance: Floats
    variance: Floats
    residuals: Floats


def _demeaned(values: Floats) -> Floats:
    demeaned: Floats = values - values.mean(axis=-2, keepdims=True)
    return demeaned


def _pooled(values: Floats) -> Floats:
    """Rows of all the entities of a group."""
    return values.reshape(*values.shape[:-3], -1, values.shape[-1])


def within_residuals(groups: Floats) -> Floats:
    """For (groups, entities, periods, variables), with slopes by group; NaN if degenerate."""
    rows = _pooled(_demeaned(groups))
    fits = regress(rows[..., 1:], rows[..., 0])
    residuals = np.where(np.isnan(fits.rss)[..., None], np.nan, fits.residuals)
    return residuals.reshape(groups.shape[:-1])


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


def fully_modified(groups: Floats, bandwidth: int) -> FullyModified:
    """FMOLS for (groups, entities, periods, variables), pooling the entities of each group."""
    _, entities, periods, _ = groups.shape
    moves = np.diff(groups[..., 1:], axis=-2)
    shocks = np.concatenate([within_residuals(groups)[..., 1:, None], moves], axis=-1)
    endogeneity, variance = given_the_rest(long_run_covariance(shocks, bandwidth).mean(axis=1))
    one_sided = one_sided_covariance(shocks, bandwidth).mean(axis=1)
    bias = one_sided[:, 1:, :1] - one_sided[:, 1:, 1:] @ endogeneity
    y = _pooled(_demeaned(groups[..., 1:, :1] - moves @ endogeneity[:, None]))
    x = _pooled(_demeaned(groups[..., 1:, 1:]))
    fits = regress(x, y[..., 0])
    slopes = fits.coefficients - entities * periods * (fits.bread @ bias)[..., 0]
    slopes[np.isnan(fits.rss)] = np.nan
    residuals = (y - x @ slopes[..., None]).reshape(-1, entities, periods - 1)
    return FullyModified(slopes, variance[:, None, None] * fits.bread, variance, residuals)
