"""The AR(1) transformation, and estimates of its coefficient from demeaned data."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from panelkit.errors import EstimationError
from panelkit.estimators.error_components import Effect
from panelkit.estimators.variance_components import ComponentData
from panelkit.estimators.variance_errors import profiled_covariance
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import column_norms, least_squares
from panelkit.sample.sample import Sample

Ar1Estimator = Literal["durbin_watson", "regression", "durbin"]
_MOST_ITERATIONS = 1000
_STEP = 1e-3


@dataclass(frozen=True)
class Ar1Transform:
    """Turns stationary AR(1) errors into their innovations: `scale`·(z - `carried`·previous z)."""

    carried: Floats
    scale: Floats

    @classmethod
    def of(cls, sample: Sample, rho: float | Floats, *, restart: bool = False) -> "Ar1Transform":
        """With `restart`, the row after a gap is treated like an entity's first.

        `rho` may be by row. Where it is not stationary, a row without the previous one is zeroed.
        """
        distances = np.diff(sample.periods, prepend=0)
        distances[sample.entities.first] = 0
        follows = distances == 1 if restart else distances > 0
        carried = np.where(follows, rho**distances, 0.0)
        stationary = np.abs(rho) < 1
        shares = (1 - rho**2) / np.where(stationary, 1 - carried**2, 1)
        return cls(carried, np.where(stationary, np.sqrt(np.abs(shares)), distances == 1))

    def __call__(self, values: Floats) -> Floats:
        previous = np.roll(values, 1, axis=0)
        transformed: Floats = ((values.T - self.carried * previous.T) * self.scale).T
        return transformed

    @property
    def constant(self) -> Floats:
        return self.scale * (1 - self.carried)


def estimate_ar1(sample: Sample, data: ComponentData, how: Ar1Estimator) -> tuple[float, bool]:
    """The autocorrelation, and whether its iteration converged."""
    later = np.flatnonzero(sample.shifted(1) >= 0)
    if not len(later):
        raise EstimationError(f"No entity has two consecutive periods. {sample.calendar_hint}")
    if how == "durbin":
        return _stationary(_durbin(sample, data)), True
    x, y = data.absorber.sweep(data.x[:, data.within.kept]), data.absorber.sweep(data.y)
    rho = 0.0
    for _ in range(_MOST_ITERATIONS):
        transform = Ar1Transform.of(sample, rho, restart=True)
        fit = least_squares(transform(x), transform(y))
        errors = y - x[:, fit.kept] @ fit.coefficients
        current, lagged = errors[later], errors[later - 1]
        if how == "regression":
            update = current @ lagged / (lagged @ lagged)
        else:
            update = 1 - np.sum((current - lagged) ** 2) / (2 * errors @ errors)
        rho, previous = _stationary(float(update)), rho
        if abs(rho - previous) < 1e-11:
            return rho, True
    return rho, False


def _durbin(sample: Sample, data: ComponentData) -> float:
    follows = sample.shifted(1) >= 0
    later = np.flatnonzero(follows)
    x = np.column_stack([data.x[later], data.x[later - 1], data.y[later - 1]])
    entities = sample.keep(follows, "no previous period").entities
    fit = least_squares(entities.demean(x), entities.demean(data.y[later]), column_norms(x))
    if x.shape[1] - 1 not in fit.kept:
        raise EstimationError(
            "`ar1: durbin` cannot tell the lagged outcome from the terms and effects. Use a longer "
            "panel, or another `ar1`."
        )
    return float(fit.coefficients[-1])


def _stationary(rho: float) -> float:
    if not abs(rho) < 1 - 1e-10:
        raise EstimationError(
            f"The estimated autocorrelation is {rho:.4g}, and stationary errors need it between "
            "-1 and 1. Use `first_difference`, or `estimator: ml`."
        )
    return rho


def likelihood_covariance(
    sample: Sample, x: Floats, y: Floats, ratio: float, rho: float, count: int
) -> Floats:
    """Of the first `count` of σ_error, σ_entity and the autocorrelation, at the Gaussian maximum.

    `ratio` is that of the two standard deviations.
    """

    def profile(point: Floats) -> tuple[float, Floats]:
        root, correlation = np.sinh(point[0]), float(np.tanh(point[1])) if count > 2 else rho
        transform = Ar1Transform.of(sample, correlation)
        effect = Effect(sample.entities, transform.constant)
        rows, outcome = (effect.subtract(transform(one), effect.theta(root**2)) for one in (x, y))
        sigma = np.sqrt(least_squares(rows, outcome).rss / len(y))
        logs = np.log(transform.scale).sum() - np.log1p(effect.sizes * root**2).sum() / 2
        return logs - len(y) * np.log(sigma), np.array([sigma, sigma * abs(root), correlation])

    def gradient(point: Floats) -> Floats:
        # A long step, since the information takes differences of these differences.
        pairs = ((point + shift, point - shift) for shift in np.eye(len(point)) * _STEP)
        return np.array([profile(up)[0] - profile(down)[0] for up, down in pairs]) / (2 * _STEP)

    point = np.array([np.arcsinh(ratio), np.arctanh(rho)])[: count - 1]
    powers = np.array([0.5, 0.5, 0])[:count]
    return profiled_covariance(gradient, lambda at: profile(at)[1][:count], point, powers, len(y))
