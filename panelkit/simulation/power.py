"""A power curve, and the smallest departure that a test finds four times in five."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from panelkit.figures import Figure, Series
from panelkit.numerics.arrays import Floats, Integers
from panelkit.results import TestResult

LEVEL = 0.05
POWER = 0.8
_SEARCH_STEPS = 14
_IN_A_ROW = 7


def top_departure(rejects: Callable[[float, int], bool], largest: float) -> float:
    """A departure at which the power is near one, or else `largest`.

    The search climbs, since power can fall again. `rejects` takes the number of its attempt.
    """
    attempts = iter(range(_SEARCH_STEPS * _IN_A_ROW))
    for step in range(_SEARCH_STEPS, 0, -1):
        size = largest * 2 ** (-step / 2)
        if all(rejects(size, next(attempts)) for _ in range(_IN_A_ROW)):
            return float(f"{1.2 * size:.2g}")
    return largest


def with_power(
    result: TestResult, words: str, rejections: Sequence[tuple[float, bool]]
) -> TestResult:
    """`rejections` holds each draw's departure, and whether the calibrated test found it."""
    drawn, found = np.array(rejections, dtype=float).T
    sizes, rungs, counts = np.unique(drawn, return_inverse=True, return_counts=True)
    rates = np.bincount(rungs, found) / counts
    detectable = _crossing(np.append(0.0, sizes), np.append(LEVEL, rates), np.append(1, counts))
    centres, margins = _wilson(rates, counts)
    curve = Series(
        "calibrated test",
        [0.0, *sizes],
        [LEVEL, *rates],
        lower=[LEVEL, *(centres - margins)],
        upper=[LEVEL, *(centres + margins)],
    )
    figure = Figure(
        "Power on this panel",
        words[0].upper() + words[1:],
        "Rejection rate",
        [curve],
        horizontal=POWER,
        vertical=None if math.isnan(detectable) else detectable,
        note=f"At the {LEVEL:.0%} level, from up to {counts.max()} drawn panels at each point, "
        "with 95% limits.",
    )
    # Power can fall again, and a curve that stays low is then judged by its peak.
    shown = _peak(rates) if math.isnan(detectable) else -1
    statistics = {
        "detectable_departure": detectable,
        "largest_departure": sizes[shown],
        "largest_power": rates[shown],
        "power_draws": int(counts.min()),
    }
    return replace(
        result,
        statistics={**result.statistics, **statistics},
        details={**result.details, "departure": words},
        figures=(*result.figures, figure),
    )


def _wilson(rates: Floats, counts: Integers) -> tuple[Floats, Floats]:
    """The centres and half-widths of 95% intervals that stay between zero and one."""
    prior = 1.96**2 / counts
    margins = np.sqrt(prior * rates * (1 - rates) + prior**2 / 4)
    return (rates + prior / 2) / (1 + prior), margins / (1 + prior)


def _peak(rates: Floats) -> int:
    return len(rates) - 1 - int(rates[::-1].argmax())


def _crossing(sizes: Floats, rates: Floats, counts: Floats) -> float:
    """Where the curve first reaches `POWER`, after noise on the way to its peak is smoothed."""
    from scipy.optimize import isotonic_regression

    rising = slice(_peak(rates) + 1)
    smooth = isotonic_regression(rates[rising], weights=counts[rising]).x
    if smooth[-1] < POWER:
        return math.nan
    place = int((smooth >= POWER).argmax())
    return float(np.interp(POWER, smooth[place - 1 : place + 1], sizes[place - 1 : place + 1]))
