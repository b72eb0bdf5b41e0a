"""The clusters that `vcov` names."""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import combinations

from panelkit.errors import EstimationError, SpecError
from panelkit.inference.options import Vcov
from panelkit.numerics.groups import Groups
from panelkit.sample.sample import Sample

FEW_CLUSTERS = 30


def named_groups(sample: Sample, vcov: Vcov) -> dict[str, Groups]:
    """The groups of each item of `by`, or else the entities."""
    resamples = vcov.refits or vcov.type == "wild_bootstrap"
    if resamples and not vcov.by and sample.group_copies(sample.entities) is not None:
        raise SpecError(
            f"`vcov: {vcov.type}` would take a row's copies for one cluster, and they are "
            "independent. Use `vcov: robust`, or name the clusters with `by`."
        )
    items = vcov.items or [[sample.panel.entity]]
    return {" × ".join(columns): sample.groups(*columns) for columns in items}


def cluster_groups(sample: Sample, vcov: Vcov, remedy: str = "") -> dict[str, Groups]:
    """As `named_groups`. One cluster is an error, and few draw a warning."""
    clusters = named_groups(sample, vcov)
    for name, groups in clusters.items():
        if groups.count < 2:
            raise EstimationError(
                f"There is only one cluster of '{name}'. Cluster by another column, or use "
                "another `vcov`."
            )
        if sample.count(groups) < FEW_CLUSTERS and vcov.type != "wild_bootstrap":
            sample.warn(
                f"There are only {sample.count(groups)} clusters of '{name}', so the standard "
                f"errors may be too small. {remedy}".strip()
            )
    return clusters


def signed_intersections(ways: Sequence[Groups]) -> Iterator[tuple[int, Groups]]:
    """Cameron, Gelbach and Miller (2011): add odd-sized subsets, and subtract even-sized ones."""
    for size in range(1, len(ways) + 1):
        for subset in combinations(ways, size):
            yield (-1) ** (size + 1), reduce(Groups.crossed, subset)


def require_whole_groups(sample: Sample, groups: Groups, vcov: Vcov) -> None:
    """For a regression on the means of `groups`, each of which must lie inside one cluster."""
    if vcov.type not in ("cluster", "wild_bootstrap", "jackknife"):
        return
    for name, clusters in named_groups(sample, vcov).items():
        if not groups.nested_in(clusters):
            raise SpecError(
                f"Clusters of '{name}' split the groups whose means are used. Cluster by a "
                "column that is constant inside them, or use `vcov: robust`."
            )


def describe_clusters(clusters: dict[str, Groups]) -> str:
    named = (f"{name} ({groups.count:,} clusters)" for name, groups in clusters.items())
    return f"clustered by {' and '.join(named)}"
