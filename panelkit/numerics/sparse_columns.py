"""Columns of which most are mostly zero, as a category of hundreds of levels makes them.

Sweeping effects out would fill them in, so what a sweep takes away is kept apart as a product.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.effect_columns import Block
from panelkit.numerics.groups import Groups


@dataclass(frozen=True)
class SparseColumns:
    """The columns marked `is_sparse` are `sparse` - `dummies`·`effects`; the others are `dense`.

    Those that differ only in their dense part share what is `known` of the sparse one.
    """

    dense: Floats
    sparse: Any
    is_sparse: Mask
    dummies: Any
    effects: Floats
    known: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)

    __array_ufunc__ = None  # so that numpy leaves `vector @ columns` to this class

    @classmethod
    def of(cls, dense: Floats, sparse: Any, is_sparse: Mask) -> SparseColumns:
        return cls(dense, sparse, is_sparse, sparse[:, :0], np.zeros((0, sparse.shape[1])))

    @classmethod
    def from_entries(
        cls, dense: Floats, entries: Sequence[tuple[Integers, Floats]], is_sparse: Mask
    ) -> SparseColumns:
        """`entries` are each sparse column's rows, in order, and its values there."""
        from scipy.sparse import csc_array

        rows, values = map(np.concatenate, zip(*entries, strict=True))
        starts = np.cumsum([0, *(len(own) for own, _ in entries)])
        sparse = csc_array((values, rows, starts), (len(dense), len(entries)), dtype=np.float64)
        return cls.of(dense, sparse, is_sparse)

    def __len__(self) -> int:
        return len(self.dense)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.dense), len(self.is_sparse)

    def _merged(self, of_dense: Floats, of_sparse: Floats) -> Floats:
        """The two parts' values, whose last axis runs over their columns, in the common order."""
        merged = np.empty((*of_dense.shape[:-1], len(self.is_sparse)), order="F")
        merged[..., ~self.is_sparse], merged[..., self.is_sparse] = of_dense, of_sparse
        return merged

    def toarray(self) -> Floats:
        matrix, entries = np.zeros(self.shape, order="F"), self.sparse.tocoo()
        matrix[:, ~self.is_sparse] = self.dense
        places = np.flatnonzero(self.is_sparse)
        matrix[entries.row, places[entries.col]] = entries.data
        dummies = self._by_row[1]
        for place, effects in zip(places, self.effects.T, strict=True) if dummies.nnz else ():
            matrix[:, place] -= dummies @ effects
        return matrix

    def take(self, columns: Integers) -> SparseColumns:
        is_sparse = self.is_sparse[columns]
        dense = (np.cumsum(~self.is_sparse) - 1)[columns[~is_sparse]]
        sparse = (np.cumsum(self.is_sparse) - 1)[columns[is_sparse]]
        if np.array_equal(sparse, np.arange(self.sparse.shape[1])):
            return replace(self, dense=self.dense[:, dense], is_sparse=is_sparse)
        return SparseColumns(
            self.dense[:, dense],
            self.sparse[:, sparse],
            is_sparse,
            self.dummies,
            self.effects.take(sparse, axis=1),
        )

    def beside(self, before: Floats, after: Floats) -> SparseColumns:
        dense = np.asfortranarray(np.hstack([before, self.dense, after]))
        is_sparse = np.pad(self.is_sparse, (before.shape[1], after.shape[1]))
        return replace(self, dense=dense, is_sparse=is_sparse)

    def scaled(self, by_row: Floats) -> SparseColumns:
        sparse, dummies = (rows_times(one, by_row) for one in (self.sparse, self.dummies))
        dense = self.dense * by_row[:, None]
        return SparseColumns(dense, sparse, self.is_sparse, dummies, self.effects)

    def stored_norms(self) -> Floats:
        """The norms without what a sweep has taken, beside which rounding is to be judged."""
        squares = np.einsum("ij,ij->j", self.dense, self.dense), self.sparse.power(2).sum(axis=0)
        return np.sqrt(self._merged(*squares))

    @property
    def _by_row(self) -> list[Any]:
        if "by_row" not in self.known:
            self.known["by_row"] = [self.sparse.tocsr(), self.dummies.tocsr()]
        return list(self.known["by_row"])

    def __matmul__(self, coefficients: Floats) -> Floats:
        own = coefficients[self.is_sparse]
        sparse, dummies = self._by_row if own.ndim > 1 else (self.sparse, self.dummies)
        product: Floats = self.dense @ coefficients[~self.is_sparse]
        product += sparse @ own
        product -= dummies @ (self.effects @ own)
        return product

    def __rmatmul__(self, rows: Any) -> Floats:
        """`rows` is a vector, or a matrix that may be sparse."""
        sparse, dummies = self._by_row
        of_sparse = as_array(rows @ sparse) - (rows @ dummies) @ self.effects
        return self._merged(rows @ self.dense, of_sparse)

    def product_sums(self, vector: Floats, groups: Groups) -> Floats:
        """The sums in each group of the columns times `vector`."""
        return self.__rmatmul__(dummy_matrix([Block(groups, vector)]).T)

    def at_rows(self, rows: Integers | Mask) -> SparseColumns:
        """With only the effects that these rows meet."""
        sparse, dummies = (one[rows] for one in self._by_row)
        met = np.flatnonzero(np.bincount(dummies.indices))
        return SparseColumns(
            self.dense[rows],
            sparse.tocsc(),
            self.is_sparse,
            dummies[:, met].tocsc(),
            self.effects[met],
        )

    def cross_products(self) -> Floats:
        if "products" not in self.known:
            self.known["products"] = self._sparse_products()
        gram = np.empty((self.shape[1], self.shape[1]))
        gram[~self.is_sparse] = of_dense = self.dense.T @ self
        gram[self.is_sparse] = self._merged(of_dense[:, self.is_sparse].T, self.known["products"])
        return gram

    def _sparse_products(self) -> Floats:
        crossed = self.dummies.T @ self.sparse
        # This vanishes under the weights of the sweep, but for the error that it then cancels.
        left = (self.dummies.T @ self.dummies) @ self.effects - crossed.toarray(order="C")
        own: Floats = (self.sparse.T @ self.sparse).toarray() - crossed.T @ self.effects
        own += self.effects.T @ left
        return (own + own.T) / 2


Columns = Floats | SparseColumns


def as_array(matrix: Any) -> Floats:
    return np.asarray(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())


def column_at(columns: Columns, place: int) -> Floats:
    if isinstance(columns, SparseColumns):
        return columns.take(np.array([place])).toarray()[:, 0]
    return columns[:, place]


def columns_at(columns: Columns, places: Integers) -> Columns:
    if isinstance(columns, SparseColumns):
        return columns.take(places)
    return np.asfortranarray(columns[:, places])


def rows_at(columns: Columns, rows: Mask) -> Columns:
    return columns.at_rows(rows) if isinstance(columns, SparseColumns) else columns[rows]


def side_by_side(left: Columns, right: Columns) -> Columns:
    """If both are sparse, only the first stays so."""
    nothing = np.empty((len(left), 0))
    if isinstance(left, SparseColumns):
        return left.beside(nothing, as_array(right))
    if isinstance(right, SparseColumns):
        return right.beside(left, nothing)
    both = np.empty((len(left), left.shape[1] + right.shape[1]), order="F")
    return np.concatenate([left, right], axis=1, out=both)


def scaled_rows(columns: Columns, by_row: Floats) -> Columns:
    return columns.scaled(by_row) if isinstance(columns, SparseColumns) else (columns.T * by_row).T


def rows_times(matrix: Any, by_row: Floats | None) -> Any:
    """A sparse matrix with its rows scaled."""
    if by_row is None:
        return matrix
    scaled = matrix.tocsc(copy=True)
    scaled.data *= by_row[scaled.indices]
    return scaled


def dummy_matrix(blocks: Sequence[Block]) -> Any:
    """The columns of `blocks`, side by side and sparse."""
    from scipy import sparse

    matrices = []
    for block in blocks:
        groups = block.groups
        values = np.ones(len(groups.codes)) if block.loading is None else block.loading
        entries = (values[groups.order], groups.order.copy(), groups.offsets.copy())
        matrices.append(sparse.csc_array(entries, (len(values), groups.count)))
    return matrices[0] if len(matrices) == 1 else sparse.hstack(matrices, format="csc")
