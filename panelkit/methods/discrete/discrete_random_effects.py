"""A binary or ordered outcome with a normal entity effect in its index.

The effect is integrated out by Gauss-Hermite quadrature, centred and scaled at each entity's
posterior mode. The nodes are doubled for as long as that moves the log-likelihood by more than
0.01. Where `sigma_entity` is over three times the error's deviation, the likelihood of an entity
whose outcome never changes is nearly a step, and the fit ends on a trapezoid rule dense at that
step. Coefficients are conditional on the effect, and so larger than those of `discrete_pooled`;
the part `partial_effects` and the fitted probabilities integrate it out.

The effect must be independent of the regressors, apart from what `correlated` adds for each term
that varies within entities: its mean over the rows used, `mean(x)`, or its value in every period,
`x[1981]`. Period dummies and lags of the outcome get neither. The part `correlation` is the Wald
test of the added terms.

Statistics: `log_likelihood`, `nodes`, and with standard errors `sigma_entity` and `entity_share`
(the effect's share of the latent variance, also called `rho`). `classical` inverts the observed
information. The rows hold each entity's posterior mode as `entity_effect`, and the probability
given it as `fitted_with_effects`. If the variance is estimated at zero, the result is the pooled
fit with a warning. For a lagged outcome use `discrete_dynamic`.
"""

from typing import ClassVar

from panelkit.data.panel import Panel
from panelkit.estimators.mixtures import Nodes
from panelkit.inference.fit import Fit
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.discrete._correlated import (
    correlated_columns,
    with_correlation_part,
    with_correlation_test,
)
from panelkit.methods.discrete._equation import equation_of, formula_columns, outcome_levels
from panelkit.methods.discrete._lags import flag_feedback
from panelkit.methods.discrete._options import Correlated, EffectOptions, IndexFamily
from panelkit.methods.discrete._random_effect import (
    effect_fit,
    effect_solution,
    fit_effect,
    require_changes,
)


class Options(EffectOptions):
    stata: ClassVar[str] = "xtlogit, xtprobit, xtologit, xtoprobit: G/(G - 1) for clusters"

    family: IndexFamily = "logit"
    """The kind of outcome and the link."""
    correlated: Correlated = "none"
    """Let the effect depend on the regressors' means, or on their values in every period."""
    nodes: Nodes = 25
    """The quadrature nodes to start with."""


@model(
    title="Random-effects discrete choice",
    response="by_family",
    scale="log_odds",
    references=(
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, section 7.3.2",
        "Butler and Moffitt (1982), Econometrica 50",
        "Mundlak (1978), Econometrica 46",
        "Chamberlain (1980), Review of Economic Studies 47",
    ),
    evidence=Evidence(
        "package",
        "R lme4 1.1-31 and ordinal 2022.11-16; for large effects, integration on a fine grid",
        ("Hsiao suggests that two nodes can do; the large effects of real data need many more.",),
    ),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        models:
          membership:
            method: discrete_random_effects
            formula: union ~ married + educ + lwage
            family: probit
            correlated: mundlak
    """,
    after_covariance=with_correlation_test,
)
def discrete_random_effects(panel: Panel, options: Options) -> Fit:
    sample, outcome = options.sample(panel), options.formula.outcome
    levels = outcome_levels(sample, outcome).codes
    columns = formula_columns(sample, options)
    feedback = flag_feedback(sample, columns, options.formula, levels)
    added = correlated_columns(sample, columns.take(~feedback), options.correlated)
    if options.correlated != "none" and not added.width:
        sample.warn("`correlated` adds nothing, as no term varies within entities.")
    equation = equation_of(sample, columns.plus(added), outcome, options.family)
    require_changes(sample.entities, levels, outcome.name)
    fit = fit_effect(equation, sample.entities, options.nodes)
    solution = effect_solution(sample, equation, fit, sample.entities)
    fitted = effect_fit(solution, equation, options, fit)
    return with_correlation_part(fitted, added, options.vcov.type != "none")
