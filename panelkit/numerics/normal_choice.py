"""The choice of the highest among normal utilities.

Only differences from the first level matter. Their covariance is that of independent errors of
variance one, or else free but for its first element, which stays 2 to fix the scale.
"""

import numpy as np

from panelkit.numerics.arrays import Floats
from panelkit.numerics.ghk import ghk
from panelkit.numerics.halton import scrambled_halton

_POINTS = 256
_BLOCK_ROWS = 128


def independent_covariance(levels: int) -> Floats:
    return np.eye(levels - 1) + 1


def contrasts(levels: int) -> Floats:
    """For each level, what turns the differences into the other levels' utilities less its own."""
    differences = np.eye(levels, levels - 1, -1)
    return np.array([np.delete(differences - own, at, 0) for at, own in enumerate(differences)])


def choice_probabilities(differences: Floats, covariance: Floats) -> Floats:
    """By level and row, from mean `differences` by row. Fixed points keep them smooth."""
    levels = len(covariance) + 1
    points = scrambled_halton(levels - 2, _POINTS, np.random.default_rng(0)) + 0.5 / _POINTS
    points = points.clip(max=1 - 0.25 / _POINTS)
    chances = np.empty((levels, len(differences)))
    for own, contrast in zip(chances, contrasts(levels), strict=True):
        for start in range(0, len(own), _BLOCK_ROWS):
            bounds = -differences[start : start + _BLOCK_ROWS] @ contrast.T
            spread, uniforms = (
                np.broadcast_to(one, (len(bounds), *one.shape))
                for one in (contrast @ covariance @ contrast.T, points)
            )
            own[start : start + _BLOCK_ROWS] = np.exp(ghk(bounds, spread, 0, uniforms).value)
    return np.asarray(chances / chances.sum(axis=0))
