"""Coefficients as smooth functions of an entity's traits, by kernel-weighted least squares."""

from itertools import combinations_with_replacement

import numpy as np

from panelkit.errors import EstimationError
from panelkit.methods.varying_coefficients._common import whitening
from panelkit.numerics.arrays import Floats
from panelkit.numerics.batched import group_products
from panelkit.numerics.smoothing import weight_blocks
from panelkit.sample.sample import Sample

_SINGULAR = 1e-12


def local_coefficients(
    sample: Sample, x: Floats, y: Floats, traits: Floats, bandwidths: Floats, degree: int
) -> Floats:
    """The local constant or local linear coefficients at each entity's own traits."""
    basis = whitening(x)
    products = group_products(x @ basis, np.column_stack([x @ basis, y]), sample.entities)
    coefficients, scaled = np.empty(products.shape[:2]), traits / bandwidths
    for block, weights in weight_blocks(traits, traits, bandwidths):
        offsets = [one - one[block, None] for one in scaled.T] if degree else []
        matrices, vectors = _normal_equations(products, weights, [np.ones((1, 1)), *offsets])
        coefficients[block] = _solve_for_first(matrices, vectors, x.shape[1])
    if np.isnan(coefficients).any():
        lonely = int(np.isnan(coefficients).any(axis=1).argmax())
        raise EstimationError(
            f"Too little data lie near {sample.entity_name(lonely)} to identify its coefficients. "
            "Raise `bandwidth`."
        )
    return coefficients @ basis.T


def _normal_equations(
    products: Floats, weights: Floats, powers: list[Floats]
) -> tuple[Floats, Floats]:
    count, width, size = len(weights), products.shape[1], len(powers)
    matrices, vectors = np.empty((count, size, width, size, width)), np.empty((count, size, width))
    for one, other in combinations_with_replacement(range(size), 2):
        sums = np.tensordot(weights * powers[one] * powers[other], products, 1)
        matrices[:, one, :, other] = matrices[:, other, :, one] = sums[:, :, :-1]
        if one == 0:
            vectors[:, other] = sums[:, :, -1]
    return matrices.reshape(count, size * width, -1), vectors.reshape(count, -1)


def _solve_for_first(matrices: Floats, vectors: Floats, width: int) -> Floats:
    """The first `width` unknowns, NaN where not identified. The others need not be."""
    scale = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
    scale = np.where(scale > 1e-100, scale, 1.0)
    values, directions = np.linalg.eigh(matrices / scale[:, :, None] / scale[:, None, :])
    null = values <= _SINGULAR
    shares = np.einsum("ikl,ik->il", directions, vectors / scale) / np.where(null, np.inf, values)
    solution = np.einsum("ikl,il->ik", directions[:, :width], shares) / scale[:, :width]
    lost = np.einsum("ikl,il->i", directions[:, :width] ** 2, null) > 1e-8
    return np.where(lost[:, None], np.nan, solution)
