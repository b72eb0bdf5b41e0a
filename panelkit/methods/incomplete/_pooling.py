"""Two Gaussian regressions that share some coefficients, each with its own variance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import LeastSquares, least_squares
from panelkit.numerics.optimize import Evaluation, best_maximum


@dataclass(frozen=True)
class Equation:
    """y on the columns `common` and `own`, which together are independent."""

    common: Floats
    own: Floats
    y: Floats

    @cached_property
    def on_own(self) -> LeastSquares:
        """The common columns, then y, regressed on the equation's own."""
        return least_squares(self.own, np.column_stack([self.common, self.y]))

    @cached_property
    def alone(self) -> LeastSquares:
        """The common coefficients from this sample alone."""
        return least_squares(self.on_own.residuals[:, :-1], self.on_own.residuals[:, -1])

    @cached_property
    def gram(self) -> Floats:
        remainder = self.on_own.residuals[:, :-1]
        return remainder.T @ remainder

    @property
    def variance(self) -> float:
        """Of the separate fit, unbiased."""
        return self.alone.rss / int(len(self.y) - self.own.shape[1] - self.common.shape[1])

    def rss(self, common: Floats) -> float:
        gap = common - self.alone.coefficients
        return self.alone.rss + float(gap @ self.gram @ gap)

    def log_likelihood(self, common: Floats) -> float:
        """At its maximum over the own coefficients and the variance."""
        count = len(self.y)
        return -count / 2 * (float(np.log(2 * np.pi * self.rss(common) / count)) + 1)

    def own_estimates(self, common: Floats) -> Floats:
        """The own coefficients, given the common ones."""
        return np.asarray(self.on_own.coefficients @ np.append(-common, 1.0))


def weighted_fit(
    equations: Sequence[Equation], variances: Sequence[float]
) -> tuple[Floats, Floats]:
    """The common coefficients by GLS, and their covariance."""
    pairs = zip(equations, variances, strict=True)
    stacked = np.vstack([one.on_own.residuals / np.sqrt(variance) for one, variance in pairs])
    fit = least_squares(stacked[:, :-1], stacked[:, -1])
    return fit.coefficients, fit.bread


def joint_maximum(equations: Sequence[Equation]) -> tuple[Floats, float, bool]:
    """The common coefficients, the log-likelihood and convergence.

    Where the samples disagree there is a mode near each, so the search starts from both.
    """
    centre, covariance = weighted_fit(equations, [one.variance for one in equations])
    units = np.sqrt(np.diag(covariance))

    def objective(point: Floats) -> Evaluation:
        common = centre + units * point
        gradient, information = np.zeros(len(point)), np.zeros(covariance.shape)
        for one in equations:
            curvature = one.gram / one.rss(common)
            slope = curvature @ (common - one.alone.coefficients)
            gradient -= len(one.y) * slope
            information += len(one.y) * (curvature - 2 * np.outer(slope, slope))
        value = sum(one.log_likelihood(common) for one in equations)
        return Evaluation(value, gradient * units, information * np.outer(units, units))

    starts = [(one.alone.coefficients - centre) / units for one in equations]
    found = best_maximum(objective, starts)
    return centre + units * found.parameters, found.value, found.converged
