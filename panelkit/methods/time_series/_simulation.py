"""Null distributions from Gaussian random walks, drawn in batches of bounded size."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from panelkit.numerics.arrays import Floats
from panelkit.sample.options import DEFAULT_SEED, Replications, Seed
from panelkit.spec import Spec

# Small enough for a batch's regressors to stay in the processor's cache.
_BATCH_CELLS = 1 << 15


class SimulationOptions(Spec):
    replications: Replications = 2000
    """How many panels of random walks give the null distribution."""
    seed: Seed = DEFAULT_SEED


def batches(count: int, cells: int) -> Iterator[slice]:
    """Split `count` items of `cells` numbers each."""
    step = max(1, _BATCH_CELLS // cells)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def on_walks(
    statistics: Callable[[Floats], Floats], count: int, shape: tuple[int, ...], seed: int
) -> Floats:
    """`statistics` of `count` draws of `shape`, time last. Its last axis must be the draws."""
    generator = np.random.default_rng(seed)
    found = [
        statistics(generator.standard_normal((batch.stop - batch.start, *shape)).cumsum(axis=-1))
        for batch in batches(count, math.prod(shape))
    ]
    return np.concatenate(found, axis=-1)


def entity_draws(entities: int, replications: int) -> int:
    """How many single entities to simulate for the moments of a mean over `entities`.

    The error that simulation adds to the standardised mean has the variance entities / draws,
    which this keeps at or below 10 / `replications`.
    """
    return replications * min(entities, max(20, math.ceil(entities / 10)))


def lower_tail(statistic: float, simulated: Floats) -> float:
    """The observed statistic counts as a draw, so the p-value is never zero."""
    return (1 + int(np.count_nonzero(simulated <= statistic))) / (1 + len(simulated))
