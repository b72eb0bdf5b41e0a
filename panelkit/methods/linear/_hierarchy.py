"""Errors with an effect at each level of a hierarchy. Levels are listed from the inside out."""

from collections.abc import Sequence

import numpy as np

from panelkit.errors import DataError, EstimationError
from panelkit.estimators.components_likelihood import LikelihoodFit
from panelkit.estimators.error_components import Effect, Variances
from panelkit.estimators.variance_errors import profiled_covariance
from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import (
    column_norms,
    least_squares,
    orthonormal_basis,
    triangular_factor,
)
from panelkit.numerics.optimize import Evaluation, best_maximum

_STARTS = (0.5, 2.0, 4.0)
_AT_ZERO = 1e-5


class Whitener:
    """Quasi-demeans level by level, which leaves uncorrelated errors of the error's variance.

    After each step the outer effects enter a row times the transformed `loading`, so the next
    step is again a one-way transformation. `ratios` are the variances over the error's.
    """

    def __init__(self, levels: Sequence[Groups], ratios: Floats, loading: Floats) -> None:
        self.steps: list[tuple[Effect, Floats]] = []
        for groups, ratio in zip(levels, ratios, strict=True):
            effect = Effect(groups, loading)
            self.steps.append((effect, effect.theta(ratio)))
            loading = effect.subtract(loading, effect.theta(ratio))
        self._ratios = ratios

    def __call__(self, values: Floats) -> Floats:
        for effect, theta in self.steps:
            values = effect.subtract(values, theta)
        return values

    def transposed(self, values: Floats) -> Floats:
        for effect, theta in reversed(self.steps):
            values = effect.subtract(values, theta)
        return values

    def log_determinant(self) -> tuple[float, Floats]:
        """Of the covariance in units of the error variance, and its derivatives in the ratios."""
        value, slopes = 0.0, np.zeros(len(self.steps))
        # The derivative of the outer levels' terms in each row's squared loading.
        passed = np.zeros(len(self.steps[0][0].groups.codes))
        for level in reversed(range(len(self.steps))):
            effect, ratio = self.steps[level][0], self._ratios[level]
            shrink, outer = 1 / (1 + ratio * effect.sizes), passed[effect.groups.first]
            value -= float(np.log(shrink).sum())
            slopes[level] = np.sum(effect.sizes * shrink * (1 - outer * effect.sizes * shrink))
            passed = effect.groups.expand(ratio * shrink + outer * shrink**2)
        return value, slopes


class NestedLikelihood:
    """Profiled down to the ratios. Only the innermost groups' means change with those."""

    def __init__(self, levels: Sequence[Groups], x: Floats, y: Floats, restricted: bool) -> None:
        inner = levels[0]
        # An orthonormal X and a residual y give the same likelihood, well conditioned.
        basis = orthonormal_basis(x)
        data = np.column_stack([basis, least_squares(x, y).residuals])
        self._loading = np.sqrt(inner.sizes)
        self._within = triangular_factor(inner.demean(data))
        self._between = inner.means(data) * self._loading[:, None]
        self._levels = [Groups(level.codes[inner.first], level.count) for level in levels]
        self._mean_sizes = np.array([len(y) / level.count for level in levels])
        self._restricted = restricted
        self._rows = len(y) - basis.shape[1] * restricted
        self._offset = float(np.linalg.slogdet(basis.T @ x)[1]) if restricted else 0.0

    def _ratios(self, point: Floats) -> Floats:
        """Zero is an inner point, and large ratios are searched on a log scale."""
        ratios: Floats = np.sinh(point) ** 2 / self._mean_sizes
        return ratios

    def _whitened(self, point: Floats) -> tuple[Whitener, Floats, Floats]:
        whiten = Whitener(self._levels, self._ratios(point), self._loading)
        between = whiten(self._between)
        return whiten, between, triangular_factor(np.vstack([self._within, between]))

    def evaluate(self, point: Floats) -> Evaluation:
        whiten, between, factor = self._whitened(point)
        logs = np.log(np.abs(np.diag(factor)))
        # How often the log of each pivot counts: X's only in REML, and y's once for each row.
        counts = np.append(np.full(len(logs) - 1, float(self._restricted)), self._rows)
        determinant, slopes = whiten.log_determinant()
        constant = self._rows * (1 + np.log(2 * np.pi / self._rows)) / 2 + self._offset
        solved = whiten.transposed(between @ np.linalg.inv(factor)) * self._loading[:, None]
        gains = np.array([np.sum(level.sums(solved) ** 2 * counts) for level in self._levels])
        gradient = (gains - slopes) / 2 * np.sinh(2 * point) / self._mean_sizes
        return Evaluation(float(-determinant / 2 - counts @ logs - constant), gradient)

    def maximize(self) -> LikelihoodFit:
        best = best_maximum(self.evaluate, [np.full(len(self._levels), one) for one in _STARTS])
        point = np.where(np.abs(best.parameters) < _AT_ZERO, 0.0, best.parameters)
        return LikelihoodFit(self._variances(point), best.value, best.converged)

    def _variances(self, point: Floats) -> Variances:
        error = float(self._whitened(point)[2][-1, -1] ** 2 / self._rows)
        return Variances(error, tuple((error * self._ratios(point)).tolist()))

    def covariance(self, variances: Variances) -> Floats:
        """Of the standard deviations at the maximum, from the outermost level to the error."""

        def sigmas(point: Floats) -> Floats:
            found = self._variances(point)
            return np.sqrt([*reversed(found.effects), found.error])

        point = np.arcsinh(np.sqrt(np.array(variances.ratios) * self._mean_sizes))
        powers = np.full(len(point) + 1, 0.5)
        return profiled_covariance(
            lambda at: self.evaluate(at).gradient, sigmas, point, powers, self._rows
        )


def moment_variances(levels: dict[str, Groups], x: Floats, y: Floats) -> Variances:
    """From the regressions of each level's means around its parent's; some may be negative."""
    for name, groups in levels.items():
        if np.ptp(groups.sizes):
            raise DataError(
                f"`estimator: gls` needs a balanced hierarchy, but the groups of '{name}' have "
                f"from {groups.sizes.min()} to {groups.sizes.max()} rows. Use `ml` or `reml`."
            )
    data, norms = np.column_stack([x, y]), column_norms(x)
    means = [data, *(groups.expand(groups.means(data)) for groups in levels.values()), 0 * data]
    counts = [len(y), *(groups.count for groups in levels.values()), 0]
    roots = []
    for index, name in enumerate(["rows", *levels]):
        deviations = means[index] - means[index + 1]
        fit = least_squares(deviations[:, :-1], deviations[:, -1], norms)
        df = counts[index] - counts[index + 1] - fit.rank
        if df <= 0:
            raise EstimationError(
                f"The regression on the means of '{name}' has no degrees of freedom left. Use "
                "fewer terms, or `estimator: ml`."
            )
        roots.append(fit.rss / df)
    sizes = [groups.sizes[0] for groups in levels.values()]
    return Variances(roots[0], tuple((np.diff(roots) / sizes).tolist()))
