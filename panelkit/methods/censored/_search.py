"""The minimum of a trimmed loss, which is not convex: refit, restart, then polish.

Trimming and refitting in turn can stop short of the minimum or cycle. So the best iterate is kept,
the loop is restarted from perturbations of it, and Nelder and Mead's simplex has the last word.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from panelkit.errors import EstimationError, counted, listing
from panelkit.inference.estimates import in_draw
from panelkit.methods.censored._options import Loss
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.check_loss import minimize_check_loss
from panelkit.numerics.least_squares import independent_columns, least_squares, triangular_factor
from panelkit.sample.design import Design

# How far each restart moves the index, in least-squares standard errors of the outcome.
_REACHES = (1.0, 0.5, 1.0, 0.3, 0.1, 0.3, 0.1, 0.03, 0.1, 0.03)
_REACHES_IN_DRAW = (0.3, 0.1)
_MOST_REFITS = 500
# A row this near to being trimmed, in the same unit, does not count as evidence.
MARGIN = 1e-6


@dataclass(frozen=True)
class TrimmedLoss:
    """Functions of the index x'β: the summed loss, and the rows kept with their residuals."""

    kind: Loss
    total: Callable[[Floats], float]
    trim: Callable[[Floats], tuple[Mask, Floats]]


def summed(kind: Loss, residuals: Floats) -> float:
    return float(residuals @ residuals if kind == "squares" else np.abs(residuals).sum())


def minimize_trimmed(x: Floats, y: Floats, loss: TrimmedLoss, seed: int) -> Floats:
    """The coefficients of `x`, which is of full rank, starting from the untrimmed fit of `y`."""
    linear = least_squares(x, y)
    unit = float(np.sqrt(np.mean(linear.residuals**2))) or 1.0
    # In this basis a step of one in any direction moves the index by about one `unit`.
    factor = triangular_factor(x) / (unit * np.sqrt(len(y)))
    basis = np.linalg.inv(factor)
    matrix, generator = x @ basis, np.random.default_rng(seed)
    value, best = _refit(matrix, loss, factor @ linear.coefficients)
    for reach in _REACHES_IN_DRAW if in_draw() else _REACHES:
        shift = reach * generator.normal(size=len(best)) / np.sqrt(len(best))
        lower, point = _refit(matrix, loss, best + shift)
        if lower < value - _rounding(value):
            value, best = lower, point
    polished = _polish(lambda point: loss.total(matrix @ point), best)
    if loss.total(matrix @ polished) < value - _rounding(value):
        best = polished
    return np.asarray(basis @ _refit(matrix, loss, best, digits=9)[1])


def _rounding(value: float) -> float:
    return 1e-12 * abs(value)


def _refit(x: Floats, loss: TrimmedLoss, point: Floats, digits: int = 3) -> tuple[float, Floats]:
    """Trim and refit until a point recurs to `digits`. The lowest loss met, and its point."""
    lowest, best, visited = np.inf, point, set()
    for _ in range(_MOST_REFITS):
        index = x @ point
        value = loss.total(index)
        if value <= lowest + _rounding(value):
            lowest, best = value, point
        kept, residuals = loss.trim(index)
        key = (point.round(digits) + 0.0).tobytes()
        if key in visited or np.count_nonzero(kept) < len(point):
            break
        visited.add(key)
        point = point + _step(x[kept], residuals[kept], loss.kind)
    return lowest, best


def _step(x: Floats, residuals: Floats, kind: Loss) -> Floats:
    """A direction about which the kept rows say nothing stays as it is."""
    step, linear = np.zeros(x.shape[1]), least_squares(x, residuals)
    if kind == "squares":
        step[linear.kept] = linear.coefficients
    elif linear.rank:
        start = step[linear.kept]
        step[linear.kept] = minimize_check_loss(
            x[:, linear.kept], residuals, start=start
        ).coefficients
    return step


def _polish(function: Callable[[Floats], float], point: Floats) -> Floats:
    from scipy.optimize import minimize

    simplex = point + 0.02 * np.eye(len(point) + 1, len(point), -1)
    found = minimize(
        function,
        point,
        method="Nelder-Mead",
        options={"initial_simplex": simplex, "xatol": 1e-5, "fatol": np.inf},
    )
    return np.asarray(found.x)


def require_untrimmed(columns: Design, kept: Mask, unit: str) -> None:
    """Refuse estimates that the rows or pairs left after trimming do not determine."""
    count = int(np.count_nonzero(kept))
    if count < columns.width:
        raise EstimationError(
            f"Trimming leaves {counted(count, 'untrimmed ' + unit)} for "
            f"{counted(columns.width, 'coefficient')}: too much of the sample is censored or near "
            "the limit. Use fewer terms, or a normal likelihood such as `tobit`."
        )
    free = np.delete(columns.names, independent_columns(columns.matrix[kept])).tolist()
    if free:
        raise EstimationError(
            f"The data do not identify {listing(free)}: constant or collinear in the untrimmed "
            f"{unit}s, as when a group is mostly censored. Remove the term, or that group's rows."
        )
