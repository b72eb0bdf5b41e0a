"""Mundlak's model: random effects, plus the entity mean of each time-varying term.

The means let the effect be correlated with those terms, so their slopes equal those of `within`,
while time-invariant terms stay in the model. The coefficient of `mean(x)` is the between slope less
the within slope. Means are taken over the rows used, and a collinear one is left out silently.

The part `means` is the F test that all of them are zero, which is Hausman's test; with
`vcov: cluster` it is robust. Options and statistics are those of `random_effects`; `n_means` and
`df_means` are the test's degrees of freedom, the second being the clusters less one if there are
any. The variances `amemiya` and `nerlove` rest on the within regression, in which the means have
no slope, so their `sigma_entity` includes the part that the means explain.
"""

from dataclasses import replace

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.feedback import warn_of_lagged_outcome
from panelkit.estimators.random_effects_fit import (
    VarianceOptions,
    estimate_components,
    random_effects_model,
)
from panelkit.inference.clusters import named_groups
from panelkit.inference.estimates import with_statistics
from panelkit.inference.fit import Fit
from panelkit.inference.hypotheses import wald_test
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.linear._variation import varies_inside
from panelkit.numerics.least_squares import column_norms, independent_columns
from panelkit.results import ModelResult
from panelkit.sample.design import Design, independent, regressors
from panelkit.sample.effect_terms import entity_means
from panelkit.sample.options import FormulaOptions, TimeDummyOptions
from panelkit.sample.sample import Sample


class Options(VarianceOptions, TimeDummyOptions, FormulaOptions):
    pass


def _with_test_of_means(result: ModelResult) -> ModelResult:
    count = int(result.statistics["n_means"])
    test = wald_test(
        result.coefficients[-count:],
        result.covariance_matrix[-count:, -count:],
        result.statistics["df_means"],
        title="Entity means",
        null="The means add nothing: the effects are uncorrelated with the terms.",
        rejection="The effects are correlated with the terms, so plain random effects are biased.",
    )
    return replace(result, parts={"means": test})


@model(
    title="Mundlak's correlated random effects",
    response="random_linear",
    is_static_linear=True,
    references=(
        "Mundlak (1978), Econometrica 46",
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, chapter 3",
    ),
    evidence=Evidence("package", "R plm 2.6-2 with the means added, and car 3.1-1"),
    example="""
        data: {dataset: grunfeld, entity: firm, time: year}
        models:
          cre:
            method: mundlak
            formula: inv ~ value + capital
    """,
    after_covariance=_with_test_of_means,
)
def mundlak(panel: Panel, options: Options) -> Fit:
    sample = options.sample(panel)
    warn_of_lagged_outcome(sample, options.formula)
    y = sample.numbers(options.formula.outcome)
    terms = regressors(sample, options.formula, time_dummies=options.time_dummies)
    terms = independent(sample, terms)
    means = _independent_means(sample, terms)
    columns = terms.plus(means)
    for_variances = terms if options.variance in ("amemiya", "nerlove") else columns
    components = estimate_components(sample, for_variances, y, "entity", options.chosen_variance)
    outcome = options.formula.outcome.name
    fit = random_effects_model(sample, columns, y, components, options, outcome)
    count = sum(name in fit.table.estimate for name in means.names)
    df = _denominator(sample, fit.table, options)
    return replace(fit, table=with_statistics(fit.table, n_means=count, df_means=df))


def _denominator(sample: Sample, result: ModelResult, options: Options) -> float:
    """With clusters it is their number less one, whatever `small_sample` says of t ratios."""
    if options.vcov.type in ("cluster", "bootstrap", "jackknife", "none"):
        return min(map(sample.count, named_groups(sample, options.vcov).values())) - 1
    return result.statistics["df_residual"]


def _independent_means(sample: Sample, terms: Design) -> Design:
    varying = terms.take(varies_inside(terms.matrix, sample.entities))
    means = entity_means(sample, varying)
    norms = np.concatenate([column_norms(terms.matrix), column_norms(varying.matrix)])
    kept = independent_columns(np.hstack([terms.matrix, means.matrix]), norms)
    means = means.take(kept[kept >= terms.width] - terms.width)
    if not means.width:
        raise EstimationError(
            "No term varies both over time and between entities, so there is no mean to add. "
            "Use `random_effects`."
        )
    return means
