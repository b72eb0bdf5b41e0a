"""The normal equations of the other effects, once the largest factor is eliminated.

The solver follows the graph that links the levels. A few hundred are solved densely. Conjugate
gradients finish in a few steps on a well-connected graph, where a factorisation would fill in. A
badly connected one is the reverse: so they run only until a factorisation would have been cheaper.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from panelkit.errors import EstimationError
from panelkit.numerics.arrays import Floats
from panelkit.numerics.effect_columns import Elimination, product
from panelkit.numerics.effect_pattern import Pattern, dense_links
from panelkit.numerics.factoring import Ordering, symmetric_factor
from panelkit.numerics.group_passes import is_compiled
from panelkit.numerics.symmetric import NEGLIGIBLE, generalized_inverse

_DIRECT_LEVELS = 300
_EXACT_RANK_LEVELS = 1500
DENSE_CELLS_PER_ROW = 4
_FIRST_ITERATIONS, _MOST_ITERATIONS = 12, 20_000
_RIDGE = 1e-11
Operator = Callable[[Floats], Floats]


class ReducedSystem:
    """S = D'MD, with D the other effects' columns and M the sweep of the largest factor."""

    def __init__(self, pattern: Pattern, largest: Elimination) -> None:
        self.pattern, self.largest, self.weights = pattern, largest, largest.weights
        self.totals = np.concatenate([block.totals(self.weights) for block in pattern.others])
        # The solvers work on S scaled by the columns' norms, so that units do not matter.
        self._scale = 1 / np.sqrt(np.where(self.totals > 0, self.totals, np.inf))
        self._preconditioner: Operator | None = None
        self.is_direct = pattern.size <= _DIRECT_LEVELS

    def solve(self, right: Floats, goals: Floats) -> Floats:
        """S⁻·`right`, each column to within its goal, in the units of the swept column's norm."""
        scale = self._scale[:, None]
        if self.is_direct:
            return scale * (self._inverse[0] @ (scale * right))
        return scale * self._iterate(scale * right, goals)

    def centred(self, effects: Floats) -> Floats:
        """`effects`, in place, with the levels of each factor averaging zero over the rows."""
        for block, start in zip(self.pattern.others, self.pattern.edges, strict=False):
            if block.loading is None:
                own = slice(start, start + block.groups.count)
                effects[own] -= self.totals[own] @ effects[own] / self.totals[own].sum()
        return effects

    def largest_shares(self, effects: Floats) -> list[Floats] | None:
        """For each block of the largest factor, its coefficients in each column of D·`effects`.

        They come in rows, and only where a table of the links spares a pass over the data.
        """
        if self._tables is None:
            return None
        shares = [effects.T @ table.T for table in self._tables]
        for share, inverse in zip(shares, self.largest.inverse_totals, strict=True):
            share *= np.sqrt(inverse)
        return shares

    def exact_rank(self) -> int | None:
        """None where that would be slow."""
        if self.is_direct:
            return self._inverse[1]
        if self.pattern.size > _EXACT_RANK_LEVELS:
            return None
        from scipy.linalg.lapack import dpstrf

        return int(dpstrf(self._matrix.toarray(), tol=NEGLIGIBLE)[2])

    def null_vectors(self, count: int) -> Floats:
        """Random combinations of the scaled effects that no row can tell from zero."""
        probes = np.random.default_rng(0).normal(size=(self.pattern.size, count))
        goals = 1e-13 * np.linalg.norm(probes, axis=0)
        return probes - self._iterate(self._operator(probes), goals)

    @cached_property
    def _tables(self) -> list[Floats] | None:
        """The links of each block of the largest factor, over its norms, unless they are many."""
        pattern, tables = self.pattern, []
        cells = pattern.largest.count * pattern.size
        most = max(DENSE_CELLS_PER_ROW * len(pattern.largest.codes), 1 << 16)
        if not self.is_direct or cells > most:
            return None
        for block, inverse in zip(self.largest.blocks, self.largest.inverse_totals, strict=True):
            tables.append(dense_links(block, pattern.others, self.weights))
            tables[-1] *= np.sqrt(inverse)[:, None]
        return tables

    @cached_property
    def _inverse(self) -> tuple[Floats, int]:
        others = self.pattern.others
        if self._tables is None:
            return generalized_inverse(self._matrix.toarray(), np.ones(self.pattern.size))
        matrix = np.vstack([dense_links(one, others, self.weights) for one in others])
        for table in self._tables:
            matrix -= table.T @ table
        matrix *= np.outer(self._scale, self._scale)
        return generalized_inverse(matrix, np.ones(self.pattern.size))

    @cached_property
    def _matrix(self) -> Any:
        from scipy import sparse

        pattern, largest, links = self.pattern, self.largest, []
        for block, inverse in zip(largest.blocks, largest.inverse_totals, strict=True):
            links.append(pattern.links(product(block.loading, self.weights), np.sqrt(inverse)))
        explained = links[0] if len(links) == 1 else sparse.vstack(links, format="csr")
        upper = pattern.crossings(self.weights)
        matrix = sparse.diags_array(self.totals) + upper + upper.T - explained.T.tocsr() @ explained
        scale = sparse.diags_array(self._scale)
        return (scale @ matrix @ scale).tocsr()

    def _operator(self, vectors: Floats) -> Floats:
        if self.pattern.is_sparse:
            return np.asarray(self._matrix @ vectors)
        scaled = [one * self._scale for one in vectors.T]
        images = self._fused(scaled) if self._fuses(len(scaled)) else map(self._image, scaled)
        return np.column_stack(list(images)) * self._scale[:, None]

    def _image(self, effects: Floats) -> Floats:
        """S·`effects` by way of the rows, for an S that would be larger than the data."""
        rows = self._rows
        self.pattern.subtract(-effects, np.broadcast_to(0.0, len(rows)), rows)
        self.largest.remove(rows, rows)
        return self.pattern.sums(rows, self.weights)

    @cached_property
    def _rows(self) -> Floats:
        return np.empty(len(self.pattern.largest.codes))

    def _fuses(self, count: int) -> bool:
        """Whether one kernel, which adds the rows in their order, gives the digits of `_image`."""
        groups, blocks = self.pattern.largest, (*self.largest.blocks, *self.pattern.others)
        if not groups.is_sorted or any(block.loading is not None for block in blocks):
            return False
        if self.weights is None and any(block.groups.is_summed_by_runs for block in blocks):
            return False
        return is_compiled(len(groups.codes), count)

    def _fused(self, effects: Sequence[Floats]) -> list[Floats]:
        from panelkit.numerics.group_kernels import swept_sums

        groups, inverse = self.pattern.largest, self.largest.inverse_totals[0]
        weights = np.ones(len(groups.codes)) if self.weights is None else self.weights
        return [swept_sums(groups, inverse, self.pattern.columns, weights, one) for one in effects]

    @cached_property
    def _ordering(self) -> Ordering:
        return Ordering(self._matrix)

    def _factored(self) -> Operator:
        from scipy import sparse

        if self.pattern.factored_in is None:
            self.pattern.factored_in = self._ordering.order()
        order = self.pattern.factored_in
        back = np.argsort(order)
        matrix = self._matrix[order][:, order] + _RIDGE * sparse.eye_array(len(order))
        factor = symmetric_factor(matrix, "NATURAL")
        return lambda vectors: np.asarray(factor.solve(vectors[order])[back], dtype=np.float64)

    def _should_factor(self, iteration: int, width: int) -> bool:
        if self._preconditioner is not None:
            return False
        if iteration < _FIRST_ITERATIONS:
            return False
        if not self.pattern.is_sparse:
            # A dense factorisation bounds the work, and is several times as fast for each step.
            spent = iteration * width * len(self.pattern.largest.codes) * len(self.pattern.others)
            return bool(self.pattern.size <= 5000 and spent > self.pattern.size**3 / 10)
        is_known = self.pattern.factored_in is not None
        return is_known or bool(iteration * width * self._matrix.nnz > self._ordering.work)

    def _iterate(self, residual: Floats, goals: Floats) -> Floats:
        """Conjugate gradients on all columns at once; each stops when it is done."""
        residual = np.array(residual, order="C")
        solution, direction = np.zeros_like(residual), np.zeros_like(residual)
        previous = np.full(residual.shape[1], np.inf)
        for iteration in range(_MOST_ITERATIONS):
            # Rounding leaves a part that no effects can fit, in proportion to their size.
            floors = goals**2 + 1e-30 * _dots(solution, solution)
            if not (active := _dots(residual, residual) > floors).any():
                return solution
            if self._should_factor(iteration, residual.shape[1]):
                self._preconditioner, previous[:] = self._factored(), np.inf
            open_ = slice(None) if active.all() else np.flatnonzero(active)
            left = residual[:, open_]
            improved = left if self._preconditioner is None else self._preconditioner(left)
            size = _dots(left, improved)
            along = direction[:, open_] = improved + size / previous[open_] * direction[:, open_]
            image = self._operator(along) + 1e-15 * along
            step, previous[open_] = size / _dots(along, image), size
            solution[:, open_] += step * along
            residual[:, open_] -= step * image
        raise EstimationError(
            "The fixed effects did not converge: their groups are barely connected. "
            "Absorb fewer factors, or keep the well-connected part of the data."
        )


def _dots(left: Floats, right: Floats) -> Floats:
    dots: Floats = np.einsum("ij,ij->j", left, right)
    return dots
