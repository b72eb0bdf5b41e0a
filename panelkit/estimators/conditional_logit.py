"""The conditional (fixed-effects) logit, for any method that needs it as a step or a start."""

import numpy as np

from panelkit.estimators.conditional_fit import (
    ConditionalFit,
    count_informative,
    identified,
    maximize_conditional,
)
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.conditional import centred, changing
from panelkit.numerics.sequences import SequenceLikelihood
from panelkit.sample.design import Design
from panelkit.sample.sample import Sample


def conditional_logit(
    sample: Sample, columns: Design, y: Floats | Integers, start: ConditionalFit | None = None
) -> ConditionalFit:
    """Fit `y`, which is 0/1 or ordered levels from 0, on `columns`, which have no constant.

    Columns that the effects absorb are dropped with a warning on `sample`; the fit's `names`
    are those left. The sample's weights must be constant within entities.
    """
    levels, entities = y.astype(np.int64), sample.entities
    informative = changing(levels, entities)
    count_informative(sample, informative, "an outcome that changes within an entity")
    varying = centred(columns.matrix.T, entities, informative)
    names, x, scales = identified(sample, columns, varying, "the informative entities")
    likelihood = SequenceLikelihood(x, levels, entities, weights=sample.entity_weights)
    return maximize_conditional(likelihood, names, scales, informative, start)
