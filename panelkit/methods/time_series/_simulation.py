"""Null distributions from Gaussian random walks, drawn in batches of bounded size."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from panelkit.numerics.arrays import Floats, Integers
from panelkit.sample.options import DEFAULT_SEED, Replications, Seed
from panelkit.spec import Spec

# Small enough for a batch's regressors to stay in the processor's cache.
_BATCH_CELLS = 1 << 15
_FEWEST_SERIES, _MOST_CELLS = 10_000, 300_000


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


def moments_over_lengths(
    lengths: Integers,
    options: SimulationOptions,
    moments: Callable[[int, int, int], tuple[Floats, Floats]],
) -> tuple[Floats, Floats]:
    """The average of the entities' null `moments`(length, draws, seed): means and (co)variances."""
    distinct, counts = np.unique(lengths, return_counts=True)
    shares, draws = counts / len(lengths), entity_draws(len(lengths), options.replications)
    found = [
        moments(length, max(math.ceil(draws * share), 2), options.seed + place)
        for place, (length, share) in enumerate(zip(distinct.tolist(), shares, strict=True))
    ]
    means, variances = (np.tensordot(shares, side, axes=1) for side in zip(*found, strict=True))
    return means, variances


def copies_for_moments(entities: int) -> int:
    """How often to simulate a panel for an adjusted p-value. Its variance rises by 5% at most."""
    return max(20, math.ceil(_FEWEST_SERIES / entities))


def affordable_copies(lengths: Integers) -> int:
    """As `copies_for_moments`, but fewer for a large panel, where every copy costs much."""
    return min(copies_for_moments(len(lengths)), max(_MOST_CELLS // int(lengths.sum()), 5))


def autoregressions(shocks: Floats, roots: float | Floats) -> Floats:
    """AR(1) series from `shocks` (time last), started in their steady state."""
    series = shocks.copy()
    series[..., 0] /= np.sqrt(1 - roots**2)
    for period in range(1, series.shape[-1]):
        series[..., period] += roots * series[..., period - 1]
    return series


def lower_tail(statistic: float, simulated: Floats) -> float:
    """The observed statistic counts as a draw, so the p-value is never zero."""
    return (1 + int(np.count_nonzero(simulated <= statistic))) / (1 + len(simulated))
