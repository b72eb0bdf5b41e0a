"""Gaussian product kernels and bandwidth rules. Points are rows, with a column per variable."""

from collections.abc import Iterator

import numpy as np

from panelkit.numerics.arrays import Floats

_BLOCK_CELLS = 1 << 19


def reference_bandwidths(points: Floats, factor: float = 1.0, count: int | None = None) -> Floats:
    """factor · sd · n^(−1/(4 + q)) for each of q columns; n is `count`, by default the rows."""
    rows, width = points.shape
    bandwidths: Floats = factor * points.std(axis=0, ddof=1) * (count or rows) ** (-1 / (4 + width))
    return bandwidths


def gaussian_weights(differences: Floats, bandwidths: Floats | float) -> Floats:
    """exp(−½ Σ(d/h)²) over the last axis: the product kernel, scaled to be 1 at zero."""
    scaled = differences / bandwidths
    weights: Floats = np.exp(-0.5 * np.einsum("...k,...k->...", scaled, scaled))
    return weights


def weight_blocks(
    targets: Floats, points: Floats, bandwidths: Floats | float
) -> Iterator[tuple[slice, Floats]]:
    """The weights of all `points` at a few `targets` at a time, so that memory stays linear."""
    near, far = targets / bandwidths, points / bandwidths
    step = max(1, _BLOCK_CELLS // max(len(points), 1))
    for start in range(0, len(targets), step):
        block = slice(start, start + step)
        squares = np.zeros((len(near[block]), len(far)))
        for column in range(far.shape[1]):
            squares += np.subtract.outer(near[block, column], far[:, column]) ** 2
        yield block, np.exp(-0.5 * squares)
