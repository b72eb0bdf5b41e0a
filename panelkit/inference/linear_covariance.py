"""Covariances of least-squares and IV fits, with each package's finite-sample factors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from panelkit.errors import EstimationError, SpecError
from panelkit.inference.clusters import cluster_groups, describe_clusters
from panelkit.inference.options import CovarianceOptions, SmallSample, Vcov, VcovType
from panelkit.numerics import sandwich as meats
from panelkit.numerics.absorb import without_redundant
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.groups import Groups
from panelkit.numerics.symmetric import clip_negative, scaled_eigenvalues
from panelkit.sample.sample import Sample

_FEW_PERIODS = 20
_ILL_CONDITIONED = 1e-5
# A sandwich variance below this share of the classical one is rounding error.
_VANISHING = 1e-13


class LinearCovarianceOptions(CovarianceOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = (
        "classical",
        "robust",
        "cluster",
        "driscoll_kraay",
        "newey_west",
        "panel_corrected",
        "bootstrap",
        "none",
    )
    cluster_columns: ClassVar[int] = 2

    small_sample: SmallSample = "stata"
    """Whose finite-sample factors and degrees of freedom to use."""


@dataclass(frozen=True)
class Regression:
    """A transformed regression, one row for each row of `sample`. For IV, `x` is the projected X.

    `absorbed` are the factors that were swept out, and `absorbed_rank` their parameters.
    """

    sample: Sample
    x: Floats
    residuals: Floats
    bread: Floats
    absorbed: Sequence[Groups] = ()
    absorbed_rank: int = 0
    few_clusters_remedy: str = ""

    @property
    def df_residual(self) -> int:
        return len(self.x) - len(self.bread) - self.absorbed_rank

    @property
    def scores(self) -> Floats:
        return self.x * self.residuals[:, None]

    @property
    def has_entity_effects(self) -> bool:
        return any(factor is self.sample.entities for factor in self.absorbed)


@dataclass(frozen=True)
class Meat:
    """M of the sandwich c·BMB, its factor c, and the degrees of freedom for inference."""

    matrix: Floats
    factor: float
    df: int
    description: str


@dataclass(frozen=True)
class Covariance:
    """`matrix` is None where the job supplies it."""

    matrix: Floats | None
    factor: float
    df: int
    description: str

    @property
    def statistics(self) -> dict[str, float]:
        if self.matrix is None:
            return {}
        return {"small_sample_factor": self.factor, "df_inference": self.df}


def linear_covariance(
    regression: Regression, vcov: Vcov, small_sample: SmallSample = "stata"
) -> Covariance:
    df = regression.df_residual
    if df <= 0:
        raise EstimationError(
            f"There are no residual degrees of freedom: {len(regression.x)} rows for "
            f"{len(regression.x) - df} parameters. Use more rows, or fewer terms or effects."
        )
    if vcov.type in ("bootstrap", "none"):
        return Covariance(None, 1.0, df, vcov.type)
    if vcov.type == "classical":
        variance = regression.residuals @ regression.residuals / df
        return Covariance(regression.bread * variance, 1.0, df, "classical")
    meat, matrix = _sandwich(regression, vcov, small_sample)
    usable = _usable_variances(regression, matrix)
    kept = np.outer(usable, usable)
    matrix = _checked_for_negatives(regression.sample, matrix * kept, vcov) * kept
    return Covariance(matrix, meat.factor, meat.df, meat.description)


def _checked_for_negatives(sample: Sample, matrix: Floats, vcov: Vcov) -> Floats:
    """Only two-way clustering is repaired, as is its convention: the repair depends on units."""
    repaired, is_indefinite = clip_negative(matrix)
    if not is_indefinite:
        return matrix
    if len(vcov.by) == 2:
        sample.warn(
            "The covariance was not positive semidefinite; negative eigenvalues are set to zero."
        )
        return repaired
    sample.warn(
        f"`vcov: {vcov.type}` is not positive semidefinite on this sample, so its standard errors "
        "are doubtful. Compare `vcov: cluster`."
    )
    return matrix


def _sandwich(regression: Regression, vcov: Vcov, small_sample: SmallSample) -> tuple[Meat, Floats]:
    """c·BMB. With nearly collinear terms, as a year and its square, B magnifies the rounding in M.

    B is then applied to the rows first, which takes one more pass over them.
    """
    bread = regression.bread
    if len(bread) > 1 and scaled_eigenvalues(bread)[0] < _ILL_CONDITIONED:
        meat = linear_meat(replace(regression, x=regression.x @ bread.T), vcov, small_sample)
        return meat, meat.factor * meat.matrix
    meat = linear_meat(regression, vcov, small_sample)
    return meat, meat.factor * meats.sandwich(bread, meat.matrix)


def _usable_variances(regression: Regression, matrix: Floats) -> Mask:
    """Scores can cancel by construction, and the rounding left must not pass for precision."""
    variance = regression.residuals @ regression.residuals / len(regression.x)
    usable: Mask = ~(np.abs(np.diag(matrix)) < _VANISHING * variance * np.diag(regression.bread))
    if not usable.all():
        regression.sample.warn(
            "This `vcov` is zero by construction for some terms, as the residuals cancel in each "
            "cluster or period: they have no standard error. Use another `vcov`."
        )
    return usable


def linear_meat(regression: Regression, vcov: Vcov, small_sample: SmallSample) -> Meat:
    meat = _MEATS[vcov.type](regression, vcov, small_sample)
    if small_sample == "plm":
        return Meat(meat.matrix, 1.0, regression.df_residual, meat.description)
    return meat


def _robust(regression: Regression, vcov: Vcov, small_sample: SmallSample) -> Meat:
    if regression.has_entity_effects:
        regression.sample.warn(
            "Under entity effects `vcov: robust` is biased when periods are few, and it is not "
            "clustered as in Stata's xtreg. Prefer `vcov: cluster`."
        )
    df = regression.df_residual
    return Meat(meats.outer_sum(regression.scores), len(regression.x) / df, df, "robust")


def _cluster(regression: Regression, vcov: Vcov, small_sample: SmallSample) -> Meat:
    def summed(groups: Groups) -> Floats:
        return meats.outer_sum(meats.score_sums(regression.x, regression.residuals, groups))

    clusters = cluster_groups(regression.sample, vcov, regression.few_clusters_remedy)
    ways = list(clusters.values())
    matrix = summed(ways[0])
    if len(ways) == 2:
        matrix += summed(ways[1]) - summed(ways[0].crossed(ways[1]))
    inside = [one for one in regression.absorbed if any(one.nested_in(way) for way in ways)]
    nested = sum(factor.count - 1 for factor in without_redundant(inside))
    # One absorbed parameter, the constant, always counts.
    nested = min(nested, max(regression.absorbed_rank - 1, 0))
    count = min(way.count for way in ways)
    factor = _grouped_factor(regression, count, nested)
    return Meat(matrix, factor, count - 1, describe_clusters(clusters))


def _grouped_factor(regression: Regression, count: int, uncounted: int = 0) -> float:
    return count / (count - 1) * (len(regression.x) - 1) / (regression.df_residual + uncounted)


def _kernel_lags(sample: Sample, vcov: Vcov) -> int:
    if sample.times.count < 2:
        raise EstimationError(f"`vcov: {vcov.type}` needs several periods. Use `vcov: robust`.")
    return int(sample.times.count**0.25) if vcov.lags is None else vcov.lags


def _driscoll_kraay(regression: Regression, vcov: Vcov, small_sample: SmallSample) -> Meat:
    sample, times = regression.sample, regression.sample.times
    lags = _kernel_lags(sample, vcov)
    if times.count < _FEW_PERIODS:
        sample.warn(
            f"`vcov: driscoll_kraay` rests on only {times.count} periods, so the standard errors "
            "may be too small."
        )
    sums = meats.score_sums(regression.x, regression.residuals, times)
    one_series = np.zeros(times.count, dtype=np.int64)
    matrix = meats.bartlett_sum(sums, one_series, sample.periods[times.first], lags)
    as_xtscc = small_sample == "stata" and regression.has_entity_effects
    factor = _grouped_factor(regression, times.count, (sample.entities.count - 1) * as_xtscc)
    return Meat(matrix, factor, times.count - 1, f"Driscoll-Kraay, {lags} lag(s)")


def _newey_west(regression: Regression, vcov: Vcov, small_sample: SmallSample) -> Meat:
    sample, df = regression.sample, regression.df_residual
    lags = _kernel_lags(sample, vcov)
    matrix = meats.bartlett_sum(regression.scores, sample.entities.codes, sample.periods, lags)
    description = f"Newey-West, {lags} lag(s)"
    if small_sample == "fixest":
        periods = sample.times.count
        return Meat(matrix, _grouped_factor(regression, periods), periods - 1, description)
    return Meat(matrix, len(regression.x) / df, df, description)


def _panel_corrected(regression: Regression, vcov: Vcov, small_sample: SmallSample) -> Meat:
    sample = regression.sample
    matrix = meats.panel_corrected_sum(
        regression.x, regression.residuals, sample.entities, sample.times
    )
    return Meat(matrix, 1.0, regression.df_residual, "panel-corrected (Beck-Katz)")


def _stock_watson(regression: Regression, vcov: Vcov, small_sample: SmallSample) -> Meat:
    sample, df = regression.sample, regression.df_residual
    if len(regression.absorbed) != 1 or not regression.has_entity_effects or sample.times.count < 3:
        raise SpecError(
            "`vcov: stock_watson` needs entity effects alone and at least three periods. "
            "Use `vcov: cluster`."
        )
    sample.require_balanced("`vcov: stock_watson`")
    matrix = meats.stock_watson_sum(regression.x, regression.residuals, sample.entities, df)
    return Meat(matrix, 1.0, df, "Stock-Watson")


_MEATS = {
    "robust": _robust,
    "cluster": _cluster,
    "wild_bootstrap": _cluster,
    "driscoll_kraay": _driscoll_kraay,
    "newey_west": _newey_west,
    "panel_corrected": _panel_corrected,
    "stock_watson": _stock_watson,
}
