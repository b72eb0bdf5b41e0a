"""The level to which a series of treatment effects tends: Hsiao's (9.6.51) and (9.6.52)."""

from dataclasses import dataclass

import numpy as np

from panelkit.errors import EstimationError
from panelkit.inference.estimates import estimates
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.groups import shifted_rows, take_rows
from panelkit.numerics.least_squares import COLLINEAR, least_squares
from panelkit.numerics.optimize import Evaluation, best_maximum, jacobian
from panelkit.numerics.symmetric import generalized_inverse
from panelkit.results import ModelResult
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.sample import Sample

_TITLE = "Long-run effect"
_NOT_STATIONARY = "The effects are not stationary, so they have no long-run level."
# Partial autocorrelations stay this far inside ±1, where the likelihood is defined.
_LARGEST_PARTIAL = 0.999
_MOST_PERIODS = 1000
# Leaving out this share of the variance makes a 95% interval cover about 90%.
_OMITTED = 0.3


@dataclass(frozen=True)
class EffectSeries:
    """The `effects` in `periods`. Their error from the estimated weights is `x` times a vector
    with the `covariance`.
    """

    sample: Sample
    periods: Integers
    effects: Floats
    x: Floats
    covariance: Floats

    def _of_weights(self, shares: Floats) -> float:
        """The variance that the weights give to a weighted mean of the effects."""
        return float(shares @ self.x @ self.covariance @ (shares @ self.x))

    def autoregression(self, order: int) -> ModelResult:
        """The constant over one less the sum of the lag coefficients, by least squares."""
        periods, effects = self.periods, self.effects
        distances = range(1, min(order, len(effects)) + 1)
        lags = [take_rows(effects, shifted_rows(0 * periods, periods, lag)) for lag in distances]
        x = np.column_stack([np.ones(len(effects)), *lags])
        complete = ~np.isnan(x).any(axis=1)
        df = int(complete.sum()) - order - 1
        fit = least_squares(x[complete], effects[complete]) if df > 0 else None
        if fit is None or fit.rank <= order:
            raise EstimationError(f"The effects are too few for `effect_ar: {order}`. Lower it.")
        reversion = 1 - fit.coefficients[1:].sum()
        level = fit.coefficients[0] / reversion
        if np.abs(np.roots(np.append(1, -fit.coefficients[1:]))).max(initial=0) >= 1:
            self.sample.warn(_NOT_STATIONARY)
            level = np.nan
        slopes = np.vstack([np.append(1, np.full(order, level)) / reversion, np.eye(order + 1)])
        covariance = slopes @ fit.bread @ slopes.T * fit.rss / df
        omitted = self._of_weights(np.full(len(effects), 1 / len(effects)))
        if omitted > _OMITTED * (omitted + covariance[0, 0]):
            self.sample.warn(
                "The error of the long-run effect takes the weights as known, and is too small "
                "here. `effect_ma: 0` allows for their estimation."
            )
        names = ["effect", INTERCEPT, *_lag_names("effect", order)]
        return estimates(names, np.append(level, fit.coefficients), covariance, title=_TITLE)

    def arma(self, ar: int, ma: int) -> ModelResult:
        """By the restricted Gaussian likelihood, which allows for the estimated level."""
        count, df = len(self.effects), len(self.effects) - ar - ma - 1
        if df < 3 or self.effects.std() <= COLLINEAR * np.abs(self.effects).max():
            raise EstimationError(
                f"The effects are too few, or too even, for an ARMA({ar}, {ma}). Lower its orders."
            )
        if count > _MOST_PERIODS:
            raise EstimationError(
                f"`effect_ma` takes at most {_MOST_PERIODS:,} treated periods. With so many, use "
                "`effect_ar` alone with more lags."
            )
        model = _Arma(np.abs(self.periods[:, None] - self.periods), self.effects, ar)
        starts = [np.zeros(ar + ma), np.repeat([1.0, 0.5], [ar, ma])]
        found = best_maximum(model, starts) if ar + ma else None
        point = np.zeros(0) if found is None else found.parameters
        _, shares, level_variance, variance = model.at(point)
        level, coefficients = float(shares @ self.effects), model.coefficients(point)
        covariance = np.zeros((1 + len(point), 1 + len(point)))
        covariance[0, 0] = level_variance + self._of_weights(shares)
        if found is not None:
            slopes = jacobian(model.coefficients, point)
            covariance[1:, 1:] = slopes @ generalized_inverse(found.information)[0] @ slopes.T
            if not found.converged:
                covariance[1:], covariance[:, 1:] = np.nan, np.nan
                self.sample.warn(
                    "The ARMA model of the effects has a root near 1, or roots that cancel, so its "
                    "coefficients have no errors and the long-run effect is doubtful. Lower "
                    "`effect_ar` or `effect_ma`."
                )
        if np.abs(np.tanh(point[:ar])).max(initial=0) > _LARGEST_PARTIAL:
            self.sample.warn(_NOT_STATIONARY)
            level = np.nan
        return estimates(
            ["effect", *_lag_names("effect", ar), *_lag_names("shock", ma)],
            np.append(level, coefficients),
            covariance,
            t_df=df,
            title=_TITLE,
            statistics={"sigma_error": np.sqrt(variance)},
        )


def _lag_names(name: str, order: int) -> list[str]:
    return [f"lag({name}, {lag})" for lag in range(1, order + 1)]


@dataclass(frozen=True)
class _Arma:
    """Parameters are the atanh of partial autocorrelations, so every point is stationary and
    invertible. `distances` between the periods make gaps in the series harmless.
    """

    distances: Integers
    values: Floats
    ar: int

    def coefficients(self, point: Floats) -> Floats:
        partial = _LARGEST_PARTIAL * np.tanh(point)
        return np.append(_from_partial(partial[: self.ar]), -_from_partial(partial[self.ar :]))

    def at(self, point: Floats) -> tuple[float, Floats, float, float]:
        """The likelihood; the values' shares in the level; its variance; and that of a shock."""
        from scipy.linalg import cho_factor, cho_solve

        ar, ma = np.split(self.coefficients(point), [self.ar])
        factor = cho_factor(_autocovariances(ar, ma, int(self.distances.max()))[self.distances])
        pull = cho_solve(factor, np.ones(len(self.values)))
        shares, df = pull / pull.sum(), len(self.values) - 1
        deviations = self.values - shares @ self.values
        variance = float(deviations @ cho_solve(factor, deviations)) / df
        height = (
            -(df * np.log(variance) + np.log(pull.sum())) / 2 - np.log(np.diag(factor[0])).sum()
        )
        return float(height), shares, variance / float(pull.sum()), variance

    def __call__(self, point: Floats) -> Evaluation:
        def height(nearby: Floats) -> Floats:
            return np.array([self.at(nearby)[0]])

        return Evaluation(float(height(point)[0]), jacobian(height, point)[0])


def _from_partial(partial: Floats) -> Floats:
    """The Durbin-Levinson recursion."""
    coefficients = np.zeros(0)
    for last in partial:
        coefficients = np.append(coefficients - last * coefficients[::-1], last)
    return coefficients


def _autocovariances(ar: Floats, ma: Floats, last: int) -> Floats:
    """Up to the lag `last`, for shocks of variance one, from the stationary state's covariance."""
    size = max(len(ar), len(ma) + 1)
    transition, loading = np.eye(size, k=1), np.zeros(size)
    transition[: len(ar), 0], loading[: len(ma) + 1] = ar, np.append(1, ma)
    stationary = np.eye(size**2) - np.kron(transition, transition)
    column = np.linalg.solve(stationary, np.kron(loading, loading))[:size, None]
    power = transition
    while column.shape[1] <= last:  # each pass doubles the lags that are known
        column, power = np.hstack([column, power @ column]), power @ power
    return np.asarray(column[0, : last + 1], dtype=np.float64)
