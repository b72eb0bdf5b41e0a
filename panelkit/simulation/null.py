"""A way to draw panels on which a test's null holds, or fails by a known amount."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from numpy.random import Generator

from panelkit.data.panel import Panel
from panelkit.results import TestResult

# Stands for the test itself among the names of its parts.
WHOLE = ""
Tail = Literal["usual", "both"]


@dataclass(frozen=True)
class Departure:
    """What measures the distance from the null. It is zero there, and is tried up to `largest`."""

    words: str
    largest: float


@dataclass(frozen=True)
class Null:
    """`draw` takes the departure. It gives a panel, or else the test's result by a shorter way.

    The null serves the test's `parts`, and the test itself through the part `headline` of each
    draw, unless that is None. `tail` says which statistics are extreme, where the usual p-value
    is missing or would judge a statistic that is off centre.
    """

    words: str
    draw: Callable[[Generator, float], Panel | TestResult]
    departure: Departure | None = None
    parts: tuple[str, ...] = ()
    headline: str | None = WHOLE
    tail: Tail = "usual"
