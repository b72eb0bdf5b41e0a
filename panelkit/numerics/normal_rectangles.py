"""The simulated likelihood of normal vectors, each element seen exactly or as below an edge."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.ghk import ghk
from panelkit.numerics.groups import Groups
from panelkit.numerics.halton import scrambled_halton, shifted_points
from panelkit.numerics.optimize import Evaluation, Maximum, maximize
from panelkit.numerics.threads import in_threads

# From a table of rows, with a line for each vector, and the parameters: the vectors' covariances,
# and their derivatives in each parameter that follows the coefficients.
Covariances = Callable[[Integers, Floats], tuple[Floats, list[Floats]]]

_BLOCK_CELLS = 1 << 16
_ROUGH_DRAWS = 24


def alike_blocks(
    groups: Groups, draws: int, kinds: Integers | int = 0
) -> Iterator[tuple[Integers, Integers]]:
    """Sorted groups of one size and kind, a cacheful at a time, and their rows."""
    keys = groups.sizes * (np.max(kinds) + 1) + kinds
    for key in np.unique(keys):
        alike = np.flatnonzero(keys == key)
        size = int(groups.sizes[alike[0]])
        step = max(_BLOCK_CELLS // (size * max(draws, size)), 1)
        for block in np.split(alike, range(step, len(alike), step)):
            yield block, groups.first[block, None] + np.arange(size)


@dataclass(frozen=True)
class Rectangles:
    """Each row's error times `sign` equals, if `known`, or else is below sign·(edge - x'β).

    The errors of each of the sorted `vectors` are jointly normal.
    """

    x: Floats
    edge: Floats
    sign: Floats
    known: Mask
    vectors: Groups
    covariances: Covariances
    draws: int
    seed: int

    @property
    def dimensions(self) -> int:
        """Of the largest integral that takes draws."""
        return max(int(self.vectors.sums(~self.known).max()) - 1, 0)

    def maximum(self, start: Floats) -> Maximum:
        """A few draws come close cheaply, and their curvature guides the last steps."""
        guide = None
        if self.dimensions and self.draws > 2 * _ROUGH_DRAWS:
            rough = replace(self, draws=_ROUGH_DRAWS).maximum(start)
            start, guide = (
                (rough.parameters, rough.information) if rough.converged else (start, None)
            )
        return maximize(self.objective(), start, most_iterations=20, guide=guide)

    def objective(self) -> Callable[[Floats], Evaluation]:
        """With scores by vector. The draws are the same at every call."""
        counts = self.vectors.sums(self.known).astype(np.int64)
        order = np.lexsort((~self.known, self.vectors.codes))
        blocks = [
            (one, order[rows]) for one, rows in alike_blocks(self.vectors, self.draws, counts)
        ]
        generator = np.random.default_rng(self.seed)
        points = scrambled_halton(self.dimensions, self.draws, generator)
        shifts = generator.random((self.vectors.count, self.dimensions))

        def evaluate(parameters: Floats) -> Evaluation:
            bounds = self.sign * (self.edge - self.x @ parameters[: self.x.shape[1]])
            values, scores = np.empty(len(shifts)), np.empty((len(shifts), len(parameters)))

            def simulate(block: tuple[Integers, Integers]) -> None:
                members, rows = block
                known = int(counts[members[0]])
                used = max(rows.shape[1] - known - 1, 0)
                uniforms = shifted_points(points[:used], shifts[members, :used])
                with np.errstate(all="ignore"):  # a thread does not inherit this
                    found = self._simulated(rows, bounds[rows], known, uniforms, parameters)
                values[members], scores[members] = found

            in_threads(simulate, blocks)
            return Evaluation.of_scores(values.sum(), scores)

        return evaluate

    def _simulated(
        self, rows: Integers, bounds: Floats, known: int, uniforms: Floats, parameters: Floats
    ) -> tuple[Floats, Floats]:
        sign = self.sign[rows]
        signs = sign[:, :, None] * sign[:, None, :]
        covariance, changes = self.covariances(rows, parameters)
        found = ghk(bounds, covariance * signs, known, uniforms)
        slopes = -np.einsum("it,itk->ik", found.by_bound * sign, self.x[rows])
        others = [(found.by_covariance * signs * one).sum(axis=(1, 2)) for one in changes]
        return found.value, np.column_stack([slopes, *others])
