"""The Gaussian likelihood of error components, profiled down to the ratios of the variances."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from panelkit.estimators.error_components import Effect, Variances
from panelkit.numerics.absorb import cross_table
from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import least_squares, orthonormal_basis, triangular_factor
from panelkit.numerics.optimize import Evaluation, best_maximum

# A parameter p stands for the ratio sinh(p)²/(mean group size): zero is then an inner point,
# and large ratios are searched on a log scale.
_GRID = np.array([0.05, 0.3, 0.7, 1.2, 1.8, 2.5, 3.3, 4.2, 5.5, 7.0, 9.0])
_AT_ZERO = 1e-5


@dataclass(frozen=True)
class LikelihoodFit:
    """`log_likelihood` has its 2π term; after REML it is right only up to a constant."""

    variances: Variances
    log_likelihood: float
    converged: bool


def maximum_likelihood(
    factors: Sequence[Groups],
    x: Floats,
    y: Floats,
    *,
    restricted: bool = False,
    weights: Floats | None = None,
) -> LikelihoodFit:
    """ML, or with `restricted` REML, for the effects of one or two factors.

    `weights` are as in `ComponentData`.
    """
    order = sorted(range(len(factors)), key=lambda index: -factors[index].count)
    other = factors[order[1]] if len(order) == 2 else None
    found = ProfiledLikelihood(
        Effect(factors[order[0]]), x, y, other, restricted, weights
    ).maximize()
    effects = tuple(found.variances.effects[order.index(index)] for index in range(len(order)))
    return LikelihoodFit(
        Variances(found.variances.error, effects), found.log_likelihood, found.converged
    )


class ProfiledLikelihood:
    """Works on cross-products of [dummies of `other`, X, y] that are computed once."""

    def __init__(
        self,
        effect: Effect,
        x: Floats,
        y: Floats,
        other: Groups | None = None,
        restricted: bool = False,
        weights: Floats | None = None,
    ) -> None:
        # An orthonormal X and a residual y give the same likelihood, well conditioned.
        data = np.column_stack([orthonormal_basis(x), least_squares(x, y).residuals])
        demeaned = effect.subtract(data)
        between = effect.means(data) * np.sqrt(effect.sizes)[:, None]
        self._within = demeaned.T @ demeaned
        self._levels = 0 if other is None else other.count
        self._mean_sizes = np.array([effect.sizes.mean()])
        if other is not None:
            table = cross_table(effect.groups, other) / np.sqrt(effect.sizes)[:, None]
            sums, dummies = other.sums(demeaned), cross_table(other, other) - table.T @ table
            self._within = np.block([[dummies, sums], [sums.T, self._within]])
            between = np.hstack([table, between])
            self._mean_sizes = np.append(self._mean_sizes, other.sizes.mean())
        self._sizes, self._counts = np.unique(effect.sizes, return_counts=True)
        self._between, self._row_sizes = self._compressed(between, effect.sizes)
        # The leading block whose determinant enters the likelihood, and the rows that count.
        self._block = len(self._within) - 1 if restricted else self._levels
        rows = len(y) if weights is None else float(weights @ effect.groups.sizes)
        self._rows = rows - (data.shape[1] - 1) * restricted
        self._totals = np.bincount(np.searchsorted(self._sizes, effect.sizes), weights)

    def _compressed(self, between: Floats, sizes: Floats) -> tuple[Floats, Floats]:
        """Groups of one size share their weight, so a triangular factor can stand for them."""
        common = self._sizes[self._counts > between.shape[1]]
        rare = ~np.isin(sizes, common)
        blocks = [triangular_factor(between[sizes == size]) for size in common]
        labels = np.repeat(common, between.shape[1])
        return np.vstack([between[rare], *blocks]), np.concatenate([sizes[rare], labels])

    def maximize(self) -> LikelihoodFit:
        """Climb from every peak of a grid, since the likelihood can have two."""
        ways = len(self._mean_sizes)
        points = np.array(list(product(_GRID, repeat=ways)))
        heights = np.array([self.evaluate(point).value for point in points])
        steps = np.searchsorted(_GRID, points)
        neighbours = np.abs(steps[:, None] - steps).max(axis=2) <= 1
        peaks = heights >= np.where(neighbours, heights, -np.inf).max(axis=1)
        best = best_maximum(self.evaluate, points[peaks & np.isfinite(heights)])
        point = np.where(np.abs(best.parameters) < _AT_ZERO, 0.0, best.parameters)
        ratios = np.sinh(point) ** 2 / self._mean_sizes
        error = float(np.linalg.cholesky(self._system(point)[0])[-1, -1] ** 2 / self._rows)
        variances = Variances(error, tuple((error * ratios).tolist()))
        return LikelihoodFit(variances, best.value, best.converged)

    def _system(self, point: Floats) -> tuple[Floats, list[Floats]]:
        """The penalised normal equations, and their derivatives in each root of a ratio."""
        roots = np.sinh(point) / np.sqrt(self._mean_sizes)
        weights = 1 / (1 + self._row_sizes * roots[0] ** 2)
        products = self._within + (self._between.T * weights) @ self._between
        change = (self._between.T * (-2 * roots[0] * self._row_sizes * weights**2)) @ self._between
        is_dummy = np.arange(len(products)) < self._levels
        scale = np.where(is_dummy, roots[-1], 1.0)
        scales, half = np.outer(scale, scale), products * np.outer(is_dummy, scale)
        derivatives = [change * scales, half + half.T]
        return products * scales + np.diag(is_dummy), derivatives[: len(point)]

    def evaluate(self, point: Floats) -> Evaluation:
        system, derivatives = self._system(point)
        try:
            factor = np.linalg.cholesky(system)
            inverse = np.linalg.inv(factor)
        except np.linalg.LinAlgError:
            return Evaluation(-np.inf, np.zeros(len(point)))
        logs = np.log(np.diag(factor))
        root = np.sinh(point[0]) / np.sqrt(self._mean_sizes[0])
        value = (
            -self._totals @ np.log1p(self._sizes * root**2) / 2
            - logs[: self._block].sum()
            - self._rows * (logs[-1] + (1 + np.log(2 * np.pi / self._rows)) / 2)
        )
        leading = inverse[: self._block]
        weights = leading.T @ leading + self._rows * np.outer(inverse[-1], inverse[-1])
        gradient = np.array([-np.sum(weights * one) / 2 for one in derivatives])
        gradient[0] -= self._totals @ (self._sizes * root / (1 + self._sizes * root**2))
        return Evaluation(float(value), gradient * np.cosh(point) / np.sqrt(self._mean_sizes))


def entity_effect_derivatives(
    entities: Groups, x: Floats, residuals: Floats, variances: Variances, weights: Floats | None
) -> tuple[Floats, Floats]:
    """The observed information and each entity's scores, by the slopes and the two variances.

    The error's variance comes before the effect's.
    """
    error, sizes = variances.error, entities.sizes.astype(np.float64)
    weights = np.ones(entities.count) if weights is None else weights
    x_means, means = entities.means(x), entities.means(residuals)
    x, residuals = x - entities.expand(x_means), residuals - entities.expand(means)
    inside, squares = entities.sums(x * residuals[:, None]), entities.sums(residuals**2)
    total = error + sizes * variances.effects[0]  # the variance of √T times a mean
    loadings, between = np.column_stack([np.ones(len(sizes)), sizes]), sizes * means**2
    across = x_means * (sizes * means / total)[:, None]
    of_variances = loadings * ((between / total - 1) / total / 2)[:, None]
    of_variances[:, 0] += (squares / error - (sizes - 1)) / error / 2
    slopes = (x.T * entities.expand(weights)) @ x / error
    slopes += (x_means.T * (weights * sizes / total)) @ x_means
    mixed = (across.T * (weights / total)) @ loadings
    mixed[:, 0] += weights @ inside / error**2
    own = (loadings.T * (weights * (between / total - 0.5) / total**2)) @ loadings
    own[0, 0] += weights @ (squares / error - (sizes - 1) / 2) / error**2
    scores = np.hstack([inside / error + across, of_variances]) * weights[:, None]
    return np.block([[slopes, mixed], [mixed.T, own]]), scores
