"""A linear mixed model: each coefficient is common, fixed for each entity, or random.

Random coefficients are normal around a common mean, vary by entity, by period or both, and must
be unrelated to the regressors. There is one error variance. The estimate holds the common
coefficients and means, with covariance (X'V⁻¹X)⁻¹ and normal inference. With no lists this is
pooled least squares, and with every term `unit_specific` a regression for each entity.

Each entity's part holds the mean plus its best linear prediction, and its own coefficients; with
`random_time` each period has a part too. Their errors take the variances as known. Entities too
short or collinear for their `unit_specific` terms are dropped with a warning.

Statistics: `var[x]`, `cov[x1, x2]`, `var_time[x]`, `cov_time[x1, x2]`, `sigma_error`,
`log_likelihood`, and `aic` and `bic`, which count all mean and variance parameters and use log n.
Under REML these compare only models with the same fixed terms. Under `vcov: classical` the variance
parameters have errors, from the observed information, unless the dispersion is singular, which
gives a warning.
"""

from collections.abc import Sequence
from functools import partial
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import SpecError, listing
from panelkit.estimators.feedback import warn_of_lagged_outcome
from panelkit.estimators.unit_fits import entity_parts, fit_units, spread_figures
from panelkit.estimators.variance_errors import with_variance_parameters
from panelkit.figures import Figure
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit, information_criteria
from panelkit.inference.options import MOST_CLUSTER_ITEMS, CovarianceOptions, VcovType
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.varying_coefficients._common import (
    HSIAO,
    OWN_COEFFICIENTS,
    TermNames,
    check_terms,
    dispersion_statistics,
    fitted_rows,
    regression_data,
    term_mask,
)
from panelkit.methods.varying_coefficients._mixed_equations import Equations
from panelkit.methods.varying_coefficients._mixed_likelihood import fit_mixed
from panelkit.methods.varying_coefficients._mixed_model import (
    Coefficients,
    MixedModel,
    Roles,
    Variances,
    beyond_entity_terms,
    gls_scores,
)
from panelkit.methods.varying_coefficients._period_parts import period_results
from panelkit.numerics.arrays import Mask
from panelkit.numerics.least_squares import column_norms, independent_columns
from panelkit.results import ModelResult
from panelkit.sample.design import Design, keep_columns
from panelkit.sample.options import FormulaOptions
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

_BOTH = "cannot be both random and under `unit_specific`. Remove it from one list."


class Options(CovarianceOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("classical", "cluster", "bootstrap", "none")
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS
    no_weights: ClassVar[str] = (
        "Rows and entities would each need weights of their own, and their scale would move the "
        "variances. Use `mean_group` or `random_effects`, which take weights by entity."
    )
    no_absorb: ClassVar[str] = OWN_COEFFICIENTS
    stata: ClassVar[str] = "mixed: `covariance` defaults to `diagonal`"

    random: TermNames = []
    """Terms whose coefficients are random across entities; `Intercept` may be one."""
    random_time: TermNames = []
    """Terms whose coefficients are random across periods."""
    unit_specific: TermNames = []
    """Terms with a fixed coefficient for each entity; these appear only in the parts."""
    covariance: Literal["full", "diagonal"] = "full"
    """Whether random coefficients may be correlated with each other."""
    estimator: Literal["ml", "reml"] = "ml"
    """Maximum likelihood, or restricted maximum likelihood."""

    @property
    def is_diagonal(self) -> bool:
        is_free = "covariance" not in self.model_fields_set
        return self.covariance == "diagonal" or (self.as_stata and is_free)

    @model_validator(mode="after")
    def _lists_agree(self) -> Self:
        for key in ("random", "random_time", "unit_specific"):
            check_terms(self.formula, key, getattr(self, key))
        for term in set(self.random) & set(self.unit_specific):
            raise Fault(f"{term} {_BOTH}", "unit_specific")
        self.only_with(bool(self.random or self.random_time), "random terms", "covariance")
        if self.random_time and self.vcov.type not in ("classical", "none"):
            raise Fault(
                "Clusters or a bootstrap of entities miss the variation of `random_time`. "
                "Remove it.",
                "vcov",
            )
        return self


@model(
    title="Mixed fixed and random coefficients",
    response="own_slopes",
    draw="mixed_parts",
    references=(
        "Bates, Mächler, Bolker and Walker (2015), Fitting linear mixed-effects models using "
        "lme4, Journal of Statistical Software",
        HSIAO,
    ),
    evidence=Evidence("package", "R lme4 1.1-31"),
    example="""
        data: {dataset: gasoline, entity: country, time: year}
        models:
          mixed:
            method: mixed_coefficients
            formula: lgaspcar ~ lincomep + lrpmg
            random: [Intercept, lrpmg]
    """,
)
def mixed_coefficients(panel: Panel, options: Options) -> Fit:
    mixed, terms = mixed_model(panel, options)
    if options.random or options.unit_specific:
        warn_of_lagged_outcome(mixed.sample, options.formula)
    fit = fit_mixed(mixed, restricted=options.estimator == "reml")
    if fit.singular:
        mixed.sample.warn(
            "The dispersion of the random coefficients is singular: a variance is zero or a "
            "correlation is ±1. Consider fewer random terms, or `covariance: diagonal`."
        )
    solved, error = mixed.solve(fit.variances), fit.variances.error
    means, by_entity = mixed.means(solved, error), mixed.by_entity(solved, error)
    parts, figures = _parts_and_figures(mixed, terms, solved, by_entity, error)
    statistics = information_criteria(fit.log_likelihood, fit.parameters, len(mixed.y))
    if options.estimator == "reml":  # which no likelihood-ratio test of the terms may use
        del statistics["n_parameters"]
    table = estimates(
        _chosen(terms, ~mixed.roles.specific),
        means.values,
        outcome=options.formula.outcome.name,
        statistics={"log_likelihood": fit.log_likelihood, **statistics},
        parts=parts,
        figures=figures,
        converged=fit.converged,
        details={"estimator": options.estimator.upper()},
    )
    residuals = mixed.residuals(solved, by_entity.values)
    common = mixed.x[:, ~mixed.roles.specific]
    scores = gls_scores(mixed.sample, common, residuals / error, means.covariance)
    by_row, named = (
        fitted_rows(mixed.y, residuals),
        partial(_variance_parameters, mixed.roles, terms),
    )
    return with_variance_parameters(
        Fit(mixed.sample, table, scores, by_row=by_row, counts_parameters=False),
        named(fit.variances),
        lambda: fit.covariance(lambda variances: np.array([*named(variances).values()])),
        options.vcov,
    )


def mixed_model(panel: Panel, options: Options) -> tuple[MixedModel, list[str]]:
    """The model on the rows and terms that can be used, and the names of those terms."""
    sample, columns, y = regression_data(panel, options)
    specific = term_mask(sample, options.formula, columns, options.unit_specific)
    if specific.any():
        fits = fit_units(sample, columns.take(specific), y, fewest=1)
        sample, y = fits.sample, fits.y
        columns = _identified(sample, columns.with_matrix(columns.matrix[fits.used]), specific)
    random, random_time, specific = (
        term_mask(sample, options.formula, columns, names)
        for names in (options.random, options.random_time, options.unit_specific)
    )
    if (random & specific).any():
        raise SpecError(f"{listing(_chosen(columns.names, random & specific))} {_BOTH}")
    roles = Roles(random, random_time, specific, options.is_diagonal)
    return MixedModel(sample, columns.matrix, y, roles), columns.names


def _identified(sample: Sample, columns: Design, specific: Mask) -> Design:
    common, kept = columns.matrix[:, ~specific], specific.copy()
    swept = beyond_entity_terms(sample, columns.matrix[:, specific], common)
    kept[np.flatnonzero(~specific)[independent_columns(swept, column_norms(common))]] = True
    why = "collinear with the `unit_specific` terms or the terms before"
    return keep_columns(sample, columns, np.flatnonzero(kept), why)


def _chosen(terms: Sequence[str], mask: Mask) -> list[str]:
    return [term for term, chosen in zip(terms, mask, strict=True) if chosen]


def _variance_parameters(roles: Roles, terms: list[str], variances: Variances) -> dict[str, float]:
    by_entity, by_time = _chosen(terms, roles.random), _chosen(terms, roles.random_time)
    return {
        "sigma_error": np.sqrt(variances.error),
        **dispersion_statistics(by_entity, variances.entity, diagonal=roles.diagonal),
        **dispersion_statistics(by_time, variances.time, "_time", diagonal=roles.diagonal),
    }


def _parts_and_figures(
    mixed: MixedModel, terms: list[str], solved: Equations, by_entity: Coefficients, error: float
) -> tuple[dict[str, ModelResult], list[Figure]]:
    sample, roles = mixed.sample, mixed.roles
    parts: dict[str, ModelResult] = {}
    figures: list[Figure] = []
    if (varying := roles.random | roles.specific).any():
        parts = entity_parts(sample, terms, by_entity.values, by_entity.covariance)
        values = by_entity.values[:, varying]
        figures = spread_figures(_chosen(terms, varying), values, values.mean(axis=0))
    if roles.random_time.any():
        shown, path = ~roles.specific, mixed.by_time(solved, error)
        by_period, paths = period_results(
            sample.panel.time,
            sample.time_labels,
            _chosen(terms, shown),
            path,
            roles.random_time[shown],
        )
        parts, figures = parts | by_period, figures + paths
    return parts, figures
