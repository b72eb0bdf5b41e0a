"""The dynamic logit with fixed effects, by Bartolucci and Nigro's (2012) pseudo conditional ML.

The formula lists strictly exogenous covariates (`y ~ 1` is allowed); the term `lag(y, 1)` is
added last. The logit is approximated by a model in which an entity's total is sufficient:

1. A static conditional logit is fitted to every row with the outcome and the covariates,
   including the initial rows (those without a lag), whose period dummies are all zero.
2. Each entity's effect is estimated given those slopes, which yields a probability q for each
   row. Without covariates q is the entity's mean.
3. The conditional likelihood with the term y(t−1)·(y(t) − q(t)) is maximised, once.

The estimator is consistent without state dependence, and otherwise has a bias that is usually
small. Unlike `dynamic_logit_conditional`, it allows period dummies and any covariates.

`n_obs` counts the rows that also have the lag. An entity is informative when these hold both a 0
and a 1. It keeps one effect and one total across gaps, and the first row after a gap is a new
initial condition. Period dummies leave out the first period that has such rows, and all before it.

The default covariance, `two_step`, is a sandwich by entity that allows for steps 1 and 2.
`cluster` (or `robust`) and `classical` treat q as known; the tables of Bartolucci, Nigro and
Pigini (2013) are `classical`. None has a small-sample factor. Statistics: `log_likelihood`,
`n_informative`.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from panelkit.data.panel import Panel
from panelkit.estimators.conditional_fit import (
    ConditionalFit,
    check_sandwich,
    conditional_model,
)
from panelkit.estimators.conditional_logit import conditional_logit
from panelkit.inference.fit import Fit
from panelkit.inference.options import VcovType
from panelkit.inference.scores import Scores
from panelkit.methods.conditional._dynamic import BOTH_ONE, Responses, covariates_of
from panelkit.methods.conditional._options import ConditionalOptions
from panelkit.methods.declaration import Evidence, model
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.conditional import centred, changing, logit_probabilities
from panelkit.numerics.optimize import jacobian
from panelkit.numerics.sequences import SequenceLikelihood
from panelkit.sample.design import PERIOD_DUMMY, regressors
from panelkit.sample.options import FormulaOptions, TimeDummyOptions
from panelkit.sample.sample import Sample

_AFTER_ONE = np.array([0.0, 0.0, 1.0, 1.0])


class Options(ConditionalOptions, TimeDummyOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("two_step", *ConditionalOptions.covariances)


@dataclass(frozen=True)
class _FirstStep:
    """The static fit, if there are covariates; its regressors and probabilities by row."""

    sample: Sample
    fit: ConditionalFit | None
    x: Floats
    probabilities: Floats
    response_rows: Integers

    def slopes(self) -> Floats:
        """How each response row's probability moves with each coefficient, the effect adjusting."""
        entities, weights = self.sample.entities, self.probabilities * (1 - self.probabilities)
        totals = np.maximum(entities.sums(weights), np.finfo(float).tiny)
        moves = [
            weights * (term - entities.expand(entities.sums(weights * term) / totals))
            for term in self.x
        ]
        return np.array([move[self.response_rows] for move in moves])


@model(
    title="Dynamic logit (pseudo conditional ML)",
    no_response="It conditions the entity effects away, and the mean depends on them.",
    scale="log_odds",
    draw="dynamic_logit",
    references=(
        "Bartolucci and Nigro (2012), Pseudo conditional maximum likelihood estimation of the "
        "dynamic logit model for binary panel data, Journal of Econometrics 170",
    ),
    evidence=Evidence(
        "package",
        "R cquad 2.3; Tables 4, 6 and 7 of Bartolucci, Nigro and Pigini (2013)",
        differences=(
            "cquad 2.3 omits a transpose in its two-step covariance. On wagepan it gives 0.1805 "
            "for the standard error of married, where the right value is 0.1879.",
            "Without covariates cquad takes q = 1/2; here q is the entity's mean.",
            "cquad takes an entity's rows as consecutive whatever their dates; here a gap starts "
            "a new initial condition.",
            "Table 7 of Bartolucci, Nigro and Pigini (2013) prints 0.29 for the standard error "
            "of 1989 in the employment equation; it is 0.21.",
        ),
    ),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        models:
          membership:
            method: dynamic_logit_pcml
            formula: union ~ married + lwage
    """,
)
def dynamic_logit_pcml(panel: Panel, options: Options) -> Fit:
    formula = covariates_of(options.formula)
    observed = Sample.select(panel, formula, *options.vcov.columns, where=options.where)
    observed = options.weighted(observed)
    responses = Responses(observed, formula, options.time_dummies)
    covariates = responses.covariates(responses.columns)
    first = _first_step(observed, responses.sample, options, covariates.names)
    probabilities = first.probabilities[first.response_rows]
    likelihood = responses.likelihood(covariates, _table(probabilities))
    fit = responses.fit(covariates, likelihood, start=first.fit)
    if first.fit and not first.fit.converged:
        observed.warn("The static first step did not converge. Do not report these numbers.")
    fitted = conditional_model(
        responses.sample,
        fit,
        options,
        outcome=options.formula.outcome.name,
        details={"effects": panel.entity},
    )
    if options.vcov.type != "two_step":
        return fitted
    check_sandwich(observed, responses.n_informative)
    scores = _adjusted_scores(first, responses, likelihood, fit, covariates.scales)
    details = {**fitted.table.details, "covariance": f"two-step, clustered by {panel.entity}"}
    return replace(
        fitted,
        table=replace(fitted.table, details=details),
        scores=Scores(
            observed if first.fit else responses.sample, scores, fit.bread, unit="entity"
        ),
    )


def _table(probabilities: Floats) -> Floats:
    """z(t−1)·(z(t) − q(t)) for each row and each pair of successive outcomes."""
    table: Floats = BOTH_ONE - probabilities[:, None] * _AFTER_ONE
    return table


def _first_step(
    observed: Sample, responding: Sample, options: Options, names: list[str]
) -> _FirstStep:
    formula, entities = covariates_of(options.formula), observed.entities
    y = observed.binary(formula.outcome)
    columns = regressors(observed, formula, time_dummies=options.time_dummies, absorbed=True)
    columns = columns.take(np.array([columns.names.index(name) for name in names], dtype=np.int64))
    response_rows = np.searchsorted(observed.rows, responding.rows)
    if options.time_dummies:
        initial = np.delete(np.arange(observed.n_obs), response_rows)
        columns.matrix[np.ix_(initial, columns.of(PERIOD_DUMMY))] = 0.0
    fit = conditional_logit(observed, columns, y) if names else None
    if fit:
        columns = columns.take(np.isin(columns.names, fit.names))
    x = centred(columns.matrix.T, entities, changing(y, entities))
    index = np.einsum("j,jr->r", fit.coefficients, x) if fit else np.zeros(len(y))
    probabilities = logit_probabilities(index, entities.sums(y), entities.offsets)
    return _FirstStep(observed, fit, x, probabilities, response_rows)


def _adjusted_scores(
    first: _FirstStep,
    responses: Responses,
    likelihood: SequenceLikelihood,
    fit: ConditionalFit,
    scales: Floats,
) -> Floats:
    """Each entity's score, plus what it does to the total score by way of the first step."""
    if first.fit is None:
        return fit.scores
    first_scales = scales[np.isin(fit.names[:-1], first.fit.names)]
    slopes = first.slopes() / first_scales[:, None]
    probabilities, all_scales = first.probabilities[first.response_rows], np.append(scales, 1.0)

    def total_score(change: Floats) -> Floats:
        table = _table(probabilities + np.einsum("j,jr->r", change, slopes))
        shifted = likelihood.with_links(responses.links(table))
        score: Floats = shifted.gradient(fit.coefficients * all_scales) * all_scales
        return score

    sensitivity = jacobian(total_score, np.zeros(len(slopes))) * first_scales
    scores: Floats = first.fit.influence @ sensitivity.T
    first_responses = first.response_rows[responses.sample.entities.first]
    scores[first.sample.entities.codes[first_responses]] += fit.scores
    return scores
