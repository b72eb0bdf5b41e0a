"""Least squares on sparse columns, from their cross-products.

Cross-products square the condition number, so the answer is checked on the rows. Where it cannot be
vouched for, the columns are made dense and solved as any others.
"""

import numpy as np

from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import COLLINEAR, LeastSquares, column_norms, least_squares
from panelkit.numerics.sparse_columns import Columns, SparseColumns, as_array

_PANEL = 128
# A column is suspected of collinearity when those before it leave this share of its squares.
_LEAST_PIVOT = 1e-8
# Up to this variance inflation, the bread keeps about ten digits.
_MOST_INFLATION = 1e6


def norms_of(x: Columns) -> Floats:
    """Of columns that have not been swept."""
    return x.stored_norms() if isinstance(x, SparseColumns) else column_norms(x)


def regress(x: Columns, y: Floats, norms: Floats) -> LeastSquares:
    """As `least_squares`, for one outcome on columns that may be sparse."""
    solved = _from_products(x, y, norms) if isinstance(x, SparseColumns) else None
    return solved or least_squares(as_array(x), y, norms)


def _from_products(x: SparseColumns, y: Floats, norms: Floats) -> LeastSquares | None:
    from scipy.linalg.lapack import dtrtri

    own = x.stored_norms()
    negligible = COLLINEAR * np.maximum(norms, own)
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
    coefficients, residuals = np.zeros(len(own)), y
    for _ in range(2):  # the second pass restores the digits that the cross-products lost
        coefficients[kept] += bread @ (residuals @ x)[kept]
        residuals = y - x @ coefficients
    return LeastSquares(kept, coefficients[kept], bread, residuals)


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
