"""The likelihood of a triangular system in long differences, with a random vector by entity.

For data Z (entities, periods, columns), the residuals are Z C(θ), and each is a shock plus the
entity's vector. The likelihood then needs only Z's within and between products, so an iteration
costs the same however many entities there are.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from panelkit.errors import EstimationError
from panelkit.inference.options import Vcov
from panelkit.inference.scores import Scores
from panelkit.numerics.arrays import Floats
from panelkit.numerics.optimize import Evaluation, jacobian, maximize
from panelkit.numerics.symmetric import NEGLIGIBLE, definite_inverse, scaled_eigenvalues
from panelkit.sample.sample import Sample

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
    """`sums` holds the within and the between products, and `counts` their divisors.

    `values` are the data, multiplied by the roots of the weights of `sample`.
    """

    sample: Sample
    values: Floats
    sums: Floats
    entities: int
    periods: int

    @classmethod
    def of(cls, sample: Sample, values: Floats, fewest_entities: int) -> "Products":
        entities, periods, _ = values.shape
        if entities < fewest_entities:
            raise EstimationError(
                f"This likelihood needs at least {fewest_entities} entities, and there are "
                f"{entities}. Use fewer terms, or a method for long panels."
            )
        if sample.entity_weights is not None:
            values = values * np.sqrt(sample.entity_weights)[:, None, None]
        means = values.mean(axis=1, keepdims=True)
        sums = np.stack([cross_products(values - means), periods * cross_products(means)])
        return cls(sample, values, sums, sample.count(sample.entities), periods)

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

    def scores(self, solution: Solution, vcov: Vcov) -> Scores:
        """Those of a maximum. The entities' own are computed only for a sandwich."""
        failure = (
            "The likelihood is flat at its maximum, so there are no standard errors. The model "
            "may not be identified: simplify it, or set `vcov: none`."
        )
        point, words = solution.parameters, "Hessian of the concentrated likelihood"
        assert solution.information is not None
        bread = definite_inverse(solution.information, failure) if len(point) else np.zeros((0, 0))
        values = None
        if vcov.type != "classical":
            values = jacobian(self._by_entity, point).reshape(len(self.products.values), len(point))
        return Scores(self.products.sample, values, bread, unit="entity", classical_words=words)

    def _by_entity(self, parameters: Floats) -> Floats:
        """Each entity's weighted log-likelihood, up to a constant."""
        products, covariances = self.products, self.covariances(parameters)
        residuals, precisions = (
            products.values @ self.residual_map(parameters),
            np.linalg.inv(covariances),
        )
        means = residuals.mean(axis=1, keepdims=True)
        pieces = zip(
            (residuals - means, np.sqrt(products.periods) * means), precisions, strict=True
        )
        squares = sum(((one @ precision) * one).sum(axis=(1, 2)) for one, precision in pieces)
        volume = products.counts @ np.linalg.slogdet(covariances).logabsdet / products.entities
        weights = products.sample.entity_weights
        return np.asarray(-(squares + volume * (1.0 if weights is None else weights)) / 2)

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
