"""This family's covariances: the only finite-sample factor of a clustered one is G/(G - 1)."""

from panelkit.errors import EstimationError
from panelkit.inference.clusters import cluster_groups, describe_clusters
from panelkit.inference.linear_covariance import Regression
from panelkit.inference.options import Vcov
from panelkit.numerics.arrays import Floats
from panelkit.numerics.sandwich import cluster_sandwich
from panelkit.sample.sample import Sample


def clustered(sample: Sample, vcov: Vcov, bread: Floats, scores: Floats) -> tuple[Floats, str]:
    """The sandwich over the clusters that `vcov` names, and its description."""
    clusters = cluster_groups(sample, vcov)
    (groups,) = clusters.values()
    return cluster_sandwich(bread, scores, groups), describe_clusters(clusters)


def residual_variance(regression: Regression) -> float:
    if regression.df_residual <= 0:
        raise EstimationError(
            f"There are no residual degrees of freedom: {len(regression.x)} rows for "
            f"{len(regression.x) - regression.df_residual} parameters. Use more rows or fewer "
            "terms."
        )
    return float(regression.residuals @ regression.residuals) / regression.df_residual


def regression_covariance(
    regression: Regression, vcov: Vcov, variance: float | None = None
) -> tuple[Floats | None, str]:
    """The covariance and its description. `variance` replaces that of the residuals."""
    own = residual_variance(regression)
    if vcov.type == "classical":
        return regression.bread * (own if variance is None else variance), "classical"
    if vcov.type == "cluster":
        return clustered(regression.sample, vcov, regression.bread, regression.scores)
    return None, vcov.type
