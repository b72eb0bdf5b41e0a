"""The one optimiser for smooth objectives: Newton's method with step halving.

Scale the parameters to be of order one (scale the regressors; optimise the log of a variance
and the atanh of a correlation): below one, tolerances and difference steps are absolute.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from panelkit.errors import EstimationError
from panelkit.numerics.arrays import Floats

_DIFFERENCE_STEP = 1e-5
_LONGEST_STEP = 10.0
_SHORT_STEP = 1e-5


@dataclass(frozen=True)
class Evaluation:
    """An objective at one point, with minus its Hessian as `information` where that is known.

    `scores` has a row for each observation or entity; they sum to `gradient`.
    """

    value: float
    gradient: Floats
    information: Floats | None = None
    scores: Floats | None = None

    @classmethod
    def of_scores(
        cls, value: float, scores: Floats, information: Floats | None = None
    ) -> "Evaluation":
        return cls(float(value), scores.sum(axis=0), information, scores)

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.value) and np.isfinite(self.gradient).all())


Objective = Callable[[Floats], Evaluation]


@dataclass(frozen=True)
class Maximum:
    """Where a search ended. `step` is the Newton step that it would take next.

    `flat` means that the objective stopped rising while the steps stayed long: the parameters
    with a large `step` are running off to infinity, as under separation or at a boundary.
    """

    parameters: Floats
    value: float
    information: Floats
    scores: Floats | None
    step: Floats
    iterations: int
    converged: bool
    flat: bool

    @property
    def shortfall(self) -> float:
        """The squared length of the Newton step not taken, in standard errors."""
        return float(self.step @ self.information @ self.step)


def jacobian(function: Callable[[Floats], Floats], point: Floats) -> Floats:
    """Central differences: one row for each output and one column for each parameter."""
    steps = _DIFFERENCE_STEP * np.maximum(1.0, np.abs(point))
    columns = [
        (np.atleast_1d(function(point + shift)) - function(point - shift)) / (2 * size)
        for shift, size in zip(np.diag(steps), steps, strict=True)
    ]
    return np.column_stack(columns) if columns else np.zeros((0, 0))


def maximize(
    objective: Objective,
    start: Floats,
    *,
    tolerance: float = 1e-10,
    most_iterations: int = 200,
    most_halvings: int = 40,
    guide: Floats | None = None,
) -> Maximum:
    """Climb from `start`. Without an analytic information matrix, BFGS does the first stretch.

    An objective marks a point outside its domain by a value that is not finite. With a `guide`,
    which is close to the information, BFGS goes all the way and the differences are taken once.
    """
    point = np.array(start, dtype=np.float64)
    with np.errstate(all="ignore"):
        current = objective(point)
        if not current.is_finite:
            raise EstimationError(
                "The objective is undefined at its starting values. Check the sample for extreme "
                "values, or simplify the model."
            )
        if current.information is None and len(point):
            tolerance = max(tolerance, 1e-8)
            inverse = _first_inverse(current) if guide is None else np.asarray(np.linalg.inv(guide))
            shortest = np.inf if guide is None else tolerance / 2
            point, current = _quasi_newton(
                objective, point, current, inverse, shortest, 5 * most_iterations
            )
        return _newton(objective, point, current, tolerance, most_iterations, most_halvings)


def best_maximum(objective: Objective, starts: Iterable[Floats]) -> Maximum:
    """The highest end point from several starts, for an objective that is not concave."""
    found: list[Maximum] = []
    failure = EstimationError("No starting values could be found. Simplify the model.")
    for start in starts:
        try:
            found.append(maximize(objective, start))
        except EstimationError as error:
            failure = error
    if not found:
        raise failure
    return max(found, key=lambda one: one.value + 1e-9 * (1 + abs(one.value)) * one.converged)


def _newton(
    objective: Objective,
    point: Floats,
    current: Evaluation,
    tolerance: float,
    most: int,
    halvings: int,
) -> Maximum:
    idle = iteration = 0
    # Differences of gradients cannot tell a smaller curvature from none.
    floor = 1e-9 if current.information is None else 1e-14
    while True:
        information = _information(objective, point, current)
        step, weakest = _ascent_step(information, current.gradient)
        concave = weakest > floor
        length = float((np.abs(step) / np.maximum(1.0, np.abs(point))).max(initial=0))
        end = Maximum(
            point, current.value, information, current.scores, step, iteration, False, False
        )
        # Once the gain is lost in rounding, a short step is convergence and a long one divergence.
        idle = idle + 1 if current.gradient @ step <= _rounding(current.value) else 0
        moved = None
        if idle and not concave and iteration < most:
            moved = _leave_saddle(objective, point, current, information)
        arrived = length <= tolerance or (idle >= 2 and length <= _SHORT_STEP)
        if moved is not None:
            idle = 0
        elif arrived and (not concave or _curvature_holds(objective, end, weakest, length)):
            return replace(end, converged=concave, flat=not concave)
        elif idle >= 4 or iteration >= most:
            return replace(end, flat=idle >= 4)
        elif (moved := _line_search(objective, point, current, step, halvings)) is None:
            short = length <= _SHORT_STEP
            peak = concave and short and _curvature_holds(objective, end, weakest, length)
            return replace(end, converged=peak, flat=idle > 0 and not short)
        point, current = moved
        iteration += 1


def _rounding(value: float) -> float:
    return 1e-13 * (1 + abs(value))


def _information(objective: Objective, point: Floats, current: Evaluation) -> Floats:
    information = current.information
    if information is None:
        information = -jacobian(lambda nearby: _attempt(objective, nearby).gradient, point)
    return (information + information.T) / 2


def _attempt(objective: Objective, point: Floats) -> Evaluation:
    """A trial point at which the arithmetic breaks down lies outside the domain."""
    try:
        return objective(point)
    except (np.linalg.LinAlgError, ArithmeticError):
        return Evaluation(-np.inf, np.full(len(point), np.nan))


def _curvatures(information: Floats) -> tuple[Floats, Floats]:
    """Ascending eigenvalues on a unit diagonal, and their directions in the parameters."""
    scale = np.sqrt(np.abs(np.diag(information)))
    scale[scale < 1e-150] = 1.0
    if len(scale) == 1:  # simulations take millions of such steps, and eigh is slow to start
        return information[0] / scale**2, 1 / scale[:, None]
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    return values, vectors / scale[:, None]


def _curvature_holds(objective: Objective, end: Maximum, weakest: float, length: float) -> bool:
    """Whether the weakest curvature is much the same a step to either side.

    Just beside a ridge, the leftover gradient passes for a slight curvature, which varies more.
    """
    if weakest >= 1e3 * length:  # too strong for so short a step to explain
        return True
    for nearby in (end.parameters + end.step, end.parameters - end.step):
        there = _attempt(objective, nearby)
        if not there.is_finite:
            return False
        curvature = _ascent_step(_information(objective, nearby, there), there.gradient)[1]
        if abs(curvature - weakest) > weakest / 2:
            return False
    return True


def _ascent_step(information: Floats, gradient: Floats) -> tuple[Floats, float]:
    """Newton's step with each curvature made positive, and the lowest of them as it was."""
    if not np.isfinite(information).all():
        return gradient / max(1.0, float(np.abs(gradient).max())), -np.inf
    values, directions = _curvatures(information)
    step = directions @ (directions.T @ gradient / np.maximum(np.abs(values), 1e-14))
    return step, float(values.min(initial=np.inf))


def _leave_saddle(
    objective: Objective, point: Floats, current: Evaluation, information: Floats
) -> tuple[Floats, Evaluation] | None:
    """Where the gradient vanishes but the objective curves upwards, follow that curve."""
    if not np.isfinite(information).all():
        return None
    values, directions = _curvatures(information)
    if values[0] > -1e-6:
        return None
    direction = directions[:, 0] / np.abs(directions[:, 0]).max()
    for size in (0.5, -0.5, 0.05, -0.05, 0.005, -0.005):
        trial = _attempt(objective, point + size * direction)
        if trial.is_finite and trial.value > current.value + 1e3 * _rounding(current.value):
            return point + size * direction, trial
    return None


def _line_search(
    objective: Objective, point: Floats, current: Evaluation, step: Floats, halvings: int = 40
) -> tuple[Floats, Evaluation] | None:
    longest = _LONGEST_STEP * max(1.0, float(np.abs(point).max()))
    step = step * (longest / max(longest, float(np.abs(step).max())))
    for _ in range(halvings):
        trial = _attempt(objective, point + step)
        wanted = current.value + 1e-4 * (current.gradient @ step) - _rounding(current.value)
        if trial.is_finite and trial.value >= wanted:
            return point + step, trial
        step = step / 2
    return None


def _quasi_newton(
    objective: Objective,
    point: Floats,
    current: Evaluation,
    inverse: Floats,
    shortest: float,
    most: int,
) -> tuple[Floats, Evaluation]:
    """Once the gain is lost in rounding, go on only while steps shrink towards `shortest`."""
    length = np.inf
    for _ in range(most):
        step = inverse @ current.gradient
        before, length = length, float(np.abs(step).max())
        idle = current.gradient @ step <= 100 * _rounding(current.value)
        if idle and not shortest < length < before:
            break
        step *= min(1.0, max(1.0, float(np.abs(point).max())) / float(np.abs(step).max()))
        moved = _line_search(objective, point, current, step)
        if moved is None:
            break
        change, fall = moved[0] - point, current.gradient - moved[1].gradient
        curvature = change @ fall
        if curvature > 1e-10 * np.linalg.norm(change) * np.linalg.norm(fall):
            mixing = np.eye(len(point)) - np.outer(change, fall) / curvature
            inverse = mixing @ inverse @ mixing.T + np.outer(change, change) / curvature
        point, current = moved
    return point, current


def _first_inverse(current: Evaluation) -> Floats:
    """The outer product of the scores is a good first guess at the information."""
    identity = np.eye(len(current.gradient))
    if current.scores is None:
        return identity / max(1.0, float(np.linalg.norm(current.gradient)))
    outer = current.scores.T @ current.scores
    ridge = 1e-6 * np.diag(outer) + 1e-8 * (1 + np.trace(outer))
    return np.asarray(np.linalg.inv(outer + identity * ridge), dtype=np.float64)


def maximize_scalar(
    function: Callable[[float], float], grid: Floats, tolerance: float = 1e-11
) -> tuple[float, float]:
    """The highest point over the span of an ascending `grid`, and its value.

    Each local peak of the grid is refined by Brent's method; an end of the grid can win.
    """
    from scipy.optimize import minimize_scalar

    def height(point: float) -> float:
        value = function(float(point))
        return float(value) if np.isfinite(value) else -np.inf

    values = np.array([height(point) for point in grid])
    if not np.isfinite(values).any():
        raise EstimationError("The objective is undefined everywhere. Check that the data vary.")
    padded = np.concatenate(([-np.inf], values, [-np.inf]))
    lowest = float(values[np.isfinite(values)].min()) - 1  # Brent's parabolas need finite values
    best = float(grid[values.argmax()]), float(values.max())
    for peak in np.flatnonzero((values > padded[:-2]) & (values >= padded[2:])).tolist():
        bounds = grid[max(peak - 1, 0)], grid[min(peak + 1, len(grid) - 1)]
        found = minimize_scalar(
            lambda point: -max(height(point), lowest),
            bounds=bounds,
            method="bounded",
            options={"xatol": tolerance},
        )
        if -found.fun > best[1]:
            best = float(found.x), float(-found.fun)
    return best
