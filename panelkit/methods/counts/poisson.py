"""Poisson regression, pooled or with any number of absorbed effects.

The mean is exp(x'β), times the effects and the exposure. Only that mean need be right: the
outcome may be overdispersed or fractional, provided that the errors are clustered, as they are
by default. With entity effects the regressors must be strictly exogenous, and the slopes and
classical errors are those of `conditional_ml`.

Groups whose outcomes are all 0 are dropped first. So are any other separated rows: zeros that
some combination of terms and effects predicts perfectly. A coefficient that they send to infinity
is null, with a warning. Groups of one row stay, and count among the observations and clusters.

`cluster` is the score sandwich times G/(G - 1); with several items each of their sandwiches has its
own such factor. `robust` has no factor. Statistics: `log_likelihood` (unconditional, with log y!),
`n_parameters` (with the effects), `aic`, `bic`, `outcome_mean` and `n_dropped`, the rows dropped
for either reason.
"""

from functools import partial
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.estimators.counts import CountData, CountOptions, count_data
from panelkit.estimators.solution import warn_of_divergence
from panelkit.inference.estimates import estimates, in_draw
from panelkit.inference.fit import Fit
from panelkit.inference.kernels import KERNELS
from panelkit.inference.likelihood import (
    likelihood_scores,
)
from panelkit.inference.options import Factor, SandwichOptions, VcovType
from panelkit.inference.scores import Scores
from panelkit.methods.declaration import Evidence, model
from panelkit.numerics.arrays import Floats
from panelkit.numerics.count_likelihoods import log_factorial
from panelkit.numerics.sparse_columns import as_array, scaled_rows
from panelkit.numerics.sparse_least_squares import weighted_products
from panelkit.sample.absorbed import AbsorbOptions, describe_absorbed
from panelkit.sample.options import Effects, WeightOptions


class Options(SandwichOptions, WeightOptions, AbsorbOptions, CountOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = (*SandwichOptions.covariances, *KERNELS)
    stata: ClassVar[str] = (
        "ppmlhdfe: `robust` has n/(n - 1). xtpoisson, fe: with entity effects alone, errors "
        "clustered by entity have no factor"
    )

    effects: Effects = "none"
    """The fixed effects to absorb."""

    @model_validator(mode="after")
    def _effects_apply(self) -> Self:
        free = self.effects in ("none", "entity")
        self.only_with(free, "`effects: none` or `entity`", "time_dummies")
        return self

    @property
    def chosen_factor(self) -> Factor:
        if not self.as_stata:
            return "clusters"
        by_entity = self.vcov.type == "cluster" and not self.vcov.by
        is_xtpoisson = by_entity and self.effects == "entity" and not self.absorb
        return "none" if is_xtpoisson else "likelihood"


@model(
    title="Poisson regression",
    response="count",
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
def poisson(panel: Panel, options: Options) -> Fit:
    offered, effects = options.sample(panel), options.absorbed(panel)
    y, informative = options.counts(offered, whole=False), np.ones(offered.n_obs, dtype=bool)
    # Dropping zeros changes no group's total, so one pass finds every such group.
    for factor in (offered.groups(*one.columns) for one in effects):
        informative &= factor.expand(factor.sums(y) > 0)
    sample = offered.keep(informative, "in a group with only zeros")
    if any(one.columns == (panel.entity,) for one in effects):
        options.warn_of_feedback(sample)
    columns = options.columns(sample, absorbed=bool(effects))
    offset = options.offset(sample)
    data = count_data(sample, columns, y[informative], offset, effects, stays_sparse=True)
    mean, unscale = np.exp(data.fit.index), data.basis.unscale
    if np.abs(data.y - mean).max() <= 1e-9 * data.y.max():
        sample.warn("The model fits the outcome exactly, so errors and tests mean nothing.")
    null = np.isnan(unscale).any(axis=1) | (not data.basis.width)
    warn_of_divergence(sample, [data.basis.names[one] for one in np.flatnonzero(null)])
    table = estimates(
        data.basis.names,
        np.where(null, np.nan, unscale @ data.fit.coefficients),
        outcome=options.formula.outcome.name,
        converged=data.fit.converged,
        statistics=_statistics(data, mean) | {"n_dropped": offered.size - data.sample.size},
        details={"effects": describe_absorbed(effects)},
    )
    by_row = {"fitted": mean, "residual": data.y - mean, "fitted_with_effects": mean}
    return Fit(data.sample, table, partial(_scores, data, mean), unscale, by_row=by_row)


def _statistics(data: CountData, mean: Floats) -> dict[str, float]:
    weights = data.sample.weights
    by_row = data.y * data.fit.index - mean - log_factorial(data.y)
    counted = {} if in_draw() else {"n_parameters": data.basis.width + data.absorber.rank}
    return {
        "log_likelihood": float(by_row.sum() if weights is None else by_row @ weights),
        "iterations": data.fit.iterations,
        **counted,
    }


def _scores(data: CountData, mean: Floats) -> Scores:
    """Those of the slopes, with the effects concentrated out."""
    swept, weights = data.fit.swept, 1.0 if data.sample.weights is None else data.sample.weights
    scores = as_array(scaled_rows(swept, (data.y - mean) * weights))
    return likelihood_scores(data.sample, weighted_products(swept, mean * weights), scores)
