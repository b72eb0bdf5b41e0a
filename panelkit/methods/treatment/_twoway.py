"""The regression on treatment terms with entity and period effects."""

from dataclasses import replace

import numpy as np

from panelkit.errors import EstimationError, listing
from panelkit.estimators.linear_fit import LinearFit, fit_linear
from panelkit.estimators.linear_model import gaussian_criteria, with_effects
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.methods.treatment._effects import EffectOptions, warn_of_few
from panelkit.numerics.least_squares import COLLINEAR
from panelkit.sample.absorbed import absorber_for, describe_absorbed
from panelkit.sample.adoption import Adoption
from panelkit.sample.design import Design, regressors


def twoway_regression(adoption: Adoption, terms: Design, options: EffectOptions) -> LinearFit:
    """The `terms`, which are overwritten, come before the covariates and must all be identified."""
    sample = adoption.sample
    covariates = regressors(adoption.sample, options.formula, absorbed=True)
    absorber = absorber_for(sample, options.absorbed(sample.panel, "twoway"))
    first = terms.matrix[:, 0]
    if np.linalg.norm(absorber.sweep(first)) <= COLLINEAR * np.linalg.norm(first):
        raise _unidentified(terms.names[:1])
    columns = terms.plus(covariates) if covariates.width else terms
    y = sample.numbers(options.formula.outcome)
    fit = fit_linear(sample, columns, y, absorber, overwrite=True)
    if lost := [name for name in terms.names if name in sample.dropped_terms]:
        raise _unidentified(lost)
    return fit


def _unidentified(names: list[str]) -> EstimationError:
    return EstimationError(
        f"{listing(names)} cannot be told from the entity and period effects. Include entities "
        "that are never treated or, in an event study, bin the tails with `window`."
    )


def twoway_fit(adoption: Adoption, fit: LinearFit, options: EffectOptions) -> Fit:
    sample, has_errors = adoption.sample, fit.df_residual > 0
    if not has_errors:
        sample.warn("There are no residual degrees of freedom, and so no standard errors.")
    if adoption.is_staggered:
        sample.warn(
            "Adoption is staggered, so the regression also compares late adopters with those "
            "already treated, and is biased if effects differ over time or between cohorts. "
            "Compare `estimator: by_cohort` or `imputation`."
        )
    warn_of_few(adoption, options, ~adoption.switching | adoption.is_staggered)
    y, absorbed = sample.numbers(options.formula.outcome), options.absorbed(sample.panel, "twoway")
    statistics: dict[str, float] = {}
    by_row = {"residual": fit.unweighted_residuals, "fitted": y - fit.unweighted_residuals}
    if has_errors:
        statistics, by_row = with_effects(fit, y, absorbed)
        statistics = fit.statistics | statistics | gaussian_criteria(fit)
    table = estimates(
        fit.columns.names,
        fit.coefficients,
        outcome=options.formula.outcome.name,
        statistics=statistics | adoption.statistics,
        details={"estimator": "two-way fixed effects"}
        | {"effects": describe_absorbed(absorbed)}
        | adoption.details,
    )
    regression = replace(fit.regression, is_plain=True) if has_errors else None
    return Fit(sample, table, regression, student=options.as_stata, by_row=by_row)
