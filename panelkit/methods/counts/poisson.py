"""Poisson regression, pooled or with any number of absorbed effects.

The mean is exp(x'β), times the effects and the exposure. Only that mean need be right: the
outcome may be overdispersed or fractional, provided that the errors are clustered, as they are
by default. With entity effects the regressors must be strictly exogenous, and the slopes and
classical errors are those of `conditional_ml`.

Groups whose outcomes are all 0 are dropped first. So are any other separated rows: zeros that
some combination of terms and effects predicts perfectly. A coefficient that they send to infinity
is null, with a warning. Groups of one row stay, and count among the observations and clusters.

`cluster` is the score sandwich times G/(G - 1); with two columns each of the three sandwiches
has its own such factor, and negative eigenvalues of their sum are set to zero with a warning.
`robust` has no factor. Statistics: `log_likelihood` (unconditional, with log y!) and `n_dropped`,
the rows dropped for either reason.
"""

from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.estimators.counts import CountData, CountOptions, count_data, factors_of
from panelkit.estimators.solution import CLUSTER_FIRST, LikelihoodOptions, Solution
from panelkit.inference.clusters import cluster_groups, describe_clusters
from panelkit.inference.estimates import on_sample, with_covariance
from panelkit.inference.likelihood import inverse_information, likelihood_covariance
from panelkit.inference.options import Vcov, VcovType
from panelkit.methods.declaration import Evidence, model
from panelkit.numerics.arrays import Floats
from panelkit.numerics.count_likelihoods import log_factorial
from panelkit.numerics.index_model import chained
from panelkit.numerics.optimize import Maximum
from panelkit.numerics.sandwich import cluster_sandwich
from panelkit.numerics.symmetric import clip_negative
from panelkit.results import ModelResult
from panelkit.sample.options import ColumnNames, Effects
from panelkit.sample.sample import Need, Sample
from panelkit.spec import Fault


class Options(LikelihoodOptions, CountOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = CLUSTER_FIRST
    cluster_columns: ClassVar[int] = 2

    effects: Effects = "none"
    """The fixed effects to absorb."""
    absorb: list[ColumnNames] = []
    """Further effects: each a column, or a list of columns for their interaction."""

    @model_validator(mode="after")
    def _effects_apply(self) -> Self:
        if not all(self.absorb):
            raise Fault("An entry of `absorb` is empty. Name a column, or remove it.", "absorb")
        free = self.effects in ("none", "entity")
        self.only_with(free, "`effects: none` or `entity`", "time_dummies")
        return self

    def needs(self) -> tuple[Need, ...]:
        return (*super().needs(), *(column for columns in self.absorb for column in columns))

    def absorbed(self, panel: Panel) -> list[list[str]]:
        entity = [[panel.entity]] if self.effects in ("entity", "twoway") else []
        time = [[panel.time]] if self.effects in ("time", "twoway") else []
        return [*entity, *time, *self.absorb]


@model(
    title="Poisson regression",
    scale="log_ratio",
    references=(
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, section 12.2",
        "Gourieroux, Monfort and Trognon (1984), Econometrica 52",
        "Correia, Guimarães and Zylkin (2020), Stata Journal 20",
    ),
    evidence=Evidence(
        "package",
        "R 4.2.2 glm with explicit dummies, and sandwich 3.0-2",
        ("pyfixest drops groups of one row: the estimates agree, and the counts of rows differ.",),
    ),
    example="""
        data: {dataset: patents_rd_us, entity: firm, time: year}
        models:
          patents: {method: poisson, formula: patents ~ logr, effects: twoway}
    """,
)
def poisson(panel: Panel, options: Options) -> ModelResult:
    offered, effects = options.sample(panel), options.absorbed(panel)
    y, informative = options.counts(offered, whole=False), np.ones(offered.n_obs, dtype=bool)
    # Dropping zeros changes no group's total, so one pass finds every such group.
    for factor in factors_of(offered, effects):
        informative &= factor.expand(factor.sums(y) > 0)
    sample = offered.keep(informative, "in a group with only zeros")
    if [panel.entity] in effects:
        options.warn_of_feedback(sample)
    columns = options.columns(sample, absorbed=bool(effects))
    data = count_data(sample, columns, y[informative], options.offset(sample), effects)
    mean = np.exp(data.fit.index)
    if np.abs(data.y - mean).max() <= 1e-9 * data.y.max():
        sample.warn("The model fits the outcome exactly, so errors and tests mean nothing.")
    result = _solution(data, mean, options.vcov).result(
        data.basis,
        options,
        statistics={"n_dropped": offered.n_obs - data.sample.n_obs},
        details={"effects": ", ".join(" by ".join(one) for one in effects) or "none"},
    )
    if len(set(options.vcov.by)) == 2:
        result = _without_negative_variances(result, data.sample)
    return on_sample(result, data.sample, fitted=mean, residual=data.y - mean)


def _solution(data: CountData, mean: Floats, vcov: Vcov) -> Solution:
    """The slopes' scores and information, with the effects concentrated out."""
    fit, sample = data.fit, data.sample
    scores = fit.swept * (data.y - mean)[:, None]
    maximum = Maximum(
        parameters=fit.coefficients,
        value=float(data.y @ fit.index - mean.sum() - log_factorial(data.y).sum()),
        information=chained(fit.swept, mean, fit.swept, False),
        scores=scores,
        step=np.zeros(data.basis.width),
        iterations=fit.iterations,
        converged=fit.converged,
        flat=False,
    )
    covariance = _covariance(sample, vcov, maximum.information, scores)
    return Solution(sample, maximum, np.zeros((data.basis.width, 0)), *covariance)


def _covariance(
    sample: Sample, vcov: Vcov, information: Floats, scores: Floats
) -> tuple[Floats | None, str]:
    if len(set(vcov.by)) < 2:
        return likelihood_covariance(sample, vcov, information, scores, cluster_factor=True)
    clusters = cluster_groups(sample, vcov)
    first, second = clusters.values()
    bread = inverse_information(information)
    one, other, both = (
        cluster_sandwich(bread, scores, groups) for groups in (first, second, first.crossed(second))
    )
    return one + other - both, describe_clusters(clusters)


def _without_negative_variances(result: ModelResult, sample: Sample) -> ModelResult:
    """The usual repair of two-way clustering, which is made in the coefficients' own units."""
    covariance, finite = np.array(result.covariance), np.isfinite(result.coefficients)
    block = np.ix_(finite, finite)
    covariance[block], clipped = clip_negative(covariance[block])
    if clipped:
        sample.warn("The two-way clustered covariance had negative eigenvalues, now set to zero.")
    return with_covariance(result, covariance)
