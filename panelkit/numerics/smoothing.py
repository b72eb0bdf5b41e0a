"""Gaussian product kernels, bandwidth rules and splines. Points are rows of variables."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from panelkit.numerics.arrays import Floats

_BLOCK_CELLS = 1 << 19


def reference_rate(count: int, variables: int = 1) -> float:
    """n^(−1/(4 + q)): how a bandwidth for q variables shrinks with the sample."""
    return float(count ** (-1 / (4 + variables)))


def reference_bandwidths(points: Floats, factor: float = 1.0, count: int | None = None) -> Floats:
    """factor · sd · n^(−1/(4 + q)) for each of q columns; n is `count`, by default the rows."""
    rows, width = points.shape
    bandwidths: Floats = factor * points.std(axis=0, ddof=1) * reference_rate(count or rows, width)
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


def quantile_bandwidth(residuals: Floats, quantile: float) -> float:
    """For the density of a quantile regression's errors at zero (Hall and Sheather 1988).

    The rule gives a width in probability, halved until it fits in (0, 1), and a normal
    distribution with the residuals' robust spread turns that into their units.
    """
    score = special.ndtri(quantile)
    shape = 1.5 * np.exp(-(score**2)) / (2 * np.pi) / (2 * score**2 + 1)
    width = (special.ndtri(0.975) ** 2 * shape / len(residuals)) ** (1 / 3)
    while width >= min(quantile, 1 - quantile):
        width /= 2
    spread = min(residuals.std(ddof=1), np.ptp(np.quantile(residuals, [0.25, 0.75])) / 1.34)
    return float((special.ndtri(quantile + width) - special.ndtri(quantile - width)) * spread)


def spline_basis(positions: Floats, degree: int, knots: int, derivative: int = 0) -> Floats:
    """The degree + knots + 1 B-splines on [0, 1], with evenly spaced interior knots."""
    from scipy.interpolate import BSpline

    edges = np.pad(np.linspace(0, 1, knots + 2), degree, mode="edge")
    splines = BSpline(edges, np.eye(degree + knots + 1), degree)
    return np.asarray(splines(positions, derivative), dtype=np.float64)
