"""Maximum likelihood for (I - ρW)y = Xβ + error, with β and σ² concentrated out.

What is left is at most three scalars, searched one inside another: θ, the variance ratio, and ρ.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator

from panelkit.errors import EstimationError, SpecError
from panelkit.estimators.linear_fit import effect_groups
from panelkit.inference.fit import Fit
from panelkit.inference.scores import Scores
from panelkit.methods.spatial._spatial_errors import ErrorFilter, ErrorStructure, Products
from panelkit.methods.spatial._weights import (
    SPATIAL_ERROR,
    SPATIAL_LAG,
    Weights,
    each_period,
    product_traces,
)
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import least_squares, orthonormal_basis
from panelkit.numerics.optimize import maximize_scalar
from panelkit.numerics.symmetric import definite_inverse
from panelkit.results import ModelResult
from panelkit.sample.design import Design, independent
from panelkit.sample.requirements import require_residual_variation
from panelkit.sample.sample import Sample

# The search is over log(1 + T σ²_α/σ²).
_RATIO_GRID = np.array([0, 0.5, 1.5, 3, 5, 8, 12, 18, 26])
_POOLED = 1e-6
_UNIDENTIFIED = (
    "The spatial coefficients are not identified on this sample: the information matrix is "
    "singular. Use more entities, other weights or a simpler model."
)


@dataclass(frozen=True)
class SpatialFit:
    """`residuals` are filtered, and keep any random effect. `lag` is None without a spatial lag."""

    columns: Design
    y: Floats
    lag: Weights | None
    errors: ErrorFilter
    slopes: Floats
    rho: float
    ratio: float
    variance: float
    log_likelihood: float
    residuals: Floats

    @property
    def _spatial(self) -> dict[str, float]:
        lag = {SPATIAL_LAG: self.rho} if self.lag else {}
        return lag | ({SPATIAL_ERROR: self.errors.theta} if self.errors.weights else {})

    @property
    def names(self) -> list[str]:
        return [*self.columns.names, *self._spatial]

    @property
    def coefficients(self) -> Floats:
        return np.append(self.slopes, list(self._spatial.values()))

    @property
    def statistics(self) -> dict[str, float]:
        structure, count = self.errors.structure, len(self.names) + 1 + self.errors.structure.random
        if structure.has_entity_effects and not structure.lee_yu:  # otherwise they are eliminated
            count += structure.count
        if structure.effects in ("time", "twoway"):
            count += structure.length - structure.has_entity_effects
        found = {"log_likelihood": self.log_likelihood, "n_parameters": count}
        return found | (
            {"variance_ratio": self.ratio / structure.length} if structure.random else {}
        )

    def model(
        self, sample: Sample, table: ModelResult, residuals: Floats, inflation: float = 1.0
    ) -> Fit:
        """`table` has the coefficients. `inflation` is what a correction multiplies σ² by."""
        width, structure = len(self.names), self.errors.structure
        ancillary = {"sigma_error": np.sqrt(self.variance * inflation)}
        slopes = np.eye(len(self.full_covariance))
        slopes[width] = slopes[-1] * ancillary["sigma_error"] / 2
        if structure.random:
            sigma = ancillary["sigma_entity"] = np.sqrt(
                self.ratio / structure.length * self.variance
            )
            slopes[-1, -2:] = (
                [sigma / self.ratio / 2, sigma / 2] if self.ratio >= _POOLED else np.nan
            )
        scores = Scores(sample, None, self.full_covariance, classical_words="expected information")
        by_row = {"residual": residuals, "fitted": self.y - residuals}
        return Fit(sample, table, scores, slopes, ancillary=ancillary, by_row=by_row)

    @property
    def covariance(self) -> Floats:
        return self.full_covariance[: len(self.names), : len(self.names)]

    @cached_property
    def spillover(self) -> LinearOperator:
        """G = W(I - ρW)⁻¹."""
        assert self.lag is not None
        return self.lag.operator @ self.lag.multiplier(self.rho)

    @cached_property
    def full_covariance(self) -> Floats:
        """The inverse expected information of `names`, any variance ratio, and log σ² last."""
        width = self.columns.width
        information = np.pad(self._variance_information(), (width, 0))
        regressors = self.columns.matrix
        if self.lag:
            errors = each_period(self.errors.backward, self.residuals)
            mean = self.y - self.rho * self.lag.lag(self.y) - errors
            regressors = np.column_stack([regressors, each_period(self.spillover, mean)])
        if size := regressors.shape[1]:
            products, _ = Products(self.errors, regressors).at(self.ratio)
            information[:size, :size] += products / self.variance
        return definite_inverse(information, _UNIDENTIFIED)

    def _variance_information(self) -> Floats:
        """½ tr(V⁻¹V_k V⁻¹V_l), where V_k is the derivative of the filtered covariance V."""
        errors, structure = self.errors, self.errors.structure
        slopes: list[LinearOperator] = []
        slopes += [errors.forward @ self.spillover @ errors.backward] if self.lag else []
        slopes += [errors.slope] if errors.weights else []
        changes = [slope + slope.T for slope in slopes]
        within = product_traces([*changes, errors.identity], symmetric=True) / 2
        if not structure.random:
            return structure.copies * within
        shape = errors.identity + self.ratio * errors.effect_shape
        of_means = [slope @ shape + shape @ slope.T for slope in slopes]
        if not errors.is_spherical:  # θ leaves the effects' own covariance alone
            of_means[-1] = changes[-1]
        precision, _ = errors.mean_precision(self.ratio)
        relative = [precision @ change for change in (*of_means, errors.effect_shape)]
        padded = np.insert(np.insert(within, -1, 0.0, axis=0), -1, 0.0, axis=1)
        return (structure.length - 1) * padded + product_traces([*relative, errors.identity]) / 2


class _Profile:
    """Works on an orthonormal basis of X, and on y and Wy less their fits, to stay accurate."""

    def __init__(
        self, x: Floats, outcomes: Floats, lag: Weights | None, structure: ErrorStructure
    ) -> None:
        self.lag, self.structure, self.width = lag, structure, x.shape[1]
        swept = ErrorFilter(structure, 0.0).apply(np.hstack([x, outcomes]))
        basis = orthonormal_basis(swept[:, : self.width])
        left = least_squares(basis, swept[:, self.width :]).residuals
        self.values = np.hstack([basis, left])
        self.size = structure.count * structure.copies

    def best_theta(self) -> float:
        if self.structure.weights is None:
            return 0.0
        grid = self.structure.grid
        theta = maximize_scalar(self._height, grid)[0]
        # With period effects a moving average's likelihood is unbounded at an end of the range.
        if self.structure.moving_average and not grid[0] * 0.999 < theta < grid[-1] * 0.999:
            inner = maximize_scalar(self._height, np.clip(grid, grid[0] * 0.9, grid[-1] * 0.9))[0]
            theta = inner if grid[0] * 0.899 < inner < grid[-1] * 0.899 else theta
        return theta

    def _height(self, theta: float) -> float:
        return self.best_ratio(Products(ErrorFilter(self.structure, theta), self.values))[1]

    def best_ratio(self, products: Products) -> tuple[float, float]:
        if not self.structure.random:
            return 0.0, self.best_rho(products, 0.0)[1]
        point, value = maximize_scalar(
            lambda point: self.best_rho(products, np.expm1(point))[1], _RATIO_GRID, 1e-8
        )
        return float(np.expm1(point)), value

    def best_rho(self, products: Products, ratio: float) -> tuple[float, float]:
        gram, log_determinant = products.at(ratio)
        (own, cross), (_, lagged) = self.partialled(gram)[1].tolist()
        copies, lag = self.structure.copies, self.lag
        fixed = copies * products.errors.log_determinant - log_determinant / 2

        def height(rho: float) -> float:
            variance = (own - 2 * rho * cross + rho**2 * lagged) / self.size
            jacobian = copies * lag.log_determinant(rho) if lag else 0.0
            return float(fixed + jacobian - self.size / 2 * (np.log(2 * np.pi * variance) + 1))

        return maximize_scalar(height, lag.grid) if lag else (0.0, height(0.0))

    def partialled(self, gram: Floats) -> tuple[Floats, Floats]:
        """The coefficients of y and Wy on the basis, and the products of their residuals."""
        width = self.width
        solution = np.asarray(np.linalg.solve(gram[:width, :width], gram[:width, width:]))
        return solution, gram[width:, width:] - gram[width:, :width] @ solution


def fit_spatial(
    sample: Sample, columns: Design, y: Floats, lag: Weights | None, structure: ErrorStructure
) -> SpatialFit:
    """`sample` is balanced. Collinear columns are dropped with a warning."""
    outcomes = np.column_stack([y, lag.lag(y) if lag else np.zeros(len(y))])
    columns = _usable_columns(sample, columns, outcomes, structure)
    profile = _Profile(columns.matrix, outcomes, lag, structure)
    errors = ErrorFilter(structure, profile.best_theta())
    products = Products(errors, profile.values)
    ratio = profile.best_ratio(products)[0]
    rho, value = profile.best_rho(products, ratio)
    solution, squares = profile.partialled(products.at(ratio)[0])
    mix = np.array([1.0, -rho])
    residuals = products.filtered @ np.append(-solution @ mix, mix)
    filtered = errors.apply(np.column_stack([columns.matrix, outcomes @ mix]))
    slopes = least_squares(filtered[:, :-1], filtered[:, -1] - residuals).coefficients
    variance = float(mix @ squares @ mix) / profile.size
    fit = SpatialFit(columns, y, lag, errors, slopes, rho, ratio, variance, value, residuals)
    _warn_at_bounds(sample, fit)
    return fit


def _usable_columns(
    sample: Sample, columns: Design, outcomes: Floats, structure: ErrorStructure
) -> Design:
    refuse_reserved_names(columns)
    if structure.random and structure.length < 2:
        raise EstimationError("Random effects need at least two periods. Use `effects: none`.")
    absorber = Absorber(effect_groups(sample, structure.effects))
    if columns.width:
        why = "collinear with the effects or the terms before"
        columns = independent(sample, columns, absorber.sweep(columns.matrix), why)
    swept = absorber.sweep(np.hstack([columns.matrix, outcomes[:, ::-1]]))
    require_residual_variation(least_squares(swept[:, :-1], swept[:, -1]).residuals, outcomes[:, 0])
    return columns


def refuse_reserved_names(columns: Design) -> None:
    for name in {SPATIAL_LAG, SPATIAL_ERROR}.intersection(columns.names):
        raise SpecError(f"'{name}' is the name of a spatial coefficient. Rename that column.")


def _warn_at_bounds(sample: Sample, fit: SpatialFit) -> None:
    structure, theta = fit.errors.structure, fit.errors.theta
    if fit.lag:
        fit.lag.warn_at_bound(sample, SPATIAL_LAG, fit.rho)
    if structure.weights:
        coefficient = -theta if structure.moving_average else theta
        structure.weights.warn_at_bound(sample, SPATIAL_ERROR, coefficient)
    if structure.random and fit.ratio < _POOLED:
        sample.warn("The variance of the effects is estimated at zero, so this is the pooled fit.")
