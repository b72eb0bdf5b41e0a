"""Powell's kernel sandwich for quantile regressions, with any entity effects partialled out."""

from collections.abc import Sequence

import numpy as np

from panelkit.errors import EstimationError
from panelkit.inference.options import Vcov
from panelkit.inference.plain_covariance import clustered
from panelkit.methods.quantiles._quantile_fits import QuantileFit
from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups
from panelkit.numerics.instruments import block_diagonal
from panelkit.numerics.smoothing import gaussian_weights, quantile_bandwidth
from panelkit.numerics.symmetric import definite_inverse
from panelkit.sample.sample import Sample

_NO_DENSITY = (
    "Too many residuals are tied at zero to estimate their density. Use `vcov: bootstrap`, or "
    "more periods."
)


def clustered_covariance(
    sample: Sample, x: Floats, fit: QuantileFit, vcov: Vcov
) -> tuple[Floats, str]:
    """Of a pooled fit, with its description."""
    signs = fit.quantile - (fit.residuals < -_rounding(fit))
    return clustered(sample, vcov, _bread(x, _density(fit)), x * signs[:, None])


def robust_covariances(
    x: Floats, fits: Sequence[QuantileFit], entities: Groups, penalised: bool, centred: bool
) -> list[Floats]:
    """Of each of the quantiles that were fitted together, for independent rows.

    Demeaning by the density gives the coefficients' block beside dummies; an effect that a penalty
    holds at zero has no dummy. With `centred`, x starts with a constant that holds the mean effect.
    """
    count, effects = len(fits), fits[0].effects
    density = np.concatenate([fit.weight * _density(fit) for fit in fits])
    owners = Groups(np.tile(entities.codes, count), entities.count)
    stacked = block_diagonal([x] * count)[:, int(centred) :]
    masses = owners.sums(density)
    means = np.zeros((entities.count, stacked.shape[1]))
    if effects is not None:
        is_free = (np.abs(effects) > _rounding(fits[0])) | (not penalised)
        means[is_free] = owners.sums(stacked * density[:, None])[is_free] / masses[is_free, None]
    stacked = stacked - owners.expand(means)
    influence = stacked @ _bread(stacked, density)
    if centred:
        shares = entities.sizes / len(x)
        of_mean_effect = owners.expand(shares / masses) - influence @ (shares @ means)
        influence = np.pad(influence, ((0, 0), (1, 0)))
        influence[:, :: x.shape[1]] += of_mean_effect[:, None]
    by_quantile = influence.reshape(count, len(x), count, -1)
    mixed = np.tensordot(_sign_covariance(fits), by_quantile, axes=1)
    return [
        np.tensordot(by_quantile[:, :, own], mixed[:, :, own], ([0, 1], [0, 1]))
        for own in range(count)
    ]


def _sign_covariance(fits: Sequence[QuantileFit]) -> Floats:
    """Of one row's weighted scores at the several quantiles; for one quantile, τ(1 - τ)."""
    quantiles, weights = np.array([(fit.quantile, fit.weight) for fit in fits]).T
    shared = np.minimum.outer(quantiles, quantiles) - np.outer(quantiles, quantiles)
    covariance: Floats = shared * np.outer(weights, weights)
    return covariance


def _rounding(fit: QuantileFit) -> float:
    return 1e-9 * float(np.abs(fit.residuals).mean())


def _density(fit: QuantileFit) -> Floats:
    """Each row's kernel estimate of its error's density at zero."""
    bandwidth = quantile_bandwidth(fit.residuals, fit.quantile)
    if not bandwidth > _rounding(fit):
        raise EstimationError(_NO_DENSITY)
    weights = gaussian_weights(fit.residuals[:, None], bandwidth)
    return weights / (bandwidth * float(np.sqrt(2 * np.pi)))


def _bread(x: Floats, density: Floats) -> Floats:
    return definite_inverse((x.T * density) @ x, _NO_DENSITY)
