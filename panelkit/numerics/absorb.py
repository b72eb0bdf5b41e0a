"""Sweep fixed effects out of columns without forming dummies.

The largest factor goes by group sums. The dummies of the others are then solved for directly,
or by conjugate gradients when they have thousands of levels.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from panelkit.errors import EstimationError
from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups
from panelkit.numerics.symmetric import generalized_inverse

_DIRECT_LEVELS = 1000
_DENSE_CELLS_PER_ROW = 4
_MOST_ITERATIONS = 20_000


class Absorber:
    """The weighted projection off the dummies of `factors`; with none it changes nothing."""

    def __init__(self, factors: Sequence[Groups], weights: Floats | None = None) -> None:
        self.factors = list(factors)
        self.weights = weights
        self._order = sorted(range(len(factors)), key=lambda index: -factors[index].count)
        self._others = [factors[index] for index in self._order[1:]]
        self._edges = np.cumsum([0, *(factor.count for factor in self._others)])

    @cached_property
    def rank(self) -> int:
        """The number of absorbed parameters.

        Exact for one or two factors. A further factor adds its levels less one, or nothing if
        a larger factor is nested in it.
        """
        needed = without_redundant(self.factors)
        levels = sum(factor.count for factor in needed)
        if len(needed) < 2:
            return levels
        return levels - connected_sets(needed[0], needed[1]) - (len(needed) - 2)

    def sweep(self, values: Floats, *, in_place: bool = False) -> Floats:
        """The residuals of a vector, or of each column of a matrix, on the dummies."""
        return self.decompose(values, in_place=in_place)[0]

    def decompose(self, values: Floats, *, in_place: bool = False) -> tuple[Floats, list[Floats]]:
        """The residuals, and for each factor the coefficients of its dummies (levels by columns).

        The coefficients of all but the largest factor average zero over the rows.
        """
        swept = values if in_place else np.array(values, dtype=np.float64, order="F")
        effects = [np.empty((one.count, *values.shape[1:]), order="F") for one in self.factors]
        if self.factors:
            for index in np.ndindex(values.shape[1:]):
                found = self._sweep_column(swept[:, *index])
                for position, effect in zip(self._order, found, strict=True):
                    effects[position][:, *index] = effect
        return swept, effects

    def effects(self, values: Floats) -> list[Floats]:
        """The coefficients of `decompose`."""
        return self.decompose(values)[1]

    def projection_between(
        self, left: Floats, right: Floats, clusters: Groups
    ) -> tuple[Floats, Floats]:
        """L and R such that (LR')[g, h] is left_g'·P·right_h, with P the projection on the dummies.

        A subscript keeps one cluster's rows. Both vectors are swept, and multiplied by the roots
        of the weights.
        """
        if all(factor.nested_in(clusters) for factor in self.factors):
            return np.zeros((clusters.count, 0)), np.zeros((clusters.count, 0))
        root = 1.0 if self.weights is None else np.sqrt(self.weights)
        if self._largest.nested_in(clusters) and self._edges[-1] <= _DIRECT_LEVELS:
            tables = [
                np.hstack([cross_table(clusters, other, side * root) for other in self._others])
                for side in (left, right)
            ]
            return tables[0] @ self._inverse, tables[1]
        if clusters.count > _DIRECT_LEVELS:
            raise EstimationError(
                f"The effects cut across {clusters.count:,} clusters, too many for the wild "
                "bootstrap. With so many clusters, use `vcov: cluster`."
            )
        pieces = (np.where(clusters.codes == one, right, 0) for one in range(clusters.count))
        sums = [clusters.sums(left * (one - root * self.sweep(one / root))) for one in pieces]
        return np.column_stack(sums), np.eye(clusters.count)

    @property
    def _largest(self) -> Groups:
        return self.factors[self._order[0]]

    @cached_property
    def _largest_totals(self) -> Floats:
        return self._totals(self._largest)

    @cached_property
    def _other_totals(self) -> list[Floats]:
        return [self._totals(factor) for factor in self._others]

    def _totals(self, factor: Groups) -> Floats:
        return factor.sizes.astype(float) if self.weights is None else factor.sums(self.weights)

    def _weighted(self, column: Floats) -> Floats:
        return column if self.weights is None else column * self.weights

    def _sums(self, factor: Groups, column: Floats) -> Floats:
        weights = self.weights
        return factor.sums(column) if weights is None else factor.product_sums(column, weights)

    def _demean(self, column: Floats) -> Floats:
        """Subtract the largest factor's means in place, and return them."""
        means = self._sums(self._largest, column) / self._largest_totals
        self._largest.subtract(means, column, out=column)
        return means

    def _sweep_column(self, column: Floats) -> list[Floats]:
        means = self._demean(column)
        if not self._others:
            return [means]
        others = [
            effect - np.average(effect, weights=totals)
            for effect, totals in zip(self._other_effects(column), self._other_totals, strict=True)
        ]
        for factor, effect in zip(self._others, others, strict=True):
            factor.subtract(effect, column, out=column)
        return [means + self._demean(column), *others]

    def _spread(self, effects: Sequence[Floats]) -> Floats:
        total = self._others[0].expand(effects[0])
        for factor, effect in zip(self._others[1:], effects[1:], strict=True):
            total += factor.expand(effect)
        return total

    def _gather(self, column: Floats) -> Floats:
        return np.concatenate([self._sums(factor, column) for factor in self._others])

    def _other_effects(self, demeaned: Floats) -> list[Floats]:
        if self._edges[-1] <= _DIRECT_LEVELS:
            solution = self._inverse @ self._gather(demeaned)
        else:
            solution = self._conjugate_gradients(demeaned)
        return np.split(solution, self._edges[1:-1])

    @cached_property
    def _inverse(self) -> Floats:
        """The generalised inverse of D'MD: D the other dummies, M the largest factor's sweep."""
        others, weights = self._others, self.weights
        gram = np.block([[cross_table(one, other, weights) for other in others] for one in others])
        explained = weighted_gram(self._largest, others, self._largest_totals**-0.5, weights)
        return generalized_inverse(gram - explained, np.sqrt(np.diag(gram)))[0]

    def _conjugate_gradients(self, demeaned: Floats) -> Floats:
        totals = np.concatenate(self._other_totals)
        goal = 1e-26 * (demeaned @ self._weighted(demeaned))
        # Rounding leaves group means that no effects can fit, and they may be all that is left.
        centred = demeaned.copy()
        self._demean(centred)
        residual = self._gather(centred)
        solution, direction = np.zeros_like(residual), residual / totals
        size = residual @ direction
        for _ in range(_MOST_ITERATIONS):
            if size <= goal:
                return solution
            spread = self._spread(np.split(direction, self._edges[1:-1]))
            self._demean(spread)
            image = self._gather(spread)
            step = size / (direction @ image)
            solution += step * direction
            residual -= step * image
            size, previous = residual @ (residual / totals), size
            direction = residual / totals + size / previous * direction
        raise EstimationError(
            "The fixed effects did not converge: their groups are barely connected. "
            "Absorb fewer factors, or keep the well-connected part of the data."
        )


def without_redundant(factors: Sequence[Groups]) -> list[Groups]:
    """The factors from the largest down, less any that has a larger one nested in it."""
    ordered = sorted(factors, key=lambda factor: -factor.count)
    return [
        factor
        for index, factor in enumerate(ordered)
        if not any(larger.nested_in(factor) for larger in ordered[:index])
    ]


def cross_table(rows: Groups, columns: Groups, weights: Floats | None = None) -> Floats:
    """The number of rows, or their total weight, at each pair of levels."""
    if rows is columns:
        return np.diag(rows.sizes.astype(float) if weights is None else rows.sums(weights))
    cells = rows.codes * columns.count + columns.codes
    totals = np.bincount(cells, weights, rows.count * columns.count)
    return totals.astype(np.float64, copy=False).reshape(rows.count, columns.count)


def weighted_gram(
    large: Groups, others: Sequence[Groups], scales: Floats, weights: Floats | None = None
) -> Floats:
    """C'C, where C is the table of `large` against the `others`, its rows times `scales`."""
    levels = sum(factor.count for factor in others)
    if large.count * levels <= _DENSE_CELLS_PER_ROW * len(large.codes):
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
    pairs = first.count * second.count
    if pairs <= _DENSE_CELLS_PER_ROW * len(first.codes):
        linked = np.zeros(pairs, dtype=bool)
        linked[first.codes * second.count + second.codes] = True
        if linked.reshape(first.count, second.count).all(axis=1).any():
            return 1
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    size = first.count + second.count
    links = (np.ones(len(first.codes)), (first.codes, first.count + second.codes))
    return int(connected_components(sparse.csr_array(links, shape=(size, size)), directed=False)[0])
