"""Ways in which the errors of a linear model can break a null, and the null that they belong to."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from panelkit.data.panel import Panel
from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups
from panelkit.simulation.disturbances import Disturbances, signs, standardized
from panelkit.simulation.null import Departure, Null
from panelkit.simulation.process import Process
from panelkit.simulation.recursion import Recursion


@dataclass(frozen=True)
class Errors:
    """A way to draw errors under a null."""

    words: str
    draw: Callable[[Generator], Floats]


@dataclass(frozen=True)
class Change:
    """`apply` takes errors under the null, and the size of the departure."""

    departure: Departure
    apply: Callable[[Floats, Generator, float], Floats]


def linear_null(
    model: str,
    process: Process,
    errors: Errors | Disturbances,
    change: Change | None = None,
    **fields: Any,
) -> Null:
    def draw(generator: Generator, size: float) -> Panel:
        drawn = errors.draw(generator)
        return process.panel(change.apply(drawn, generator, size) if change and size else drawn)

    words = f"The outcome is drawn from {model}. {errors.words}"
    return Null(words, draw, change.departure if change else None, **fields)


def flipped_entities(process: Process) -> Errors:
    errors, entities = process.errors, process.sample.entities
    return Errors(
        "Each entity's residuals get one random sign, which keeps their variances and their "
        "serial correlation.",
        lambda generator: signs(generator, entities) * errors,
    )


def autocorrelation(process: Process) -> Change:
    recursion = Recursion(process.sample, [1])
    is_later = recursion.earlier[0] >= 0
    return Change(
        Departure("the errors' autocorrelation", 0.9),
        lambda errors, _, rho: recursion.run(rho, errors * np.sqrt(1 - rho**2 * is_later)),
    )


def random_effects(process: Process, *factors: Groups) -> Change:
    sigma = process.sigma

    def apply(errors: Floats, generator: Generator, size: float) -> Floats:
        effects = sum(one.expand(generator.standard_normal(one.count)) for one in factors)
        return errors + size * sigma * effects

    return Change(Departure("the effects' standard deviation, in those of the error", 4.0), apply)


def random_slopes(process: Process, groups: Groups, *, drifting: bool = False) -> Change | None:
    """Each slope varies by the same amount, when its regressor has a variance of one."""
    spreads = process.slopes.std(axis=0)
    if not (spreads > 0).any():
        return None
    x = process.slopes[:, spreads > 0] * process.sigma / spreads[spreads > 0]

    def apply(errors: Floats, generator: Generator, size: float) -> Floats:
        slopes = generator.standard_normal((groups.count, x.shape[1]))
        if drifting:
            slopes = slopes.cumsum(axis=0) / np.sqrt(groups.count)
        moved: Floats = errors + size * (x * groups.expand(slopes)).sum(axis=1)
        return moved

    words = "the slopes' standard deviation, with regressors and errors of variance one"
    return Change(Departure(words, 4.0), apply)


def _scales(process: Process) -> Floats:
    """By row: the standard deviation of the entity's errors."""
    entities = process.sample.entities
    return entities.expand(np.sqrt(entities.means(process.errors**2)))


def common_factor(process: Process, *, alike: bool) -> Change:
    """With loadings that are `alike` in each entity's own units, or else standard normal."""
    entities, times, scales = process.sample.entities, process.sample.times, _scales(process)

    def apply(errors: Floats, generator: Generator, share: float) -> Floats:
        loadings = 1.0 if alike else entities.expand(generator.normal(size=entities.count))
        path = standardized(times.expand(generator.normal(size=times.count)), entities)
        mixed: Floats = np.sqrt(1 - share) * errors + np.sqrt(share) * scales * loadings * path
        return mixed

    return Change(Departure("a common factor's share of the errors' variance", 0.9), apply)


def random_walk(process: Process) -> Change:
    recursion, scales = Recursion(process.sample, [1]), _scales(process)

    def apply(errors: Floats, generator: Generator, size: float) -> Floats:
        return errors + size * scales * recursion.run(1.0, generator.standard_normal(len(errors)))

    words = "the step of an added random walk, in standard deviations of the error"
    return Change(Departure(words, 4.0), apply)
