"""The first-order panel VAR of Binder, Hsiao and Pesaran, for few periods and many entities."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelkit.errors import EstimationError, listing
from panelkit.methods.time_series._long_differences import (
    LongDifferences,
    Products,
    Solution,
    cross_products,
)
from panelkit.methods.time_series._regression import beside
from panelkit.methods.time_series._series import PanelSeries
from panelkit.numerics.arrays import Floats
from panelkit.numerics.symmetric import definite_inverse


@dataclass(frozen=True)
class Chart:
    """Parameters for Φ - I = JΛ' of one rank, and for the drift δ, in units of `scale`.

    Λ' is [I, B] in the coordinates of the rows of `axes`. They come from the starting value, so
    the search does not depend on which variable is listed first.
    """

    scale: Floats
    axes: Floats
    rank: int
    trend: bool

    def unpack(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Φ and δ."""
        size, rank = len(self.scale), self.rank
        loadings, tilt, drift = np.split(parameters, np.cumsum([size * rank, rank * (size - rank)]))
        relations = self.axes[:rank] + tilt.reshape(rank, size - rank) @ self.axes[rank:]
        impact = loadings.reshape(size, rank) @ relations * self.scale[:, None] / self.scale
        return np.eye(size) + impact, drift * self.scale if self.trend else np.zeros(size)

    def residual_map(self, parameters: Floats) -> Floats:
        slopes, drift = self.unpack(parameters)
        return np.vstack([np.eye(len(drift)), -slopes.T, -drift, slopes @ drift])


@dataclass(frozen=True)
class ShortFit:
    """`floored` says that the variance of ξ had to be kept from going negative."""

    chart: Chart
    solution: Solution
    floored: bool = False

    @property
    def point(self) -> tuple[Floats, Floats]:
        return self.chart.unpack(self.solution.parameters)


class ShortVar:
    """w[t] - w[0] - δt = Φ(w[t-1] - w[0] - δ(t-1)) + ξ + ε, on a balanced panel."""

    def __init__(self, series: PanelSeries, time_dummies: bool, trend: bool) -> None:
        values = (series.demeaned_by_period() if time_dummies else series).wide
        self.names, self.trend, self.size = series.names, trend, len(series.names)
        self.changes = np.diff(values, axis=1)
        self.scale = np.sqrt((self.changes**2).mean(axis=(0, 1)))
        self.first_drift = self.changes.mean(axis=(0, 1)) * trend
        since = beside(values - values[:, :1], np.arange(values.shape[1], dtype=float)[:, None])
        now, before = since[:, 1:], since[:, :-1]
        self.columns = beside(now[..., :-1], before[..., :-1], now[..., -1:], before[..., -1:])
        self.products = Products.of(
            series.sample, self.columns, 2 * self.size + 1 + time_dummies + trend
        )

    def _start(self, slopes: Floats, drift: Floats, rank: int) -> tuple[Chart, Floats]:
        """The nearest point of that rank."""
        impact = (slopes - np.eye(self.size)) / self.scale[:, None] * self.scale
        axes = np.linalg.svd(impact).Vh
        pieces = [(impact @ axes[:rank].T).ravel(), np.zeros(rank * (self.size - rank))]
        start = np.concatenate([*pieces, drift / self.scale] if self.trend else pieces)
        return Chart(self.scale, axes, rank, self.trend), start

    def climb(self, slopes: Floats, drift: Floats, rank: int) -> ShortFit:
        chart, start = self._start(slopes, drift, rank)
        return ShortFit(chart, LongDifferences(self.products, chart.residual_map).maximum(start))

    @cached_property
    def unrestricted(self) -> ShortFit:
        """Other maxima exist; the one sought is reached from the within estimate."""
        within, used = self.products.sums[0], slice(self.size, 2 * self.size + self.trend)
        failure = f"The lags of {listing(self.names)} are collinear. Drop a variable or the trend."
        slopes = within[: self.size, used] @ definite_inverse(within[used, used], failure)
        return self.climb(slopes[:, : self.size], self.first_drift, self.size)

    def maximum(self, rank: int) -> ShortFit:
        if rank == self.size:
            return self.unrestricted
        fit = self.climb(*self.unrestricted.point, rank)
        return self.above(fit, self.maximum(rank - 1)) if rank else fit

    def above(self, fit: ShortFit, nested: ShortFit) -> ShortFit:
        """`fit`, or if the model inside it does better, the maximum that is reached from there."""
        if fit.solution.log_likelihood >= nested.solution.log_likelihood:
            return fit
        return self.climb(*nested.point, fit.chart.rank)

    def minimum_distance(self, rank: int) -> ShortFit:
        """GLS, with covariances from the first difference and from the differenced residuals."""
        chart, start = self._start(self._instrumental_slopes(), self.first_drift, rank)
        floored = self._iterate_distance(chart, start, floored=True)
        if not floored.warnings:  # the floor does not bind, so the plain iteration rests here too
            return ShortFit(chart, floored)
        with suppress(EstimationError):  # a covariance that is not positive definite
            if (plain := self._iterate_distance(chart, start, floored=False)).converged:
                return ShortFit(chart, plain)
        return ShortFit(chart, floored, floored=True)

    def _iterate_distance(self, chart: Chart, parameters: Floats, *, floored: bool) -> Solution:
        system = LongDifferences(self.products, chart.residual_map)
        entities, periods = self.products.entities, self.products.periods
        first = cross_products(self.products.values[:, 0]) / entities
        later = cross_products(np.diff(self.products.values, axis=1)) / (
            2 * entities * (periods - 1)
        )
        for _ in range(500):
            weights = chart.residual_map(parameters)
            shocks, initial = (weights.T @ one @ weights for one in (later, first))
            covariances = np.stack([shocks, shocks + periods * (initial - shocks)])
            step = system.gls_step(parameters, _admissible(covariances) if floored else covariances)
            parameters = parameters + step
            if np.abs(step).max(initial=0) < 1e-9:
                return Solution(parameters, covariances, True)
        return Solution(parameters, covariances, False)

    def _instrumental_slopes(self) -> Floats:
        """Anderson and Hsiao's estimate, with the second lag of the differences as instrument."""
        changes = self.changes - self.first_drift
        now, last, instrument = (
            side.reshape(-1, self.size)
            for side in (changes[:, 2:], changes[:, 1:-1], changes[:, :-2])
        )
        try:
            slopes = np.linalg.solve(instrument.T @ last, instrument.T @ now)
        except np.linalg.LinAlgError:
            raise EstimationError(
                f"The differences of {listing(self.names)} are collinear. Drop a variable."
            ) from None
        return np.asarray(slopes.T, dtype=np.float64)


def _admissible(covariances: Floats) -> Floats:
    """Floor the variance of ξ at zero. Below that the iteration tends to cycle for ever."""
    within, between = covariances
    definite_inverse(within, "The equations fit exactly or are collinear. Drop a variable.")
    root = np.linalg.cholesky(within)
    ratios, axes = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, between).T))
    directions = root @ axes
    return np.stack([within, (directions * np.maximum(ratios, 1.0)) @ directions.T])
