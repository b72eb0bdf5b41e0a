"""Quasi-random points, which integrate smooth functions with far less noise than random ones."""

from itertools import count, islice
from math import isqrt

import numpy as np

from panelkit.numerics.arrays import Floats

_INSIDE = 1e-15


def scrambled_halton(dimensions: int, size: int, generator: np.random.Generator) -> Floats:
    """Dimensions by points. Permuting each digit breaks the alignment of the large bases."""
    primes = (one for one in count(2) if all(one % k for k in range(2, isqrt(one) + 1)))
    points = np.zeros((dimensions, size))
    for row, base in zip(points, islice(primes, dimensions), strict=True):
        place = 1
        while place < size:
            row += generator.permutation(base)[np.arange(size) // place % base] / (place * base)
            place *= base
    return points


def shifted_points(points: Floats, shifts: Floats) -> Floats:
    """A copy of `points` for each row of `shifts`, moved around (0, 1).

    Under uniform shifts each point is uniform, so averages are unbiased and independent.
    """
    moved = points + shifts[:, :, None]
    moved -= moved >= 1
    return np.clip(moved, _INSIDE, 1 - _INSIDE, out=moved)
