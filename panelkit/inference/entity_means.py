"""An estimate that is the mean of one estimate for each entity."""

import numpy as np

from panelkit.inference.scores import Scores, repeated_sum
from panelkit.numerics.arrays import Floats
from panelkit.sample.sample import Sample


def entity_mean(sample: Sample, values: Floats) -> tuple[Floats, Scores]:
    """The weighted mean of the rows of `values`, and its scores.

    Their classical covariance is the spread of the values: Σ(b − b̄)(b − b̄)'/(N(N − 1)).
    """
    weights, count = sample.entity_weights, sample.count(sample.entities)
    shares = np.full(len(values), 1 / len(values)) if weights is None else weights / weights.sum()
    mean = shares @ values
    influence = (values - mean) * shares[:, None]
    spread = repeated_sum(influence, sample.group_copies(sample.entities)) * count / (count - 1)
    words = "spread of the entities' fits"
    return mean, Scores(sample, influence, classical=spread, unit="entity", classical_words=words)
