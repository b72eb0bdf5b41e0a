"""One equation of a dynamic simultaneous system with fixed effects, by limited-information ML.

The formula holds the first lag of the outcome, the `endogenous` regressors, optionally their first
lags, and strictly exogenous terms. Subtracting period 0 from the endogenous variables removes the
effects. Each endogenous regressor gets a reduced form on all the lags and all exogenous terms, so
a lag that the formula leaves out serves as an instrument, as do the `instruments`.

Every equation also gets a constant, a projection on the exogenous terms and a random intercept,
which stand for the unobserved start. The estimator is consistent for few periods and many entities.
It is the maximum that iterated GLS reaches from within two-stage least squares.

It needs a balanced panel without gaps. Only the structural terms are reported, with errors from the
Hessian of the concentrated `log_likelihood`, or clustered.

`estimator: variance_ratio` is Akashi and Kunitomo's least variance ratio. It models neither the
start nor the other equations, and takes any panel. The equation is in forward orthogonal
deviations, and each period's instruments are the earlier values of the endogenous variables, up to
`max_lag`, and its exogenous terms. GMM on these is badly biased once periods are many beside
entities, and this estimator is not. What bias of order 1/N it keeps is estimated and removed,
unless `bias_correction` is `none`. The shocks must have one variance. Its errors allow for many
instruments, its statistics are `variance_ratio` and `n_instruments`, and the part `anderson_rubin`
tests the instruments.

`first_stage_f` is the strength of the instruments. For moment estimators, see `anderson_hsiao` and
`difference_gmm`.
"""

from dataclasses import replace

import numpy as np

from panelkit.data.panel import Panel
from panelkit.estimators.dynamic_equations import Equations
from panelkit.estimators.lag_instruments import LagRange
from panelkit.estimators.strength import gmm_strength, report_strength
from panelkit.inference.estimates import estimates, in_draw
from panelkit.inference.fit import Fit
from panelkit.inference.hypotheses import f_test
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.time_series._liml import SWEPT, LimlOptions, likelihood_fit
from panelkit.methods.time_series._series import numeric_columns
from panelkit.methods.time_series._variance_ratio import (
    ReducedForm,
    VarianceRatio,
    least_variance_ratio,
    period_instruments,
)
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import column_norms, independent_columns, least_squares
from panelkit.results import TestResult
from panelkit.sample.design import Design, design, independent
from panelkit.sample.formula import Term
from panelkit.sample.sample import Sample

# The variance ratio stands weaker instruments than GMM (Stock and Yogo 2005, a size of 20%).
_WEAK_FOR_LIML = 2


class Options(LimlOptions):
    pass


@model(
    title="Dynamic panel LIML",
    response="differenced",
    references=(
        "Akashi and Kunitomo (2012), Journal of Econometrics 166",
        "Hsiao and Zhou (2015), Journal of Econometrics 189",
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, section 10.4",
    ),
    evidence=Evidence("computation", "a separate implementation, and simulated parameters"),
    example="""
        data: {dataset: psid_hours_wages, entity: id, time: year}
        models:
          hours:
            method: dynamic_liml
            formula: lnhr ~ lag(lnhr, 1) + lnwg + kids
            endogenous: [lnwg]
    """,
)
def dynamic_liml(panel: Panel, options: Options) -> Fit:
    fit = likelihood_fit(panel, options) if options.estimator == "ml" else _ratio(panel, options)
    details = {"effects": panel.entity, **fit.table.details}
    return replace(
        fit, table=replace(fit.table, outcome=options.formula.outcome.name, details=details)
    )


def _ratio(panel: Panel, options: Options) -> Fit:
    formula = options.formula
    equations = Equations.of(
        options.sample(panel, *options.instruments, *options.lag_terms), (), "orthogonal"
    )
    levels, sample, roots = equations.sample, equations.transformed_sample, equations.roots
    columns = design(levels, formula.terms)
    columns = independent(levels, columns, equations.transform(columns.matrix), SWEPT)
    exogenous = design(levels, options.exogenous).matrix
    deviations = equations.transform(exogenous)
    instruments = period_instruments(
        equations,
        [LagRange(node, 2, options.max_lag) for node in options.joint],
        deviations[:, independent_columns(deviations, column_norms(exogenous))],
    )
    x, y = (equations.transform(one) for one in (columns.matrix, levels.numbers(formula.outcome)))
    corrected = options.bias_correction == "analytical"
    reduced = _reduced_form(equations, columns, deviations, options) if corrected else None
    fit = least_variance_ratio(equations, instruments, x * roots[:, None], y * roots, reduced)
    residuals, instrumented = y - x @ fit.coefficients, ~columns.of(*options.exogenous)
    strength = {} if in_draw() else gmm_strength(fit.gmm, columns.names, instrumented)
    table = estimates(
        columns.names,
        fit.coefficients,
        statistics={
            "variance_ratio": fit.ratio,
            "n_instruments": instruments.width,
            "sigma_error": np.sqrt(equations.error_variance(residuals * roots)),
            **report_strength(sample, strength, "Compare `estimator: ml`.", bound=_WEAK_FOR_LIML),
        },
        parts=_overidentification(sample, fit),
        details={"estimator": "least variance ratio" + ", bias-corrected" * corrected},
    )
    return Fit(sample, table, fit.scores, by_row={"residual": residuals, "fitted": y - residuals})


def _overidentification(sample: Sample, fit: VarianceRatio) -> dict[str, TestResult]:
    """Anderson and Rubin's test. An equation that fails it can give wild estimates."""
    count = fit.gmm.instruments.width
    surplus, df = count - len(fit.coefficients), sample.size - count
    if surplus <= 0:
        return {}
    test = f_test(
        fit.ratio * df / surplus,
        surplus,
        df,
        title="Anderson-Rubin test of overidentifying restrictions",
        null="The instruments are uncorrelated with the errors.",
        rejection="The equation lacks lags or period effects, or the shocks' variance differs.",
    )
    if test.p_value < 0.01:
        sample.warn(
            f"The instruments are rejected (p = {test.p_value:.2g}), and the variance ratio is "
            f"then unreliable. {test.rejection} Add terms, such as C({sample.panel.time})."
        )
    return {"anderson_rubin": test}


def _reduced_form(
    equations: Equations, columns: Design, exogenous: Floats, options: Options
) -> ReducedForm:
    """By least squares, whose own bias of order 1/T hardly matters in a correction."""
    joint, roots = [Term.of(node) for node in options.joint], equations.roots[:, None]
    now, before = (
        equations.transform(numeric_columns(equations.sample, terms))
        for terms in (joint, options.lag_terms)
    )
    fit = least_squares(np.hstack([before, exogenous]) * roots, now * roots)
    slopes = np.zeros((len(joint) + exogenous.shape[1], len(joint)))
    slopes[fit.kept] = fit.coefficients
    current, lagged = (
        np.column_stack([columns.of(term) for term in terms]).astype(np.float64)
        for terms in (joint, options.lag_terms)
    )
    return ReducedForm(slopes[: len(joint)].T, fit.residuals, current, lagged)
