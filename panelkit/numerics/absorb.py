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
        ordered = [self.factors[index] for index in self._order]
        needed = [
            factor
            for index, factor in enumerate(ordered)
            if not any(larger.nested_in(factor) for larger in ordered[:index])
        ]
        levels = sum(factor.count for factor in needed)
        if len(needed) < 2:
            return levels
        return levels - connected_sets(needed[0], needed[1]) - (len(needed) - 2)

    def sweep(self, values: Floats, *, in_place: bool = False) -> Floats:
        """The residuals of a vector, or of each column of a matrix, on the dummies."""
        swept = values if in_place else np.array(values, dtype=np.float64, order="F")
        if self.factors:
            for column in [swept] if swept.ndim == 1 else swept.T:
                self._sweep_column(column)
        return swept

    def effects(self, values: Floats) -> list[Floats]:
        """Coefficients of the dummies, by factor. All but the largest factor average zero."""
        if not self.factors:
            return []
        others = self._other_effects(self._largest.demean(values, self.weights))
        others = [
            effect - np.average(effect, weights=self._totals(factor))
            for factor, effect in zip(self._others, others, strict=True)
        ]
        found = [self._largest.means(values - self._spread(others), self.weights), *others]
        return [found[self._order.index(index)] for index in range(len(found))]

    @property
    def _largest(self) -> Groups:
        return self.factors[self._order[0]]

    @cached_property
    def _largest_totals(self) -> Floats:
        return self._totals(self._largest)

    def _totals(self, factor: Groups) -> Floats:
        return factor.sizes.astype(float) if self.weights is None else factor.sums(self.weights)

    def _weighted(self, column: Floats) -> Floats:
        return column if self.weights is None else column * self.weights

    def _demean(self, column: Floats) -> Floats:
        column -= self._largest.expand(
            self._largest.sums(self._weighted(column)) / self._largest_totals
        )
        return column

    def _sweep_column(self, column: Floats) -> None:
        self._demean(column)
        if self._others:
            column -= self._spread(self._other_effects(column))
            self._demean(column)

    def _spread(self, effects: Sequence[Floats]) -> Floats:
        if not effects:
            return np.zeros(len(self._largest.codes))
        total = self._others[0].expand(effects[0])
        for factor, effect in zip(self._others[1:], effects[1:], strict=True):
            total += factor.expand(effect)
        return total

    def _gather(self, column: Floats) -> Floats:
        weighted = self._weighted(column)
        return np.concatenate([factor.sums(weighted) for factor in self._others])

    def _other_effects(self, demeaned: Floats) -> list[Floats]:
        if not self._others:
            return []
        if self._edges[-1] <= _DIRECT_LEVELS:
            solution = self._inverse @ self._gather(demeaned)
        else:
            solution = self._conjugate_gradients(demeaned)
        return np.split(solution, self._edges[1:-1])

    @cached_property
    def _inverse(self) -> Floats:
        """The generalised inverse of D'MD: D the other dummies, M the largest factor's sweep."""
        gram = np.block(
            [[self._table(rows, columns) for columns in self._others] for rows in self._others]
        )
        return generalized_inverse(gram - self._explained(), np.sqrt(np.diag(gram)))[0]

    def _table(self, rows: Groups, columns: Groups) -> Floats:
        if rows is columns:
            return np.diag(self._totals(rows))
        cells = rows.codes * columns.count + columns.codes
        totals = np.bincount(cells, self.weights, rows.count * columns.count)
        return totals.astype(np.float64, copy=False).reshape(rows.count, columns.count)

    def _explained(self) -> Floats:
        """D'(I - M)D, from the table of the largest factor against the others."""
        largest, root = self._largest, np.sqrt(self._largest_totals)
        if largest.count * self._edges[-1] <= _DENSE_CELLS_PER_ROW * len(largest.codes):
            table = np.hstack([self._table(largest, factor) for factor in self._others])
            table /= root[:, None]
            return table.T @ table
        from scipy import sparse

        shares = self._weighted(largest.expand(1 / root))
        blocks = [
            sparse.csr_array((shares, (largest.codes, factor.codes))) for factor in self._others
        ]
        wide = sparse.hstack(blocks, format="csr")
        return np.asarray((wide.T @ wide).toarray(), dtype=np.float64)

    def _conjugate_gradients(self, demeaned: Floats) -> Floats:
        totals = np.concatenate([self._totals(factor) for factor in self._others])
        residual = self._gather(demeaned)
        solution, direction = np.zeros_like(residual), residual / totals
        size = residual @ direction
        goal = 1e-26 * (demeaned @ self._weighted(demeaned))
        for _ in range(_MOST_ITERATIONS):
            if size <= goal:
                return solution
            image = self._gather(self._demean(self._spread(np.split(direction, self._edges[1:-1]))))
            step = size / (direction @ image)
            solution += step * direction
            residual -= step * image
            size, previous = residual @ (residual / totals), size
            direction = residual / totals + size / previous * direction
        raise EstimationError(
            "The fixed effects did not converge: their groups are barely connected. "
            "Absorb fewer factors, or keep the well-connected part of the data."
        )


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
