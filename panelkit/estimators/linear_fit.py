"""Least squares on a sample, with effects swept out and weights applied."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from panelkit.inference.linear_covariance import Regression
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import EXACT_FIT
from panelkit.numerics.sparse_columns import Columns, SparseColumns, scaled_rows
from panelkit.numerics.sparse_least_squares import norms_of, regress
from panelkit.sample.design import Design, keep_columns
from panelkit.sample.options import Effects
from panelkit.sample.sample import Sample

EFFECT_WORDS = {"entity": "entity", "time": "period", "twoway": "entity and period", "none": "none"}


@dataclass(frozen=True)
class LinearFit:
    """`columns`, `y` and the residuals are those of the transformed regression.

    `effects` are the coefficients of the dummies of each factor of `absorber`.
    """

    columns: Design
    y: Floats
    coefficients: Floats
    regression: Regression
    absorber: Absorber = field(default_factory=lambda: Absorber([]))
    effects: Sequence[Floats] = ()

    def predict(self, columns: Design) -> Floats:
        """X·b for other values of the columns that were offered to the fit."""
        by_name = dict(zip(self.columns.names, self.coefficients, strict=True))
        padded: Floats = np.array([by_name.get(name, 0.0) for name in columns.names])
        return columns.values @ padded

    @property
    def unweighted_residuals(self) -> Floats:
        weights = self.absorber.weights
        return self.residuals if weights is None else self.residuals / np.sqrt(weights)

    @property
    def residuals(self) -> Floats:
        return self.regression.residuals

    @cached_property
    def rss(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def df_residual(self) -> int:
        return self.regression.df_residual

    @property
    def statistics(self) -> dict[str, float]:
        sigma = np.sqrt(self.rss / self.df_residual)
        return {"df_residual": self.df_residual, "rss": self.rss, "sigma_error": sigma}


def effect_groups(sample: Sample, effects: Effects) -> list[Groups]:
    entity = [sample.entities] if effects in ("entity", "twoway") else []
    return entity + ([sample.times] if effects in ("time", "twoway") else [])


def fit_linear(
    sample: Sample,
    columns: Design,
    y: Floats,
    absorber: Absorber | None = None,
    *,
    norms: Floats | None = None,
    overwrite: bool = False,
) -> LinearFit:
    """Sweep and weight by `absorber`, drop collinear terms with a warning, and solve.

    Without an absorber, the weights are the sample's.
    `norms` are the columns' norms before any transformation that the caller made. With
    `overwrite`, the matrix of `columns` is transformed in place to save memory.
    """
    absorber = absorber or Absorber([], sample.weights)
    root = None if absorber.weights is None else np.sqrt(absorber.weights)
    offered = columns.values
    if norms is None:
        norms = norms_of(offered if root is None else scaled_rows(offered, root))
    x, swept, effects_at = _transformed(offered, y, absorber, overwrite)
    solved = regress(x, swept, norms)
    why = "collinear with the effects or the terms before" if absorber.factors else ""
    kept = keep_columns(sample, columns.with_matrix(x), solved.kept, why)
    regression = Regression(sample, kept.values, solved.residuals, solved.bread, absorber)
    if solved.rss <= EXACT_FIT * (y @ y if root is None else y**2 @ root**2):
        sample.warn("The model fits the outcome exactly, so errors and tests mean nothing.")
    padded = np.zeros(columns.width)
    padded[solved.kept] = solved.coefficients
    return LinearFit(kept, swept, solved.coefficients, regression, absorber, effects_at(padded))


def _transformed(
    x: Columns, y: Floats, absorber: Absorber, overwrite: bool
) -> tuple[Columns, Floats, Callable[[Floats], list[Floats]]]:
    """x and y, swept and weighted, and what gives the effects that go with some coefficients."""
    root = None if absorber.weights is None else np.sqrt(absorber.weights)
    if isinstance(x, SparseColumns):
        sparse, outcome = absorber.sweep_sparse(x), absorber.sweep(y)
        if root is not None:
            sparse, outcome = sparse.scaled(root), outcome * root
        return sparse, outcome, lambda slopes: absorber.effects(y - x @ slopes)
    swept, outcome = x if overwrite else np.empty(x.shape, order="F"), np.empty(len(y))
    tables = absorber.remove([*x.T, y], [*swept.T, outcome])
    if root is not None:
        swept *= root[:, None]
        outcome *= root
    return swept, outcome, lambda slopes: [table @ np.append(-slopes, 1) for table in tables]
