"""Entities as a message names them."""

import numpy as np

from panelkit.errors import listing
from panelkit.numerics.arrays import Mask
from panelkit.sample.sample import Sample


def entities_listed(sample: Sample, chosen: Mask) -> str:
    """As in `state OHIO, UTAH`."""
    return f"{sample.panel.entity} {listing(np.array(sample.entity_labels)[chosen])}"


def without_entities(sample: Sample, dropped: Mask, why: str) -> Sample:
    """The sample less some entities, with a warning that names them."""
    if dropped.any():
        sample.warn(f"Dropped {entities_listed(sample, dropped)}: {why}.")
    return sample.keep_entities(~dropped, f"entity with {why}")
