"""A binary outcome together with its own past."""

from dataclasses import replace

import numpy as np

from panelkit.numerics.arrays import Integers
from panelkit.sample.nodes import Call, Node, Number
from panelkit.sample.sample import Sample
from panelkit.sample.values import is_missing


def own_lag(outcome: Node, distance: int = 1) -> Node:
    return Call("lag", (outcome, Number(distance)))


def with_history(sample: Sample, outcome: Node, depth: int) -> tuple[Sample, list[Integers]]:
    """The rows that have the outcome's last `depth` values; then the outcome and each lag."""
    hint = f"No entity is informative without three periods in a row. {sample.calendar_hint}"
    for distance in range(1, depth + 1):
        lag = own_lag(outcome, distance)
        present = ~is_missing(sample.evaluator.values(lag))[sample.rows]
        sample = sample.keep(present, f"missing {lag.name}", hint)
    # Coding all these rows at once makes the same label 1 in the outcome and in its lags.
    involved = np.zeros(sample.panel.n_obs, dtype=bool)
    for distance in range(depth + 1):
        involved[sample.rows - distance] = True
    values = np.zeros(len(involved), dtype=np.int64)
    values[involved] = replace(sample, rows=np.flatnonzero(involved)).binary(outcome)
    return sample, [values[sample.rows - distance] for distance in range(depth + 1)]
