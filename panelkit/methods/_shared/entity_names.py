"""Entities as a message names them."""

import numpy as np

from panelkit.errors import listing
from panelkit.numerics.arrays import Mask
from panelkit.sample.sample import Sample


def entities_listed(sample: Sample, chosen: Mask) -> str:
    """As in `state OHIO, UTAH`."""
    return f"{sample.panel.entity} {listing(np.array(sample.entity_labels)[chosen])}"
