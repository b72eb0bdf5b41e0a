"""Inverses and quadratic forms of symmetric matrices, scaled so that units do not matter."""

import numpy as np

from panelkit.errors import EstimationError
from panelkit.numerics.arrays import Floats

# After scaling, an eigenvalue no larger than this counts as zero.
NEGLIGIBLE = 1e-10


def _scaled_eigen(matrix: Floats, scale: Floats | None) -> tuple[Floats, Floats]:
    """Eigenvalues of the scaled matrix, and its eigenvectors divided by the scale."""
    if not np.isfinite(matrix).all():
        raise np.linalg.LinAlgError("a matrix holds undefined values")
    scale = np.sqrt(np.abs(np.diag(matrix))) if scale is None else scale
    scale = np.where(scale > 0, scale, 1.0)
    if len(matrix) == 1:  # common in simulations, where calling LAPACK would cost more than the fit
        return matrix[0] / scale**2, 1 / scale[:, None]
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2 / np.outer(scale, scale))
    return values, vectors / scale[:, None]


def scaled_eigenvalues(matrix: Floats, scale: Floats | None = None) -> Floats:
    """Ascending eigenvalues after dividing rows and columns by `scale` (default: root diagonal)."""
    return _scaled_eigen(matrix, scale)[0]


def eigenvalues_exceed(matrix: Floats, floor: float) -> bool:
    """Whether all `scaled_eigenvalues` lie above `floor`, at a tenth of their cost."""
    if not np.isfinite(matrix).all():
        raise np.linalg.LinAlgError("a matrix holds undefined values")
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale == 0] = 1.0
    shifted = (matrix + matrix.T) / (2 * scale) / scale[:, None]
    shifted[np.diag_indices(len(matrix))] -= floor
    try:
        np.linalg.cholesky(shifted)
    except np.linalg.LinAlgError:
        return False
    return True


def generalized_inverse(
    matrix: Floats, scale: Floats | None = None, tolerance: float = NEGLIGIBLE
) -> tuple[Floats, int]:
    """The inverse over the scaled eigenvalues beyond `tolerance` in size, and their number."""
    values, vectors = _scaled_eigen(matrix, scale)
    kept = np.abs(values) > tolerance
    return (vectors[:, kept] / values[kept]) @ vectors[:, kept].T, int(kept.sum())


def definite_inverse(matrix: Floats, failure: str) -> Floats:
    """The inverse of a positive definite matrix; otherwise an error that says `failure`."""
    values, vectors = _scaled_eigen(matrix, None)
    if len(values) and values[0] <= 1e-14:
        raise EstimationError(failure)
    return (vectors / values) @ vectors.T


def quadratic_form(vector: Floats, covariance: Floats) -> tuple[float, int]:
    """The Wald form v'V⁻v, and the rank of V."""
    inverse, rank = generalized_inverse(covariance)
    return float(vector @ inverse @ vector), rank


def clip_negative(matrix: Floats) -> tuple[Floats, bool]:
    """The matrix with its negative eigenvalues set to zero, and whether it had any."""
    if not len(matrix) or scaled_eigenvalues(matrix)[0] >= -NEGLIGIBLE:
        return matrix, False
    # With the largest entries first, and only the negative part removed, small ones keep digits.
    order = np.argsort(-np.abs(np.diag(matrix)))
    values, vectors = np.linalg.eigh(matrix[np.ix_(order, order)])
    vectors = vectors[np.argsort(order)]
    return matrix - (vectors * np.minimum(values, 0)) @ vectors.T, True
