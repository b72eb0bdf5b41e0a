"""Least squares with interactive effects, and the criteria for the number of factors."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.linear_fit import effect_groups
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import least_squares, triangular_factor
from panelkit.numerics.optimize import Evaluation, best_maximum
from panelkit.sample.design import independent, regressors
from panelkit.sample.options import Effects, FormulaOptions
from panelkit.sample.outcome_lags import holds_outcome
from panelkit.sample.requirements import require_residual_variation

Criterion = Literal["ic1", "ic2", "ic3", "pc1", "pc2", "pc3"]
BAI = "Bai (2009), Panel data models with interactive fixed effects, Econometrica"
BAI_NG = (
    "Bai and Ng (2002), Determining the number of factors in approximate factor models, "
    "Econometrica"
)
# Factors that leave less than this share of the sum of squares fit exactly.
_EXACT = 1e-20


class FactorOptions(FormulaOptions):
    no_weights: ClassVar[str] = (
        "Principal components, and the criteria for their number, are derived for rows that count "
        "equally."
    )
    no_absorb: ClassVar[str] = (
        "Factors and loadings already stand for effects that differ by group and period. Raise "
        "their number, or add the category to the formula."
    )

    effects: Effects = "entity"
    """The additive effects. `none` takes out the grand mean."""
    max_factors: int = Field(8, ge=1)
    """The most factors to consider; a small panel lowers it."""
    criterion: Criterion = "ic2"
    """The criterion of Bai and Ng that chooses the number of factors."""


@dataclass(frozen=True)
class Components:
    """The leading principal components of a table of entities by periods.

    `loadings` and `factors` have orthonormal columns; `sizes` are the singular values.
    """

    loadings: Floats
    sizes: Floats
    factors: Floats

    @classmethod
    def of(cls, table: Floats, count: int) -> Components:
        if table.shape[0] < table.shape[1]:
            flipped = cls.of(table.T, count)
            return cls(flipped.factors, flipped.sizes, flipped.loadings)
        factors = np.linalg.eigh(table.T @ table)[1][:, ::-1][:, :count]
        scores = table @ factors
        sizes = np.linalg.norm(scores, axis=0)
        return cls(scores / np.where(sizes > 0, sizes, 1), sizes, factors)

    def off_factors(self, tables: Floats) -> Floats:
        return tables - tables @ self.factors @ self.factors.T

    def off_loadings(self, tables: Floats) -> Floats:
        return tables - self.loadings @ (self.loadings.T @ tables)

    def projected(self, tables: Floats) -> Floats:
        """A stack of tables off both spaces, as columns by row of the sample."""
        left = self.off_loadings(self.off_factors(tables))
        return left.reshape(len(tables), len(self.loadings) * len(self.factors)).T


@dataclass(frozen=True)
class FactorFit:
    """`residuals` are entities by periods."""

    slopes: Floats
    components: Components
    residuals: Floats
    converged: bool

    @property
    def count(self) -> int:
        return len(self.components.sizes)

    @property
    def rss(self) -> float:
        return float(np.vdot(self.residuals, self.residuals))


class FactorProblem:
    """A balanced sample without its additive effects. `x` is terms by entities by periods."""

    def __init__(self, panel: Panel, options: FactorOptions) -> None:
        self.sample = sample = options.sample(panel)
        sample.require_balanced("A factor model")
        everything = Groups(np.zeros(sample.n_obs, dtype=np.int64), 1)
        absorber = Absorber(effect_groups(sample, options.effects) or [everything])
        columns = regressors(sample, options.formula, absorbed=True)
        if columns.width:
            why = "collinear with the effects or the terms before"
            columns = independent(sample, columns, absorber.sweep(columns.matrix), why)
        self.names, self.outcome = columns.names, sample.numbers(options.formula.outcome)
        self.outcome_lags = [holds_outcome(one, options.formula.outcome) for one in columns.sources]
        x, y = absorber.sweep(columns.matrix), absorber.sweep(self.outcome)
        self._plain = least_squares(x, y)
        require_residual_variation(self._plain.residuals, self.outcome)
        self.shape = count, length = sample.entities.count, sample.times.count
        self.x, self.y = x.T.reshape(columns.width, count, length), y.reshape(count, length)
        self._free = (
            count - (options.effects in ("time", "twoway")),
            length - (options.effects in ("entity", "twoway")),
        )

    def df_residual(self, count: int) -> int:
        return (self._free[0] - count) * (self._free[1] - count) - len(self.names)

    @property
    def most_factors(self) -> int:
        """The most that leave a residual degree of freedom."""
        return sum(self.df_residual(count) > 0 for count in range(1, min(self._free)))

    @cached_property
    def _unscale(self) -> Floats:
        """The search runs on uncorrelated regressors, in units of the least-squares residuals."""
        factor = triangular_factor(self.x.reshape(len(self.x), -1).T)
        factor *= np.sign(np.diag(factor))[:, None]
        return np.asarray(np.sqrt(self._plain.rss) * np.linalg.inv(factor))

    def at(self, slopes: Floats, count: int, converged: bool = True) -> FactorFit:
        left = self.y - np.tensordot(slopes, self.x, 1)
        components = Components.of(left, count)
        return FactorFit(slopes, components, components.off_factors(left), converged)

    def fit(self, count: int) -> FactorFit:
        """Gauss-Newton on the doubly projected regressors, from several starts."""
        if not count or not self.names:
            return self.at(self._plain.coefficients, count)
        unscale, variance = self._unscale, self._plain.rss / self.y.size

        def objective(point: Floats) -> Evaluation:
            fit = self.at(self._plain.coefficients + unscale @ point, count)
            projected = fit.components.projected(self.x) @ unscale
            gradient = fit.residuals.ravel() @ projected / variance
            return Evaluation(-fit.rss / variance / 2, gradient, projected.T @ projected / variance)

        found = best_maximum(objective, self._starts(count))
        slopes = self._plain.coefficients + unscale @ found.parameters
        return self.at(slopes, count, found.converged)

    def _starts(self, count: int) -> list[Floats]:
        """Least squares, the fits given the factors of y alone or of all series, and two more."""
        series = np.concatenate([self.y[None], self.x])
        joint = series / np.linalg.norm(series, axis=(1, 2), keepdims=True)
        starts = [np.zeros(len(self.x)), np.ones(len(self.x)), -np.ones(len(self.x))]
        for table in (self.y, joint.reshape(-1, self.shape[1])):
            left = Components.of(table, count).off_factors(series).reshape(len(series), -1).T
            given = least_squares(left[:, 1:], left[:, 0])
            if given.rank == len(self.x):
                shift = given.coefficients - self._plain.coefficients
                starts.append(np.asarray(np.linalg.solve(self._unscale, shift)))
        return starts

    def is_exact(self, fit: FactorFit) -> bool:
        return fit.rss <= _EXACT * self._plain.rss


@dataclass(frozen=True)
class Selection:
    """The fits with 0, 1, ... factors, and each criterion's values for them."""

    fits: list[FactorFit]
    criteria: dict[str, Floats]
    chosen: int


def select_factors(problem: FactorProblem, options: FactorOptions) -> Selection:
    most = min(options.max_factors, problem.most_factors)
    if most < 1:
        raise EstimationError("The panel is too small for a factor. Use more entities or periods.")
    fits = [problem.fit(0)]
    while len(fits) <= most and not problem.is_exact(fits[-1]):
        fits.append(problem.fit(len(fits)))
    criteria = _criteria(np.array([fit.rss for fit in fits]), *problem.shape)
    chosen = int(criteria[options.criterion].argmin())
    if problem.is_exact(fits[chosen]):
        problem.sample.warn("The factors fit the outcome exactly, so errors mean nothing.")
    elif chosen == most:
        problem.sample.warn(
            f"The criterion chose the maximum of {most} factors, as it tends to in a small panel "
            "or with serially correlated errors. Compare other criteria and `max_factors`."
        )
    if not all(fit.converged for fit in fits):
        problem.sample.warn("Not every fit converged, so the number of factors is doubtful.")
    return Selection(fits, criteria, chosen)


def _criteria(rss: Floats, count: int, length: int) -> dict[str, Floats]:
    size, edge, least = count * length, count + length, min(count, length)
    penalties = np.outer(
        [edge / size * np.log(size / edge), edge / size * np.log(least), np.log(least) / least],
        np.arange(len(rss)),
    )
    variances = rss / size
    forms = {"ic": np.log(variances) + penalties, "pc": variances + penalties * variances[-1]}
    return {f"{name}{index + 1}": forms[name][index] for name in forms for index in range(3)}
