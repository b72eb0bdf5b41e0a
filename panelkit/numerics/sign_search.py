"""Maximise a weighted sum of signs, Σ weight·sgn(u'b), whose first coefficient is held fixed.

The sum is a step function, so derivatives say nothing. Along a line it changes only where some
u'b crosses zero, and sorting those points gives the exact maximum.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from panelkit.numerics.arrays import Floats

# A search ends after this many fruitless lines for each free coefficient.
_PATIENCE = 10


@dataclass(frozen=True)
class SignSum:
    """`project` gives every u'b for a vector b, so that the u need not be stored."""

    project: Callable[[Floats], Floats]
    weights: Floats

    def __call__(self, coefficients: Floats) -> float:
        return float(self.weights @ np.sign(self.project(coefficients)))


@dataclass(frozen=True)
class SignMaximum:
    coefficients: Floats
    value: float


def best_on_line(levels: Floats, slopes: Floats, weights: Floats) -> tuple[float, bool]:
    """The t that maximises Σ weight·sgn(level + t·slope), and whether t could grow without limit.

    It is the midpoint of the widest best interval that has two ends, if there is one.
    """
    moving = np.abs(slopes) > 1e-13 * np.abs(slopes).max(initial=0)
    if not moving.any():
        return 0.0, True
    crossings = -levels[moving] / slopes[moving]
    order = np.argsort(crossings)
    crossings = crossings[order]
    gains = np.cumsum((weights[moving] * np.sign(slopes[moving]))[order])
    # Crossings that differ only by rounding enclose no interval.
    widths = np.diff(crossings)
    heights = np.where(widths > 1e-11 * (1 + np.abs(crossings[1:])), gains[:-1], -np.inf)
    floor = max(0.0, gains[-1], heights.max(initial=-np.inf)) - 1e-12 * np.abs(weights).sum()
    endless = bool(max(0.0, gains[-1]) >= floor)
    if (heights >= floor).any():
        widest = np.where(heights >= floor, widths, 0).argmax()
        return float(crossings[widest] + widths[widest] / 2), endless
    return float(crossings[-1] + 1 if gains[-1] >= floor else crossings[0] - 1), True


def _along(objective: SignSum, point: Floats, direction: Floats) -> tuple[Floats, bool]:
    step, endless = best_on_line(
        objective.project(point), objective.project(direction), objective.weights
    )
    return point + step * direction, endless


def climb_signs(objective: SignSum, start: Floats, generator: np.random.Generator) -> SignMaximum:
    """Exact with one free coefficient; with more, exact along the axes and random lines."""
    axes = list(np.eye(len(start))[1:])
    if len(axes) == 1:
        point = _along(objective, start * [1, 0], axes[0])[0]
        return SignMaximum(point, objective(point))
    patience, idle = _PATIENCE * len(axes), 0
    best, slack = SignMaximum(start, objective(start)), 1e-12 * np.abs(objective.weights).sum()
    while idle < patience:
        direction = axes.pop() if axes else np.append(0, generator.normal(size=len(start) - 1))
        point = _along(objective, best.coefficients, direction)[0]
        value = objective(point)
        idle = 0 if value > best.value + slack else idle + 1
        if value >= best.value - slack:  # moving within a plateau opens up new lines
            best = SignMaximum(point, value)
    return best


def highest(found: Iterable[SignMaximum]) -> SignMaximum:
    return max(found, key=lambda one: one.value)


def is_unbounded(objective: SignSum, maximum: SignMaximum) -> bool:
    """Whether the sum is as high with the fixed coefficient negligible beside the others."""
    point = maximum.coefficients
    lines = [*np.eye(len(point))[1:], np.append(0, point[1:])]
    return any(_along(objective, point, line)[1] for line in lines if line.any())
