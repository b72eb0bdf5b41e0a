"""The clusters that `vcov` names."""

from panelkit.errors import EstimationError, SpecError
from panelkit.inference.options import Vcov
from panelkit.numerics.groups import Groups
from panelkit.sample.sample import Sample

FEW_CLUSTERS = 30


def cluster_groups(sample: Sample, vcov: Vcov, remedy: str = "") -> dict[str, Groups]:
    """The groups of each cluster column. One cluster is an error, and few draw a warning."""
    clusters = {column: sample.groups(column) for column in vcov.by or [sample.panel.entity]}
    for column, groups in clusters.items():
        if groups.count < 2:
            raise EstimationError(
                f"There is only one cluster of '{column}'. Cluster by another column, or use "
                "another `vcov`."
            )
        if groups.count < FEW_CLUSTERS and vcov.type != "wild_bootstrap":
            sample.warn(
                f"There are only {groups.count} clusters of '{column}', so the standard errors "
                f"may be too small. {remedy}".strip()
            )
    return clusters


def require_whole_groups(sample: Sample, groups: Groups, vcov: Vcov) -> None:
    """For a regression on the means of `groups`, each of which must lie inside one cluster."""
    if vcov.type not in ("cluster", "wild_bootstrap"):
        return
    for column in vcov.by or [sample.panel.entity]:
        if not groups.nested_in(sample.groups(column)):
            raise SpecError(
                f"Clusters of '{column}' split the groups whose means are used. Cluster by a "
                "column that is constant inside them, or use `vcov: robust`."
            )


def describe_clusters(clusters: dict[str, Groups]) -> str:
    named = (f"{column} ({groups.count:,} clusters)" for column, groups in clusters.items())
    return f"clustered by {' and '.join(named)}"
