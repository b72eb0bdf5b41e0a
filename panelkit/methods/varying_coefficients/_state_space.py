"""The likelihood and smoother of coefficients that evolve: β_t = b + d_t, with b diffuse.

The deviations are d_t = s·u_t, where each u follows u_t = h·u_{t−1} + a standard normal shock. The
precision of all the u given the data is block tridiagonal, so one banded Cholesky factorisation
of the periods' cross-products does the work of a Kalman filter. It stays valid at s = 0.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from panelkit.numerics.arrays import Floats
from panelkit.numerics.batched import inverses


@dataclass(frozen=True)
class Series:
    """Cross-products of Z, the varying terms, by period, and of C = [X, y]."""

    own: Floats
    mixed: Floats
    shared: Floats
    rows: int


@dataclass(frozen=True)
class Dynamics:
    """`scales` are s over the error's standard deviation. A random walk has no `persistence`."""

    error_variance: float
    scales: Floats
    persistence: Floats | None


class Solution:
    """The GLS estimate of b, its covariance over σ², and the restricted log-likelihood."""

    def __init__(self, series: Series, dynamics: Dynamics) -> None:
        self.dynamics, scales = dynamics, dynamics.scales
        periods, width = series.own.shape[:2]
        self.links = np.ones(width) if dynamics.persistence is None else dynamics.persistence
        # Where a random walk starts is absorbed by b, so any first variance will do.
        first = np.ones(width) if dynamics.persistence is None else 1 - self.links**2
        prior = np.ones((periods, width))
        prior[0] = first
        prior[:-1] += self.links**2
        self.blocks = series.own * np.outer(scales, scales) + prior[:, :, None] * np.eye(width)
        factor = cholesky_banded(self._bands(), lower=True, check_finite=False)
        crossed = (series.mixed * scales[:, None]).reshape(periods * width, -1)
        loadings = cho_solve_banded((factor, True), crossed, check_finite=False)
        self.loadings = loadings.reshape(periods, width, -1)
        reduced = series.shared - crossed.T @ loadings
        self.covariance = np.linalg.inv(reduced[:-1, :-1])
        self.mean = self.covariance @ reduced[:-1, -1]
        rss = reduced[-1, -1] - self.mean @ reduced[:-1, -1]
        determinant = 2 * np.log(factor[0]).sum() - np.log(first).sum()
        determinant += np.linalg.slogdet(reduced[:-1, :-1])[1]
        scale = (series.rows - len(self.mean)) * np.log(2 * np.pi * dynamics.error_variance)
        self.log_likelihood = float(-(scale + determinant + rss / dynamics.error_variance) / 2)

    def _bands(self) -> Floats:
        periods, width = self.blocks.shape[:2]
        bands = np.zeros((width + 1, periods, width))
        for offset in range(width):
            bands[offset, :, : width - offset] = np.diagonal(self.blocks, -offset, 1, 2)
        bands[width, :-1] = -self.links
        return bands.reshape(width + 1, -1)[: periods * width]

    def smoothed(self, mean_map: Floats, state_map: Floats) -> tuple[Floats, Floats]:
        """Each period's coefficients and covariance; the maps take b and d to the terms."""
        own = state_map * self.dynamics.scales
        response = own @ self.loadings
        through_mean = mean_map - response[:, :, :-1]
        covariances = through_mean @ self.covariance @ through_mean.transpose(0, 2, 1)
        covariances += own @ self._state_covariances() @ own.T
        values = response[:, :, -1] + through_mean @ self.mean
        return values, self.dynamics.error_variance * covariances

    def _state_covariances(self) -> Floats:
        """The diagonal blocks of the inverse precision: a pass forward and a pass back."""
        blocks, coupling = np.empty_like(self.blocks), np.outer(self.links, self.links)
        for period, block in enumerate(self.blocks):
            blocks[period] = inverses(block - coupling * blocks[period - 1] if period else block)
        for period in range(len(blocks) - 2, -1, -1):
            blocks[period] += blocks[period] @ (coupling * blocks[period + 1]) @ blocks[period]
        return blocks
