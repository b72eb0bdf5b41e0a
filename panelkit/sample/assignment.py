"""Who is treated."""

import numpy as np

from panelkit.errors import DataError, listing
from panelkit.numerics.arrays import Floats
from panelkit.sample.nodes import Node
from panelkit.sample.sample import Sample


def treatment_values(sample: Sample, treatment: Node) -> Floats:
    """Labels are refused too: which of two means treated would be a guess."""
    if not sample.is_categorical(treatment):
        values = sample.numbers(treatment)
        if np.isin(values, (0, 1)).all():
            return values
    raise DataError(
        f"The treatment {treatment.name} must be coded 0/1, but has the values "
        f"{listing(sample.categories(treatment).labels, most=5)}. Recode it, or use a comparison."
    )
