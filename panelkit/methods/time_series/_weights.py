"""The weights of a global VAR: each entity's shares of the others."""

import numpy as np

from panelkit.errors import DataError, listing
from panelkit.numerics.arrays import Floats
from panelkit.sample.entity_names import entities_listed
from panelkit.sample.entity_weights import WeightsFile, read_links
from panelkit.sample.sample import Sample
from panelkit.spec import File


def read_weights(file: File, sample: Sample) -> Floats:
    """In the sample's order, with a zero diagonal and rows that sum to one."""
    links = read_links(WeightsFile(path=file), sample, self_links=True)
    weights = np.zeros((sample.entities.count, sample.entities.count))
    weights[links.origins, links.targets] = links.weights
    if links.others:
        others = listing(links.others)
        sample.warn(f"The weights of {others} are left out: they are not in the sample.")
    if np.diag(weights).any():
        sample.warn(f"The diagonal of {file.written} is set to zero: no entity is its own partner.")
        np.fill_diagonal(weights, 0.0)
    totals = weights.sum(axis=1)
    if not totals.all():
        raise DataError(
            f"In {file.written}, {entities_listed(sample, totals == 0)} has no weight on any "
            "other entity of the sample. Give it one, or leave it out with `where`."
        )
    shares: Floats = weights / totals[:, None]
    return shares
