"""The GHK simulator of normal probabilities, with its exact derivatives, for a batch of vectors."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from panelkit.numerics.arrays import Floats

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
_FAR_TAIL = -30.0


@dataclass(frozen=True)
class Simulated:
    """Each vector's log-likelihood, and its derivatives in the bounds and in the covariance.

    A symmetric change C of the covariance changes the value by the sum of `by_covariance` · C.
    """

    value: Floats
    by_bound: Floats
    by_covariance: Floats


def ghk(bounds: Floats, covariance: Floats, known: int, uniforms: Floats) -> Simulated:
    """The density that the first `known` elements equal their bounds and the rest lie below.

    `bounds` is vectors by elements. `uniforms` is vectors by dimensions by draws, with a
    dimension for each element that lies below its bound, except the last.
    """
    factor = np.asarray(np.linalg.cholesky(covariance), dtype=np.float64)
    pivots = np.diagonal(factor, axis1=1, axis2=2)
    loadings = np.tril(factor, -1) / pivots[:, :, None]
    logs, limits, shocks, own, passed = _forward(bounds / pivots, loadings, known, uniforms)
    top = logs.max(axis=1, keepdims=True)
    weights = np.exp(logs - top)
    total = weights.sum(axis=1, keepdims=True)
    value = (top + np.log(total / logs.shape[1]))[:, 0] - np.log(pivots[:, :known]).sum(axis=1)

    # Backwards through the recursion: a limit matters itself, and through its shock to later ones.
    by_limit = own * (weights / total)[:, None, :]
    for element in reversed(range(bounds.shape[1] - 1)):
        later = loadings[:, None, element + 1 :, element] @ by_limit[:, element + 1 :]
        by_limit[:, element] -= passed[:, element] * later[:, 0]
    by_factor = -np.tril(by_limit @ shocks.transpose(0, 2, 1), -1)
    diagonal = np.arange(bounds.shape[1])
    by_factor[:, diagonal, diagonal] = -(by_limit * limits).sum(axis=2) - (diagonal < known)
    by_covariance = _through_cholesky(factor, by_factor / pivots[:, :, None])
    return Simulated(value, by_limit.sum(axis=2) / pivots, by_covariance)


def _forward(
    bounds: Floats, loadings: Floats, known: int, uniforms: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Each draw's log-likelihood; then by element and draw the limit of the standard shock, the
    shock, and the derivatives in that limit of the log-likelihood and of the shock.
    """
    count, size = bounds.shape
    draws = uniforms.shape[2] if size - known > 1 else 1
    logs = np.zeros((count, draws))
    limits, shocks, own, passed = np.zeros((4, count, size, draws))
    for element in range(size):
        earlier = loadings[:, None, element, :element] @ shocks[:, :element]
        limits[:, element] = limit = bounds[:, element, None] - earlier[:, 0]
        log_density = -0.5 * limit * limit - _LOG_ROOT_TWO_PI
        if element < known:
            logs += log_density
            shocks[:, element], own[:, element], passed[:, element] = limit, -limit, 1.0
            continue
        # The first of these limits is the same in every draw.
        distinct = limit[:, :1] if element == known else limit
        # The functions in logs take half as long again, and only the far tail needs them.
        share = special.ndtr(distinct) if distinct.min() > _FAR_TAIL else None
        log_share = special.log_ndtr(distinct) if share is None else np.log(share)
        logs += log_share
        own[:, element] = np.exp(log_density - log_share)
        if element < size - 1:
            uniform = uniforms[:, element - known]
            if share is None:
                shock = special.ndtri_exp(np.log(uniform) + log_share)
            else:
                shock = special.ndtri(uniform * share)
            shocks[:, element] = shock
            passed[:, element] = uniform * np.exp(0.5 * (shock - limit) * (shock + limit))
    return logs, limits, shocks, own, passed


def _through_cholesky(factor: Floats, by_factor: Floats) -> Floats:
    """From derivatives in L to those in LL'."""
    middle = np.tril(factor.transpose(0, 2, 1) @ by_factor)
    middle *= 1 - np.eye(factor.shape[1]) / 2
    inverse = np.linalg.inv(factor)
    by_covariance: Floats = inverse.transpose(0, 2, 1) @ middle @ inverse
    return by_covariance
