"""The normal likelihood of a censored or truncated outcome, and its pooled fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from panelkit.errors import EstimationError
from panelkit.inference.likelihood import refuse_separation, scaled
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.index_model import IndexModel, RowTerms, weighted
from panelkit.numerics.least_squares import least_squares
from panelkit.numerics.links import PROBIT
from panelkit.numerics.optimize import Maximum, maximize
from panelkit.sample.design import Design
from panelkit.sample.formula import INTERCEPT

# A σ below this share of the least-squares one is heading for zero.
_VANISHED = 1e-6


@dataclass(frozen=True)
class Limits:
    """Outcomes at or beyond a limit are censored there or, if `truncated`, never seen."""

    left: float = 0.0
    right: float = np.inf
    truncated: bool = False

    def inside(self, y: Floats) -> Mask:
        return (y > self.left) & (y < self.right)

    def rescaled(self, centre: float, unit: float) -> Limits:
        return Limits((self.left - centre) / unit, (self.right - centre) / unit, self.truncated)

    def expected(self, index: Floats, sigma: float) -> Floats:
        """The mean of the outcome as it is observed."""
        low, high = (self.left - index) / sigma, (self.right - index) / sigma
        log_share, moments = _interval(low, high)
        within = index + sigma * moments[0]
        if self.truncated:
            return within
        mean = np.exp(log_share) * within
        for limit, share in ((self.left, special.ndtr(low)), (self.right, special.ndtr(-high))):
            mean += limit * share if np.isfinite(limit) else 0.0
        return np.asarray(mean)


def _interval(low: Floats, high: Floats) -> tuple[Floats, list[Floats]]:
    """log P for P = Φ(high) - Φ(low), and [lowᵏφ(low) - highᵏφ(high)]/P for k from 0 to 3."""
    near, far = special.log_ndtr(np.minimum(high, -low)), special.log_ndtr(np.minimum(low, -high))
    value = near + np.log1p(-np.exp(far - near))
    moments = [np.zeros(value.shape) for _ in range(4)]
    for sign, end in ((1, low), (-1, high)):
        if np.isfinite(end).all():
            term = sign * np.exp(PROBIT.log_density(end) - value)
            for moment in moments:
                moment += term
                term = term * end
    return value, moments


def tobit_terms(y: Floats, index: Floats, log_sigma: Floats, limits: Limits) -> RowTerms:
    """Each row's log-likelihood, with derivatives in the index and in log σ.

    `y` and `log_sigma` are single columns, and `y` lies within the limits or on them. The first
    derivative in the index, times σ², is the generalised residual.
    """
    inverse, seen = np.exp(-log_sigma), limits.inside(y)
    sign = np.where(y >= limits.right, -1.0, 1.0)
    z = (y - index) * (sign * inverse)
    value, slope, bend = PROBIT.log_density(z) - log_sigma, -z, np.full(z.shape, -1.0)
    piled = ~seen[:, 0]
    tail = PROBIT.terms(np.ones(()), z[piled])
    value[piled], slope[piled], bend[piled] = tail.value, tail.first[0], tail.second[0][0]
    mixed = slope + z * bend
    first = [-sign * inverse * slope, -z * slope - seen]
    second = [[bend * inverse**2], [sign * inverse * mixed, z * mixed]]
    if limits.truncated:
        ends = (limits.left - index) * inverse, (limits.right - index) * inverse
        log_share, (mean, square, cube, fourth) = _interval(*ends)
        value -= log_share
        first[0] -= mean * inverse
        first[1] -= square
        second[0][0] -= (square - mean**2) * inverse**2
        second[1][0] -= (cube - mean - mean * square) * inverse
        second[1][1] -= fourth - square - square**2
    return RowTerms(value, first, second)


def tobit_model(x: Floats, y: Floats, limits: Limits, weights: Floats | None = None) -> IndexModel:
    """Its parameters are the coefficients of `x` and then log σ."""

    def likelihood(rows: Integers, index: Floats, forms: Sequence[Floats]) -> RowTerms:
        return tobit_terms(y[rows, None], index, forms[0], limits)

    return IndexModel(x, likelihood, [np.ones((len(y), 1))], weights=weights)


@dataclass(frozen=True)
class TobitFit:
    """`model` and `maximum` are in scaled regressors and in the outcome (y - `centre`)/`unit`.

    The coefficients are `offset` + `unscale` @ θ, and `jacobian` turns a log-likelihood of the
    scaled outcome into one of y. `maximum` has scores by row.
    """

    columns: Design
    model: IndexModel
    maximum: Maximum
    unscale: Floats
    centre: float
    unit: float
    jacobian: float

    @property
    def offset(self) -> Floats:
        return self.centre * self.columns.of(INTERCEPT).astype(np.float64)

    @property
    def coefficients(self) -> Floats:
        return self.offset + self.unscale @ self.maximum.parameters[:-1]

    @property
    def sigma(self) -> float:
        return self.unit * float(np.exp(self.maximum.parameters[-1]))

    @property
    def log_likelihood(self) -> float:
        return self.maximum.value + self.jacobian

    @property
    def index(self) -> Floats:
        return self.columns.matrix @ self.coefficients

    @property
    def generalized_residuals(self) -> Floats:
        """The mean of each row's latent error, given its outcome, in a censored sample."""
        slope = self.model.terms(self.maximum.parameters).first[0]
        return slope[:, 0] * self.sigma**2 / self.unit


def require_uncensored(y: Floats, limits: Limits, outcome: str) -> None:
    if not limits.inside(y).any():
        raise EstimationError(
            f"{outcome} is censored in every row used, so it has no variation to explain. "
            "Check the limits (`left`, `right`) and `where`."
        )


def outcome_unit(residuals: Floats, y: Floats, outcome: str) -> float:
    """The spread of least-squares residuals, by which a likelihood divides its outcome."""
    unit = float(np.sqrt(np.mean(residuals**2)))
    if unit <= 1e-12 * float(np.abs(y).max()):
        raise EstimationError(
            f"There is no variation in {outcome} beyond what the terms fit exactly, so its "
            "variance is zero. Check the outcome, or use more rows or fewer terms."
        )
    return unit


def refuse_vanished_scale(log_sigma: float, outcome: str) -> None:
    if log_sigma < np.log(_VANISHED):
        raise EstimationError(
            f"The terms fit the uncensored values of {outcome} exactly, so the likelihood has no "
            "maximum. Use more uncensored rows or fewer terms."
        )


def fit_tobit(
    columns: Design,
    y: Floats,
    limits: Limits | None = None,
    outcome: str = "The outcome",
    weights: Floats | None = None,
) -> TobitFit:
    """Newton's method from least squares; by default for censoring at zero from below.

    `columns` must be independent. A truncated likelihood may have no maximum, so look at
    `maximum.converged`.
    """
    limits = limits or Limits()
    require_uncensored(y, limits, outcome)
    y, scaling = np.clip(y, limits.left, limits.right), scaled(columns)
    centre = float(y.mean()) if columns.of(INTERCEPT).any() else 0.0
    linear = least_squares(scaling.matrix, y - centre)
    unit = outcome_unit(linear.residuals, y, outcome)
    model = tobit_model(scaling.matrix, (y - centre) / unit, limits.rescaled(centre, unit), weights)
    start = np.zeros(model.size)
    start[linear.kept] = linear.coefficients / unit
    maximum = maximize(model.pooled, start)
    refuse_vanished_scale(maximum.parameters[-1], outcome)
    if not limits.truncated:
        refuse_separation(maximum, columns.names, scaling.matrix)
    jacobian = -float(weighted(limits.inside(y).astype(float), weights).sum() * np.log(unit))
    return TobitFit(columns, model, maximum, unit * scaling.unscale, centre, unit, jacobian)
