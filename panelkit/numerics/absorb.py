"""Sweep fixed effects, and slopes in groups, out of columns without forming dummies.

The largest factor goes by group sums. The effects of the others solve a `ReducedSystem`.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from panelkit.errors import EstimationError
from panelkit.numerics.arrays import Floats
from panelkit.numerics.effect_columns import (
    Block,
    Elimination,
    Sloped,
    blocks_of,
    plain,
    product,
    width_of,
)
from panelkit.numerics.effect_pattern import Pattern, cross_table, dense_links
from panelkit.numerics.groups import Groups
from panelkit.numerics.reduced_system import DENSE_CELLS_PER_ROW, ReducedSystem
from panelkit.numerics.sparse_columns import Columns, SparseColumns, dummy_matrix, rows_times

__all__ = [
    "Absorber",
    "columns_of",
    "connected_sets",
    "cross_table",
    "weighted_gram",
    "without_redundant",
]

EXACT = 1e-13
_MOST_CROSSED_CLUSTERS = 1000
_MOST_TABLE_CELLS = 1 << 25
_MOST_PROBES = 64


class Absorber:
    """The weighted projection off the columns of `factors`; with none it changes nothing."""

    def __init__(self, factors: Sequence[Groups], weights: Floats | None = None) -> None:
        self.factors = list(factors)
        self.weights = weights
        self._needed = without_redundant(self.factors)
        others = [block for factor in self._needed[1:] for block in blocks_of(factor)]
        self._pattern = Pattern(plain(self._needed[0]), others) if others else None

    def reweighted(self, weights: Floats | None) -> Absorber:
        """The same factors under other weights, without examining them again."""
        other = copy.copy(self)
        other.weights = weights
        for name in ("_largest", "_system"):
            other.__dict__.pop(name, None)
        return other

    @cached_property
    def _largest(self) -> Elimination:
        return Elimination(self._needed[0], self.weights)

    @cached_property
    def _system(self) -> ReducedSystem:
        assert self._pattern is not None
        return ReducedSystem(self._pattern, self._largest)

    @cached_property
    def rank(self) -> int:
        """The number of absorbed parameters.

        It is exact for one or two plain factors, up to 1,500 levels beside the largest factor,
        and where further factors overlap in a few ways only. Otherwise it may be too large.
        """
        needed = self._needed
        if not needed:
            return 0
        sloped = [isinstance(factor, Sloped) for factor in needed]
        if len(needed) == 1:
            return self._largest.rank if sloped[0] else needed[0].count
        if len(needed) == 2 and not any(sloped):
            return needed[0].count + needed[1].count - connected_sets(*needed)
        if (exact := self._system.exact_rank()) is not None:
            return self._largest.rank + exact
        known = 1 if any(sloped[:2]) else 2
        further = sum(Elimination(factor, self.weights).rank for factor in needed[known:])
        return Absorber(needed[:known], self.weights).rank + further - self._overlaps(known)

    def _overlaps(self, known: int) -> int:
        """In how many ways the factors after the first `known` repeat what the rest can fit."""
        least, system = len(self._needed) - known, self._system
        if not system.pattern.is_sparse:
            return least
        further = system.totals > 0
        further[: sum(map(width_of, self._needed[1:known]))] = False
        for probes in (least + 1, _MOST_PROBES):
            found = int(np.linalg.matrix_rank(system.null_vectors(probes)[further], tol=1e-4))
            if found < probes:
                break
        return max(found, least)

    def sweep(self, values: Floats, *, in_place: bool = False) -> Floats:
        """The residuals of a vector, or of each column of a matrix, on the factors."""
        return self.decompose(values, in_place=in_place)[0]

    def decompose(
        self, values: Floats, *, in_place: bool = False, tolerance: float = EXACT
    ) -> tuple[Floats, list[Floats]]:
        """The residuals, and each factor's effects for each column, in the order of `spread`.

        The levels of all but the largest factor average zero over the rows, and a factor that
        another one refines has none.
        """
        values = np.asarray(values, dtype=np.float64)
        swept = values if in_place else np.empty(values.shape, order="F")
        if not self.factors:
            swept[...] = values
            return swept, []
        effects = self.remove(columns_of(values), columns_of(swept), tolerance)
        return swept, [one.reshape(len(one), *values.shape[1:]) for one in effects]

    def effects(self, values: Floats) -> list[Floats]:
        """The coefficients of `decompose`."""
        return self.decompose(values)[1]

    def remove(
        self, columns: Sequence[Floats], out: Sequence[Floats], tolerance: float = EXACT
    ) -> list[Floats]:
        """As `decompose`, for vectors that lie apart. Their residuals go to `out`."""
        tables = [np.zeros((width_of(one), len(columns)), order="F") for one in self.factors]
        if not self.factors or not columns:
            for column, target in zip(columns, out, strict=True):
                target[:] = column
            return tables
        largest, places = self._largest, range(len(columns))
        # A factor that is named twice has its effects once.
        first, *others = (tables[self.factors.index(one)] for one in self._needed)
        found = [largest.remove(columns[at], out[at]) for at in places]
        if others:
            solved = self._other_effects(out, found, tolerance)
            self._subtract_others(solved, out, found)
            edges = np.cumsum([len(table) for table in others[:-1]], dtype=int)
            for table, own in zip(others, np.split(solved, edges), strict=True):
                table[:] = own
        for place in places:
            first[:, place] = largest.effects(found[place])
        return tables

    def _other_effects(
        self, columns: Sequence[Floats], found: Sequence[list[Floats]], tolerance: float
    ) -> Floats:
        """Given `columns` less the largest factor, whose coefficients were `found`."""
        system, weights = self._system, self.weights
        right, goals = np.empty((system.pattern.size, len(columns))), np.zeros(len(columns))
        for place, column in enumerate(columns):
            right[:, place] = system.pattern.sums(column, weights)
            if not system.is_direct:
                # Removing the largest factor left rounding in proportion, which no effects can fit.
                rounding = 1e-15 * self._largest.size(found[place])
                squares = np.einsum("i,i", column, column if weights is None else column * weights)
                goals[place] = tolerance * np.sqrt(squares) + rounding
        return system.centred(system.solve(right, goals))

    def _subtract_others(
        self, effects: Floats, columns: Sequence[Floats], found: Sequence[list[Floats]]
    ) -> None:
        """Take `effects` from `columns`, and then the largest factor again, adding to `found`."""
        pattern, largest = self._system.pattern, self._largest
        known = self._system.largest_shares(-effects)
        for place, column in enumerate(columns):
            pattern.subtract(np.ascontiguousarray(effects[:, place]), column, column)
            if known is None:
                further = largest.remove(column, column)
            else:
                further = [shares[place] for shares in known]
                for block, coefficients in zip(largest.blocks, further, strict=True):
                    block.subtract(coefficients, column)
            for coefficients, more in zip(found[place], further, strict=True):
                coefficients += more

    def sweep_columns(self, columns: Columns) -> Columns:
        """As `sweep`. Sparse columns stay so."""
        if isinstance(columns, SparseColumns):
            return self.sweep_sparse(columns)
        return self.sweep(columns)

    def sweep_sparse(self, columns: SparseColumns) -> SparseColumns:
        """As `sweep`, for columns that no sweep has met, and without filling them in."""
        from scipy.sparse import hstack

        if not self.factors:
            return columns
        sparse, dummies = columns.sparse, dummy_matrix(self._largest.blocks)
        inverse_totals = np.concatenate(self._largest.inverse_totals)
        means = rows_times(rows_times(dummies, self.weights).T, inverse_totals).tocsr()
        found = means @ sparse
        if np.diff(dummies.indptr) @ np.diff(found.tocsr().indptr).astype(float) <= 4 * sparse.nnz:
            # Columns that lie within groups stay sparse, and a year's large mean goes exactly.
            sparse, found = (sparse - dummies @ found).tocsc(), 0 * found
        effects = found.toarray(order="C")
        if self._pattern is not None:
            others = dummy_matrix(self._pattern.others)
            weighted = rows_times(others, self.weights).T
            right = (weighted @ sparse - (weighted @ dummies) @ found).toarray()
            root = None if self.weights is None else np.sqrt(self.weights)
            goals = EXACT * np.sqrt(rows_times(columns.sparse, root).power(2).sum(axis=0))
            solved = self._system.solve(right, goals)
            effects = np.vstack([effects - (means @ others) @ solved, solved])
            dummies = hstack([dummies, others], format="csc")
        dense = self.sweep(columns.dense)
        return SparseColumns(dense, sparse, columns.is_sparse, dummies, effects)

    def projections_between(
        self, left: Floats, rights: Sequence[Floats], clusters: Groups
    ) -> list[tuple[Floats, Floats]]:
        """For each right, L and R such that (LR')[g, h] is left_g'·P·right_h.

        P is the projection on the dummies, and a subscript keeps one cluster's rows. All vectors
        are swept, and multiplied by the roots of the weights.
        """
        if all(factor.nested_in(clusters) for factor in self._needed):
            return [(np.zeros((clusters.count, 0)), np.zeros((clusters.count, 0)))] * len(rights)
        root, pattern = None if self.weights is None else np.sqrt(self.weights), self._pattern
        is_small = pattern is not None and pattern.size * clusters.count <= _MOST_TABLE_CELLS
        if pattern is not None and is_small and self._needed[0].nested_in(clusters):
            first, *seconds = (
                dense_links(Block(clusters), pattern.others, product(side, root))
                for side in (left, *rights)
            )
            norms = np.sqrt(clusters.sums(left**2))
            solved = self._system.solve(first.T, EXACT * norms).T
            if pattern.size > clusters.count:
                return [(solved @ second.T, np.eye(clusters.count)) for second in seconds]
            return [(solved, second) for second in seconds]
        if clusters.count > _MOST_CROSSED_CLUSTERS:
            raise EstimationError(
                f"The effects cut across {clusters.count:,} clusters, too many for the wild "
                "bootstrap. With so many clusters, use `vcov: cluster`."
            )
        scale = 1.0 if root is None else root
        pieces = (np.where(clusters.codes == one, left, 0) for one in range(clusters.count))
        fitted = (one - scale * self.sweep(one / scale) for one in pieces)
        sums = np.array([[clusters.product_sums(one, right) for right in rights] for one in fitted])
        return [(table, np.eye(clusters.count)) for table in sums.transpose(1, 0, 2)]


def columns_of(values: Floats) -> list[Floats]:
    """Views of each vector that runs along the first axis."""
    return [values[:, *place] for place in np.ndindex(values.shape[1:])]


def without_redundant(factors: Sequence[Groups]) -> list[Groups]:
    """The factors from the largest down, less any plain one that another is nested in."""
    ordered = sorted(factors, key=lambda factor: -width_of(factor))
    return [
        factor
        for index, factor in enumerate(ordered)
        if isinstance(factor, Sloped)
        or not any(larger.nested_in(factor) for larger in ordered[:index])
    ]


def weighted_gram(
    large: Groups, others: Sequence[Groups], scales: Floats, weights: Floats | None = None
) -> Floats:
    """C'C, where C is the table of `large` against the `others`, its rows times `scales`."""
    levels = sum(factor.count for factor in others)
    if large.count * levels <= DENSE_CELLS_PER_ROW * len(large.codes):
        table = np.hstack([cross_table(large, factor, weights) for factor in others])
        table *= scales[:, None]
        return table.T @ table
    from scipy import sparse

    shares = large.expand(scales) * (1.0 if weights is None else weights)
    blocks = [sparse.csr_array((shares, (large.codes, factor.codes))) for factor in others]
    wide = sparse.hstack(blocks, format="csr")
    return np.asarray((wide.T @ wide).toarray(), dtype=np.float64)


def connected_sets(first: Groups, second: Groups) -> int:
    """How many sets of levels the rows link, each row joining a level of either factor."""
    met = second.codes[first.codes == first.sizes.argmax()]
    if np.count_nonzero(np.bincount(met)) == second.count:
        return 1
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    size = first.count + second.count
    links = (np.ones(len(first.codes)), (first.codes, first.count + second.codes))
    return int(connected_components(sparse.csr_array(links, shape=(size, size)), directed=False)[0])
