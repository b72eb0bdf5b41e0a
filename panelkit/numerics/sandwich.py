"""The middle of a sandwich covariance, from scores with one row for each observation."""

import numpy as np

from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.groups import Groups, shifted_rows
from panelkit.numerics.sparse_columns import Columns, SparseColumns


def sandwich(bread: Floats, meat: Floats) -> Floats:
    return bread @ meat @ bread.T


def outer_sum(scores: Floats, clusters: Groups | None = None) -> Floats:
    """Σ ss' over the rows, or over the sums of each cluster."""
    sums = scores if clusters is None else clusters.sums(scores)
    return sums.T @ sums


def score_sums(x: Columns, residuals: Floats, groups: Groups) -> Floats:
    """The sums of x·e in each group, without holding the scores of all rows."""
    if isinstance(x, SparseColumns):
        return x.product_sums(residuals, groups)
    sums = np.empty((groups.count, x.shape[1]), order="F")

    for index in range(x.shape[1]):
        sums[:, index] = groups.product_sums(x[:, index], residuals)
    return sums


def bartlett_sum(scores: Floats, entities: Integers, periods: Integers, lags: int) -> Floats:
    """Σ ss' plus the products j ≤ `lags` periods apart in one entity, weighted 1 - j/(lags + 1)."""
    meat = scores.T @ scores
    for distance in range(1, min(lags, int(np.ptp(periods))) + 1):
        earlier = shifted_rows(entities, periods, distance)
        products = scores[earlier >= 0].T @ scores[earlier[earlier >= 0]]
        meat += (1 - distance / (lags + 1)) * (products + products.T)
    return meat


def neighbour_sum(scores: Floats, points: Floats, radius: float) -> tuple[Floats, int]:
    """Σ s_i·s_j' over the ordered pairs of `points` within `radius`, and how many there are."""
    from scipy import sparse
    from scipy.spatial import KDTree

    tree, meat, pairs = KDTree(points), np.zeros((scores.shape[1], scores.shape[1])), 0
    step = max(16, (1 << 24) // len(points))  # never all pairs at once
    for start in range(0, len(points), step):
        block = tree.indices[start : start + step]  # in the tree's order, so close together
        near = KDTree(points[block]).sparse_distance_matrix(tree, radius, output_type="ndarray")
        links = (np.ones(len(near)), (near["i"], near["j"]))
        meat += scores[block].T @ (sparse.coo_array(links, (len(block), len(points))) @ scores)
        pairs += len(near)
    return meat, pairs


def panel_corrected_sum(x: Floats, residuals: Floats, entities: Groups, times: Groups) -> Floats:
    """Σ_t X_t'ΣX_t of Beck and Katz, with σ_ij the mean of e_it·e_jt over shared periods."""
    shape = (entities.count, times.count)
    errors, present, wide = np.zeros(shape), np.zeros(shape), np.zeros((*shape, x.shape[1]))
    cells = (entities.codes, times.codes)
    errors[cells], present[cells], wide[cells] = residuals, 1.0, x
    flat = wide.reshape(entities.count, -1)
    if present.all():
        folded = (errors.T @ flat).reshape(-1, x.shape[1])
        return folded.T @ folded / times.count
    meat = np.zeros((x.shape[1], x.shape[1]))
    step = max(1, (1 << 22) // entities.count)  # never the whole entities-by-entities matrix
    for start in range(0, entities.count, step):
        block = slice(start, start + step)
        covariances = errors[block] @ errors.T / np.maximum(present[block] @ present.T, 1)
        meat += wide[block].reshape(-1, x.shape[1]).T @ (covariances @ flat).reshape(-1, x.shape[1])
    return meat


def stock_watson_sum(x: Floats, residuals: Floats, entities: Groups, df_residual: int) -> Floats:
    """n·Ω of Stock and Watson (2008), for demeaned data from a balanced panel."""
    rows, length = len(x), len(x) // entities.count
    squares = residuals**2
    robust = (x.T * squares) @ x / df_residual
    bias = (x.T * entities.expand(entities.sums(squares) / (length - 1))) @ x / rows
    meat: Floats = rows * (length - 1) / (length - 2) * (robust - bias / (length - 1))
    return meat
