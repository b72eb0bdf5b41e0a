"""Estimated curves with their confidence bands."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from panelkit.figures import Series
from panelkit.numerics.arrays import Floats

# Half the width of a 95% interval, in standard errors.
NORMAL_95 = 1.959963984540054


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
