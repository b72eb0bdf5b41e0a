"""What the draws of models and of tests share."""

from collections import Counter
from collections.abc import Iterator, Sequence
from importlib import import_module
from pkgutil import iter_modules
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


def declared(package: str, name: str) -> Any:
    """The function `name` of whichever module of `package` defines it."""
    for found in iter_modules(import_module(package).__path__, f"{package}."):
        function = getattr(import_module(found.name), name, None)
        if getattr(function, "__module__", "") == found.name:
            return function
    raise LookupError(f"No module of {package} defines {name}.")
