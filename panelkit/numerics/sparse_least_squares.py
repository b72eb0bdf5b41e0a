"""Least squares on sparse columns, from their cross-products.

Cross-products square the condition number, so the answer is checked on the rows. Where it cannot be
vouched for, the columns are made dense and solved as any others.
"""

from dataclasses import dataclass

import numpy as np

from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.least_squares import (
    COLLINEAR,
    LeastSquares,
    column_norms,
    cross_products,
    independent_columns,
    least_squares,
)
from panelkit.numerics.sparse_columns import Columns, SparseColumns, as_array

_PANEL = 128
# A column is suspected of collinearity when those before it leave this share of its squares.
_LEAST_PIVOT = 1e-8
# Up to this variance inflation, the bread keeps about ten digits.
_MOST_INFLATION = 1e6


@dataclass(frozen=True)
class SparseFactor:
    """R of the QR decomposition of `columns`, with a row for each of the independent ones, `kept`.

    Those times `inverse` are orthonormal, and `bread` is their (X'X)⁻¹.
    """

    columns: SparseColumns
    kept: Integers
    triangle: Floats
    inverse: Floats
    bread: Floats

    def solve(self, y: Floats) -> LeastSquares:
        x, kept = self.columns, self.kept
        coefficients, residuals = np.zeros((x.shape[1], *y.shape[1:])), y
        for _ in range(2):  # the second pass restores the digits that the cross-products lost
            coefficients[kept] += self.bread @ (residuals.T @ x).T[kept]
            residuals = y - x @ coefficients
        return LeastSquares(kept, coefficients[kept], self.bread, residuals)


def norms_of(x: Columns) -> Floats:
    """Of columns that have not been swept."""
    return x.stored_norms() if isinstance(x, SparseColumns) else column_norms(x)


def weighted_products(x: Columns, weights: Floats) -> Floats:
    """X'WX."""
    if isinstance(x, SparseColumns):
        return x.scaled(np.sqrt(weights)).cross_products()
    return cross_products(x, weights=weights)


def regress(x: Columns, y: Floats, norms: Floats | None = None) -> LeastSquares:
    """As `least_squares`, on columns that may be sparse."""
    factor = sparse_factor(x, norms)
    return factor.solve(y) if factor else least_squares(as_array(x), y, norms)


def independent_of(x: Columns, norms: Floats | None = None) -> Integers:
    """As `independent_columns`, of columns that may be sparse."""
    factor = sparse_factor(x, norms)
    return factor.kept if factor else independent_columns(as_array(x), norms)


def sparse_factor(x: Columns, norms: Floats | None = None) -> SparseFactor | None:
    """None for dense columns, and where cross-products would lose accuracy."""
    if not isinstance(x, SparseColumns):
        return None
    from scipy.linalg.lapack import dtrtri

    own = x.stored_norms()
    negligible = COLLINEAR * (own if norms is None else np.maximum(norms, own))
    factor = _ordered_factor(x.cross_products(), np.maximum(_LEAST_PIVOT * own**2, negligible**2))
    is_kept = np.diag(factor) > 0
    kept = np.flatnonzero(is_kept)
    if not len(kept):
        return None
    inverse = dtrtri(factor[np.ix_(kept, kept)])[0]
    bread = inverse @ inverse.T
    if not (np.diag(bread) * own[kept] ** 2).max() <= _MOST_INFLATION:
        return None
    # One combination of the dropped columns, each less its fit, shows whether all of them vanish.
    probe = np.random.default_rng(0).uniform(1, 2, len(own))
    probe /= np.where(is_kept | (negligible == 0), np.inf, negligible)
    probe[kept] = -inverse @ (factor @ probe)[kept]
    if not np.linalg.norm(x @ probe) <= 1:
        return None
    return SparseFactor(x, kept, factor[kept], inverse, bread)


def _ordered_factor(gram: Floats, floors: Floats) -> Floats:
    """Cholesky's R, with a row of zeros for each column whose pivot does not pass its floor."""
    factor = np.zeros(gram.shape)
    for start in range(0, len(gram), _PANEL):
        lines = slice(start, start + _PANEL)
        panel = gram[lines, start:] - factor[:start, lines].T @ factor[:start, start:]
        for at, line in enumerate(panel, start):
            left = line[at - start :] - factor[start:at, at] @ factor[start:at, at:]
            if left[0] > floors[at]:
                factor[at, at:] = left / np.sqrt(left[0])
    return factor
