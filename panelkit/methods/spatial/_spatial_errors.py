"""The covariance of the errors of a spatial model, at given θ and variance ratio.

The filter R turns the spatially correlated error into independent ones. It is I - θM for
autoregressive errors and the inverse of I + θM for a moving average. After it, deviations from the
entities' means have the covariance σ²I, and √T times those means have σ²K.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from panelkit.methods.spatial._weights import Factored, Weights, each_period, identity
from panelkit.numerics.arrays import Floats
from panelkit.sample.options import Effects


@dataclass(frozen=True)
class ErrorStructure:
    """`effects` are the fixed ones. With `correlated`, random effects pass through the filter."""

    count: int
    length: int
    effects: Effects = "none"
    weights: Weights | None = None
    moving_average: bool = False
    random: bool = False
    correlated: bool = False
    lee_yu: bool = False

    @property
    def has_entity_effects(self) -> bool:
        return self.effects in ("entity", "twoway")

    @property
    def copies(self) -> int:
        """How many independent cross-sections the likelihood counts."""
        return self.length - (self.lee_yu and self.has_entity_effects)

    @property
    def grid(self) -> Floats:
        """Values of θ to search."""
        assert self.weights is not None
        return -self.weights.grid[::-1] if self.moving_average else self.weights.grid


class ErrorFilter:
    """R, and K as a function of `ratio`, which is T σ²_α/σ²."""

    def __init__(self, structure: ErrorStructure, theta: float) -> None:
        self.structure, self.theta, self.weights = structure, theta, structure.weights
        self.identity = identity(structure.count)

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        assert self.weights is not None
        return self.weights.filter(-self.theta if self.structure.moving_average else self.theta)

    @cached_property
    def _pair(self) -> tuple[LinearOperator, LinearOperator]:
        return aslinearoperator(self._matrix), Factored(self._matrix).inverse

    @cached_property
    def forward(self) -> LinearOperator:
        if self.weights is None:
            return self.identity
        return self._pair[1] if self.structure.moving_average else aslinearoperator(self._matrix)

    @cached_property
    def backward(self) -> LinearOperator:
        if self.weights is None:
            return self.identity
        return self._pair[0] if self.structure.moving_average else self._pair[1]

    @property
    def log_determinant(self) -> float:
        if self.weights is None:
            return 0.0
        if self.structure.moving_average:
            return -self.weights.log_determinant(-self.theta)
        return self.weights.log_determinant(self.theta)

    @property
    def slope(self) -> LinearOperator:
        """-(dR/dθ) R⁻¹, which has this form for both kinds of error."""
        assert self.weights is not None
        return self.weights.operator @ self._pair[1]

    def apply(self, values: Floats) -> Floats:
        """Filter columns by row, and sweep out the filtered dummies of the fixed effects."""
        structure = self.structure
        table = each_period(self.forward, values).reshape(structure.count, structure.length, -1)
        if structure.has_entity_effects:
            table = table - table.mean(axis=1, keepdims=True)
        if structure.effects in ("time", "twoway"):
            ones = self.forward.matvec(np.ones(structure.count))
            table = table - np.multiply.outer(ones, np.tensordot(ones, table, 1) / (ones @ ones))
        return np.asarray(table).reshape(values.shape)

    @property
    def is_spherical(self) -> bool:
        """Whether K is a multiple of the identity."""
        return self.weights is None or self.structure.correlated

    @property
    def effect_shape(self) -> LinearOperator:
        """K is the identity plus `ratio` times this."""
        return self.identity if self.is_spherical else self.forward @ self.forward.T

    @cached_property
    def _square(self) -> sparse.csr_array:
        return sparse.csr_array(self._matrix @ self._matrix.T)

    def mean_precision(self, ratio: float) -> tuple[LinearOperator, float]:
        """K⁻¹ and log |K|."""
        count = self.structure.count
        if self.is_spherical:
            return self.identity * (1 / (1 + ratio)), count * float(np.log1p(ratio))
        unit = sparse.eye_array(count, format="csr")
        if not self.structure.moving_average:
            factored = Factored(unit + ratio * self._square)
            return factored.inverse, factored.log_determinant
        factored = Factored(ratio * unit + self._square)
        precision = self.backward.T @ factored.inverse @ self.backward
        return precision, factored.log_determinant + 2 * self.log_determinant


class Products:
    """Cross-products of columns under the inverse covariance, for one filter and any `ratio`."""

    def __init__(self, errors: ErrorFilter, values: Floats) -> None:
        self.errors, structure = errors, errors.structure
        self.filtered = deviations = errors.apply(values)
        if structure.random:
            table = deviations.reshape(structure.count, structure.length, -1)
            self._means = table.mean(axis=1)
            deviations = (table - self._means[:, None]).reshape(values.shape)
        self._gram = deviations.T @ deviations

    def at(self, ratio: float) -> tuple[Floats, float]:
        """The cross-products, and log |K|."""
        structure = self.errors.structure
        if not structure.random:
            return self._gram, 0.0
        precision, log_determinant = self.errors.mean_precision(ratio)
        between = structure.length * self._means.T @ precision.matmat(self._means)
        return self._gram + between, log_determinant
