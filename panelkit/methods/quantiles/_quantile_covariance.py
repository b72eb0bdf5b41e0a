"""Powell's kernel sandwich for quantile regressions, with any entity effects partialled out."""

from collections.abc import Sequence

import numpy as np

from panelkit.errors import EstimationError
from panelkit.inference.scores import Scores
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


def pooled_scores(sample: Sample, x: Floats, fits: Sequence[QuantileFit]) -> Scores:
    """Each row's influence on the pooled fit at every quantile."""
    blocks = []
    for fit in fits:
        signs = (fit.quantile - (fit.residuals < -_rounding(fit))) * row_weights(sample)
        blocks.append(x * signs[:, None] @ _bread(x, _density(sample, fit)))
    return Scores(sample, np.hstack(blocks), unit="row")


def row_weights(sample: Sample) -> Floats:
    return np.ones(sample.n_obs) if sample.weights is None else sample.weights


def independent_scores(
    sample: Sample,
    x: Floats,
    groups: Sequence[Sequence[QuantileFit]],
    penalised: bool,
    centred: bool,
) -> Scores:
    """For independent rows, whose signs have a known covariance across the quantiles.

    `groups` hold the quantiles that were fitted together.
    """
    signs = _sign_covariance([fit for fits in groups for fit in fits])
    roots = row_weights(sample) if sample.copies is None else np.sqrt(sample.copies)
    found = [_influence(sample, x, fits, penalised, centred) * roots[:, None] for fits in groups]
    if len(groups) == 1:
        matrix = np.tensordot(found[0], np.tensordot(signs, found[0], axes=1), ([0, 1], [0, 1]))
    else:
        beside = np.hstack([one[0] for one in found])
        matrix = beside.T @ beside * np.kron(signs, np.ones((x.shape[1], x.shape[1])))
    return Scores(sample, None, classical=matrix, classical_words="robust (kernel)")


def _influence(
    sample: Sample, x: Floats, fits: Sequence[QuantileFit], penalised: bool, centred: bool
) -> Floats:
    """Of each quantile's sign in each row on the coefficients of all of `fits`.

    Demeaning by the density gives the coefficients' block beside dummies; an effect that a penalty
    holds at zero has no dummy. With `centred`, x starts with a constant that holds the mean effect.
    """
    count, effects, entities = len(fits), fits[0].effects, sample.entities
    density = np.concatenate([fit.weight * _density(sample, fit) for fit in fits])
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
        shares = entities.sums(row_weights(sample)) / sample.size
        of_mean_effect = owners.expand(shares / masses) - influence @ (shares @ means)
        influence = np.pad(influence, ((0, 0), (1, 0)))
        influence[:, :: x.shape[1]] += of_mean_effect[:, None]
    return np.asarray(influence.reshape(count, len(x), -1))


def _sign_covariance(fits: Sequence[QuantileFit]) -> Floats:
    """Of one row's weighted scores at the several quantiles; for one quantile, τ(1 - τ)."""
    quantiles, weights = np.array([(fit.quantile, fit.weight) for fit in fits]).T
    shared = np.minimum.outer(quantiles, quantiles) - np.outer(quantiles, quantiles)
    covariance: Floats = shared * np.outer(weights, weights)
    return covariance


def _rounding(fit: QuantileFit) -> float:
    return 1e-9 * float(np.abs(fit.residuals).mean())


def _density(sample: Sample, fit: QuantileFit) -> Floats:
    """Each row's kernel estimate of its error's density at zero, times its weight."""
    copies = 1 if sample.copies is None else sample.copies.astype(np.int64)
    bandwidth = quantile_bandwidth(np.repeat(fit.residuals, copies), fit.quantile)
    if not bandwidth > _rounding(fit):
        raise EstimationError(_NO_DENSITY)
    weights = gaussian_weights(fit.residuals[:, None], bandwidth) * row_weights(sample)
    return weights / (bandwidth * float(np.sqrt(2 * np.pi)))


def _bread(x: Floats, density: Floats) -> Floats:
    return definite_inverse((x.T * density) @ x, _NO_DENSITY)
