"""Johansen's reduced-rank regression, for many entities at once."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from panelkit.methods.time_series._regression import beside, lag_columns, sum_of_squares, vanishes
from panelkit.numerics.arrays import Floats, Mask

Constant = Literal["none", "restricted", "intercept"]


def shortest_system(variables: int, lags: int) -> int:
    """The fewest periods that leave the residual covariance of the full model regular."""
    return lags + variables * (lags + 1) + 1


@dataclass(frozen=True)
class ErrorCorrection:
    """`columns` (..., rows, ·) are the short-run terms, the lagged levels, then the differences."""

    columns: Floats
    n_levels: int
    n_variables: int

    @classmethod
    def of(cls, values: Floats, lags: int, constant: Constant = "intercept") -> "ErrorCorrection":
        """From (..., periods, variables); `lags` is the order in levels."""
        changes = np.diff(values, axis=-2)
        short_run = lag_columns(changes, range(1, lags), lags - 1)
        # After the short-run terms, a constant is the last of them or the first of the levels.
        ones = np.ones((short_run.shape[-2], int(constant != "none")))
        columns = beside(
            short_run, ones, values[..., lags - 1 : -1, :], changes[..., lags - 1 :, :]
        )
        return cls(columns, values.shape[-1] + (constant == "restricted"), values.shape[-1])

    @property
    def rows(self) -> int:
        return int(self.columns.shape[-2])

    @property
    def _n_short_run(self) -> int:
        return int(self.columns.shape[-1]) - self.n_levels - self.n_variables

    @cached_property
    def _factor(self) -> Floats:
        return np.asarray(np.linalg.qr(self.columns, mode="r"), dtype=np.float64)

    @property
    def degenerate(self) -> Mask:
        left = np.diagonal(self._factor, axis1=-2, axis2=-1) ** 2
        return np.asarray(vanishes(left, sum_of_squares(self.columns.mT)).any(axis=-1))

    def concentrated(self) -> "ErrorCorrection":
        """The levels and differences net of the short-run terms."""
        skip = self._n_short_run
        basis, rest = np.linalg.qr(self.columns[..., :skip]).Q, self.columns[..., skip:]
        return ErrorCorrection(rest - basis @ (basis.mT @ rest), self.n_levels, self.n_variables)

    def pooled(self) -> "ErrorCorrection":
        """All the entities' concentrated rows as one system."""
        columns = self.concentrated().columns
        pooled = columns.reshape(-1, columns.shape[-1])
        return ErrorCorrection(pooled, self.n_levels, self.n_variables)

    @cached_property
    def _explained(self) -> Floats:
        """Its squared singular values are λ/(1 - λ), for Johansen's eigenvalues λ."""
        size = self.n_variables
        explained = self._factor[..., self._n_short_run : -size, -size:]
        return explained @ np.linalg.inv(self._factor[..., -size:, -size:])

    def traces(self) -> Floats:
        """The trace statistics of the ranks 0 to m - 1, on the last axis."""
        terms = self.rows * np.log1p(np.linalg.svd(self._explained, compute_uv=False) ** 2)
        traces: Floats = terms[..., ::-1].cumsum(axis=-1)[..., ::-1]
        return traces

    def solve(self, rank: int) -> tuple[Floats, Floats]:
        """Loadings and unnormalised relations, with a column for each relation."""
        levels = slice(self._n_short_run, -self.n_variables)
        directions = np.linalg.svd(self._explained).U[..., :rank]
        loadings = self._factor[..., levels, -self.n_variables :].mT @ directions
        relations = np.linalg.solve(self._factor[..., levels, levels], directions)
        return loadings, np.asarray(relations, dtype=np.float64)
