"""The GLS transformation for errors that hold one or two random effects."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelkit.numerics.absorb import columns_of, cross_table, weighted_gram
from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups


@dataclass(frozen=True)
class Variances:
    """The variance of the idiosyncratic error, and of the effect of each factor."""

    error: float
    effects: tuple[float, ...]

    @property
    def ratios(self) -> list[float]:
        return [variance / self.error for variance in self.effects]


@dataclass(frozen=True)
class Effect:
    """One effect for each group, which enters a row multiplied by `loading` (by default 1)."""

    groups: Groups
    loading: Floats | None = None

    @cached_property
    def sizes(self) -> Floats:
        """Each group's sum of squared loadings: without loadings, its rows."""
        if self.loading is None:
            return self.groups.sizes.astype(np.float64)
        return self.groups.sums(self.loading**2)

    def means(self, values: Floats) -> Floats:
        """Each group's coefficient of `values` on the loadings."""
        loaded = values if self.loading is None else (values.T * self.loading).T
        return (self.groups.sums(loaded).T / self.sizes).T

    def theta(self, ratio: float | Floats) -> Floats:
        """The share of each group's mean that GLS removes, given the ratio of the variances."""
        return 1 - 1 / np.sqrt(1 + self.sizes * ratio)

    def subtract(
        self, values: Floats, share: float | Floats = 1.0, means: Floats | None = None
    ) -> Floats:
        """A vector or a matrix less `share` of its projection on the effects, the `means`."""
        remainder = np.empty(values.shape, order="F")
        columns, targets = columns_of(values), columns_of(remainder)

        for place in range(len(columns)):
            own = self.means(columns[place]) if means is None else columns_of(means)[place]
            self.groups.subtract(share * own, columns[place], targets[place], self.loading)
        return remainder


class QuasiDemeaner:
    """Makes errors with effects for one or two `factors` uncorrelated, with the error's variance.

    `ratios` are the effects' variances over the error's. The larger factor is quasi-demeaned.
    What is left of the other has low rank, so its inverse root needs one small eigenproblem.
    """

    def __init__(self, factors: Sequence[Groups], ratios: Sequence[float]) -> None:
        order = sorted(range(len(factors)), key=lambda index: -factors[index].count)
        self._largest, self._ratio = Effect(factors[order[0]]), ratios[order[0]]
        self._other = factors[order[1]] if len(order) == 2 and ratios[order[1]] > 0 else None
        self._other_ratio = ratios[order[-1]]
        self.theta = self._largest.theta(self._ratio)

    def __call__(self, values: Floats, means: Floats | None = None) -> Floats:
        """The transformed copy of a vector or a matrix, whose `means` may be known already."""
        result = self._largest.subtract(values, self.theta, means)
        if self._other is not None:
            for column in columns_of(result):
                effects = self._correction @ self._other.sums(self._one_way(column))
                column -= self._one_way(self._other.expand(effects))
        return result

    def _one_way(self, values: Floats) -> Floats:
        return self._largest.subtract(values, self.theta)

    @cached_property
    def _correction(self) -> Floats:
        """C in (I + rZZ')^-½ = I - ZCZ', where Z holds the other factor's transformed dummies."""
        assert self._other is not None
        shares = self._ratio / (1 + self._largest.sizes * self._ratio)
        explained = weighted_gram(self._largest.groups, [self._other], np.sqrt(shares))
        values, vectors = np.linalg.eigh(cross_table(self._other, self._other) - explained)
        roots = np.sqrt(1 + self._other_ratio * np.maximum(values, 0))
        correction: Floats = (vectors * (self._other_ratio / (roots * (1 + roots)))) @ vectors.T
        return correction
