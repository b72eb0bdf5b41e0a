"""Errors that are correlated across entities. Arrays are entities by periods (by columns)."""

import numpy as np

from panelkit.errors import EstimationError
from panelkit.numerics.arrays import Floats
from panelkit.numerics.symmetric import NEGLIGIBLE, scaled_eigenvalues


def require_more_periods(entities: int, periods: int) -> None:
    if entities > periods:
        raise _singular(entities, periods)


def residual_covariance(residuals: Floats) -> Floats:
    """E'E/T, which must be invertible."""
    entities, periods = residuals.shape
    covariance: Floats = residuals @ residuals.T / periods
    if scaled_eigenvalues(covariance)[0] <= NEGLIGIBLE:
        raise _singular(entities, periods)
    return covariance


def _singular(entities: int, periods: int) -> EstimationError:
    return EstimationError(
        f"The covariance of the errors across {entities} entities is singular with {periods} "
        "periods. More periods than entities are needed, and many more when iterating: use fewer "
        "entities, or a method that takes them to be independent."
    )


def block_products(x: Floats, precision: Floats) -> Floats:
    """X'(Σ⁻¹ ⊗ I)X for block-diagonal X: block (i, j) is σ^ij X_i'X_j."""
    entities, periods, width = x.shape
    flat = x.transpose(1, 0, 2).reshape(periods, -1)
    blocks = (flat.T @ flat).reshape(entities, width, entities, width)
    return np.asarray(blocks * precision[:, None, :, None]).reshape(entities * width, -1)
