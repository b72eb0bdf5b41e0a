"""Which levels of the absorbed factors meet, as tables that may be dense or sparse."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.effect_columns import Block, product
from panelkit.numerics.group_passes import row_blocks
from panelkit.numerics.groups import Groups

# The reduced matrix is formed if that takes no more products for each row of the data.
_PRODUCTS_PER_ROW = 40


def cross_table(rows: Groups, columns: Groups, weights: Floats | None = None) -> Floats:
    """The number of rows, or their total weight, at each pair of levels."""
    if rows is columns:
        return np.diag(rows.sizes.astype(float) if weights is None else rows.sums(weights))
    totals = np.zeros(rows.count * columns.count)
    for block in row_blocks(len(rows.codes)):
        cells = rows.codes[block] * columns.count + columns.codes[block]
        np.add.at(totals, cells, 1.0 if weights is None else weights[block])
    return totals.reshape(rows.count, columns.count)


def dense_links(left: Block, others: Sequence[Block], weights: Floats | None) -> Floats:
    """The weighted products of one block's columns with those of the `others`."""
    tables = [
        cross_table(left.groups, one.groups, product(left.loading, one.loading, weights))
        for one in others
    ]
    return tables[0] if len(tables) == 1 else np.hstack(tables)


class _Cells:
    """The pairs of levels that occur."""

    def __init__(self, rows: Groups, columns: Groups) -> None:
        self._cells, self._shape = rows.crossed(columns), (rows.count, columns.count)
        members = self._cells.members
        self._columns = columns.codes[members]
        self.per_row = np.bincount(rows.codes[members], minlength=rows.count)

    def table(self, weights: Floats | None) -> Any:
        """As `cross_table`, but sparse."""
        from scipy import sparse

        cells, starts = self._cells, np.concatenate(([0], np.cumsum(self.per_row)))
        totals = cells.sizes.astype(np.float64) if weights is None else cells.sums(weights)
        return sparse.csr_array((totals, self._columns, starts), self._shape)


class Pattern:
    """D, the other effects' columns. No change of weights alters where they are nonzero."""

    def __init__(self, largest: Groups, others: Sequence[Block]) -> None:
        self.largest, self.others = largest, list(others)
        self.edges = np.cumsum([0, *(block.groups.count for block in others)])
        self.size = int(self.edges[-1])
        # The order in which a system was factored, once that has proved the cheaper way.
        self.factored_in: Integers | None = None

    @cached_property
    def columns(self) -> tuple[NDArray[np.uint32], ...]:
        """For each block, each row's column."""
        starts = zip(self.others, self.edges, strict=False)
        return tuple((block.groups.codes + start).astype(np.uint32) for block, start in starts)

    def sums(self, column: Floats, weights: Floats | None = None) -> Floats:
        """D'W·`column`."""
        return np.concatenate([block.sums(column, weights) for block in self.others])

    def subtract(self, effects: Floats, column: Floats, out: Floats) -> None:
        """Write `column` less D·`effects` to `out`, which may be itself."""
        for block, start in zip(self.others, self.edges, strict=False):
            block.subtract(effects[start : start + block.groups.count], column, out)
            column = out

    def links(self, weights: Floats | None, scales: Floats) -> Any:
        """The sparse weighted sums of D in each group of the largest factor, times its scale."""
        from scipy import sparse

        tables = [
            cells.table(product(block.loading, weights))
            for block, cells in zip(self.others, self._links, strict=True)
        ]
        links = sparse.hstack(tables, format="csr")
        links.data *= np.repeat(scales, np.diff(links.indptr))
        return links

    def crossings(self, weights: Floats | None) -> Any:
        """The sparse weighted products of each block's columns with those of later ones."""
        from scipy import sparse

        sizes = np.diff(self.edges)
        tables = [[sparse.csr_array((rows, columns)) for columns in sizes] for rows in sizes]
        for (one, other), cells in self._crossings.items():
            loadings = self.others[one].loading, self.others[other].loading
            tables[one][other] = cells.table(product(*loadings, weights))
        return sparse.block_array(tables, format="csr")

    @cached_property
    def is_sparse(self) -> bool:
        """Whether each group of the largest factor meets few enough levels to form the matrix."""
        met, most = np.zeros(self.largest.count), _PRODUCTS_PER_ROW * len(self.largest.codes)
        for cells in self._links:
            met += cells.per_row
        return bool(met @ met <= most)

    @cached_property
    def _links(self) -> list[_Cells]:
        return [_Cells(self.largest, block.groups) for block in self.others]

    @cached_property
    def _crossings(self) -> dict[tuple[int, int], _Cells]:
        return {
            (one, other): _Cells(self.others[one].groups, self.others[other].groups)
            for one, other in combinations(range(len(self.others)), 2)
        }
