"""The likelihood of a triangular system in long differences, with a random vector by entity.

For data Z (entities, periods, columns), the residuals are Z C(θ), and each is a shock plus the
entity's vector. The likelihood then needs only Z's within and between products, so an iteration
costs the same however many entities there are.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from panelkit.errors import EstimationError
from panelkit.numerics.arrays import Floats
from panelkit.numerics.optimize import Evaluation, jacobian, maximize
from panelkit.numerics.symmetric import NEGLIGIBLE, definite_inverse, scaled_eigenvalues

# From parameters of order one to C (columns by equations). It is affine in each one alone.
ResidualMap = Callable[[Floats], Floats]
_SINGULAR = (
    "The residuals of the equations are collinear, so the likelihood has no maximum. Drop a "
    "variable, or use more entities and periods."
)


def cross_products(values: Floats) -> Floats:
    rows = values.reshape(-1, values.shape[-1])
    return rows.T @ rows


@dataclass(frozen=True)
class Products:
    """`sums` holds the within and the between products, and `counts` their divisors."""

    sums: Floats
    entities: int
    periods: int

    @classmethod
    def of(cls, values: Floats, fewest_entities: int) -> "Products":
        entities, periods, _ = values.shape
        if entities < fewest_entities:
            raise EstimationError(
                f"This likelihood needs at least {fewest_entities} entities, and there are "
                f"{entities}. Use fewer terms, or a method for long panels."
            )
        means = values.mean(axis=1, keepdims=True)
        sums = np.stack([cross_products(values - means), periods * cross_products(means)])
        return cls(sums, entities, periods)

    @property
    def counts(self) -> Floats:
        return self.entities * np.array([self.periods - 1.0, 1.0])


@dataclass(frozen=True)
class Solution:
    """`information` is None where the estimate is not a maximum of the likelihood."""

    parameters: Floats
    covariances: Floats
    converged: bool
    log_likelihood: float = np.nan
    information: Floats | None = None

    @property
    def warnings(self) -> list[str]:
        within, between = self.covariances
        if scaled_eigenvalues(between - within, np.sqrt(np.diag(within)))[0] >= -NEGLIGIBLE:
            return []
        return [
            "The estimated variance of the entities' initial deviations is not positive "
            "semidefinite. This happens near a unit root, at a spurious maximum, or in a "
            "misspecified model: treat the estimates with care."
        ]

    def covariance_of(self, report: Callable[[Floats], Floats]) -> Floats:
        """The covariance of `report(parameters)`, by the delta method."""
        if self.information is None or not len(self.parameters):
            return np.zeros((len(report(self.parameters)),) * 2)
        failure = (
            "The likelihood is flat at its maximum, so there are no standard errors. The model "
            "may not be identified: simplify it, or set `vcov: none`."
        )
        slopes = jacobian(report, self.parameters)
        return slopes @ definite_inverse(self.information, failure) @ slopes.T


@dataclass(frozen=True)
class LongDifferences:
    products: Products
    residual_map: ResidualMap

    def covariances(self, parameters: Floats) -> Floats:
        """The within covariance of the residuals, and T times the between one."""
        weights = self.residual_map(parameters)
        return weights.T @ self.products.sums @ weights / self.products.counts[:, None, None]

    def log_likelihood(self, parameters: Floats) -> float:
        """With both covariances concentrated out."""
        covariances = self.covariances(parameters)
        signs, determinants = np.linalg.slogdet(covariances)
        constant = covariances.shape[-1] * (1 + np.log(2 * np.pi))
        value = -self.products.counts @ (determinants + constant) / 2
        return float(value) if (signs > 0).all() else -np.inf

    def _derivatives(self, parameters: Floats) -> tuple[Floats, Floats]:
        """C and its derivatives, which unit steps give exactly."""
        weights = self.residual_map(parameters)
        moved = [self.residual_map(parameters + step) for step in np.eye(len(parameters))]
        return weights, np.reshape(moved, (len(parameters), *weights.shape)) - weights

    def gradient(self, parameters: Floats) -> Floats:
        weights, slopes = self._derivatives(parameters)
        pull = self.products.sums @ weights @ np.linalg.inv(self.covariances(parameters))
        return -np.tensordot(slopes, pull.sum(axis=0))

    def gls_step(self, parameters: Floats, covariances: Floats) -> Floats:
        """The step to the GLS estimate; a Gauss-Newton step where C is not linear."""
        weights, slopes = self._derivatives(parameters)
        precisions = np.stack([definite_inverse(one, _SINGULAR) for one in covariances])
        pulls = (self.products.sums[:, None] @ slopes @ precisions[:, None]).sum(axis=0)
        normal = np.tensordot(pulls, slopes, axes=((1, 2), (1, 2)))
        step = np.linalg.lstsq(normal, -np.tensordot(pulls, weights), rcond=1e-13)[0]
        return np.asarray(step, dtype=np.float64)

    def maximum(self, start: Floats) -> Solution:
        """Iterated GLS keeps to the maximum nearest `start`; Newton's method then finishes."""
        parameters = self._iterate(start)
        converged, information = True, np.zeros((0, 0))
        if len(parameters):
            found = maximize(self._evaluate, parameters, tolerance=1e-9, most_iterations=100)
            parameters, converged, information = (
                found.parameters,
                found.converged,
                found.information,
            )
        value = self.log_likelihood(parameters)
        return Solution(parameters, self.covariances(parameters), converged, value, information)

    def _iterate(self, parameters: Floats) -> Floats:
        for _ in range(200):
            step = self.gls_step(parameters, self.covariances(parameters))
            value = self.log_likelihood(parameters)
            while np.abs(step).max(initial=0) > 1e-6:
                if self.log_likelihood(parameters + step) >= value:
                    break
                step = step / 2
            else:
                break
            parameters = parameters + step
        return parameters

    def _evaluate(self, parameters: Floats) -> Evaluation:
        value = self.log_likelihood(parameters)
        if not np.isfinite(value):
            return Evaluation(value, parameters)
        return Evaluation(value, self.gradient(parameters), -jacobian(self.gradient, parameters))
