"""Every sequence of a short binary panel, numbered with the earliest period as the lowest bit."""

import numpy as np

from panelkit.errors import DataError
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.links import Link
from panelkit.sample.sample import Sample

MOST_PERIODS = 8


def require_short_balanced(sample: Sample, user: str, *, consecutive: bool) -> None:
    sample.require_balanced(user, consecutive=consecutive)
    if not 2 <= sample.times.count <= MOST_PERIODS:
        raise DataError(
            f"{user} lists every sequence, so it needs 2 to {MOST_PERIODS} periods, not "
            f"{sample.times.count}. Choose the periods with `where`."
        )


def sequence_numbers(sample: Sample, y: Floats) -> Integers:
    return np.asarray(sample.wide(y) @ 2 ** np.arange(sample.times.count), dtype=np.int64)


def sequence_labels(periods: int) -> list[str]:
    return [f"{number:0{periods}b}"[::-1] for number in range(2**periods)]


def sequence_probabilities(link: Link, index: Floats, gamma: float, before: Floats) -> Floats:
    """A line of probabilities for each line of `index`, which has a column for each period.

    A previous outcome of one adds `gamma` to the index; `before` precedes the first period.
    """
    chances = np.ones((len(index), 1))
    for period in range(index.shape[1]):
        previous = np.array([0.0, 1.0]) if period else before[:, None]
        shifted = index[:, [period]] + gamma * previous
        halves = chances.reshape(len(index), shifted.shape[1], -1)
        branches = [halves * link.cdf(sign * shifted)[:, :, None] for sign in (-1, 1)]
        chances = np.concatenate(branches, axis=1).reshape(len(index), -1)
    return chances
