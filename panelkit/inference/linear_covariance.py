"""Covariances of least-squares and IV fits, with each package's finite-sample factors."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from panelkit.errors import EstimationError, SpecError
from panelkit.inference.clusters import cluster_groups, describe_clusters, signed_intersections
from panelkit.inference.definite import checked_for_negatives
from panelkit.inference.kernels import kernel_sum
from panelkit.inference.options import (
    MOST_CLUSTER_ITEMS,
    CovarianceOptions,
    SmallSample,
    Vcov,
    VcovType,
)
from panelkit.inference.scores import Covariance, Scores, repeated_sum
from panelkit.numerics import sandwich as meats
from panelkit.numerics.absorb import Absorber, without_redundant
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.effect_columns import blocks_of, plain
from panelkit.numerics.groups import Groups
from panelkit.numerics.sparse_columns import Columns, SparseColumns, as_array, scaled_rows
from panelkit.numerics.symmetric import eigenvalues_exceed
from panelkit.sample.sample import Sample

_PACKAGES = {"stata": "as in Stata", "fixest": "as in fixest", "plm": "as in plm"}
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
        "conley",
        "bootstrap",
        "none",
    )
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS

    small_sample: SmallSample = "stata"
    """Whose finite-sample factors and degrees of freedom to use."""


@dataclass(frozen=True)
class Regression:
    """A transformed regression, one row for each row of `sample`. In 2SLS `columns` are the
    projection of the `actual` regressors.

    They and the residuals were swept by `absorber`, and multiplied by the roots of its weights.
    `concentrated` counts further parameters that were taken out in another way.
    `is_plain` marks least squares on rows that a resampling would transform just the same.
    """

    sample: Sample
    columns: Columns
    residuals: Floats
    bread: Floats
    absorber: Absorber = field(default_factory=lambda: Absorber([]))
    concentrated: int = 0
    actual: Columns | None = None
    few_clusters_remedy: str = ""
    is_plain: bool = False

    @cached_property
    def x(self) -> Floats:
        """The columns as an array, which is large if they are sparse."""
        return as_array(self.columns)

    @property
    def absorbed(self) -> Sequence[Groups]:
        return self.absorber.factors

    @property
    def size(self) -> int:
        """The rows, each counted as often as its frequency."""
        return len(self.columns) if self.sample.copies is None else self.sample.size

    @property
    def df_residual(self) -> int:
        repeated = self.sample.count(self.sample.entities) - self.sample.entities.count
        effects = self.absorber.rank + repeated * self.has_entity_effects
        return self.size - len(self.bread) - effects - self.concentrated

    def require_freedom(self) -> int:
        if (df := self.df_residual) <= 0:
            raise EstimationError(
                f"There are no residual degrees of freedom: {self.size} rows for "
                f"{self.size - df} parameters. Use more rows, or fewer terms or effects."
            )
        return df

    def as_scores(self, variance: float | None = None) -> Scores:
        """For a method with a factor of its own. `variance` replaces that of the residuals."""
        own = float(self.residuals @ self.residuals) / self.require_freedom()
        classical = self.bread * (own if variance is None else variance)
        absorbed = self.size - len(self.bread) - self.df_residual
        return Scores(self.sample, self.scores, self.bread, classical, "row", absorbed=absorbed)

    @property
    def scores(self) -> Floats:
        return as_array(scaled_rows(self.columns, self.residuals))

    @property
    def has_entity_effects(self) -> bool:
        return any(plain(factor) is self.sample.entities for factor in self.absorbed)


@dataclass(frozen=True)
class Meat:
    """M of the sandwich c·BMB, its factor c, and the degrees of freedom for inference."""

    matrix: Floats
    factor: float
    df: int
    description: str


def linear_covariance(
    regression: Regression, vcov: Vcov, small_sample: SmallSample = "stata", *, checked: bool = True
) -> Covariance:
    """Unless `checked`, the caller looks for negative eigenvalues."""
    df = regression.require_freedom()
    if not vcov.is_analytic:
        return Covariance(None, 1.0, df, vcov.type)
    if vcov.type == "classical":
        variance = regression.residuals @ regression.residuals / df
        return Covariance(regression.bread * variance, 1.0, df, "classical", "", True)
    meat, matrix = _sandwich(regression, vcov, small_sample)
    usable = _usable_variances(regression, matrix)
    matrix = matrix * np.outer(usable, usable)
    if checked:
        matrix = checked_for_negatives(regression.sample, matrix, vcov)
    return Covariance(matrix, meat.factor, meat.df, meat.description, _PACKAGES[small_sample], True)


def _sandwich(regression: Regression, vcov: Vcov, small_sample: SmallSample) -> tuple[Meat, Floats]:
    """c·BMB. With nearly collinear terms, as a year and its square, B magnifies the rounding in M.

    B is then applied to the rows first, which takes one more pass over them.
    """
    bread = regression.bread
    if len(bread) > 1 and not eigenvalues_exceed(bread, _ILL_CONDITIONED):
        rotated = replace(regression, columns=regression.columns @ bread.T)
        meat = linear_meat(rotated, vcov, small_sample)
        return meat, meat.factor * meat.matrix
    meat = linear_meat(regression, vcov, small_sample)
    return meat, meat.factor * meats.sandwich(bread, meat.matrix)


def _usable_variances(regression: Regression, matrix: Floats) -> Mask:
    """Scores can cancel by construction, and the rounding left must not pass for precision."""
    variance = regression.residuals @ regression.residuals / len(regression.columns)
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
    df, copies = regression.df_residual, regression.sample.copies
    if isinstance(regression.columns, SparseColumns):
        errors = regression.residuals / (1.0 if copies is None else np.sqrt(copies))
        matrix = regression.columns.scaled(errors).cross_products()
    else:
        matrix = repeated_sum(regression.scores, copies)
    return Meat(matrix, regression.size / df, df, "robust")


def _cluster(regression: Regression, vcov: Vcov, small_sample: SmallSample) -> Meat:
    sample = regression.sample

    def summed(groups: Groups) -> Floats:
        sums = meats.score_sums(regression.columns, regression.residuals, groups)
        return repeated_sum(sums, sample.group_copies(groups))

    clusters = cluster_groups(sample, vcov, regression.few_clusters_remedy)
    ways = list(clusters.values())
    matrix = np.sum([sign * summed(groups) for sign, groups in signed_intersections(ways)], axis=0)
    inside = [one for one in regression.absorbed if any(one.nested_in(way) for way in ways)]
    nested = sum(
        sample.count(plain(one)) * len(blocks_of(one)) - 1 for one in without_redundant(inside)
    )
    # One absorbed parameter, the constant, always counts.
    absorbed = regression.size - len(regression.bread) - regression.df_residual
    nested = min(nested, max(absorbed - 1, 0))
    count = min(map(sample.count, ways))
    factor = _grouped_factor(regression, count, nested)
    return Meat(matrix, factor, count - 1, describe_clusters(clusters))


def _grouped_factor(regression: Regression, count: int, uncounted: int = 0) -> float:
    return count / (count - 1) * (regression.size - 1) / (regression.df_residual + uncounted)


def _kernel(regression: Regression, vcov: Vcov, small_sample: SmallSample) -> Meat:
    sample, df = regression.sample, regression.df_residual
    matrix, description = kernel_sum(sample, vcov, regression.scores)
    if vcov.type == "conley" or (vcov.type == "newey_west" and small_sample != "fixest"):
        return Meat(matrix, regression.size / df, df, description)
    as_xtscc = small_sample == "stata" and regression.has_entity_effects
    periods = sample.times.count
    factor = _grouped_factor(regression, periods, (sample.entities.count - 1) * as_xtscc)
    return Meat(matrix, factor, periods - 1, description)


def _panel_corrected(regression: Regression, vcov: Vcov, small_sample: SmallSample) -> Meat:
    sample = regression.sample
    if sample.copies is not None:
        raise SpecError(
            "`vcov: panel_corrected` needs one row for each entity and period, which frequency "
            "weights repeat. Use `vcov: driscoll_kraay`, or analytic weights."
        )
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
    "driscoll_kraay": _kernel,
    "newey_west": _kernel,
    "conley": _kernel,
    "panel_corrected": _panel_corrected,
    "stock_watson": _stock_watson,
}
