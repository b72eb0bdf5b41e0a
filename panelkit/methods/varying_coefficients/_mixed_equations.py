"""Henderson's equations for coefficients that are random by entity and by period.

With errors of unit variance, y = Xβ + Z_i a_i + S_t λ_t + e, Var a = LL' and Var λ = MM'. The
entities' blocks are eliminated first, which leaves one system in the *shared* coefficients: those
of all periods, then β. Only cross-products are used, so no matrix has a side of n.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelkit.numerics.arrays import Floats
from panelkit.numerics.batched import group_products, inverses
from panelkit.sample.sample import Sample


@dataclass(frozen=True)
class Products:
    """Cross-products of Z, by entity, and of C = [S by period, X, y]."""

    own: Floats
    mixed: Floats
    shared: Floats
    periods: int

    @classmethod
    def of(cls, sample: Sample, z: Floats, s: Floats, x: Floats, y: Floats) -> "Products":
        entities, times, rest = sample.entities, sample.times, np.column_stack([x, y])
        by_period = np.zeros((entities.count, z.shape[1], times.count, s.shape[1]))
        by_period[entities.codes, :, times.codes] = z[:, :, None] * s[:, None, :]
        size = times.count * s.shape[1]
        flat = by_period.reshape(entities.count, z.shape[1], size)
        mixed = np.concatenate([flat, group_products(z, rest, entities)], axis=2)
        border = group_products(s, rest, times).reshape(size, rest.shape[1])
        corner, every = np.zeros((times.count, s.shape[1]) * 2), np.arange(times.count)
        corner[every, :, every] = group_products(s, s, times)
        shared = np.block([[corner.reshape(size, size), border], [border.T, rest.T @ rest]])
        return cls(group_products(z, z, entities), mixed, shared, times.count)

    def partialled(self, count: int) -> tuple["Products", Floats, Floats]:
        """The products left once Z's first `count` columns, W, get fixed coefficients by entity.

        Also each entity's (W'W)⁻¹, and its coefficients from regressing the rest of Z, and C, on W.
        """
        bread = inverses(self.own[:, :count, :count])
        crossed = np.concatenate([self.own[:, :count, count:], self.mixed[:, :count]], axis=2)
        slopes, left = bread @ crossed, self.own.shape[1] - count
        explained = crossed[:, :, :left].transpose(0, 2, 1) @ slopes
        products = Products(
            self.own[:, count:, count:] - explained[:, :, :left],
            self.mixed[:, count:] - explained[:, :, left:],
            self.shared - stacked_product(crossed[:, :, left:], slopes[:, :, left:]),
            self.periods,
        )
        return products, bread, slopes


def stacked_product(left: Floats, right: Floats) -> Floats:
    """Σ_i left[i]'right[i]."""
    return np.tensordot(left, right, axes=([0, 1], [0, 1]))


class Equations:
    """The solution at the factors L (`entity_factor`) and M (`time_factor`).

    `covariance` is that of the errors in `solution`, the shared coefficients. `log_determinant`
    is log|V| + log|X'V⁻¹X|, and `rss` is r'V⁻¹r.
    """

    def __init__(self, products: Products, entity_factor: Floats, time_factor: Floats) -> None:
        self.products, self.time_width = products, len(time_factor)
        self.time_size = products.periods * self.time_width
        blocks = np.eye(len(entity_factor)) + entity_factor.T @ products.own @ entity_factor
        self.shrinkage: Floats = entity_factor @ np.linalg.inv(blocks) @ entity_factor.T
        self.loadings: Floats = self.shrinkage @ products.mixed
        self.reduced = products.shared - stacked_product(products.mixed, self.loadings)
        factor, penalty = self._shared_factor(time_factor)
        system = penalty + factor.T @ self.reduced[:-1, :-1] @ factor
        self.covariance: Floats = factor @ inverses(system) @ factor.T
        self.solution = self.covariance @ self.reduced[:-1, -1]
        self.rss = float(self.reduced[-1, -1] - self.solution @ self.reduced[:-1, -1])
        self.log_determinant = float(
            np.linalg.slogdet(blocks)[1].sum() + np.linalg.slogdet(system)[1]
        )

    def _shared_factor(self, time_factor: Floats) -> tuple[Floats, Floats]:
        factor, size = np.eye(len(self.reduced) - 1), self.time_size
        if size:
            factor[:size, :size] = np.kron(np.eye(self.products.periods), time_factor)
        return factor, np.diag((np.arange(len(factor)) < size).astype(float))

    @property
    def common(self) -> Floats:
        return self.solution[self.time_size :]

    @property
    def common_covariance(self) -> Floats:
        return self.covariance[self.time_size :, self.time_size :]

    @property
    def time_effects(self) -> Floats:
        return self.solution[: self.time_size].reshape(self.products.periods, self.time_width)

    @cached_property
    def _residual_weights(self) -> Floats:
        """C times these is y less the fit of the shared coefficients."""
        return np.append(-self.solution, 1.0)

    @property
    def entity_effects(self) -> Floats:
        return self.loadings @ self._residual_weights

    @cached_property
    def _swept(self) -> Floats:
        return self.products.mixed - self.products.own @ self.loadings

    def rss_slopes(self) -> tuple[Floats, Floats]:
        """The derivatives of `rss` in LL' and in MM'."""
        by_entity = self._swept @ self._residual_weights
        by_time = self.reduced[: self.time_size] @ self._residual_weights
        by_time = by_time.reshape(self.products.periods, self.time_width)
        return -by_entity.T @ by_entity, -by_time.T @ by_time

    def determinant_slopes(self) -> tuple[Floats, Floats]:
        """The derivatives of `log_determinant` in LL' and in MM'."""
        own, swept, size = self.products.own, self._swept[:, :, :-1], self.time_size
        by_entity = (own - own @ self.shrinkage @ own).sum(axis=0)
        weighted = np.tensordot(swept, self.covariance, 1)
        by_entity -= np.tensordot(weighted, swept, axes=([0, 2], [0, 2]))
        border = self.reduced[:size, :-1]
        left = self.reduced[:size, :size] - border @ self.covariance @ border.T
        shape = (self.products.periods, self.time_width)
        return by_entity, np.einsum("tktl->kl", left.reshape(*shape, *shape))
