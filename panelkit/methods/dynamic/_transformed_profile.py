"""The transformed likelihood as a function of h alone, from two small cross-product matrices."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelkit.numerics.arrays import Floats
from panelkit.numerics.optimize import maximize_scalar
from panelkit.numerics.symmetric import definite_inverse

_GRID_POINTS = 60
# Half the 5% point of χ²(1): a second peak this close cannot be told from the first.
_RIVAL_GAP = 1.92
_FLAT = "The likelihood is flat at its maximum. Use more data or fewer terms."


@dataclass(frozen=True)
class Profile:
    """Cross-products of the regressors and, last, the outcome, for `count` entities.

    GLS weights `between` by θ = 1/(1 + T(h - 1)). The search runs over -log θ, its "depth".
    """

    within: Floats
    between: Floats
    count: int
    length: int

    @cached_property
    def _roots(self) -> tuple[Floats, Floats]:
        """The residual sum of squares is proportional to Π(1 + θλ)/Π(1 + θμ): these λ and μ."""
        scale = np.sqrt(np.outer(np.diag(self.within), np.diag(self.within)))
        inverse = np.linalg.inv(np.linalg.cholesky(self.within / scale))
        ratio = inverse @ (self.between / scale) @ inverse.T
        whole, regressors = np.linalg.eigvalsh(ratio), np.linalg.eigvalsh(ratio[:-1, :-1])
        return np.maximum(whole, 0), np.maximum(regressors, 0)

    def _heights(self, depths: Floats) -> Floats:
        """The log-likelihood for each entity, up to a constant."""
        whole, regressors = self._roots
        weights = np.exp(-depths)[..., None]
        squares = np.log1p(weights * whole).sum(-1) - np.log1p(weights * regressors).sum(-1)
        heights: Floats = -(self.length * squares + depths) / 2
        return heights

    def best_h(self, warn: Callable[[str], None]) -> float:
        # Beyond this depth the likelihood only falls.
        deepest = np.log1p(self.length * self._roots[0].sum()) + 0.5
        grid = np.linspace(0, deepest, _GRID_POINTS)
        depth, top = maximize_scalar(lambda one: float(self._heights(np.array(one))), grid, 1e-9)
        heights = np.concatenate(([-np.inf], self._heights(grid), [-np.inf]))
        peaks = (heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:])
        close = self.count * (top - heights[1:-1]) < _RIVAL_GAP
        for rival in grid[peaks & close & (np.abs(grid - depth) > 2 * grid[1])]:
            warn(
                "The likelihood has a second peak that is nearly as high, with a lag coefficient "
                f"near {self.estimate(self._h(rival))[0][0]:.2f}. The standard errors ignore it."
            )
        return self._h(depth if depth > 1e-7 else 0.0)

    def likely_lags(self, h: float) -> tuple[float, float]:
        """The range of the lag's coefficient over the values of h that a 5% test would accept."""
        depth = float(np.log1p(self.length * (h - 1)))
        grid = np.append(np.linspace(0, depth + 2, 2 * _GRID_POINTS), depth)
        heights = self.count * self._heights(grid)
        accepted = grid[heights > heights[-1] - _RIVAL_GAP]
        lags = [
            float(self.estimate(self._h(one))[0][0]) for one in (accepted.min(), accepted.max())
        ]
        return min(lags), max(lags)

    def _h(self, depth: float) -> float:
        return 1 + float(np.expm1(depth)) / self.length

    def _weight(self, h: float) -> float:
        return 1 / (1 + self.length * (h - 1))

    def estimate(self, h: float) -> tuple[Floats, float]:
        """The GLS coefficients and the variance of the shocks."""
        products = self.within + self._weight(h) * self.between
        slopes = definite_inverse(products[:-1, :-1], _FLAT) @ products[:-1, -1]
        squares = products[-1, -1] - slopes @ products[:-1, -1]
        return slopes, float(squares) / (self.count * self.length)

    def log_likelihood(self, h: float) -> float:
        each = self.length * (np.log(2 * np.pi * self.estimate(h)[1]) + 1) - np.log(self._weight(h))
        return float(-self.count * each / 2)

    def bread(self, h: float) -> Floats:
        """The inverse Hessian in (β, log σ², log θ). At its bound, h counts as known."""
        (slopes, variance), weight = self.estimate(h), self._weight(h)
        size, residual = len(slopes), np.append(-slopes, 1.0)
        products = weight * self.between @ residual / variance
        own = products @ residual / 2
        information = np.zeros((size + 2, size + 2))
        information[:size, :size] = (self.within + weight * self.between)[:-1, :-1] / variance
        information[size, size] = self.count * self.length / 2
        information[-1] = information[:, -1] = [*-products[:-1], -own, own]
        free = size + 1 + (h > 1)
        return np.pad(definite_inverse(information[:free, :free], _FLAT), (0, size + 2 - free))

    def scores(self, h: float, within: Floats, between: Floats, weights: Floats) -> Floats:
        """Each entity's, from the weighted rows whose cross-products these are."""
        (slopes, variance), weight = self.estimate(h), self._weight(h)
        residual = np.append(-slopes, 1.0)
        inner = np.einsum("itk,it->ik", within, within @ residual) / variance
        outer = weight * between * (between @ residual)[:, None] / variance
        by_variance = ((inner + outer) @ residual - self.length * weights) / 2
        return np.column_stack(
            [(inner + outer)[:, :-1], by_variance, (weights - outer @ residual) / 2]
        )

    def ancillary_slopes(self, h: float) -> Floats:
        """The derivatives of σ in log σ², and of h in log θ."""
        by_weight = -1 / (self._weight(h) * self.length) if h > 1 else np.nan
        return np.array([np.sqrt(self.estimate(h)[1]) / 2, by_weight])
