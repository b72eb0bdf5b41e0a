"""GLS for systems in which each entity has a block of equations with its own regressors.

Matrices stack the entities' blocks one after another, and may have leading axes.
"""

import numpy as np

from panelkit.numerics.arrays import Floats


def _by_entity(matrix: Floats, count: int) -> Floats:
    *leading, rows, columns = matrix.shape
    return matrix.reshape(*leading, count, rows // count, count, columns // count)


def on_diagonal(blocks: Floats) -> Floats:
    """(..., entities, rows, columns) as one block-diagonal matrix."""
    *leading, count, rows, columns = blocks.shape
    spread = blocks[..., :, :, None, :] * np.eye(count)[:, None, :, None]
    return spread.reshape(*leading, count * rows, count * columns)


def diagonal_blocks(matrix: Floats, count: int) -> Floats:
    blocks: Floats = np.einsum("...iaib->...iab", _by_entity(matrix, count))
    return blocks


def summed_blocks(matrix: Floats, count: int) -> Floats:
    """The sum of all blocks: from a joint covariance, that of the sum over entities."""
    total: Floats = _by_entity(matrix, count).sum(axis=(-4, -2))
    return total


def normal_matrix(precision: Floats, products: Floats, count: int) -> Floats:
    """X'WX, ordered by entity, equation and regressor, from W and the regressors' products."""
    weights = _by_entity(precision, count)[..., :, :, None, :, :, None]
    normal = weights * _by_entity(products, count)[..., :, None, :, :, None, :]
    size = precision.shape[-1] * products.shape[-1] // count
    return normal.reshape(*precision.shape[:-2], size, size)


def inverse(matrices: Floats) -> Floats:
    return np.asarray(np.linalg.inv(matrices), dtype=np.float64)


def solve_blocks(normal: Floats, right: Floats) -> Floats:
    """Solve the normal equations for a `right` side of (..., entities, equations, regressors)."""
    solution = np.linalg.solve(normal, right.reshape(*normal.shape[:-1], 1))
    return np.asarray(solution, dtype=np.float64).reshape(right.shape)
