"""A dynamic binary model with fixed effects in which an entity's total is sufficient.

Conditioning on the total removes the effects exactly, with any strictly exogenous covariates and
period dummies. The formula lists the covariates (`y ~ 1` is allowed); the term `lag(y, 1)` is
added last.

| `variant` | successive outcomes count when | `lag(y, 1)` is |
| --- | --- | --- |
| `qe1` | both are 1 | their log odds ratio |
| `qe2` | they are equal | half their log odds ratio |
| `extended` | both are 1 | their log odds ratio |

`extended` is Bartolucci and Nigro's (2010) model. It adds `last_period`, a dummy for the entity's
own last row, and its product with each term of the formula. In a balanced panel with period
dummies `last_period` is collinear and is dropped.

These coefficients are not the dynamic logit's, unless there is no state dependence. To estimate
that model use `dynamic_logit_pcml`; to test, `state_dependence`.

`n_obs` counts the rows that have the outcome, its lag and the covariates. An entity is
informative when these hold both a 0 and a 1, which takes three periods. It keeps one effect and
one total across gaps, and the first row after a gap is a new initial condition.

The default covariance is the sandwich by entity with no small-sample factor; `robust` is the
same, and `classical` is the inverse information. Statistics: `log_likelihood`, `n_informative`.
"""

from panelkit.data.panel import Panel
from panelkit.estimators.conditional_fit import conditional_model
from panelkit.inference.fit import Fit
from panelkit.methods.conditional._dynamic import VARIANT_NAMES, Responses, Variant, fit_quadratic
from panelkit.methods.conditional._options import ConditionalOptions
from panelkit.methods.declaration import Evidence, model
from panelkit.sample.options import FormulaOptions, TimeDummyOptions


class Options(ConditionalOptions, TimeDummyOptions, FormulaOptions):
    variant: Variant = "qe2"
    """How successive outcomes are linked."""


@model(
    title="Quadratic exponential model",
    no_response="It conditions the entity effects away, and the mean depends on them.",
    scale="log_odds",
    draw="quadratic_sequences",
    references=(
        "Bartolucci and Nigro (2010), A dynamic model for binary panel data with unobserved "
        "heterogeneity admitting a root-n consistent conditional estimator, Econometrica 78",
        "Bartolucci, Nigro and Pigini (2013), Testing for state dependence in binary panel data "
        "with individual covariates, MPRA Paper 48233",
    ),
    evidence=Evidence(
        "package",
        "R cquad 2.3; enumeration of sequences; the closed forms for three periods",
        differences=(
            "cquad takes an entity's rows as consecutive whatever their dates; here a gap starts "
            "a new initial condition.",
            "The closed form with a period dummy in Bartolucci, Nigro and Pigini (2013) lacks "
            "its logarithm.",
        ),
    ),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        models:
          membership:
            method: quadratic_exponential
            formula: union ~ married + lwage
    """,
)
def quadratic_exponential(panel: Panel, options: Options) -> Fit:
    responses = Responses(options.sample(panel), options.formula, options.time_dummies)
    meaning = "half the" if options.variant == "qe2" else "the"
    return conditional_model(
        responses.sample,
        fit_quadratic(responses, options.variant),
        options,
        outcome=options.formula.outcome.name,
        details={"effects": panel.entity, "variant": VARIANT_NAMES[options.variant]},
        notes=[
            f"{responses.lag_name} is {meaning} log odds ratio of successive outcomes. It is not "
            "the coefficient of a dynamic logit, unless that is zero."
        ],
    )
