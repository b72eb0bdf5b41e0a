"""An estimate that is the mean of one estimate for each entity."""

import numpy as np

from panelkit.inference.scores import Scores, repeated_sum
from panelkit.numerics.arrays import Floats
from panelkit.sample.sample import Sample


def entity_mean(sample: Sample, values: Floats) -> tuple[Floats, Scores]:
    """The weighted mean of the rows of `values`, and its scores."""
    weights = sample.entity_weights
    shares = np.full(len(values), 1 / len(values)) if weights is None else weights / weights.sum()
    mean = shares @ values
    return mean, spread_scores(sample, (values - mean) * shares[:, None])


def spread_scores(sample: Sample, influence: Floats) -> Scores:
    """From each entity's influence. `classical` is the sandwich with N/(N − 1)."""
    count = sample.count(sample.entities)
    spread = repeated_sum(influence, sample.group_copies(sample.entities)) * count / (count - 1)
    words = "spread of the entities' fits"
    return Scores(sample, influence, classical=spread, unit="entity", classical_words=words)
