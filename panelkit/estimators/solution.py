"""From a maximum to a table in which a coefficient that diverges is null and named.

The other coefficients then have finite limits, and those are reported with their errors.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from panelkit.errors import listing
from panelkit.inference.estimates import estimates
from panelkit.inference.likelihood import likelihood_covariance
from panelkit.inference.options import CovarianceOptions, Vcov, VcovType
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.least_squares import column_norms, least_squares, triangular_factor
from panelkit.numerics.optimize import Maximum
from panelkit.numerics.sandwich import sandwich
from panelkit.results import ModelResult
from panelkit.sample.design import Design
from panelkit.sample.options import FormulaOptions
from panelkit.sample.sample import Sample

CLUSTER_FIRST: tuple[VcovType, ...] = ("cluster", "classical", "robust", "bootstrap", "none")


class LikelihoodOptions(CovarianceOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("classical", "cluster", "bootstrap", "none")
    cluster_columns: ClassVar[int] = 1


@dataclass(frozen=True)
class Basis:
    """Uncorrelated regressors of order one; the coefficients `names` are `unscale` @ θ.

    On these, a flat likelihood means divergence and never mere collinearity. A coefficient
    that the rows do not determine has NaN in `unscale`.
    """

    names: list[str]
    matrix: Floats
    unscale: Floats

    @classmethod
    def of(cls, columns: Design, norms: Floats | None = None, rows: Mask | None = None) -> Self:
        """Judged on `rows`, by default all. `norms` are those before effects were swept out."""
        judged = columns.matrix if rows is None else columns.matrix[rows]
        factor = triangular_factor(judged)
        solved = least_squares(factor, factor, norms)
        kept, sizes = solved.kept, column_norms(factor)
        triangle = triangular_factor(factor[:, kept])
        whitening = np.linalg.inv(triangle) * np.sign(np.diag(triangle)) * np.sqrt(len(judged))
        unscale = np.full((columns.width, len(kept)), np.nan)
        unscale[kept] = whitening
        lost = np.setdiff1d(np.arange(columns.width), kept)
        shares = np.abs(solved.coefficients[:, lost]) * sizes[kept, None]
        tied = (shares > 1e-7 * (sizes if norms is None else norms)[lost]).any(axis=1)
        unscale[kept[tied]] = np.nan
        return cls(columns.names, (whitening.T @ columns.take(kept).matrix.T).T, unscale)

    @property
    def width(self) -> int:
        return int(self.matrix.shape[1])

    def nearest(self, index: Floats) -> Floats:
        """The parameters that come closest to `index`, for a basis judged on all its rows."""
        return self.matrix.T @ index / len(index)


def warn_of_divergence(sample: Sample, terms: Sequence[str], place: str = "") -> None:
    if terms:
        sample.warn(
            f"There is no finite estimate for {listing(terms, most=30)}{place}: the likelihood "
            "keeps rising as they diverge (separation), as for a group with only zeros or no "
            "event. They are null, and the other estimates are their limits."
        )


def at_boundary(maximum: Maximum, simpler: float) -> bool:
    """Whether the variance whose log is the last parameter adds nothing to the `simpler` model."""
    gain = maximum.value - simpler
    settled = maximum.converged or maximum.parameters[-1] < np.log(1e-4)
    return bool(settled and gain <= 1e-8 + 1e-11 * abs(simpler))


@dataclass(frozen=True)
class Solution:
    """A maximum with its covariance. The columns of `flat` are the directions that diverge."""

    sample: Sample
    maximum: Maximum
    flat: Floats
    covariance: Floats | None
    description: str

    @classmethod
    def of(cls, sample: Sample, vcov: Vcov, maximum: Maximum) -> Self:
        maximum, flat = _pinned(maximum)
        covariance, description = likelihood_covariance(
            sample, vcov, maximum.information, maximum.scores, cluster_factor=True
        )
        return cls(sample, maximum, flat, covariance, description)

    def ancillary(self, name: str, position: int, *, logged: bool = True) -> dict[str, float]:
        """A positive parameter and its standard error as statistics; null if it diverges."""
        if np.linalg.norm(self.flat[position]) > 1e-4:
            self.sample.warn(f"`{name}` has no finite positive estimate, and is null.")
            return {name: np.nan}
        parameter = float(self.maximum.parameters[position])
        value = float(np.exp(parameter)) if logged else parameter
        if self.covariance is None:
            return {name: value}
        error = float(np.sqrt(self.covariance[position, position]))
        return {name: value, f"{name}_std_error": error * (value if logged else 1.0)}

    def table(self, basis: Basis, first: int = 0, place: str = "", **fields: Any) -> ModelResult:
        """The coefficients of `basis`, whose parameters start at `first`."""
        span, unscale = slice(first, first + basis.width), basis.unscale.copy()
        lean = np.linalg.norm(unscale @ self.flat[span], axis=1)
        null = ~(lean < 1e-4 * np.linalg.norm(unscale, axis=1))
        unscale[null] = np.nan
        warn_of_divergence(self.sample, [basis.names[one] for one in np.flatnonzero(null)], place)
        return estimates(
            basis.names,
            np.where(null, np.nan, unscale @ self.maximum.parameters[span]),
            None if self.covariance is None else sandwich(unscale, self.covariance[span, span]),
            converged=self.maximum.converged,
            **fields,
        )

    def result(self, basis: Basis, options: FormulaOptions, **fields: Any) -> ModelResult:
        """The main table, with the likelihood's own statistics."""
        own = {"log_likelihood": self.maximum.value, "iterations": self.maximum.iterations}
        return self.table(
            basis,
            outcome=options.formula.outcome.name,
            statistics=own | fields.pop("statistics", {}),
            details=fields.pop("details", {}) | {"covariance": self.description},
            **fields,
        )


def _pinned(maximum: Maximum) -> tuple[Maximum, Floats]:
    """Give the flat directions some curvature, which leaves the variance of the others alone."""
    size = len(maximum.parameters)
    if not size or not np.isfinite(maximum.information).all():
        return maximum, np.zeros((size, 0))
    values, vectors = np.linalg.eigh(maximum.information)
    # A rare dummy is large once scaled, so its curvature is still sizeable when the search stops.
    floor = 1e-8 if maximum.converged else max(1e-6, 1e-8 * values[-1] * maximum.flat)
    is_flat = np.abs(values) < floor
    flat = vectors[:, is_flat]
    if not is_flat.any():
        return maximum, flat
    assert maximum.scores is not None
    curvatures, slopes = values[~is_flat], maximum.scores.sum(axis=0) @ vectors[:, ~is_flat]
    converged = len(curvatures) > 0 and curvatures[0] > 0 and slopes**2 @ (1 / curvatures) < 1e-8
    information = maximum.information + max(1.0, values[-1]) * flat @ flat.T
    return replace(maximum, information=information, converged=bool(converged)), flat
