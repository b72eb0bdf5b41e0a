"""Variances of error components from quadratic forms in residuals.

The factors are the entities, the periods or both, so two of them share at most one row. Q is the
projection off all their dummies D, and P replaces each row by the mean of its group.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelkit.errors import EstimationError
from panelkit.estimators.error_components import Variances
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import (
    LeastSquares,
    column_norms,
    least_squares,
    orthonormal_basis,
)


@dataclass(frozen=True)
class ComponentData:
    """A regression in levels. Every estimator below may return a negative variance.

    `is_balanced` means every entity in every period: equal lengths alone are not enough.
    With one factor its groups may have `weights`, by whose roots the rows are multiplied already.
    """

    factors: Sequence[Groups]
    x: Floats
    y: Floats
    is_balanced: bool = False
    weights: Floats | None = None

    def total(self, factor: Groups, values: Floats | None = None) -> float:
        """The weighted sum over groups of `values`, or of ones."""
        values = np.ones(factor.count) if values is None else values
        return float(values.sum() if self.weights is None else values @ self.weights)

    @cached_property
    def absorber(self) -> Absorber:
        return Absorber(self.factors)

    @cached_property
    def norms(self) -> Floats:
        return column_norms(self.x)

    @cached_property
    def _sweep(self) -> tuple[LeastSquares, list[Floats], list[Floats]]:
        x, x_effects = self.absorber.decompose(self.x)
        y, y_effects = self.absorber.decompose(self.y)
        return least_squares(x, y, self.norms), x_effects, y_effects

    @property
    def within(self) -> LeastSquares:
        return self._sweep[0]

    def means(self, factor: Groups) -> tuple[Floats, Floats]:
        """The group means of x and y. With one factor, the sweep has found them already."""
        if len(self.factors) == 1:
            return self._sweep[1][0], self._sweep[2][0]
        return factor.means(self.x), factor.means(self.y)

    @property
    def within_df(self) -> float:
        if self.weights is not None:
            return (
                self.total(self.factors[0], self.factors[0].sizes.astype(float) - 1)
                - self.within.rank
            )
        return len(self.y) - self.absorber.rank - self.within.rank

    @property
    def within_variance(self) -> float:
        return self.within.rss / self.within_df

    @cached_property
    def effects_and_errors(self) -> Floats:
        """The outcome less the within slopes' part."""
        return self.y - self.x[:, self.within.kept] @ self.within.coefficients


def between_rows(factor: Groups, values: Floats) -> Floats:
    """P·values with one row for each group: the same cross-products, from far fewer rows."""
    return (factor.sums(values).T / np.sqrt(factor.sizes)).T


def _squares(values: Floats) -> float:
    return float(np.sum(values**2))


def _own_trace(factor: Groups, other: Groups) -> float:
    """tr(D'PD), with P of `factor` and D of `other`."""
    return len(factor.codes) if other is factor else factor.count


def _require_between_df(groups: float, rank: int) -> None:
    if groups <= rank:
        raise EstimationError(
            f"The variance of the effects cannot be estimated from {groups:.0f} group means with "
            f"{rank} coefficients. Use fewer terms, `variance: ml`, or the method `within`."
        )


def _solved(error: float, coefficients: list[list[float]], forms: list[float]) -> Variances:
    """Solve the equations of the P forms; their first coefficient is that of the known `error`."""
    table = np.array(coefficients)
    effects = np.linalg.solve(table[:, 1:], np.array(forms) - error * table[:, 0])
    return Variances(error, tuple(effects.tolist()))


def from_between_fits(
    factors: Sequence[Groups],
    between: Sequence[Floats],
    rss: Sequence[float],
    error: float,
    weights: Floats | None = None,
) -> Variances:
    """Swamy and Arora's formulas for any between regressions, instrumented ones included.

    For each factor, `between` holds the independent columns of `between_rows` of X, and `rss`
    the residual sum of squares on those rows. `error` is the within regression's variance.
    """
    coefficients = []
    for factor, rows in zip(factors, between, strict=True):
        basis = orthonormal_basis(rows)
        count = factor.count if weights is None else float(weights.sum())
        _require_between_df(count, basis.shape[1])
        roots = np.sqrt(factor.sizes)[:, None]
        traces = [
            (_own_trace(factor, other) if weights is None else float(weights @ factor.sizes))
            - _squares(
                basis * roots if other is factor else other.sums(factor.expand(basis / roots))
            )
            for other in factors
        ]
        coefficients.append([count - basis.shape[1], *traces])
    return _solved(error, coefficients, list(rss))


def swamy_arora(data: ComponentData) -> Variances:
    between, rss = [], []
    for factor in data.factors:
        (x, y), roots = data.means(factor), np.sqrt(factor.sizes)
        rows = x * roots[:, None]
        fit = least_squares(rows, y * roots, data.norms)
        between.append(rows[:, fit.kept])
        rss.append(fit.rss)
    return from_between_fits(data.factors, between, rss, data.within_variance, data.weights)


def swamy_arora_harmonic(data: ComponentData) -> Variances:
    (factor,) = data.factors
    norms = data.norms * np.sqrt(factor.count / len(data.y))
    fit = least_squares(*data.means(factor), norms)
    count = data.total(factor)
    _require_between_df(count, fit.rank)
    noise = data.within_variance * data.total(factor, 1 / factor.sizes) / count
    return Variances(data.within_variance, (fit.rss / (count - fit.rank) - noise,))


def _textbook(data: ComponentData, residuals: Floats) -> Variances:
    """The divisors for a balanced panel, which treat the residuals as the errors themselves."""
    rows = len(residuals)
    error = _squares(data.absorber.sweep(residuals)) / (rows - data.absorber.rank)
    effects = [
        (_squares(between_rows(factor, residuals)) - factor.count * error) / rows
        for factor in data.factors
    ]
    return Variances(error, tuple(effects))


def wallace_hussain(data: ComponentData) -> Variances:
    basis = orthonormal_basis(data.x)
    residuals = data.y
    for _ in range(2):  # the second pass removes what rounding left of a large mean
        residuals = residuals - basis @ (basis.T @ residuals)
    if data.is_balanced:
        return _textbook(data, residuals)
    totals = [factor.sums(basis) for factor in data.factors]

    def expectation(image: Floats, trace: float, traces: Sequence[float]) -> list[float]:
        """E e'Ae by variance, from `image` = A·basis, tr(A) and each factor's tr(D'AD)."""
        inner = basis.T @ image
        return [trace - np.trace(inner)] + [
            own - 2 * np.sum(factor.sums(image) * total) + np.sum(total @ inner * total)
            for factor, total, own in zip(data.factors, totals, traces, strict=True)
        ]

    free = len(residuals) - data.absorber.rank
    coefficients = [expectation(data.absorber.sweep(basis), free, [0] * len(totals))]
    forms = [_squares(data.absorber.sweep(residuals))]
    for factor in data.factors:
        traces = [_own_trace(factor, other) for other in data.factors]
        coefficients.append(expectation(factor.expand(factor.means(basis)), factor.count, traces))
        forms.append(_squares(between_rows(factor, residuals)))
    error, *effects = np.linalg.solve(coefficients, forms).tolist()
    return Variances(error, tuple(effects))


def amemiya(data: ComponentData) -> Variances:
    residuals = data.effects_and_errors - data.effects_and_errors.mean()
    if data.is_balanced:
        return _textbook(data, residuals)
    slopes = data.x[:, data.within.kept]
    slopes = slopes - slopes.mean(axis=0)
    coefficients = []
    for factor in data.factors:
        rows = between_rows(factor, slopes)
        traces = [
            _own_trace(factor, other) - np.sum(other.sizes**2.0) / len(residuals)
            for other in data.factors
        ]
        coefficients.append([factor.count - 1 + np.sum(rows @ data.within.bread * rows), *traces])
    forms = [_squares(between_rows(factor, residuals)) for factor in data.factors]
    return _solved(data.within_variance, coefficients, forms)


def nerlove(data: ComponentData) -> Variances:
    estimated = data.absorber.effects(data.effects_and_errors)
    effects = [
        float(np.var(factor.expand(effect))) * factor.count / (factor.count - 1)
        for factor, effect in zip(data.factors, estimated, strict=True)
    ]
    return Variances(data.within.rss / len(data.y), tuple(effects))


MOMENT_ESTIMATORS = {
    "swamy_arora": swamy_arora,
    "swamy_arora_harmonic": swamy_arora_harmonic,
    "wallace_hussain": wallace_hussain,
    "amemiya": amemiya,
    "nerlove": nerlove,
}
