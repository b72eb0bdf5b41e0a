"""Exponential or Weibull proportional hazards, with a frailty shared by an entity's spells.

A row is a spell: the panel's time numbers an entity's spells, and the formula's left side is the
duration. The hazard is p·t^(p-1)·exp(x'β), so coefficients are log hazard ratios; the statistic
`shape` is p, which is 1 for the exponential. Censoring must be independent of the duration given
the regressors. `log_likelihood` is that of t, not of log t.

A `gamma` frailty has mean one and the variance `frailty_variance`. The log of a `lognormal` one
has the standard deviation `sigma_entity`, and is integrated out by adaptive quadrature. Either
must be independent of the regressors; with late entry, it is the distribution among those who
enter. A variance estimated at zero gives the fit without frailty, with a warning. The coefficient
of a group without events is null, and its rows are dropped.

`estimator: least_squares` regresses -log t less Euler's constant on the terms, over the completed
spells, with the classical covariance (π²/6)(X'X)⁻¹. It is inconsistent if any spell is censored.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import DataError, EstimationError, counted
from panelkit.estimators.counts import count_data
from panelkit.estimators.mixtures import Heterogeneity, Nodes, SharedEffect
from panelkit.estimators.solution import Basis, Solution
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.inference.likelihood import inverse_information
from panelkit.inference.scores import Scores
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.durations._spells import SpellOptions, Spells
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.index_model import IndexModel, RowTerms, weighted
from panelkit.numerics.optimize import maximize
from panelkit.sample.design import independent, regressors
from panelkit.sample.requirements import require_terms
from panelkit.sample.sample import Sample

_EXTREME_VALUE_VARIANCE = np.pi**2 / 6


class Options(SpellOptions):
    stata: ClassVar[str] = "streg: the log-likelihood of log t, and n/(n - 1) for `robust`"
    no_absorb: ClassVar[str] = (
        "Effects of small groups bias the shape and the slopes. Use `proportional_hazard` with "
        "`strata`, which does not, or add C(region) to the formula for large groups."
    )

    baseline: Literal["weibull", "exponential"] = "weibull"
    """Whether the hazard follows a power of the duration, or is constant."""
    frailty: Literal["none", "gamma", "lognormal"] = "none"
    """The distribution of a factor on the hazard that an entity's spells share."""
    nodes: Nodes = 25
    """The quadrature nodes to start with."""
    estimator: Literal["ml", "least_squares"] = "ml"
    """Maximum likelihood, or for the exponential a regression of log durations."""

    @model_validator(mode="after")
    def _settings_apply(self) -> Self:
        self.only_with(self.frailty == "lognormal", "`frailty: lognormal`", "nodes")
        self.only_with(self.baseline == "exponential", "`baseline: exponential`", "estimator")
        self.only_with(self.estimator == "ml", "`estimator: ml`", "frailty", "start")
        return self


@model(
    title="Parametric proportional hazard",
    response="duration",
    draw="censored_spells",
    scale="log_ratio",
    references=(
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, section 12.1",
        "Lancaster (1979), Econometrica 47",
    ),
    evidence=Evidence(
        "package",
        "R survival 3.5-3 and lme4 1.1-31; the gamma frailty by a direct computation",
        ("Least squares uses Euler's constant, 0.577, where Hsiao prints 0.557.",),
    ),
    example="""
        data: {dataset: kidney_spells, entity: id, time: spell}
        models:
          infection:
            method: parametric_hazard
            formula: days ~ age + female
            event: status
            frailty: gamma
    """,
)
def parametric_hazard(panel: Panel, options: Options) -> Fit:
    sample = options.sample(panel)
    spells = options.spells(sample)
    if options.estimator == "least_squares":
        return _least_squares(sample, spells, options)
    if spells.start.min() < 0:
        raise DataError(
            f"`start` is negative at {sample.describe_row(int(spells.start.argmin()))}. Measure "
            "it from the beginning of the spell."
        )
    columns = regressors(sample, options.formula, time_dummies=options.time_dummies)
    # The exponential model is a Poisson model of the events, with the time at risk as exposure.
    data = count_data(sample, columns, spells.event, np.log(spells.stop - spells.start))
    sample, spells, weibull = data.sample, spells.take(data.kept), options.baseline == "weibull"
    hazard = _hazard_model(data.basis.matrix, spells, weibull, sample.weights)
    pooled = maximize(hazard.pooled, np.append(data.fit.coefficients, [1.0] * weibull))
    if weibull and not pooled.converged and not 1e-3 < pooled.parameters[-1] < 1e3:
        raise EstimationError(
            "The Weibull shape tends to zero or infinity: the durations barely vary given the "
            "terms, or the hazard falls too steeply. Use `proportional_hazard`."
        )
    found = _with_frailty(SharedEffect(sample, hazard, spells.event, pooled), options)

    def ancillary(point: Floats) -> dict[str, float]:
        return ({"shape": point[data.basis.width]} if weibull else {}) | found.variance(point)

    maximum = found.maximum
    if options.as_stata:
        of_logs = weighted(spells.event * np.log(spells.stop), sample.weights).sum()
        maximum = replace(maximum, value=maximum.value + of_logs)
    solution = Solution(sample, maximum, data.basis.coefficients(), ancillary).at_limits()
    return solution.fit(
        options.formula.outcome.name,
        by_row={} if options.frailty == "none" else {"entity_effect": found.effects},
        statistics={**spells.statistics(sample), **found.statistics},
        details={"baseline": "Weibull" if weibull else "exponential", "frailty": options.frailty},
    )


def _hazard_model(x: Floats, spells: Spells, weibull: bool, weights: Floats | None) -> IndexModel:
    """The ancillary form is the shape itself: without late entry the likelihood is concave."""
    late = spells.start > 0
    log_stop, log_start = np.log(spells.stop), np.log(np.where(late, spells.start, 1.0))
    lengths = np.where(late, log_stop - log_start, 0.0)

    def likelihood(rows: Integers, index: Floats, others: Sequence[Floats]) -> RowTerms:
        shape = others[0] if weibull else 1.0
        event, end, length = spells.event[rows, None], log_stop[rows, None], lengths[rows, None]
        whole = np.exp(index + shape * end)
        missed = late[rows, None] * whole * np.exp(-shape * length)  # accrued before entry
        accrued = whole * np.where(late[rows, None], -np.expm1(-shape * length), 1.0)
        value = event * (index + np.log(shape) + (shape - 1) * end) - accrued
        if not weibull:
            return RowTerms(value, [event - accrued], [[-accrued]])
        slope = accrued * end + missed * length
        bend = accrued * end**2 + missed * length * (2 * end - length)
        return RowTerms(
            value,
            [event - accrued, event * (1 / shape + end) - slope],
            [[-accrued], [-slope, -event / shape**2 - bend]],
        )

    return IndexModel(x, likelihood, [np.ones((len(x), 1))] if weibull else [], weights=weights)


def _with_frailty(shared: SharedEffect, options: Options) -> Heterogeneity:
    if options.frailty == "gamma":
        return shared.gamma("frailty_variance")
    if options.frailty == "lognormal":
        return shared.lognormal(options.nodes)
    return Heterogeneity(shared.pooled, np.zeros(shared.sample.n_obs))


def _least_squares(sample: Sample, spells: Spells, options: Options) -> Fit:
    completed = spells.event == 1
    if censored := int((~completed).sum()):
        sample.warn(
            f"Least squares leaves out {counted(censored, 'censored spell')}, which makes it "
            "inconsistent. Use `estimator: ml`."
        )
    sample, spells = sample.keep(completed, "censored"), spells.take(completed)
    columns = regressors(sample, options.formula, time_dummies=options.time_dummies)
    basis = Basis.of(independent(sample, require_terms(columns)))
    y = -np.log(spells.stop) - np.euler_gamma
    x = weighted(basis.matrix, sample.weights)
    bread = inverse_information(x.T @ basis.matrix)
    parameters = bread @ (y @ x)
    residuals = y - basis.matrix @ parameters
    table = estimates(
        basis.names,
        basis.unscale @ parameters,
        outcome=options.formula.outcome.name,
        statistics=spells.statistics(sample),
        details={"baseline": "exponential, by least squares"},
    )
    scores = Scores(
        sample,
        weighted(x, residuals),
        bread,
        _EXTREME_VALUE_VARIANCE * bread,
        classical_words="classical, with the known variance of an exponential's log",
    )
    return Fit(sample, table, scores, basis.unscale, by_row={"residual": residuals})
