"""Honoré's fixed-effects estimators for a censored or truncated outcome in a short panel.

Differencing two of an entity's rows does not remove its effect when the outcome has a limit.
Trimming both rows at the same point of the error's distribution does, so the effects may be related
to the terms in any way, and no distribution is assumed. An entity's errors must be exchangeable
over time given its terms, which must be strictly exogenous; a truncated sample also needs a
log-concave density. There is no constant, and terms that never change are dropped.

In a censored sample both losses are convex. Squares have a sandwich covariance, summed by entity
with no small-sample factor. The absolute loss is a linear programme whose minimiser need not be
unique. In a truncated sample neither loss is convex, and the search is that of
`symmetric_trimming`. These three use the bootstrap.

Statistics: `objective`, a sum over pairs, and `n_pairs`, which includes pairs censored twice. With
no outcome near the limit, squares on all pairs of a balanced panel give `within`.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, listing
from panelkit.estimators.solution import tally
from panelkit.estimators.tobit import outcome_unit
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.inference.options import VcovType
from panelkit.inference.scores import Scores
from panelkit.methods.censored._moments import paired_scores
from panelkit.methods.censored._options import TrimmingOptions
from panelkit.methods.censored._pairs import Pairs
from panelkit.methods.censored._search import (
    MARGIN,
    TrimmedLoss,
    minimize_trimmed,
    require_untrimmed,
    summed,
)
from panelkit.methods.declaration import HSIAO, Evidence, NoDraw, model
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.check_loss import minimize_check_loss
from panelkit.numerics.index_model import weighted
from panelkit.numerics.least_squares import column_norms, independent_columns, least_squares
from panelkit.numerics.optimize import Evaluation, maximize
from panelkit.sample.design import Design, regressors

_TIES = "With discrete terms, other coefficients may give the same sum of absolute deviations."


class Options(TrimmingOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("cluster", "bootstrap", "none")
    weights_by_entity: ClassVar[bool] = True

    pairs: Literal["all", "adjacent"] = "all"
    """Every pair of an entity's rows, unweighted, or only those one period apart."""

    @property
    def searches_at_random(self) -> bool:
        return self.truncated

    @model_validator(mode="after")
    def _has_terms(self) -> Self:
        self.require_terms()
        return self


@dataclass(frozen=True)
class Outcomes:
    """The heights above the limit of each pair's two outcomes. The index is c = Δx'β."""

    earlier: Floats
    later: Floats

    @property
    def change(self) -> Floats:
        return self.later - self.earlier

    def untrimmed(self, index: Floats, margin: float = 0.0) -> Mask:
        return (index > margin - self.earlier) & (index < self.later - margin)

    def residuals(self, index: Floats) -> Floats:
        return self.change - np.clip(index, -self.earlier, self.later)

    def censored_squares(self, x: Floats, coefficients: Floats) -> Evaluation:
        """Minus half the loss, which goes on linearly where the residual is trimmed."""
        index = x @ coefficients
        residuals, inside = self.residuals(index), x[self.untrimmed(index)]
        value = residuals @ (2 * (self.change - index) - residuals)
        return Evaluation(-float(value) / 2, residuals @ x, inside.T @ inside)


@dataclass(frozen=True)
class Minimum:
    coefficients: Floats
    objective: float
    converged: bool = True


@model(
    title="Trimmed fixed effects",
    no_response="It differences the entity effects away, and the mean depends on them.",
    draw=NoDraw("It leaves the distribution of the effects and the errors open."),
    references=(f"{HSIAO}, section 8.4.1", "Honoré (1992), Econometrica 60"),
    evidence=Evidence(
        "computation",
        "R plm 2.6-2 for adjacent pairs and quantreg 5.94; all pairs by direct computation in R",
        (
            "plm's `pldv` reports smaller errors than the sandwich, and pairs rows across gaps.",
            "The bootstrap replaces Hsiao's numerical derivatives (8.4.18), (8.4.19) and (8.4.28).",
            "Hsiao calls the truncated objectives convex. They are bounded, so they are not.",
        ),
    ),
    example="""
        data: {dataset: job_training, entity: fcode, time: year}
        models:
          training:
            method: trimmed_fixed_effects
            formula: hrsemp ~ grant + grant_1 + lemploy
    """,
)
def trimmed_fixed_effects(panel: Panel, options: Options) -> Fit:
    sample, y = options.limited(options.sample(panel))
    options.warn_if_dynamic(sample, "Use `dynamic_trimmed`.")
    scales = options.scales(sample)
    height, offered = (
        (y - options.left) * scales,
        Pairs.of(sample, adjacent=options.pairs == "adjacent"),
    )
    pairs = offered.take(height[offered.earlier] + height[offered.later] > 0)
    if not len(pairs):
        raise EstimationError("Every pair of rows is censored twice. Check `left` and `where`.")
    levels = regressors(sample, options.formula, time_dummies=options.time_dummies, absorbed=True)
    levels = levels.with_matrix(weighted(levels.matrix, scales))
    columns, outcomes = pairs.changes(levels), Outcomes(height[pairs.earlier], height[pairs.later])
    fit = _fit(columns, outcomes, options)
    result = estimates(
        columns.names,
        fit.coefficients,
        outcome=options.outcome,
        converged=fit.converged,
        statistics={
            "objective": fit.objective,
            "n_pairs": tally(sample, offered.later),
        },
        details={
            "limits": options.described_limits,
            "effects": panel.entity,
            "loss": f"{options.loss}, on {options.pairs} pairs",
        },
        notes=[_TIES] if options.loss == "absolute" else [],
    )
    return Fit(sample, result, lambda: _scores(pairs, columns.matrix, outcomes, fit.coefficients))


def _fit(columns: Design, outcomes: Outcomes, options: Options) -> Minimum:
    x, change = columns.matrix, outcomes.change
    linear = least_squares(x, change)
    unit = outcome_unit(linear.residuals, outcomes.later, options.outcome)
    if options.truncated:
        loss = TrimmedLoss(
            options.loss,
            lambda index: summed(options.loss, outcomes.residuals(index)),
            lambda index: (outcomes.untrimmed(index), change - index),
        )
        coefficients = minimize_trimmed(x, change, loss, options.seed)
        fit = Minimum(coefficients, loss.total(x @ coefficients))
    else:
        _refuse_unbounded(columns, outcomes)
        if options.loss == "absolute":
            above, below = np.sign(outcomes.later), np.sign(outcomes.earlier)
            solved = minimize_check_loss(x, change, above, below, start=linear.coefficients)
            return Minimum(solved.coefficients, solved.objective)
        fit = _newton(x, outcomes, linear.coefficients, unit)
    require_untrimmed(columns, outcomes.untrimmed(x @ fit.coefficients, MARGIN * unit), "pair")
    return fit


def _newton(x: Floats, outcomes: Outcomes, start: Floats, unit: float) -> Minimum:
    scales = unit * np.sqrt(len(x)) / column_norms(x)
    matrix, small = x * scales / unit, Outcomes(outcomes.earlier / unit, outcomes.later / unit)
    found = maximize(lambda point: small.censored_squares(matrix, point), start / scales)
    return Minimum(found.parameters * scales, -2 * found.value * unit**2, found.converged)


def _refuse_unbounded(columns: Design, outcomes: Outcomes) -> None:
    """Look for a direction in which the loss never rises.

    It would leave the index of uncensored pairs alone, and move the others only in the direction
    in which their outcome moves.
    """
    x, both = columns.matrix / column_norms(columns.matrix), outcomes.earlier * outcomes.later > 0
    if both.any() and len(independent_columns(x[both])) == columns.width:
        return
    from scipy.optimize import linprog

    values, vectors = np.linalg.eigh(x[both].T @ x[both])
    free = vectors[:, : max(1, np.count_nonzero(values < 1e-14))]
    moves = np.sign(outcomes.change[~both, None]) * (x[~both] @ free) * np.sqrt(len(x))
    found = linprog(-moves.sum(axis=0), -moves, np.zeros(len(moves)), bounds=(-1, 1))
    if found.x is not None and (moves @ found.x).sum() > 1e-4:
        terms = np.array(columns.names)[np.abs(free @ found.x) > 1e-6].tolist()
        raise EstimationError(
            f"There is separation: {listing(terms)} changes only when the outcome moves to or from "
            "its limit, and always the same way, so any large estimate fits as well. Remove it."
        )


def _scores(pairs: Pairs, x: Floats, outcomes: Outcomes, coefficients: Floats) -> Scores:
    index = x @ coefficients
    inside, scores = x[outcomes.untrimmed(index)], x * outcomes.residuals(index)[:, None]
    influence = pairs.entities.sums(scores) @ least_squares(inside, inside[:, 0]).bread
    return paired_scores(pairs.sample, pairs.later, influence)
