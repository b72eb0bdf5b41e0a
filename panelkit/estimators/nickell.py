"""Nickell's (1981) bias of the within estimate of a stationary AR(1), and its inverse."""

import numpy as np

EDGE = 1 - 1e-6


def within_limit(root: float, length: int) -> float:
    """The limit of the within estimate as entities grow, for `length` periods in the regression."""
    sums = float(np.polyval(np.arange(1.0, length), root)) / length**2
    return root - sums * (1 - root**2) / (1 - 1 / length - 2 * root * sums)


def unbiased_root(within: float, length: int) -> float:
    """The root whose limit is `within`, or the nearest edge of (-1, 1) if there is none."""
    from scipy.optimize import brentq

    if not within_limit(-EDGE, length) < within < within_limit(EDGE, length):
        return -EDGE if within <= within_limit(-EDGE, length) else EDGE
    return float(brentq(lambda one: within_limit(one, length) - within, -EDGE, EDGE))
