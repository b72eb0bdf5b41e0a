"""Quantile regression: the check loss, minimised through its dual linear programme.

The loss of a residual r is `above`·max(r, 0) + `below`·max(-r, 0), and both costs may differ by
row. The quantile τ has the costs τ and 1 - τ; a penalty on a coefficient is one more row.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from panelkit.errors import EstimationError
from panelkit.numerics.arrays import Floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_FIRST_BAND = 150


@dataclass(frozen=True)
class CheckFit:
    """One minimiser, which need not be the only one, and the minimised sum."""

    coefficients: Floats
    residuals: Floats
    objective: float


def minimize_check_loss(
    x: Floats | csr_array,
    y: Floats,
    above: Floats | float = 0.5,
    below: Floats | float = 0.5,
    start: Floats | None = None,
) -> CheckFit:
    """Fit `y` on `x`, which may be sparse. A `start` near the answer saves most of the work."""
    upper, lower = np.broadcast_to(above, y.shape), -np.broadcast_to(below, y.shape)
    coefficients = None if start is None else _from_start(x, y, lower, upper, start)
    if coefficients is None:
        coefficients = _solve_dual(x, y, lower, upper, np.zeros(x.shape[1]))
    if coefficients is None:
        raise EstimationError(
            "The linear programme of the quantile regression could not be solved. Check the "
            "sample for extreme values, or remove terms that are nearly collinear."
        )
    residuals = y - x @ coefficients
    return CheckFit(
        coefficients, residuals, float(residuals @ np.where(residuals > 0, upper, lower))
    )


def _from_start(
    x: Floats | csr_array, y: Floats, lower: Floats, upper: Floats, start: Floats
) -> Floats | None:
    """Solve for the rows near the fit, supposing that the others keep their signs.

    Where they do, the answer is exact (Portnoy and Koenker 1997). Otherwise widen the band.
    """
    size = _FIRST_BAND + 10 * x.shape[1]
    while 2 * size < len(y):
        residuals = y - x @ start
        band = np.argpartition(np.abs(residuals), size)[:size]
        signs, fixed = np.where(residuals > 0, 1.0, -1.0), np.where(residuals > 0, upper, lower)
        signs[band] = fixed[band] = 0.0
        found = _solve_dual(x[band], y[band], lower[band], upper[band], -(x.T @ fixed))
        if found is not None and (signs * (y - x @ found) >= 0).all():
            return found
        start, size = (start, 3 * size) if found is None else (found, size * 3 // 2)
    return None


def _solve_dual(x: Any, y: Floats, lower: Floats, upper: Floats, total: Floats) -> Floats | None:
    """Maximise y'a subject to X'a = `total`; the multipliers are the coefficients.

    `x` is dense or sparse; SciPy's type stubs do not know the operations that the two share.
    """
    from scipy.optimize import linprog

    # The solver's tolerances are absolute, so it sees columns and an outcome of order one.
    counts = np.maximum(np.asarray((x != 0).sum(axis=0)), 1)
    scales = np.sqrt(np.asarray((x * x).sum(axis=0)) / counts)
    scales[scales == 0] = 1.0
    unit = float(np.abs(y - np.median(y)).mean()) or 1.0
    bounds: Any = np.column_stack([lower, upper])
    solved = linprog(
        -y / unit,
        A_eq=(x / scales).T,
        b_eq=total / scales,
        bounds=bounds,
        method="highs-ds" if len(y) < 5000 else "highs-ipm",
        options={"presolve": False},
    )
    if solved.status != 0:
        return None
    return np.asarray(-solved.eqlin.marginals * unit / scales, dtype=np.float64)
