"""What the draws of models and of tests share."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

_MOST_FAILURES = 0.1


def generator_of(seed: int, *key: int) -> Generator:
    """Each key has random numbers of its own, whichever others are drawn."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def failure_warnings(records: Sequence[Any], usable: int) -> Iterator[str]:
    if len(records) - usable > _MOST_FAILURES * len(records):
        causes = Counter(record for record in records if isinstance(record, str))
        cause = causes.most_common(1)[0][0] if causes else "They gave no value."
        yield (
            f"{len(records) - usable:,} of {len(records):,} drawn panels failed, and the "
            f"calibration rests on the others. The commonest cause: {cause}"
        )
