"""Tail probabilities, from `scipy.special` because `scipy.stats` is slow to import."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from panelkit.numerics.arrays import Floats

Alternative = Literal["two_sided", "less", "greater"]


def signed_tail(
    statistic: ArrayLike, df: float | None = None, alternative: Alternative = "two_sided"
) -> Floats:
    """P-values from the normal distribution, or from Student's with `df`."""
    values = np.asarray(statistic, dtype=np.float64)
    point = {"two_sided": -np.abs(values), "less": values, "greater": -values}[alternative]
    lower = special.ndtr(point) if df is None else special.stdtr(df, point)
    return np.asarray(2 * lower if alternative == "two_sided" else lower)


def chi2_tail(statistic: float, df: float) -> float:
    """The upper tail; undefined for a negative statistic or without degrees of freedom."""
    return float(special.chdtrc(df, statistic)) if df > 0 and statistic >= 0 else np.nan


def f_tail(statistic: float, numerator: float, denominator: float) -> float:
    return float(special.fdtrc(numerator, denominator, statistic))
