"""Least squares by QR on unit-norm columns, so that units of measurement do not matter."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.symmetric import eigenvalues_exceed

# A column is collinear when those before it leave at most this share of its norm.
COLLINEAR = 1e-10
# A fit is exact when the residuals keep at most this share of the outcome's sum of squares.
EXACT_FIT = 1e-26
_BLOCK_CELLS = 1 << 15
_MANY_ROWS, _MANY_COLUMNS = 20_000, 100
# BLAS multiplies so few columns three times as fast in short blocks, which it need not pack.
_FEW_COLUMNS, _PRODUCT_ROWS = 12, 8192
# Above this smallest eigenvalue, scaled cross-products lose at most about four digits.
_WELL_CONDITIONED = 1e-4


@dataclass(frozen=True)
class LeastSquares:
    """A fit on the columns `kept`. `bread` is (X'X)⁻¹. With several outcomes, one column each."""

    kept: Integers
    coefficients: Floats
    bread: Floats
    residuals: Floats

    @property
    def rank(self) -> int:
        return len(self.kept)

    @property
    def rss(self) -> float:
        return float(np.vdot(self.residuals, self.residuals))


def column_norms(matrix: Floats) -> Floats:
    if len(matrix) >= _MANY_ROWS and matrix.flags.f_contiguous:
        squares = [np.einsum("i,i", one, one) for one in matrix.T]
        return np.sqrt(np.array(squares, dtype=np.float64))
    norms: Floats = np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
    return norms


def triangular_factor(*matrices: Floats, weights: Floats | None = None) -> Floats:
    """R of the QR decomposition of the matrices side by side, times the roots of any `weights`."""
    rows, width = len(matrices[0]), sum(matrix.shape[1] for matrix in matrices)
    is_large = rows >= _MANY_ROWS or rows >= width >= _MANY_COLUMNS
    factor = _cholesky_factor(cross_products(*matrices, weights=weights)) if is_large else None
    return _householder_factor(matrices, weights) if factor is None else factor


def cross_products(*matrices: Floats, weights: Floats | None = None) -> Floats:
    """Z'WZ, where Z is the matrices side by side."""
    width, rows = sum(matrix.shape[1] for matrix in matrices), len(matrices[0])
    if not 0 < width <= _FEW_COLUMNS:
        if weights is not None:
            matrices = tuple(matrix * np.sqrt(weights)[:, None] for matrix in matrices)
        count = range(len(matrices))
        upper = {(i, j): matrices[i].T @ matrices[j] for i in count for j in count[i:]}
        return np.block([[upper[i, j] if i <= j else upper[j, i].T for j in count] for i in count])
    gram = np.zeros((width, width))
    for start in range(0, rows, _PRODUCT_ROWS):
        block = slice(start, start + _PRODUCT_ROWS)
        parts = [matrix[block].T for matrix in matrices]
        left = parts[0] if len(parts) == 1 else np.concatenate(parts)
        if weights is None:
            # Given the same array twice, numpy would call the symmetric routine, which packs.
            gram[0, 0] += left[0] @ left[0]
            gram[1:] += left[1:] @ left.T
        else:
            gram += left @ (left * weights[block]).T
    return np.tril(gram) + np.tril(gram, -1).T


def _cholesky_factor(gram: Floats) -> Floats | None:
    """R from the cross-products, which is several times faster; None where that loses accuracy."""
    used = np.flatnonzero(np.diag(gram))
    norms = np.sqrt(np.diag(gram)[used])
    scaled = gram[np.ix_(used, used)] / np.outer(norms, norms)
    if not (len(used) and np.isfinite(scaled).all()):
        return None
    if not eigenvalues_exceed(scaled, _WELL_CONDITIONED):
        return None
    factor = np.zeros(gram.shape)
    factor[np.ix_(used, used)] = np.linalg.cholesky(scaled).T * norms
    return factor


def _householder_factor(matrices: Sequence[Floats], weights: Floats | None) -> Floats:
    """R by blocks of rows that fit the cache."""
    width = sum(matrix.shape[1] for matrix in matrices)
    step = max(_BLOCK_CELLS // max(width, 1), 8 * width)
    factor = np.zeros((0, width))
    for start in range(0, len(matrices[0]), step):
        block = np.hstack([matrix[start : start + step] for matrix in matrices])
        if weights is not None:
            block = block * np.sqrt(weights[start : start + step, None])
        stacked = np.empty((len(factor) + len(block), width), order="F")
        stacked[: len(factor)], stacked[len(factor) :] = factor, block
        factor = np.asarray(np.linalg.qr(stacked, mode="r"))
    return factor


def independent_columns(matrix: Floats, norms: Floats | None = None) -> Integers:
    """The columns that are not collinear with those before them.

    `norms` are the norms before any effects were swept out; the default is the columns' own.
    """
    return _select(triangular_factor(matrix), norms)[0]


def orthonormal_basis(matrix: Floats) -> Floats:
    """Orthonormal columns that span those of `matrix`, which may be collinear."""
    factor = triangular_factor(matrix)
    kept, basis = _select(factor, None)
    combinations = np.zeros((matrix.shape[1], len(kept)))
    combinations[kept] = _triangular_inverse(basis.T @ factor[:, kept])
    return (combinations.T @ matrix.T).T


def _triangular_inverse(matrix: Floats) -> Floats:
    triangle = np.triu(matrix)
    scale = column_norms(triangle)
    inverse: Floats = np.linalg.inv(triangle / scale) / scale[:, None]
    return inverse


def _select(factor: Floats, norms: Floats | None) -> tuple[Integers, Floats]:
    """Gram-Schmidt on the small factor: the kept columns, and an orthonormal basis for them."""
    own = column_norms(factor)
    floors = COLLINEAR * (own if norms is None else np.maximum(norms, own))
    rows, width = factor.shape
    if rows >= width and (np.abs(np.diag(factor)) > floors).all():
        return np.arange(width), np.eye(rows, width)
    basis = np.zeros((rows, min(rows, width)))
    kept: list[int] = []
    for index in range(width):
        left = factor[:, index]
        for _ in range(2):  # the second pass restores orthogonality lost to rounding
            left = left - basis @ (basis.T @ left)
        size = np.linalg.norm(left)
        if size > floors[index] and len(kept) < rows:
            basis[:, len(kept)] = left / size
            kept.append(index)
    return np.array(kept, dtype=np.int64), basis[:, : len(kept)]


def least_squares(x: Floats, y: Floats, norms: Floats | None = None) -> LeastSquares:
    """Regress `y`, a vector or a matrix, on the independent columns of `x`."""
    width = x.shape[1]
    factor = triangular_factor(x, y if y.ndim == 2 else y[:, None])
    kept, basis = _select(factor[:, :width], norms)
    inverse = _triangular_inverse(basis.T @ factor[:, kept])
    solution = inverse @ (basis.T @ factor[:, width:])
    coefficients = solution if y.ndim == 2 else solution[:, 0]
    padded = np.zeros((width, *y.shape[1:]))
    padded[kept] = coefficients
    residuals = x @ padded
    np.subtract(y, residuals, out=residuals)
    return LeastSquares(kept, coefficients, inverse @ inverse.T, residuals)


def project(onto: Floats, values: Floats) -> Floats:
    """The fitted values of `values` on the columns of `onto`, which may be collinear."""
    return values - least_squares(onto, values).residuals
