"""Su, Shi and Phillips's classifier Lasso: shrink each entity's coefficients onto a group's.

It minimises Σ_i ½(β_i − b_i)'H_i(β_i − b_i) + penalty · Π_g ‖β_i − centre_g‖, one group at a time.
"""

from dataclasses import dataclass

import numpy as np

from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.batched import times_vectors
from panelkit.numerics.groups import Groups

_MOST_ROUNDS, _MOST_STEPS = 200, 100
_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Losses:
    """Each entity's own fit b_i, and the eigenvalues and eigenvectors of its curvature H_i."""

    coefficients: Floats
    values: Floats
    vectors: Floats


def classify(losses: Losses, count: int, penalty: float) -> tuple[Integers, bool]:
    """Each entity's group, and whether the search settled."""
    centres = k_means(losses.coefficients, count)
    distances = _distances(losses.coefficients, centres)
    for _ in range(_MOST_ROUNDS):
        previous = centres.copy()
        for group in range(len(centres)):
            weights = penalty * np.delete(distances, group, axis=1).prod(axis=1)
            centres[group], distances[:, group] = fit_centre(losses, weights, centres[group])
        if np.abs(centres - previous).max() < 10 * _TOLERANCE:
            return distances.argmin(axis=1), True
    return distances.argmin(axis=1), False


def fit_centre(losses: Losses, weights: Floats, centre: Floats) -> tuple[Floats, Floats]:
    """The convex step: the best centre under Σ weight_i ‖β_i − centre‖, and those distances.

    Given the distances, the centre is a matrix-weighted mean of the b_i; given the centre, each
    distance solves one equation. Alternating the two descends.
    """
    weights = np.maximum(weights, 1e-12)[:, None]
    for _ in range(_MOST_STEPS):
        distances = _shrunk_distances(losses, weights, centre)
        pull = losses.values * weights / (weights + losses.values * distances[:, None])
        matrices = (losses.vectors * pull[:, None, :]) @ losses.vectors.transpose(0, 2, 1)
        total = times_vectors(matrices, losses.coefficients - centre).sum(axis=0)
        step = np.linalg.solve(matrices.sum(axis=0), total)
        centre = centre + step
        if np.abs(step).max() < _TOLERANCE:
            break
    return centre, _shrunk_distances(losses, weights, centre)


def _shrunk_distances(losses: Losses, weights: Floats, centre: Floats) -> Floats:
    """The c with Σ_k (g_k/(h_k c + weight))² = 1, or zero; Newton's method rises to it."""
    slopes = losses.values * np.einsum("ikl,ik->il", losses.vectors, losses.coefficients - centre)
    distances = np.zeros(len(slopes))
    for _ in range(50):
        denominators = losses.values * distances[:, None] + weights
        squares = (slopes / denominators) ** 2
        total = np.maximum(squares.sum(axis=1), 1.0)
        rate = np.maximum((squares * losses.values / denominators).sum(axis=1), 1e-300)
        steps = total * (np.sqrt(total) - 1) / rate
        distances += steps
        if steps.max() < 1e-9:
            break
    return distances


def _distances(points: Floats, centres: Floats) -> Floats:
    return np.asarray(np.linalg.norm(points[:, None] - centres, axis=2))


def k_means(points: Floats, count: int) -> Floats:
    """The best centres from starts that need no random numbers, sorted by their coordinates."""
    centred = points - points.mean(axis=0)
    axis = np.linalg.svd(centred, full_matrices=False)[2][0]
    orders = [np.argsort(values) for values in (centred @ axis, *points.T)]
    starts = [
        np.array([points[share].mean(axis=0) for share in np.array_split(order, count)])
        for order in orders
    ]
    ends = [_lloyd(points, start) for start in (*starts, _farthest_points(points, count))]
    best = min(ends, key=lambda centres: (_distances(points, centres).min(axis=1) ** 2).sum())
    return np.asarray(best[np.lexsort(best.T[::-1])])


def _farthest_points(points: Floats, count: int) -> Floats:
    chosen = points[[_distances(points, points.mean(axis=0)[None]).argmin()]]
    while len(chosen) < count:
        chosen = np.vstack([chosen, points[_distances(points, chosen).min(axis=1).argmax()]])
    return chosen


def _lloyd(points: Floats, centres: Floats) -> Floats:
    for _ in range(_MOST_STEPS):
        nearest, previous = _distances(points, centres).argmin(axis=1), centres
        centres = centres.copy()
        centres[np.unique(nearest)] = Groups.of(nearest).means(points)
        if np.array_equal(centres, previous):
            break
    return centres
