"""The independent units of a GMM fit, whose moments make its second weight and its tests."""

from panelkit.errors import EstimationError
from panelkit.inference.clusters import named_groups
from panelkit.inference.options import Vcov
from panelkit.numerics.gmm import Units
from panelkit.numerics.groups import Groups
from panelkit.sample.sample import Sample


def entity_units(sample: Sample, vcov: Vcov) -> Units:
    """The clusters of `vcov`, or else the entities with their frequencies.

    Clusters that cross have no positive definite covariance to invert, so entities serve then too.
    """
    entities = sample.entities
    named = named_groups(sample, vcov) if vcov.type == "cluster" else {}
    for name, groups in named.items():
        if not entities.nested_in(groups):
            raise EstimationError(
                f"GMM ties an entity's rows together, and '{name}' splits them. Cluster by a "
                "column that is constant within entities."
            )
    ways = list(named.values())
    widest = [one for one in ways if all(other.nested_in(one) for other in ways)]
    if not widest or widest[0] is entities:
        return Units(copies=sample.group_copies(entities))
    return Units(Groups(widest[0].codes[entities.first], widest[0].count))
