"""Kernel weights by blocks equal the dense product kernel."""

import numpy as np
from numpy.testing import assert_allclose

from panelkit.numerics.smoothing import gaussian_weights, reference_bandwidths, weight_blocks


def test_blocks_make_up_the_dense_kernel():
    points = np.random.default_rng(1).normal(size=(800, 2)) * [1, 50]
    bandwidths = reference_bandwidths(points, 1.06)
    assert_allclose(bandwidths, 1.06 * points.std(axis=0, ddof=1) / 800 ** (1 / 6))
    differences = points[:, None] - points
    dense = np.exp(-0.5 * (differences / bandwidths) ** 2).prod(axis=2)
    blocks = [weights for _, weights in weight_blocks(points, points, bandwidths)]
    assert len(blocks) > 1
    assert_allclose(np.vstack(blocks), dense)
    assert_allclose(gaussian_weights(differences, bandwidths), dense)
