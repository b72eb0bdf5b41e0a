"""Searching over standard deviations that may be zero."""

import numpy as np

from panelkit.numerics.arrays import Floats
from panelkit.numerics.optimize import Maximum

# A likelihood is stationary wherever a standard deviation is exactly zero, even at a minimum.
# The optimiser's capped steps can land on a parameter of exactly zero, so keep the two apart.
_OFFSET = 0.371


def signed_scale(parameters: Floats) -> Floats:
    """Linear through zero, so that a zero variance is an ordinary maximum, and log-like far out."""
    return np.sinh(parameters + _OFFSET)


def unsigned_scale(scales: Floats) -> Floats:
    """The inverse of `signed_scale`."""
    return np.arcsinh(scales) - _OFFSET


def has_settled(found: Maximum) -> bool:
    """Whether a further Newton step would gain nothing; ridges at a boundary count as settled."""
    return found.converged or abs(found.shortfall) < 1e-5
