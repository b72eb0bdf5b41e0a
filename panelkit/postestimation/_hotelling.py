"""A joint test with a covariance that few clusters estimate."""

from panelkit.inference.adjusted import with_adjusted_p_value
from panelkit.numerics.distributions import f_tail
from panelkit.results import TestResult

_CLUSTERS_FOR_EACH = 10


def hotelling_tail(wald: float, count: int, clusters: int) -> float:
    spare = clusters - count
    return f_tail(wald * spare / (count * (clusters - 1)), count, spare)


def with_hotelling(test: TestResult, wald: float, count: int, clusters: int | None) -> TestResult:
    """Add the p-value of T², which is exact for normal scores of equal clusters (Hansen 2007)."""
    if clusters is None or not 1 < count < clusters < _CLUSTERS_FOR_EACH * count:
        return test
    adjusted = hotelling_tail(wald, count, clusters)
    return with_adjusted_p_value(test, adjusted, f"for {count} restrictions on {clusters} clusters")
