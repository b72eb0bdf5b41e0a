"""Random entity effects when entities rotate through a survey, or are missing at random.

Each entity may be seen any number of times; those seen once are kept. The effects must be
uncorrelated with the terms, and whether a row is observed must be unrelated to its error
(`random_attrition` tests that). For fixed effects, `within` takes such panels as they are.

`gls` estimates the variances from pooled residuals, sets a negative variance of the effect to zero
with a warning, and quasi-demeans each entity by its own number of rows. `ml` maximises the
Gaussian likelihood. For both, `classical` is (X'V⁻¹X)⁻¹, not rescaled by the residuals, and
`cluster` has the factor G/(G - 1) only. P-values are from the normal distribution.

Statistics: `sigma_entity`, `sigma_error`, `seen_once` (the entities with one row) and, after `ml`,
`log_likelihood`. A row's residual includes the effect.
"""

from typing import ClassVar, Literal

from panelkit.data.panel import Panel
from panelkit.estimators.pooled_components import pooled_components, require_repeated
from panelkit.estimators.random_effects_fit import estimate_components, fit_gls
from panelkit.inference.estimates import estimates, on_sample
from panelkit.inference.options import CovarianceOptions, VcovType
from panelkit.inference.plain_covariance import regression_covariance
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.results import ModelResult
from panelkit.sample.design import regressors
from panelkit.sample.options import FormulaOptions, TimeDummyOptions
from panelkit.sample.requirements import require_terms


class Options(CovarianceOptions, TimeDummyOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("classical", "cluster", "bootstrap", "none")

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
def rotating_panel(panel: Panel, options: Options) -> ModelResult:
    sample = options.sample(panel)
    require_repeated(sample)
    y = sample.numbers(options.formula.outcome)
    columns = regressors(sample, options.formula, time_dummies=options.time_dummies)
    require_terms(columns)
    if options.estimator == "ml":
        components = estimate_components(sample, columns, y, "entity", "ml")
    else:
        components = pooled_components(sample, columns.matrix, y)
    fit = fit_gls(sample, columns, y, components)
    variance = components.variances.error
    covariance, description = regression_covariance(fit.regression, options.vcov, variance)
    estimator = {"gls": "feasible GLS", "ml": "maximum likelihood"}[options.estimator]
    result = estimates(
        fit.columns.names,
        fit.coefficients,
        covariance,
        outcome=options.formula.outcome.name,
        converged=components.converged,
        statistics=components.statistics | {"seen_once": int((sample.entities.sizes == 1).sum())},
        details={"covariance": description, "estimator": estimator},
    )
    fitted = fit.predict(columns)
    return on_sample(result, sample, residual=y - fitted, fitted=fitted)
