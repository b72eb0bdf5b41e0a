"""Generalised estimating equations (Liang and Zeger): the population-averaged model.

Only the mean is modelled: x'β, a logit or probit of it, or its exponential times the exposure. A
working correlation of an entity's rows makes the estimates more precise if it is near the truth,
and the default clustered errors are valid even if it is not. Any but `independent` needs strictly
exogenous terms, and rows that are missing for reasons unrelated to the outcome. Coefficients
describe the population, so a logit's are smaller than those of `discrete_random_effects`.

With Pearson residuals r and the `scale` φ = Σr²/n, each two of an entity's rows give z = r·r/φ:

| `correlation` | estimate | statistics |
| --- | --- | --- |
| `exchangeable` | the mean of z | `correlation` |
| `ar1` | the α that minimises Σ(z - α^d)², d periods apart on the calendar | `autocorrelation` |
| `unstructured` | the mean of z for each pair of periods | `correlation[1980,1981]`, ... |
| `independent` | none: this is the pooled fit | |

That alternates with Fisher scoring until both settle. `cluster` has no small-sample factor.
`classical` takes the working correlation to be right, with φ for `gaussian` and a scale of 1
otherwise. P-values are normal. There is no likelihood, and so no AIC.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.binary import fit_binary, fractions, require_variation
from panelkit.estimators.counts import CountOptions, count_data
from panelkit.estimators.solution import (
    OVER_EFFECTS,
    Basis,
    EntityLikelihoodOptions,
    warn_of_divergence,
)
from panelkit.estimators.tobit import outcome_unit
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.inference.likelihood import inverse_information
from panelkit.inference.options import Factor, VcovType
from panelkit.inference.scores import Scores
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.discrete._working_correlation import STRUCTURES, Working
from panelkit.numerics.arrays import Floats
from panelkit.numerics.index_model import weighted
from panelkit.numerics.links import LINKS
from panelkit.sample.design import independent
from panelkit.sample.outcome_lags import feedback_terms
from panelkit.sample.requirements import require_terms
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

_MOST_ROUNDS = 200
_MOST_PERIODS = 100
# A scale this far from 1 moves the classical errors by over a tenth.
_OFF_SCALE = 1.25


class Options(EntityLikelihoodOptions, CountOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("cluster", "classical", "bootstrap", "none")
    factor: ClassVar[Factor] = "none"
    stata: ClassVar[str] = "xtgee: G/(G - 1) for clusters. The default stays `cluster`"
    no_absorb: ClassVar[str] = (
        "The model averages over effects, and a working correlation mixes rows across their "
        "groups. Add C(region) to the formula, or use `within`, `poisson` or `conditional_ml`."
    )

    family: Literal["gaussian", "logit", "probit", "poisson"] = "gaussian"
    """The mean and the working variance."""
    correlation: Literal["exchangeable", "independent", "ar1", "unstructured"] = "exchangeable"
    """The working correlation of an entity's rows."""
    fractional: bool = False
    """The outcome of a logit or probit is a share between 0 and 1."""

    def ties_entities(self) -> bool:
        return self.correlation != "independent"

    @model_validator(mode="after")
    def _settings_apply(self) -> Self:
        self.only_with(self.family == "poisson", "`family: poisson`", "exposure")
        self.only_with(self.family in LINKS, "`family: logit` or `probit`", "fractional")
        if self.fractional and self.vcov.type == "classical":
            raise Fault(
                "A share varies less than a binary outcome, so the classical covariance is not "
                "its own. Use `vcov: cluster`.",
                "vcov",
            )
        return self


@dataclass(frozen=True)
class _Problem:
    """`start` are the basis's parameters in a pooled fit, and `unit` the size of an index."""

    sample: Sample
    family: str
    y: Floats
    basis: Basis
    start: Floats
    offset: Floats | float = 0.0
    unit: float = 1.0

    def moments(self, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean, and in working deviations its slope in the index and the residual."""
        index = self.basis.matrix @ parameters + self.offset
        if self.family == "gaussian":
            return index, np.ones(len(index)), self.y - index
        if self.family == "poisson":
            root = np.exp(index / 2)
            return root**2, root, self.y / root - root
        link = LINKS[self.family]
        odds = np.exp((link.log_cdf(index) - link.log_cdf(-index)).clip(-600, 600) / 2)
        return link.cdf(index), np.sqrt(link.weight(index)), self.y / odds - (1 - self.y) * odds


@dataclass(frozen=True)
class _Round:
    """The equations at some parameters, with a weighted score for each row once whitened."""

    scale: float
    working: Working
    scores: Floats
    bread: Floats

    @classmethod
    def at(cls, problem: _Problem, parameters: Floats, correlation: str) -> "_Round":
        (_, slopes, residuals), weights = problem.moments(parameters), problem.sample.weights
        scale = float(np.average(residuals**2, weights=weights))
        working = STRUCTURES[correlation](problem.sample, residuals / np.sqrt(scale))
        both = working.whiten(np.column_stack([weighted(problem.basis.matrix, slopes), residuals]))
        counted = weighted(both[:, :-1], weights)
        bread = inverse_information(counted.T @ both[:, :-1])
        return cls(scale, working, weighted(counted, both[:, -1]), bread)


@model(
    title="Generalised estimating equations",
    response="by_family",
    references=(
        "Liang and Zeger (1986), Biometrika 73",
        "Papke and Wooldridge (2008), Journal of Econometrics 145",
    ),
    evidence=Evidence("package", "R geepack 1.3.9, and printed results of Stata's xtgee"),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        models:
          membership:
            method: gee
            formula: union ~ married + educ + black
            family: logit
    """,
)
def gee(panel: Panel, options: Options) -> Fit:
    problem = _problem(options.sample(panel), options)
    sample, basis, correlation = (
        problem.sample,
        problem.basis,
        _correlation(problem.sample, options),
    )
    parameters = problem.start
    for iterations in range(1, _MOST_ROUNDS + 1):
        last = _Round.at(problem, parameters, correlation)
        step = last.bread @ last.scores.sum(axis=0)
        length = float(np.abs(step).max()) / problem.unit
        # Whole steps can cycle between the coefficients and the correlation.
        parameters = parameters + step / max(1.0, length) / (1 + (iterations > 30))
        if converged := length < 1e-10 * max(1.0, np.abs(parameters).max() / problem.unit):
            break
    _warn_of_scale(sample, options, last.scale)
    coefficients, mean = basis.unscale @ parameters, problem.moments(parameters)[0]
    warn_of_divergence(sample, np.array(basis.names)[np.isnan(coefficients)].tolist())
    is_gaussian = options.family == "gaussian"
    table = estimates(
        basis.names,
        coefficients,
        outcome=options.formula.outcome.name,
        converged=converged,
        statistics={"scale": last.scale, **last.working.statistics, "iterations": iterations},
        details={"family": options.family, "working correlation": correlation, "effects": "none"},
    )
    classical = last.bread * (last.scale if is_gaussian else 1.0)
    by_entity = options.ties_entities()
    values = sample.entities.sums(last.scores) if by_entity else last.scores
    scores = Scores(sample, values, last.bread, classical, "entity" if by_entity else "row")
    by_row = {"fitted": mean, OVER_EFFECTS: mean, "residual": problem.y - mean}
    return Fit(sample, table, scores, basis.unscale, by_row=by_row)


def _problem(sample: Sample, options: Options) -> _Problem:
    """The pooled fit gives the start, and names separation."""
    family, outcome, columns = options.family, options.formula.outcome, options.columns(sample)
    if family == "poisson":
        y = options.counts(sample, whole=False)
        data = count_data(sample, columns, y, options.offset(sample))
        outcome_unit(data.y - np.exp(data.fit.index), y, outcome.name)
        return _Problem(data.sample, family, data.y, data.basis, data.fit.coefficients, data.offset)
    columns = independent(sample, require_terms(columns))
    basis = Basis.of(columns)
    if family == "gaussian":
        y = sample.numbers(outcome)
        start = basis.nearest(y)
        unit = outcome_unit(y - basis.matrix @ start, y, outcome.name)
        return _Problem(sample, family, y, basis, start, unit=unit)
    y = fractions(sample, outcome) if options.fractional else sample.binary(outcome)
    require_variation(y, outcome.name)
    pooled = fit_binary(columns, y, family, weights=sample.weights)
    return _Problem(sample, family, y, basis, basis.nearest(pooled.index))


def _correlation(sample: Sample, options: Options) -> str:
    if options.correlation == "independent":
        return "independent"
    if sample.entities.sizes.max() < 2:
        sample.warn("No entity has two rows, so there is no correlation. This is the pooled fit.")
        return "independent"
    if feedback_terms(options.formula):
        sample.warn(
            "A lagged outcome is not strictly exogenous, so a working correlation makes the "
            "estimates inconsistent. Use `correlation: independent`, or a dynamic model."
        )
    if options.correlation == "unstructured":
        _check_unstructured(sample)
    return options.correlation


def _check_unstructured(sample: Sample) -> None:
    periods, entities = sample.times.count, sample.count(sample.entities)
    if periods > _MOST_PERIODS:
        raise EstimationError(
            f"{periods:,} periods have too many correlations to estimate freely. Use "
            "`correlation: ar1` or `exchangeable`."
        )
    if entities < 10 * periods:
        sample.warn(
            f"The correlations of {periods} periods rest on only {entities:,} entities, so the "
            "standard errors may be too small. Compare `correlation: ar1` or `exchangeable`."
        )


def _warn_of_scale(sample: Sample, options: Options, scale: float) -> None:
    is_assumed = options.family == "poisson" and options.vcov.type == "classical"
    if is_assumed and not 1 / _OFF_SCALE < scale < _OFF_SCALE:
        sample.warn(
            f"The counts vary {scale:.2g} times as much as the classical errors assume. Use "
            "`vcov: cluster`."
        )
