"""The normal density of an entity's residuals, each of them an effect α plus an error u."""

from dataclasses import dataclass

import numpy as np

from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups

# In least-squares standard errors, a standard deviation below this is zero.
BOUNDARY = 1e-3


@dataclass(frozen=True)
class EffectDensity:
    """By entity: `count` residuals whose sum is `total`, and `spread` = var u + count·var α.

    `mean` is the effect's, given the residuals. The derivatives of the log density `value` are
    in each row's residual and in the two variances.
    """

    count: Floats
    total: Floats
    spread: Floats
    mean: Floats
    value: Floats
    of_residual: Floats
    of_effect: Floats
    of_error: Floats

    @classmethod
    def of(
        cls, residuals: Floats, count: Floats, entities: Groups, effect: float, error: float
    ) -> "EffectDensity":
        """`effect` and `error` are variances. Rows that do not count have a residual of zero."""
        total, spread = entities.sums(residuals), error + count * effect
        mean = effect * total / spread
        squares = (entities.sums(residuals**2) - mean * total) / error
        value = -(count * np.log(2 * np.pi * error) + np.log(spread / error) + squares) / 2
        return cls(
            count,
            total,
            spread,
            mean,
            value,
            of_residual=(entities.expand(mean) - residuals) / error,
            of_effect=((total / spread) ** 2 - count / spread) / 2,
            of_error=((squares - count + 1 - mean * total / spread) / error - 1 / spread) / 2,
        )
