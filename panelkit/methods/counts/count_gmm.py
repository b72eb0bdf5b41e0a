"""Quasi-differenced GMM for counts with entity effects and predetermined regressors.

The mean is γ·y(t-1) + α·μ(t), with α the entity's effect and μ = exp(x'β). The term `lag(y, 1)`,
if the formula has it, is the linear feedback γ; every other term is in μ, and there is no
constant. With r(t) = y(t) - γ·y(t-1), the effect is removed by

| `transformation` | residual |
| --- | --- |
| `chamberlain` | r(t)·μ(t-1)/μ(t) - r(t-1) |
| `wooldridge` | r(t)/μ(t) - r(t-1)/μ(t-1), with x centred at its mean |

Each instrument, and a constant, gives one moment summed over the periods. The default is
`lag(y, 2)` in a dynamic model and the first two lags of every other term. A row needs its
instruments and the period before it. The instruments are weak when the regressors are
persistent, so compare the two transformations.

The first step weights by (Z'Z)⁻¹, and the second by the inverse of the first step's uncentred
moment covariance. `classical` is then (G'WG)⁻¹, without a correction for the estimated weight;
after one step it is the sandwich of entities. `cluster` is that sandwich at the final estimate,
times G/(G - 1). The part `hansen` always comes from the second step.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.counts import CountOptions
from panelkit.estimators.gmm_units import entity_units
from panelkit.estimators.strength import gmm_strength, report_strength
from panelkit.inference.estimates import estimates, in_draw
from panelkit.inference.fit import Fit
from panelkit.inference.hypotheses import overidentification_test
from panelkit.inference.options import MOST_CLUSTER_ITEMS, CovarianceOptions, Vcov, VcovType
from panelkit.inference.scores import Scores, score_covariance
from panelkit.methods.declaration import Evidence, NoDraw, model
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.gmm import LinearGmm, NonlinearStep, Units, Weight, gauss_newton
from panelkit.numerics.groups import Groups
from panelkit.numerics.index_model import weighted
from panelkit.numerics.instruments import DenseInstruments
from panelkit.numerics.least_squares import orthonormal_basis
from panelkit.numerics.sandwich import score_sums
from panelkit.results import TestResult
from panelkit.sample.design import design, independent
from panelkit.sample.fields import Terms
from panelkit.sample.formula import Term
from panelkit.sample.nodes import lagged
from panelkit.sample.options import WeightOptions
from panelkit.sample.outcome_lags import unlagged
from panelkit.sample.requirements import require_terms
from panelkit.sample.sample import Need, Sample


class Options(CovarianceOptions, WeightOptions, CountOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("classical", "cluster", "bootstrap", "none")
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS
    weights_by_entity: ClassVar[bool] = True
    no_absorb: ClassVar[str] = (
        "The quasi-difference removes the entity's effect, and sweeping out others would mix "
        "future outcomes into the residual. Use `time_dummies`, or add the category to the formula."
    )

    transformation: Literal["chamberlain", "wooldridge"] = "chamberlain"
    """How the entity effect is removed."""
    instruments: Terms | None = None
    """All the instruments but the constant and any time dummies."""
    steps: int = Field(2, ge=1, le=2)
    """One step, or two for the efficient weight."""

    @property
    def feedback(self) -> list[Term]:
        """The outcome's first lag, however the formula spells it."""
        base, distance = unlagged(self.formula.outcome)
        wanted = [(base, distance + 1)]
        return [term for term in self.formula.terms if list(map(unlagged, term.factors)) == wanted]

    @property
    def all_instruments(self) -> tuple[Term, ...]:
        if self.instruments is not None:
            return self.instruments
        chosen = (
            Term(tuple(lagged(factor, distance) for factor in term.factors))
            for term in self.formula.terms
            for distance in ((1,) if term in self.feedback else (1, 2))
        )
        return tuple(dict.fromkeys(chosen))

    def needs(self) -> tuple[Need, ...]:
        return (*super().needs(), *self.all_instruments)


@dataclass(frozen=True)
class _Moments:
    """`y`, `x` and `offset` cover the rows `now` and those `before` them.

    The `linear` column of `x` is the lagged outcome; the others are centred.
    """

    y: Floats
    x: Floats
    offset: Floats
    linear: Mask
    now: Integers
    before: Integers
    instruments: Floats
    entities: Groups
    wooldridge: bool

    def residuals(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The transformed residuals, and their derivatives."""
        lags, terms = self.x * self.linear, self.x * ~self.linear
        rest, index = self.y - lags @ parameters, terms @ parameters + self.offset
        # Chamberlain's residual is Wooldridge's times the earlier μ.
        weight = 0.0 if self.wooldridge else 1.0
        residuals, slopes = np.zeros(len(self.now)), np.zeros((len(self.now), len(parameters)))
        for sign, rows in ((1, self.now), (-1, self.before)):
            factor = sign * np.exp(weight * index[self.before] - index[rows])
            pace = weight * terms[self.before] - terms[rows]
            residuals += factor * rest[rows]
            slopes += factor[:, None] * (rest[rows, None] * pace - lags[rows])
        return residuals, slopes

    def __call__(self, parameters: Floats) -> tuple[Floats, Floats]:
        residuals, slopes = self.residuals(parameters)
        return score_sums(self.instruments, residuals, self.entities), self.instruments.T @ slopes


@model(
    title="Quasi-differenced GMM for counts",
    no_response="It differences the entity effects away, and the mean depends on them.",
    scale="log_ratio",
    draw=NoDraw("It states moment conditions, and no distribution."),
    references=(
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, section 12.2",
        "Chamberlain (1992), Journal of Business and Economic Statistics 10",
        "Wooldridge (1997), Econometric Theory 13",
        "Blundell, Griffith and Windmeijer (2002), Journal of Econometrics 108",
    ),
    evidence=Evidence("computation", "the criterion minimised directly in R 4.2.2"),
    example="""
        data: {dataset: patents_rd_us, entity: firm, time: year}
        models:
          feedback:
            method: count_gmm
            formula: patents ~ lag(patents, 1) + logr
    """,
)
def count_gmm(panel: Panel, options: Options) -> Fit:
    sample, names, moments = _problem(panel, options)
    count = moments.instruments.shape[1]
    first = gauss_newton(moments, np.zeros(len(names)), Weight(np.eye(count)))
    units = entity_units(sample, options.vcov).pooled(first.moments)
    weight = Weight.of_moments(units)
    if len(units) <= count or weight.rank < count:
        raise EstimationError(
            f"The covariance of the {count} moments is singular with {len(units)} entities or "
            "clusters. Use fewer instruments or more entities whose counts vary, and remove any "
            "term that predicts zeros perfectly."
        )
    second = gauss_newton(moments, first.coefficients, weight)
    step = first if options.steps == 1 else second
    residuals, slopes = moments.residuals(step.coefficients)
    surplus = count - len(names)
    result = estimates(
        names,
        step.coefficients,
        outcome=options.formula.outcome.name,
        statistics={"n_instruments": count, **_strength(sample, names, moments, slopes)},
        parts={"hansen": _hansen(second, surplus)} if surplus and second.converged else {},
        details={"transformation": options.transformation.title()},
        notes=("The instruments are weak when the regressors are persistent.",),
        converged=first.converged and step.converged,
    )
    return Fit(sample, result, _scores(sample, options, step), by_row={"residual": residuals})


def _problem(panel: Panel, options: Options) -> tuple[Sample, list[str], _Moments]:
    sample = options.sample(panel)
    # `where` and the instruments restrict the later period of each pair only.
    both = Sample(sample.evaluator, np.arange(panel.n_obs))
    earlier = both.shifted(1)[sample.rows]
    usable = np.isin(earlier, Sample.select(panel, options.formula, options.exposure).rows)
    sample = sample.keep(usable, "no usable period before", sample.calendar_hint)
    both = Sample(sample.evaluator, np.union1d(sample.rows, earlier[usable]))
    now, before = (np.searchsorted(both.rows, rows) for rows in (sample.rows, earlier[usable]))
    y, offset = options.counts(both, whole=False), options.offset(both)
    columns = require_terms(options.columns(both, absorbed=True))
    changes = columns.matrix[now] - columns.matrix[before]
    columns = independent(sample, columns, changes, "constant or collinear within entities")
    linear = columns.of(*options.feedback)
    x = columns.matrix - np.average(columns.matrix[now], axis=0, weights=sample.weights) * ~linear
    listed = design(
        sample, options.all_instruments, intercept=True, time_dummies=options.time_dummies
    )
    roots = None if sample.weights is None else np.sqrt(sample.weights)
    moments = _Moments(
        y,
        x,
        offset - np.average(offset[now], weights=sample.weights),
        linear,
        now,
        before,
        weighted(orthonormal_basis(weighted(listed.matrix, roots)), roots),
        sample.entities,
        options.transformation == "wooldridge",
    )
    _warn_of_current_instruments(sample, options)
    return sample, columns.names, moments


def _warn_of_current_instruments(sample: Sample, options: Options) -> None:
    base, own = unlagged(options.formula.outcome)
    for term in options.all_instruments:
        if any(node == base and lag < own + 2 for node, lag in map(unlagged, term.factors)):
            sample.warn(
                f"The instrument {term.name} is part of the transformed residual, so it is not "
                "valid. Lag the outcome by two periods or more."
            )


def _scores(sample: Sample, options: Options, step: NonlinearStep) -> Scores:
    scores = Scores(sample, step.moments, step.influence, step.bread, unit="entity")
    if options.steps == 2:
        return replace(scores, classical_words="two-step GMM, uncorrected")
    sandwich = score_covariance(scores, Vcov(type="cluster"), "none").matrix
    return replace(scores, classical=sandwich, classical_words="one-step GMM, sandwich of entities")


def _strength(
    sample: Sample, names: list[str], moments: _Moments, slopes: Floats
) -> dict[str, float]:
    """Of the instruments for the residual's derivatives, which stand in for regressors."""
    if in_draw():
        return {}
    roots = np.ones(sample.n_obs) if sample.weights is None else np.sqrt(sample.weights)
    z = DenseInstruments(weighted(moments.instruments, 1 / roots), sample.entities)
    units = Units(copies=sample.group_copies(sample.entities))
    gmm = LinearGmm(z, weighted(slopes, roots), roots, units=units)
    strength = gmm_strength(gmm, names, np.ones(len(names), dtype=bool))
    remedy = "Compare the other `transformation`, or `poisson`."
    return report_strength(sample, strength, remedy, surplus=gmm.surplus)


def _hansen(step: NonlinearStep, surplus: int) -> TestResult:
    return overidentification_test(
        "Hansen",
        step.criterion,
        surplus,
        null="The instruments are uncorrelated with the transformed residual.",
        rejection="Some instruments are invalid, or the mean is misspecified.",
    )
