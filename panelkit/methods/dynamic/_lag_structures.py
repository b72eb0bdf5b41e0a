"""Restrictions on Π, the slopes of each period's outcome (rows) on each period's regressor.

Each structure is linear given a few `shape` parameters. Its basis has a matrix for each linear
parameter, flattened by rows, and the lag coefficients come first.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from panelkit.numerics.arrays import Floats

EntityEffect = Literal["none", "constant", "free"]


def _distances(periods: int) -> Floats:
    return np.subtract.outer(np.arange(periods), np.arange(periods)).astype(np.float64)


@dataclass(frozen=True)
class Process:
    """The first `order` columns are free; elsewhere Π[t, s] = β[t - s] + c[t]·a[s].

    The scale of a free c is arbitrary and leaves β alone. Its element `anchor` is set to 1.
    """

    periods: int
    order: int
    effect: EntityEffect
    anchor: int = 0
    first_row = 0

    @property
    def lags(self) -> int:
        return self.periods - self.order

    def basis(self, shape: Floats) -> Floats:
        """With a free effect, `shape` holds the other elements of c."""
        identity = np.eye(self.periods)
        restricted = np.arange(self.periods) >= self.order
        lags = [(_distances(self.periods) == lag) * restricted for lag in range(self.lags)]
        blocks = [np.reshape(lags, (self.lags, -1)).T, np.kron(identity, identity[:, ~restricted])]
        if self.effect != "none":
            others = shape if self.effect == "free" else np.ones(self.periods - 1)
            loadings = np.insert(others, self.anchor, 1.0)
            blocks.append(np.kron(loadings[:, None], identity[:, restricted]))
        return np.hstack(blocks).astype(np.float64)


@dataclass(frozen=True)
class Geometric:
    """Π[t, s] = β[t - s] + δᵗ·w[s] + a[s], where β falls by δ a period beyond `free_lags`."""

    periods: int
    free_lags: int

    @property
    def lags(self) -> int:
        return self.free_lags + 1

    @property
    def first_row(self) -> int:
        """Earlier remainders still hold free lags, and so do not decay geometrically."""
        return max(self.free_lags - 1, 0)

    def basis(self, shape: Floats) -> Floats:
        """`shape` holds δ."""
        distances = _distances(self.periods)[self.first_row :]
        beyond = distances - self.free_lags
        tail = (beyond >= 0) * shape[0] ** np.maximum(beyond, 0)
        lags = [*(distances == lag for lag in range(self.free_lags)), tail]
        powers = shape[0] ** np.arange(len(distances))
        by_row = np.column_stack([powers, np.ones(len(distances))])
        blocks = [np.reshape(lags, (self.lags, -1)).T, np.kron(by_row, np.eye(self.periods))]
        return np.hstack(blocks).astype(np.float64)
