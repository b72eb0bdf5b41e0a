"""The normal likelihood of each entity's whole path, as a system of one equation for each period.

The entities are replaced by the few rows of a triangular factor with the same cross-products, so
an evaluation costs the same however many entities there are.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.least_squares import triangular_factor
from panelkit.numerics.optimize import Evaluation, jacobian

Initial = Literal["fixed", "independent", "stationary", "equilibrium", "correlated"]


@dataclass(frozen=True)
class System:
    """Errors `y` - `x` @ θ, rows by equations. The first coefficient is the lag's.

    θ is scaled to order one: the coefficients are `origin` + `basis` @ θ, and the errors are in
    multiples of `unit`.
    """

    x: Floats
    y: Floats
    count: int
    origin: Floats
    basis: Floats
    unit: float

    @classmethod
    def standardized(cls, x: Floats, y: Floats, count: int) -> System:
        """Centre on least squares, and make the columns of `x` orthogonal."""
        size = x.shape[2]
        factor = triangular_factor(x.reshape(-1, size), y.reshape(-1, 1))
        inverse = np.linalg.inv(factor[:size, :size])
        origin = inverse @ factor[:size, size]
        residuals = y - x @ origin
        unit = float(np.sqrt(np.sum(residuals**2) / (count * y.shape[1])))
        basis = inverse * unit * np.sqrt(count)
        return cls(x @ basis / unit, residuals / unit, count, origin, basis, unit)

    def coefficients(self, point: Floats) -> Floats:
        return self.origin + self.basis @ point[: len(self.origin)]

    def errors(self, point: Floats) -> Floats:
        return self.y - self.x @ point[: len(self.origin)]

    def at_lag(self, lag: float) -> Floats:
        """Least squares with the lag's coefficient held at `lag`."""
        direction = self.basis[0]
        point: Floats = direction * (lag - self.origin[0]) / (direction @ direction)
        return point

    def evaluate(self, errors: Floats, covariance: Floats) -> tuple[Evaluation, Floats, Floats]:
        """The likelihood in θ at a given error covariance V; V⁻¹; and V⁻¹X_k'UV⁻¹ for each k."""
        root = np.linalg.inv(np.linalg.cholesky(covariance))
        precision, whitened = root.T @ root, errors @ root.T
        x = (root @ self.x).reshape(-1, self.x.shape[2])
        constant = len(root) * np.log(2 * np.pi * self.unit**2) - 2 * np.log(np.diag(root)).sum()
        value = -(self.count * constant + np.sum(whitened**2)) / 2
        products = precision @ (self.x.transpose(2, 1, 0) @ (errors @ precision))
        return Evaluation(float(value), whitened.ravel() @ x, x.T @ x), precision, products

    def generalized_least_squares(self, covariance: Floats) -> Floats:
        """θ at a given covariance of the scaled errors."""
        found = self.evaluate(self.y, covariance)[0]
        assert found.information is not None
        return np.asarray(np.linalg.solve(found.information, found.gradient), dtype=np.float64)


def _undefined(point: Floats) -> Evaluation:
    return Evaluation(-np.inf, np.zeros(len(point)))


@dataclass(frozen=True)
class Unrestricted:
    """Any error covariance that is zero outside `free`; it is concentrated out."""

    system: System
    free: Mask

    @property
    def n_parameters(self) -> int:
        return int(np.triu(self.free).sum())

    def start(self, lag: float) -> Floats:
        return self.system.at_lag(lag)

    def covariance(self, point: Floats) -> Floats:
        errors = self.system.errors(point)
        return errors.T @ errors * self.free / self.system.count

    def __call__(self, point: Floats) -> Evaluation:
        system, covariance = self.system, self.covariance(point)
        try:
            held, _, products = system.evaluate(system.errors(point), covariance)
        except np.linalg.LinAlgError:
            return _undefined(point)
        assert held.information is not None
        changes = covariance @ (products + products.transpose(0, 2, 1)) @ covariance * self.free
        precision = np.linalg.inv(covariance)
        adjustment = np.tensordot(precision @ changes, changes @ precision, ((1, 2), (1, 2)))
        return Evaluation(
            held.value, held.gradient, held.information - adjustment / (2 * system.count)
        )


def component_patterns(size: int, has_initial: bool) -> Floats:
    """Where V holds the shocks' and the effects' variances, y[0]'s variance and its covariance."""
    later = (np.arange(size) >= has_initial).astype(np.float64)
    first = 1 - later
    linked = np.outer(first, later)
    return np.array([np.diag(later), np.outer(later, later), np.diag(first), linked + linked.T])


@dataclass(frozen=True)
class Components:
    """Error components. After θ come log σu², σα and, if free, y[0]'s log variance and covariance.

    σα enters squared, so a variance of zero is an ordinary maximum.
    """

    system: System
    initial: Initial

    @property
    def n_parameters(self) -> int:
        return {"fixed": 2, "stationary": 2, "correlated": 4}.get(self.initial, 3)

    @property
    def patterns(self) -> Floats:
        return component_patterns(self.system.y.shape[1], self.initial != "fixed")

    def start(self, lag: float) -> Floats:
        if self.initial in ("stationary", "equilibrium"):
            lag = float(np.clip(lag, -0.95, 0.95))
        point, count = self.system.at_lag(lag), self.system.count
        errors = self.system.errors(point)
        later = errors[:, int(self.initial != "fixed") :]
        shock = np.var(later, axis=1, ddof=1).sum() / count
        effect = max(np.sum(later.mean(axis=1) ** 2) / count - shock / later.shape[1], shock / 20)
        first = errors[:, 0] @ errors[:, 0] / count
        if self.initial == "equilibrium":  # keep the starting covariance positive definite
            first = max(first, 1.1 * effect / (1 - lag) ** 2)
        ancillary = [np.log(shock), np.sqrt(effect), np.log(first), 0.0]
        return np.append(point, ancillary[: self.n_parameters])

    def _shape(self, point: Floats) -> Floats:
        """The lag's coefficient and the ancillary parameters: all that V depends on."""
        return np.append(self.system.coefficients(point)[0], point[-self.n_parameters :])

    def _weights(self, shape: Floats) -> Floats:
        lag, shock, effect = shape[0], np.exp(shape[1]), shape[2] ** 2
        first, link = np.exp(shape[3]) if len(shape) > 3 else 0.0, 0.0
        if self.initial == "correlated":
            link = shape[4]
        elif self.initial in ("stationary", "equilibrium"):
            link = effect / (1 - lag)
        if self.initial == "stationary":
            first = shock / (1 - lag**2) + effect / (1 - lag) ** 2 if abs(lag) < 1 else np.nan
        return np.array([shock, effect, first, link])

    def covariance(self, point: Floats) -> Floats:
        return np.tensordot(self._weights(self._shape(point)), self.patterns, axes=1)

    def __call__(self, point: Floats) -> Evaluation:
        try:
            natural = self._in_weights(point)
        except np.linalg.LinAlgError:
            return _undefined(point)
        assert natural.information is not None
        size, shape = len(self.system.origin), self._shape(point)
        to_shape = np.zeros((len(shape), len(point)))
        to_shape[0, :size], to_shape[1:, size:] = self.system.basis[0], np.eye(self.n_parameters)
        chain = np.vstack([np.eye(size, len(point)), jacobian(self._weights, shape) @ to_shape])
        bending = _hessian(lambda nearby: natural.gradient[size:] @ self._weights(nearby), shape)
        information = chain.T @ natural.information @ chain - to_shape.T @ bending @ to_shape
        return Evaluation(natural.value, natural.gradient @ chain, information)

    def _in_weights(self, point: Floats) -> Evaluation:
        """Derivatives in θ and the four weights of the patterns, in which V is linear."""
        system, patterns = self.system, self.patterns
        errors = system.errors(point)
        held, precision, products = system.evaluate(errors, self.covariance(point))
        assert held.information is not None
        observed = precision @ errors.T @ errors @ precision
        gradient = np.tensordot(patterns, observed - system.count * precision) / 2
        cross = np.tensordot(products, patterns, ((1, 2), (1, 2)))
        weighted = (observed - system.count * precision / 2) @ patterns
        own = np.tensordot(weighted, patterns @ precision, ((1, 2), (1, 2)))
        information = np.block([[held.information, cross], [cross.T, own]])
        return Evaluation(held.value, np.append(held.gradient, gradient), information)


def _hessian(function: Callable[[Floats], Floats], point: Floats) -> Floats:
    return jacobian(lambda nearby: jacobian(function, nearby)[0], point)
