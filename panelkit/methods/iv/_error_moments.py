"""Estimators of a slope whose regressor has measurement error, on arrays of entities by periods."""

from typing import Literal

import numpy as np

from panelkit.errors import EstimationError
from panelkit.numerics.arrays import Floats
from panelkit.numerics.gmm import LinearGmm
from panelkit.numerics.least_squares import least_squares

ErrorPattern = Literal["white", "heteroscedastic", "ma1"]


def difference_products(first: Floats, second: Floats) -> Floats:
    """Each entity's mean of Δⱼfirst · Δⱼsecond, with a column for each length j from 1."""
    means = [
        ((first[:, j:] - first[:, :-j]) * (second[:, j:] - second[:, :-j])).mean(axis=1)
        for j in range(1, first.shape[1])
    ]
    return np.column_stack(means)


def contrast(x: Floats, y: Floats) -> tuple[float, dict[str, float]]:
    """Solve the attenuations of the within and the first-difference slope for the true one."""
    periods, centred, changes = x.shape[1], x - x.mean(axis=1, keepdims=True), np.diff(x)
    within = np.sum(centred * y) / np.sum(centred**2)
    difference = np.sum(changes * np.diff(y)) / np.sum(changes**2)
    # Each slope falls short by the true one, times the error's variance, times its exposure.
    of_within, of_difference = (1 - 1 / periods) / np.mean(centred**2), 2 / np.mean(changes**2)
    slope = (of_difference * within - of_within * difference) / (of_difference - of_within)
    return float(slope), {
        "error_variance": (slope - difference) / slope / of_difference,
        "slope_within": within,
        "slope_difference": difference,
    }


def difference_gmm(x: Floats, y: Floats) -> LinearGmm:
    """The parameters are the slope, and the slope times the error's variance."""
    squares = difference_products(x, x)
    _require_entities(*squares.shape)
    slopes = np.dstack([squares, np.full(squares.shape, -2.0)])
    return LinearGmm.of_moments(slopes, difference_products(x, y))


def projected_gmm(x: Floats, demeaned: Floats, pattern: ErrorPattern) -> LinearGmm:
    """The products of x in levels and the demeaned error that `pattern` leaves at zero.

    `demeaned` holds x, the other terms and last the outcome along its third axis.
    """
    count, periods = x.shape
    shapes = _error_shapes(periods, pattern)
    _require_entities(count, periods * (periods - 1) - len(shapes) + demeaned.shape[2] - 2)
    products = (x[:, :, None, None] * demeaned[:, None]).reshape(count, periods**2, -1)
    of_others = demeaned[:, :, 1:-1].transpose(0, 2, 1) @ demeaned
    moments = np.concatenate([_clean_directions(shapes).T @ products, of_others], axis=1)
    return LinearGmm.of_moments(moments[:, :, :-1], moments[:, :, -1])


def _require_entities(count: int, moments: int) -> None:
    if count <= moments:
        raise EstimationError(
            f"The weight of {moments} moments needs more entities than that, and there are "
            f"{count}. Use fewer periods, or `estimator: iv`."
        )


def _error_shapes(periods: int, pattern: ErrorPattern) -> Floats:
    """Matrices whose combinations are the covariances that the measurement error may have."""
    identity = np.eye(periods)
    if pattern == "white":
        return identity[None]
    if pattern == "heteroscedastic":
        return identity[:, :, None] * identity[:, None, :]
    ends = np.diag(identity[0] + identity[-1])
    return np.array([ends, identity - ends, np.eye(periods, k=1) + np.eye(periods, k=-1)])


def _clean_directions(shapes: Floats) -> Floats:
    """An orthonormal basis of the range of I ⊗ Q, less what the measurement error reaches."""
    periods = shapes.shape[1]
    demeaning = np.eye(periods) - 1 / periods
    reached = (shapes @ demeaning).reshape(len(shapes), -1).T
    projection = least_squares(reached, np.kron(np.eye(periods), demeaning)).residuals
    values, vectors = np.linalg.eigh(projection)
    basis: Floats = vectors[:, values > 0.5]
    return basis
