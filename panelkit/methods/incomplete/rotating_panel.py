"""Random entity effects when entities rotate through a survey, or are missing at random.

Each entity may be seen any number of times; those seen once are kept. The effects must be
uncorrelated with the terms, and whether a row is observed must be unrelated to its error
(`random_attrition` tests that). For fixed effects, `within` takes such panels as they are.

`gls` estimates the variances from pooled residuals, sets a negative variance of the effect to zero
with a warning, and quasi-demeans each entity by its own number of rows. `ml` maximises the
Gaussian likelihood. For both, `classical` is (X'V⁻¹X)⁻¹, not rescaled by the residuals, and
`cluster` has the factor G/(G - 1) only. P-values are from the normal distribution.

Weights must be constant within entities.

Statistics: those of `random_effects`, and `seen_once`, the entities with one row. After `ml` with
classical errors, `sigma_entity` and `sigma_error` have errors too. A row's residual includes the
effect.
"""

from functools import partial
from typing import ClassVar, Literal

import numpy as np

from panelkit.data.panel import Panel
from panelkit.estimators.components_likelihood import entity_effect_derivatives
from panelkit.estimators.error_components import Variances
from panelkit.estimators.feedback import warn_of_lagged_outcome
from panelkit.estimators.linear_model import panel_r2
from panelkit.estimators.pooled_components import pooled_components, require_repeated
from panelkit.estimators.random_effects_fit import estimate_components, fit_gls
from panelkit.estimators.variance_errors import with_variance_parameters
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.inference.options import MOST_CLUSTER_ITEMS, CovarianceOptions, VcovType
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.numerics.arrays import Floats
from panelkit.sample.design import regressors
from panelkit.sample.options import FormulaOptions, TimeDummyOptions, WeightOptions
from panelkit.sample.requirements import require_terms
from panelkit.sample.sample import Sample


class Options(CovarianceOptions, WeightOptions, TimeDummyOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("classical", "cluster", "bootstrap", "none")
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS
    weights_by_entity: ClassVar[bool] = True
    no_absorb: ClassVar[str] = (
        "Swept effects would not be orthogonal to the random one. Add the category to the formula."
    )

    estimator: Literal["gls", "ml"] = "gls"
    """Feasible GLS with variances from pooled residuals, or maximum likelihood."""


@model(
    title="Error components in a rotating panel",
    response="linear",
    references=(f"{HSIAO}, section 11.1", "Biørn (1981), Journal of Econometrics 16"),
    evidence=Evidence(
        "package",
        "R lme4 1.1-31 for `ml`; a separate computation and dense GLS for `gls`",
        (
            "The error variance divides by Σ(qᵢ - 1), where qᵢ counts an entity's rows. Hsiao's "
            "(11.1.9) prints Σqᵢ, which is inconsistent.",
        ),
    ),
    example="""
        data: {dataset: empluk, entity: firm, time: year}
        models:
          gls:
            method: rotating_panel
            formula: log(emp) ~ log(wage) + log(capital)
    """,
)
def rotating_panel(panel: Panel, options: Options) -> Fit:
    sample = options.sample(panel)
    require_repeated(sample)
    warn_of_lagged_outcome(sample, options.formula)
    y = sample.numbers(options.formula.outcome)
    columns = regressors(sample, options.formula, time_dummies=options.time_dummies)
    require_terms(columns)
    if options.estimator == "ml":
        components = estimate_components(sample, columns, y, "entity", "ml")
    else:
        components = pooled_components(sample, columns.matrix, y)
    fit = fit_gls(sample, columns, y, components)
    variances, fitted, entities = components.variances, fit.predict(columns), sample.entities
    copies, once = sample.group_copies(entities), entities.sizes == 1
    seen_once = int(once.sum() if copies is None else copies @ once)
    table = estimates(
        fit.columns.names,
        fit.coefficients,
        outcome=options.formula.outcome.name,
        converged=components.converged,
        statistics=components.statistics | panel_r2(sample, y, fitted) | {"seen_once": seen_once},
        details={
            "estimator": {"gls": "feasible GLS", "ml": "maximum likelihood"}[options.estimator],
            "effects": "random (entity)",
        },
    )
    by_row = {"residual": y - fitted, "fitted": fitted, "fitted_without_effects": fitted}
    found = Fit(sample, table, fit.regression.as_scores(variances.error), by_row=by_row)
    if options.estimator == "gls":
        return found
    sigmas = {name: table.statistics[name] for name in ("sigma_error", "sigma_entity")}
    covariance = partial(_covariance_of_sigmas, sample, y - fitted, variances)
    return with_variance_parameters(found, sigmas, covariance, options.vcov)


def _covariance_of_sigmas(sample: Sample, residuals: Floats, variances: Variances) -> Floats:
    """An effect of zero is on its boundary, and has no error."""
    no_terms, sigmas = np.empty((sample.n_obs, 0)), np.sqrt([variances.error, *variances.effects])
    information, _ = entity_effect_derivatives(
        sample.entities, no_terms, residuals, variances, sample.entity_weights
    )
    free, covariance = np.ix_(sigmas > 0, sigmas > 0), np.full((2, 2), np.nan)
    covariance[free] = np.linalg.inv((4 * np.outer(sigmas, sigmas) * information)[free])
    return covariance
