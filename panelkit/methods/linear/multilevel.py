"""Nested random effects, such as years within firms within industries, to any depth.

Each level in `levels` adds an effect that is uncorrelated with the terms and with the other
effects. A label counts within its parent, so class 1 of one school is not class 1 of another.

`ml` and `reml` maximise the Gaussian likelihood and take any group sizes; their covariance is
(X'V⁻¹X)⁻¹. With few groups at the top, `reml` has the less biased variances. `gls` needs a balanced
hierarchy: it estimates the variances from the regression at each level, and its covariance uses the
transformed regression's own residual variance. A variance at or below zero is set to zero, with a
warning. `cluster` is that of the transformed regression, and warns unless it is `by` a column that
keeps the outermost groups whole. `bootstrap` needs the entity as the outermost level, since it
would miss the variance of any level above. P-values are from the normal distribution.

Statistics: `sigma_LEVEL` and `groups_LEVEL` for each level, `sigma_error`, and `log_likelihood`
except after `gls`. That of `reml` compares only models with the same terms, so `aic` and `bic`
are for `ml` alone. Under `classical` the likelihoods' standard deviations have errors, from the
observed information. A row's residual includes the effects.
"""

from functools import partial
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import DataError, SpecError
from panelkit.estimators.components_likelihood import LikelihoodFit
from panelkit.estimators.error_components import Variances
from panelkit.estimators.feedback import warn_of_lagged_outcome
from panelkit.estimators.linear_fit import fit_linear
from panelkit.estimators.random_effects_fit import require_error, warn_at_boundary
from panelkit.estimators.variance_errors import with_variance_parameters
from panelkit.inference.clusters import named_groups
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.inference.options import MOST_CLUSTER_ITEMS, CovarianceOptions, VcovType
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.methods.linear._hierarchy import NestedLikelihood, moment_variances, whitened
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups
from panelkit.numerics.sparse_columns import Columns, as_array
from panelkit.numerics.sparse_least_squares import norms_of, regress
from panelkit.sample.design import independent, regressors
from panelkit.sample.options import ColumnNames, FormulaOptions, TimeDummyOptions
from panelkit.sample.requirements import require_terms
from panelkit.sample.sample import Need, Sample
from panelkit.spec import Fault

_ESTIMATORS = {
    "ml": "maximum likelihood",
    "reml": "restricted maximum likelihood",
    "gls": "feasible GLS",
}


class Options(CovarianceOptions, TimeDummyOptions, FormulaOptions):
    no_weights: ClassVar[str] = (
        "Each level would need weights of its own, and their scale would move the variances. "
        "Use `random_effects`, which takes weights by entity."
    )
    stata: ClassVar[str] = "mixed: nothing differs"
    covariances: ClassVar[tuple[VcovType, ...]] = ("classical", "cluster", "bootstrap", "none")
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS

    levels: ColumnNames = Field(min_length=1)
    """The columns that form the hierarchy, from the outermost to the innermost."""
    estimator: Literal["ml", "reml", "gls"] = "ml"
    """How the variances are estimated."""

    @model_validator(mode="after")
    def _levels_have_their_own_names(self) -> Self:
        if len(set(self.levels)) < len(self.levels):
            raise Fault("`levels` names a column twice. Remove one.", "levels")
        if "error" in self.levels:
            raise Fault("`sigma_error` is taken by the error. Rename that column.", "levels")
        return self

    def needs(self) -> tuple[Need, ...]:
        return (*super().needs(), *self.levels)


@model(
    title="Multilevel error components",
    response="linear",
    references=(
        f"{HSIAO}, section 12.5",
        "Baltagi, Song and Jung (2001), Journal of Econometrics 101",
    ),
    evidence=Evidence(
        "package", "R lme4 1.1-31 and plm 2.6-2 for two levels; a dense likelihood for three"
    ),
    example="""
        data: {dataset: empluk, entity: firm, time: year}
        models:
          nested:
            method: multilevel
            formula: log(emp) ~ log(wage) + log(capital)
            levels: [sector, firm]
    """,
)
def multilevel(panel: Panel, options: Options) -> Fit:
    sample = options.sample(panel)
    if panel.entity in options.levels:
        warn_of_lagged_outcome(sample, options.formula)
    levels = _levels(sample, options.levels)
    _check_independent_units(sample, levels[options.levels[0]], options)
    y = sample.numbers(options.formula.outcome)
    columns = regressors(sample, options.formula, time_dummies=options.time_dummies)
    require_terms(columns)
    columns = independent(sample, columns)
    groups, likelihood = list(levels.values()), None
    _require_variation(groups[0], columns.values, y)
    if options.estimator == "gls":
        found = _moment_fit(sample, levels, columns.matrix, y)
    else:
        likelihood = NestedLikelihood(groups, columns.values, y, options.estimator == "reml")
        found = likelihood.maximize()
        warn_at_boundary(sample, list(levels), found.variances)
    variances = found.variances
    x, outcome = (whitened(groups, variances, one) for one in (columns.values, y))
    fit = fit_linear(sample, columns.with_matrix(x), as_array(outcome))
    variance = None if options.estimator == "gls" else variances.error
    spreads = dict(zip(levels, np.sqrt(variances.effects), strict=True))
    sigmas = {f"sigma_{name}": spreads[name] for name in options.levels}
    sigmas["sigma_error"] = np.sqrt(variances.error)
    statistics = sigmas | ({"log_likelihood": found.log_likelihood} if likelihood else {})
    table = estimates(
        fit.columns.names,
        fit.coefficients,
        outcome=options.formula.outcome.name,
        converged=found.converged,
        statistics=statistics | {f"groups_{name}": levels[name].count for name in options.levels},
        details={
            "estimator": _ESTIMATORS[options.estimator],
            "effects": f"random ({' within '.join(levels)})",
        },
    )
    fitted = fit.predict(columns)
    by_row = {"residual": y - fitted, "fitted": fitted, "fitted_without_effects": fitted}
    scores, is_ml = fit.regression.as_scores(variance), options.estimator == "ml"
    whole = Fit(sample, table, scores, by_row=by_row, counts_parameters=is_ml)
    if likelihood is None:
        return whole
    return with_variance_parameters(
        whole, sigmas, partial(likelihood.covariance, variances), options.vcov
    )


def _levels(sample: Sample, names: list[str]) -> dict[str, Groups]:
    """The groups of each level, from the inside out."""
    levels: dict[str, Groups] = {}
    parent = Groups(np.zeros(sample.n_obs, dtype=np.int64), 1)
    for name in names:
        groups = parent.crossed(sample.groups(name))
        if groups.count == parent.count:
            raise DataError(
                f"'{name}' has only one group in {'each parent' if levels else 'the sample'}, so "
                "its variance is not identified. List `levels` from the outermost to the "
                "innermost, or remove this one."
            )
        if groups.count == sample.n_obs:
            raise DataError(
                f"Each group of '{name}' has one row, so its effect is the error. Remove it from "
                "`levels`."
            )
        levels, parent = {name: groups, **levels}, groups
    return levels


def _require_variation(innermost: Groups, x: Columns, y: Floats) -> None:
    absorber = Absorber([innermost])
    within = regress(absorber.sweep_columns(x), absorber.sweep(y), norms_of(x))
    require_error([innermost], len(y) - innermost.count - within.rank, within.rss, y)


def _check_independent_units(sample: Sample, outermost: Groups, options: Options) -> None:
    top, entity = options.levels[0], sample.panel.entity
    if options.vcov.refits and [top] != (options.vcov.columns or [entity]):
        raise SpecError(
            f"A bootstrap of entities needs '{entity}' as the outermost level. Use `vcov: "
            f"{{type: cluster, by: {top}}}` or `classical`."
        )
    named = named_groups(sample, options.vcov)
    if options.vcov.type == "cluster" and not any(map(outermost.nested_in, named.values())):
        sample.warn(
            f"Clusters of '{next(iter(named))}' split the groups of '{top}', so the errors hold "
            "only if the model has the dependence between them right. Compare "
            f"`vcov: {{type: cluster, by: {top}}}`."
        )


def _moment_fit(sample: Sample, levels: dict[str, Groups], x: Floats, y: Floats) -> LikelihoodFit:
    raw = moment_variances(levels, x, y)
    for name, variance in zip(levels, raw.effects, strict=True):
        if variance <= 0:
            sample.warn(
                f"The estimated variance of '{name}' was negative ({variance:.3g}) and is set to "
                "zero, so the model has no such effect."
            )
    floored = Variances(raw.error, tuple(max(one, 0.0) for one in raw.effects))
    return LikelihoodFit(floored, np.nan, True)
