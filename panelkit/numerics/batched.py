"""Many small regressions at once: one for each entity, period or replication."""

from dataclasses import dataclass

import numpy as np

from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import COLLINEAR


@dataclass(frozen=True)
class BatchedFits:
    """The first axis is the regression. A collinear column has `kept` false and zeros elsewhere.

    `bread` is (X'X)⁻¹. `residuals` have the shape of the outcome that was given.
    """

    kept: Mask
    coefficients: Floats
    bread: Floats
    residuals: Floats
    rss: Floats

    @property
    def ranks(self) -> Integers:
        ranks: Integers = self.kept.sum(axis=1)
        return ranks


def stacked_least_squares(x: Floats, y: Floats) -> BatchedFits:
    """Regress y[g] (rows) on x[g] (rows by columns) for every g. Rows of zeros are harmless."""
    count, rows, width = x.shape
    # Modified Gram-Schmidt with y as the last column is as stable as Householder's QR.
    columns = np.concatenate([x.transpose(2, 0, 1), y[None]], dtype=np.float64)
    floors = COLLINEAR * np.sqrt(np.einsum("kgt,kgt->gk", columns[:width], columns[:width]))
    factor = np.zeros((count, width, width + 1))
    kept = np.zeros((count, width), dtype=bool)
    for index in range(width):
        size = np.sqrt(np.einsum("gt,gt->g", columns[index], columns[index]))
        kept[:, index] = (size > floors[:, index]) & (kept.sum(axis=1) < rows)
        factor[:, index, index] = np.where(kept[:, index], size, 1.0)
        unit = columns[index]
        unit *= (kept[:, index] / factor[:, index, index])[:, None]
        shares = np.einsum("kgt,gt->kg", columns[index + 1 :], unit)
        columns[index + 1 :] -= shares[:, :, None] * unit
        factor[:, index, index + 1 :] = shares.T
    inverse = _triangular_inverses(factor[:, :, :width]) * kept[:, None, :]
    coefficients = np.einsum("gij,gj->gi", inverse, factor[:, :, width])
    residuals = columns[width]
    rss = np.einsum("gt,gt->g", residuals, residuals)
    return BatchedFits(kept, coefficients, inverse @ inverse.transpose(0, 2, 1), residuals, rss)


def _triangular_inverses(triangles: Floats) -> Floats:
    """LAPACK takes them one by one, which for a column or two costs more than the regression."""
    width = triangles.shape[1]
    if width > 2:
        return np.asarray(np.linalg.inv(triangles))
    inverses, diagonal = np.zeros(triangles.shape), np.arange(width)
    inverses[:, diagonal, diagonal] = 1 / triangles[:, diagonal, diagonal]
    if width == 2:
        inverses[:, 0, 1] = -triangles[:, 0, 1] * inverses[:, 1, 1] * inverses[:, 0, 0]
    return inverses


def grouped_least_squares(x: Floats, y: Floats, groups: Groups) -> BatchedFits:
    """Regress `y` on `x` separately in each group of rows; groups of one size share a batch."""
    width = x.shape[1]
    order = np.argsort(groups.codes, kind="stable")
    fits = BatchedFits(
        kept=np.zeros((groups.count, width), dtype=bool),
        coefficients=np.zeros((groups.count, width)),
        bread=np.zeros((groups.count, width, width)),
        residuals=np.zeros(len(y)),
        rss=np.zeros(groups.count),
    )
    for size in np.unique(groups.sizes):
        members = np.flatnonzero(groups.sizes == size)
        rows = order[groups.offsets[members, None] + np.arange(size)]
        batch = stacked_least_squares(x[rows], y[rows])
        fits.residuals[rows] = batch.residuals
        for name in ("kept", "coefficients", "bread", "rss"):
            getattr(fits, name)[members] = getattr(batch, name)
    return fits


def group_products(left: Floats, right: Floats, groups: Groups) -> Floats:
    """left'right within each group of rows: groups by columns of `left` by columns of `right`."""
    products = np.empty((groups.count, left.shape[1], right.shape[1]))
    for row in range(left.shape[1]):
        for column in range(right.shape[1]):
            if left is right and column < row:
                products[:, row, column] = products[:, column, row]
            else:
                products[:, row, column] = groups.sums(left[:, row] * right[:, column])
    return products


def times_vectors(matrices: Floats, vectors: Floats) -> Floats:
    """matrices[g] @ vectors[g] for every g."""
    products: Floats = np.einsum("gij,gj->gi", matrices, vectors)
    return products


def row_products(left: Floats, right: Floats) -> Floats:
    """The inner product of each row of `left` with the same row of `right`."""
    products: Floats = np.einsum("gi,gi->g", left, right)
    return products


def inverses(matrices: Floats) -> Floats:
    """The inverse of each positive definite matrix, scaled so that units do not matter."""
    roots = np.sqrt(np.diagonal(matrices, axis1=-2, axis2=-1))
    scale = roots[..., :, None] * roots[..., None, :]
    inverted: Floats = np.linalg.inv(matrices / scale) / scale
    return inverted
