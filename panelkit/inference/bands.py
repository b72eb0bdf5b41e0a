"""Estimated curves with their confidence bands."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from panelkit.figures import Series
from panelkit.numerics.arrays import Floats

# Half the width of a 95% interval, in standard errors.
NORMAL_95 = 1.959963984540054
_BAND_DRAWS = 10_000


def banded(
    label: str,
    x: Floats | Sequence[float],
    y: Floats,
    errors: Floats | None,
    style: Literal["line", "points"] = "line",
) -> Series:
    """With a pointwise 95% band, where there are standard errors."""
    if errors is None or not np.isfinite(errors).any():
        return Series(label, list(x), y, style=style)
    return Series(label, list(x), y, y - NORMAL_95 * errors, y + NORMAL_95 * errors, style)


def combination_errors(rows: Floats, covariance: Floats | None) -> Floats | None:
    """The standard error of each row's linear combination of the estimates."""
    if covariance is None:
        return None
    errors: Floats = np.sqrt(np.maximum(((rows @ covariance) * rows).sum(axis=1), 0))
    return errors


def simultaneous_width(covariance: Floats, t_df: float | None = None) -> float:
    """Half the width, in standard errors, of 95% intervals that hold for all estimates at once.

    It is the quantile of the largest |t|, from fixed draws: good to about 0.02.
    """
    from scipy.special import stdtrit

    usable = np.diag(covariance) > 0
    scale = np.sqrt(np.diag(covariance)[usable])
    pointwise = NORMAL_95 if t_df is None else float(stdtrit(t_df, 0.975))
    if len(scale) < 2:
        return pointwise
    values, vectors = np.linalg.eigh(covariance[np.ix_(usable, usable)] / np.outer(scale, scale))
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    generator = np.random.default_rng(0)
    largest = np.abs(root @ generator.standard_normal((len(scale), _BAND_DRAWS))).max(axis=0)
    if t_df is not None:
        largest /= np.sqrt(generator.chisquare(t_df, _BAND_DRAWS) / t_df)
    return max(float(np.quantile(largest, 0.95)), pointwise)
