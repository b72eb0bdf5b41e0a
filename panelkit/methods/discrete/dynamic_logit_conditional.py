"""The dynamic logit with fixed effects, by conditioning on pairs of periods.

It adds `lag(y, 1)`. Two periods s < t with different outcomes, each with both its neighbours
among the rows used, could have come in either order. The odds of the observed order are free of
the entity effect if the regressors at s + 1 and t + 1 are equal. The estimator is a logit on such
pairs, weighted by how nearly that holds (Honoré and Kyriazidou 2000). With `y ~ 1` it is
Chamberlain's estimator. It takes at least four consecutive periods.

Terms in `exact` must match exactly. Each other term has a normal kernel in its difference d, whose
bandwidth defaults to sd(d)·N^(-1/(4+c)), with N entities, c smoothed terms, and the standard
deviation over the pairs that pass the exact match. Smoothing makes convergence slower than √N and
leaves some bias, so try several bandwidths. Period dummies and trends never match and are refused.

The covariance is the sandwich of entity scores, without a small-sample factor. Statistics:
`n_pairs` (those that pass the exact match), `n_informative`, the weighted `log_likelihood`, and
`bandwidth[term]`.
"""

from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.estimators.binary import fit_binary
from panelkit.estimators.conditional_fit import check_sandwich
from panelkit.estimators.solution import (
    QUASI_LIKELIHOOD,
    EntityLikelihoodOptions,
    tally,
    tally_entities,
)
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.inference.options import Factor, VcovType
from panelkit.inference.scores import Scores, repeated_sum
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.discrete._lags import without_lag
from panelkit.methods.discrete._matched_pairs import NO_TIME_DUMMIES, Bandwidth, matched_pairs
from panelkit.sample.fields import Terms
from panelkit.sample.sample import Sample
from panelkit.spec import Fault


class Options(EntityLikelihoodOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("cluster", "bootstrap", "none")
    factor: ClassVar[Factor] = "none"
    stata_factor: ClassVar[Factor | None] = None

    exact: Terms | None = None
    """The terms that must match exactly; by default the columns of zeros and ones."""
    bandwidth: Bandwidth | None = None
    """In the regressors' units: one number, a list in the formula's order, or a number by term."""
    time_dummies: bool = False
    """Must stay false, as period dummies cannot match across periods."""

    @model_validator(mode="after")
    def _no_time_dummies(self) -> Self:
        if self.time_dummies:
            raise Fault(NO_TIME_DUMMIES, "time_dummies")
        return self


@model(
    title="Conditional dynamic logit",
    no_response="It conditions the entity effects away, and the mean depends on them.",
    scale="log_odds",
    draw="dynamic_logit",
    references=(
        "Honoré and Kyriazidou (2000), Econometrica 68",
        "Chamberlain (1985), in Longitudinal Analysis of Labor Market Data",
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, section 7.5.3",
    ),
    evidence=Evidence("computation", "R glm on the weighted pairs, with scores summed by entity"),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        models:
          persistence:
            method: dynamic_logit_conditional
            formula: union ~ married + lwage
    """,
)
def dynamic_logit_conditional(panel: Panel, options: Options) -> Fit:
    formula = without_lag(options.formula)
    sample = options.weighted(
        Sample.select(panel, formula, *options.vcov.columns, where=options.where)
    )
    pairs = matched_pairs(sample, formula, options.exact, options.bandwidth)
    weights = pairs.weights * (1.0 if sample.weights is None else sample.weights[pairs.rows])
    fit = fit_binary(pairs.columns, pairs.y, "logit", weights=weights)
    totals = np.bincount(sample.entities.codes[pairs.rows], weights, sample.entities.count)
    # Entities of little weight hardly count as clusters.
    squares = repeated_sum(totals[:, None].astype(float), sample.group_copies(sample.entities))
    check_sandwich(sample, round(float(totals.sum() ** 2 / squares[0, 0])))
    is_informative = np.isin(np.arange(len(totals)), sample.entities.codes[pairs.rows])
    statistics = {
        "log_likelihood": fit.maximum.value,
        "n_pairs": tally(sample, pairs.rows),
        "n_informative": tally_entities(sample, is_informative),
    }
    table = estimates(
        fit.names,
        fit.coefficients,
        outcome=formula.outcome.name,
        statistics=statistics | pairs.statistics | QUASI_LIKELIHOOD,
        details={"effects": panel.entity},
        converged=fit.maximum.converged,
    )
    influence = np.zeros((len(totals), len(fit.names)))
    np.add.at(influence, sample.entities.codes[pairs.rows], fit.influence)
    return Fit(sample, table, Scores(sample, influence, unit="entity"))
