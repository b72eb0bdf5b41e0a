"""Two-stage least squares for one equation, with fixed, random or no effects.

Write every regressor in `formula`, list the `endogenous` ones, and give the excluded `instruments`.
The exogenous terms instrument themselves. `within`, `pooled`, `between` and `first_difference`
transform the outcome, the terms and the instruments as the methods of those names do. A term or an
instrument that this removes is dropped with a warning.

`g2sls` and `ec2sls` have random effects, which must be uncorrelated with the instruments; `hausman`
against `within` tests that. Both quasi-demean the equation, with Swamy-Arora variances from within
and between 2SLS, so the model must be identified in each, and weak instruments in either draw a
warning. `g2sls` quasi-demeans the instruments too, while `ec2sls` uses their deviations and their
means separately. They report `sigma_error` and `sigma_entity`, and normal p-values. Their weights
must be constant within entities. `ec2sls` with `effects: twoway` is `three_stage_least_squares` for
one equation, and needs a balanced panel.

The parts are tests on the transformed data:

- `first_stage[x]`: that the excluded instruments do not explain x, with `partial_r2`. An F below 10
  draws a warning of weak instruments.
- `wu_hausman`: that the endogenous terms are exogenous after all.
- `sargan`, with surplus instruments: that all of them are valid. Absorbed effects do not count as
  rows. Unless `vcov` is classical there is also `hansen`, its robust form.

They use the model's `vcov`; under a bootstrap or the jackknife they are clustered, and under `none`
classical. With several endogenous terms each first stage can be strong while the model is not, so
read the statistics `cragg_donald`, which assumes classical errors, and `kleibergen_paap`, its Wald
F under the model's `vcov`. They warn below 10. The wild bootstrap holds the first stage fixed.
"""

from dataclasses import replace
from typing import cast

from panelkit.data.panel import Panel
from panelkit.errors import listing
from panelkit.estimators.group_means import means_covariance
from panelkit.estimators.linear_fit import (
    EFFECT_WORDS,
    LinearFit,
    effect_groups,
)
from panelkit.estimators.linear_model import (
    explained,
    linear_model,
    panel_r2,
    with_effects,
)
from panelkit.estimators.random_effects_fit import RandomEffects
from panelkit.inference.estimates import in_draw
from panelkit.inference.fit import Fit
from panelkit.inference.options import Vcov
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.iv import _iv_equation as equations
from panelkit.methods.iv._iv_diagnostics import Diagnostics
from panelkit.methods.iv._iv_equation import IvEquation, Variables
from panelkit.methods.iv._iv_options import IvOptions
from panelkit.methods.iv._iv_random import iv_components, quasi_demeaned, reweighted
from panelkit.methods.iv._joint_gls import fit_error_components
from panelkit.methods.iv._system import Equation, System, system_model, warn_of_lagged_outcomes
from panelkit.methods.iv._two_stage import warn_of_unlisted_terms
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import EXACT_FIT, LeastSquares
from panelkit.numerics.sparse_columns import as_array
from panelkit.results import ModelResult
from panelkit.sample.absorbed import Absorbed, absorber_for, describe_absorbed
from panelkit.sample.outcome_lags import holds_outcome
from panelkit.sample.sample import Sample

_TITLES = {
    "within": "Fixed-effects 2SLS",
    "pooled": "Pooled 2SLS",
    "between": "Between 2SLS",
    "first_difference": "First-difference 2SLS",
    "g2sls": "Random-effects 2SLS (G2SLS)",
    "ec2sls": "Error-components 2SLS (EC2SLS)",
}


class Options(IvOptions):
    pass


@model(
    title="Instrumental variables (2SLS)",
    response="by_estimator",
    draw="with_first_stage",
    calibrated_parts=("sargan", "hansen"),
    references=(
        "Baltagi (1981), Journal of Econometrics 17",
        "Balestra and Varadharajan-Krishnakumar (1987), Econometric Theory 3",
        "Cragg and Donald (1993), Econometric Theory 9",
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, chapter 5",
    ),
    evidence=Evidence(
        "package",
        "R plm 2.6-2, AER 1.2-10 and fixest 0.14.2; linearmodels 7.1",
        (
            "Sargan's statistic multiplies by the rows less the absorbed effects. A regression "
            "with dummies multiplies by all rows, which makes the test reject too often.",
            "After `ec2sls`, plm's robust covariances project on the instruments of `g2sls`; "
            "ours project on those that the estimator used.",
            "One-way variances are corrected for the number of coefficients, as in plm and unlike "
            "Hsiao's (5.3.18). Hsiao's G2SLS (5.3.14) is `generalized_iv`.",
        ),
    ),
    example="""
        data: {dataset: cigar, entity: state, time: year}
        models:
          demand:
            method: panel_iv
            formula: log(sales) ~ log(price / cpi) + log(ndi / cpi)
            endogenous: [log(price / cpi)]
            instruments: [log(pimin / cpi)]
            vcov: cluster
    """,
)
def panel_iv(panel: Panel, options: Options) -> Fit:
    sample = options.sample(panel)
    _warn_of_doubtful_roles(sample, options)
    if options.estimator == "between":
        vcov = means_covariance(options.vcov, options.effects)
        options = options.model_copy(update={"vcov": vcov})
    if options.estimator == "first_difference":
        variables = equations.in_differences(sample, options)
    else:
        variables = equations.in_levels(sample, options)
    if options.is_twoway_components:
        return _twoway_components(variables, options)
    equation, statistics = _transformed(variables, options)
    fit, x = equation.two_stage(), equation.terms.values
    regression = replace(equation.regression(equation.projected_terms(), fit), actual=x)
    regression.require_freedom()
    linear = LinearFit(equation.terms, equation.y, fit.coefficients, regression, equation.absorber)
    described, by_row = _described(variables, linear, options)
    found = linear_model(
        linear,
        sample=variables.sample,
        student=not (options.estimator.endswith("2sls") or options.as_stata),
        title=_TITLES[options.estimator],
        outcome=options.formula.outcome.name,
        statistics=described | statistics,
        details=_details(panel, options),
        by_row=by_row,
    )
    if by_row["residual"] @ by_row["residual"] <= EXACT_FIT * (variables.y @ variables.y):
        sample.warn("The model fits the outcome exactly, so errors and tests mean nothing.")
    elif not in_draw():
        found = replace(found, table=_with_diagnostics(found.table, equation, fit, options))
    return replace(found, vcov=options.vcov)


def _warn_of_doubtful_roles(sample: Sample, options: Options) -> None:
    formula, endogenous = options.formula, options.endogenous
    warn_of_unlisted_terms(sample, formula.terms, endogenous)
    # In differences, the lags behind an instrumented one are valid (Anderson and Hsiao 1981).
    is_dynamic = options.estimator == "first_difference" and any(
        holds_outcome(term, formula.outcome) for term in endogenous
    )
    if options.estimator != "pooled" and options.effects != "time" and not is_dynamic:
        warn_of_lagged_outcomes(sample, [formula], options.instruments, endogenous)


def _transformed(variables: Variables, options: Options) -> tuple[IvEquation, dict[str, float]]:
    """The equation that 2SLS is run on, and the statistics of any random effects."""
    if options.estimator in ("g2sls", "ec2sls"):
        weighting = Absorber([], variables.sample.weights)
        levels = equations.equation_of(equations.swept(variables, weighting), weighting)
        levels.two_stage()  # the plainest error
        effects = cast(RandomEffects, options.effects)
        components = iv_components(levels, effects, as_stata=options.as_stata)
        return quasi_demeaned(levels, components, options.estimator), components.statistics
    if options.estimator == "between":
        variables, absorber = equations.averaged(variables, options)
    else:
        absorber = absorber_for(variables.sample, _absorbed(variables.sample.panel, options))
    return equations.equation_of(equations.swept(variables, absorber), absorber), {}


def _absorbed(panel: Panel, options: Options) -> list[Absorbed]:
    return options.absorbed(panel, options.effects if options.estimator == "within" else "none")


def _described(
    variables: Variables, fit: LinearFit, options: Options
) -> tuple[dict[str, float], dict[str, Floats]]:
    """Statistics and values by row, meaning what they do in the uninstrumented method."""
    sample, y = variables.sample, variables.y
    if options.estimator in ("pooled", "first_difference"):
        residuals = fit.unweighted_residuals
        centred = options.formula.intercept or bool(options.absorb)
        return explained(fit, y, centred=centred), {"residual": residuals, "fitted": y - residuals}
    fitted = fit.predict(variables.columns.take(variables.is_term))
    if options.estimator == "within":
        fit = replace(fit, effects=fit.absorber.effects(y - fitted))
        return with_effects(fit, y, _absorbed(sample.panel, options))
    statistics = panel_r2(sample, y, fitted)
    if options.estimator == "between":
        (groups,) = effect_groups(sample, options.effects)
        y, fitted = (groups.expand(groups.means(one, sample.weights)) for one in (y, fitted))
    return statistics, {"residual": y - fitted, "fitted": fitted, "fitted_without_effects": fitted}


def _twoway_components(variables: Variables, options: Options) -> Fit:
    levels = equations.equation_of(variables)
    sample, outcome = levels.sample, options.formula.outcome.name
    only = Equation("", outcome, levels.terms, levels.y, levels.endogenous)
    system = System(sample, [only], as_array(levels.instruments))
    joint, pieces = fit_error_components(system, "twoway")
    equation = reweighted(levels, pieces)
    fit = equation.two_stage()
    found = system_model(system, joint, _details(sample.panel, options))
    table = _with_diagnostics(found.table, equation, fit, options)
    return replace(found, table=replace(table, title=_TITLES["ec2sls"]))


def _with_diagnostics(
    result: ModelResult, equation: IvEquation, fit: LeastSquares, options: Options
) -> ModelResult:
    vcov = options.vcov
    if vcov.refits or vcov.type == "wild_bootstrap":
        vcov = vcov.model_copy(update={"type": "cluster"})
    elif vcov.type == "none":
        vcov = Vcov(type="classical")
    diagnostics = Diagnostics(equation, fit, vcov, options.small_sample)
    parts = diagnostics.tests()
    return replace(
        result, parts=parts, statistics={**result.statistics, **diagnostics.statistics()}
    )


def _details(panel: Panel, options: Options) -> dict[str, str]:
    absorbed = _absorbed(panel, options)
    effects = {
        "within": describe_absorbed(absorbed),
        "pooled": "none",
        "between": f"none (means by {EFFECT_WORDS[options.effects]})",
        "first_difference": ", ".join([f"{panel.entity} (differenced)", *map(str, absorbed)]),
    }
    return {
        "effects": effects.get(options.estimator, f"random ({EFFECT_WORDS[options.effects]})"),
        "instrumented": listing(options.endogenous, most=30),
        "instruments": listing(options.instruments, most=30),
    }
