"""Chamberlain's correlated random-effects probit, from one probit for each period.

Each period's outcome is fitted on a constant and the regressors of all periods. One step of
generalised least squares then imposes the model: common slopes `x`, the effect's dependence on
each period's value `x[1980]`, and a free `Intercept[1980]` for each period. A regressor that never
varies within entities enters once. The errors may be serially correlated in any way, but must
have the same variance in every period. The panel must be balanced, with many entities.

The weights and the covariance come from the entities' scores and the expected information. The
part `restrictions` is the chi-squared test of the model against the separate probits. All
coefficients are divided by √(1 + σ²), where σ² is the variance that remains in the effect; that
is the scale on which `partial_effects` average the effect out.
"""

from typing import ClassVar

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.binary import fit_binary
from panelkit.estimators.solution import OVER_EFFECTS, EntityLikelihoodOptions
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.inference.hypotheses import chi2_test
from panelkit.inference.likelihood import scaled
from panelkit.inference.options import Factor, VcovType
from panelkit.inference.scores import Scores, repeated_sum
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.discrete._correlated import by_period, varies_within
from panelkit.methods.discrete._lags import feedback_terms
from panelkit.numerics.arrays import Floats
from panelkit.numerics.gmm import Step, Weight, minimize_linear
from panelkit.numerics.least_squares import independent_columns, least_squares
from panelkit.numerics.links import PROBIT
from panelkit.numerics.symmetric import definite_inverse
from panelkit.results import TestResult
from panelkit.sample.design import Design, design, independent, regressors
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.sample import Sample


class Options(EntityLikelihoodOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("cluster", "bootstrap", "none")
    factor: ClassVar[Factor] = "none"
    stata_factor: ClassVar[Factor | None] = None

    partial_effects: bool = False
    """Add the average partial effects on the probability."""


@model(
    title="Minimum-distance probit",
    response="by_family",
    scale="probit",
    calibrated_parts=("restrictions",),
    references=(
        "Chamberlain (1984), Panel Data, in Handbook of Econometrics, volume 2",
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, section 7.3.2",
    ),
    evidence=Evidence(
        "computation",
        "R glm for each period, followed by the least-squares step",
        ("The probits alone do not identify the effect's variance, though Hsiao says they do.",),
    ),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        models:
          membership:
            method: probit_minimum_distance
            formula: union ~ married + lwage
            where: year <= 1983
    """,
)
def probit_minimum_distance(panel: Panel, options: Options) -> Fit:
    sample = options.sample(panel)
    sample.require_balanced("probit_minimum_distance")
    if sample.times.count < 2:
        raise EstimationError("There is only one period. Use more, or `discrete_pooled`.")
    if feedback_terms(options.formula):
        sample.warn("A lagged outcome is not strictly exogenous. Use `discrete_dynamic`.")
    y = sample.binary(options.formula.outcome)
    history, columns = _columns(sample, options)
    separate, influence, weight = _period_probits(sample, history, y, options.formula.outcome.name)
    step = _closest(sample, history, columns, separate, weight)
    table = estimates(
        columns.names,
        step.coefficients,
        outcome=options.formula.outcome.name,
        details={"effects": "correlated random"},
        parts=_restrictions(step.criterion, len(separate) - columns.width),
    )
    fitted = PROBIT.cdf(columns.matrix @ step.coefficients)
    by_row = {"fitted": fitted, "residual": y - fitted, OVER_EFFECTS: fitted}
    return Fit(sample, table, Scores(sample, influence, step.influence), by_row=by_row)


def _columns(sample: Sample, options: Options) -> tuple[Design, Design]:
    """The probits' regressors, by entity, and the model's, by row."""
    own = regressors(sample, options.formula, absorbed=True)
    varying, first = varies_within(sample, own), sample.entities.first
    constant = design(sample, (), intercept=True).plus(own.take(~varying))
    history = constant.with_matrix(constant.matrix[first]).plus(
        by_period(sample, own.take(varying))
    )
    names = [f"{INTERCEPT}[{label}]" for label in sample.time_labels]
    intercepts = Design(np.eye(len(names))[sample.times.codes], names, [INTERCEPT] * len(names))
    by_row = history.with_matrix(sample.entities.expand(history.matrix))
    # Slopes are judged last: one that the intercepts and the effect can mimic is not identified.
    everything = intercepts.plus(by_row.take(~by_row.of(INTERCEPT))).plus(own.take(varying))
    kept = independent(sample, everything, why="collinear with the intercepts or the entity effect")
    shown = [*own.names, *history.names[constant.width :], *names]
    order = np.array([kept.names.index(name) for name in shown if name in kept.names])
    return history.take(independent_columns(history.matrix)), kept.take(order)


def _period_probits(
    sample: Sample, history: Design, y: Floats, outcome: str
) -> tuple[Floats, Floats, Floats]:
    """The stacked estimates on scaled regressors, each entity's influence, and their precision."""
    count, size = sample.count(sample.entities), history.width * sample.times.count
    failure = (
        f"{count:,} entities cannot give the covariance of {size} separate coefficients. Use "
        "fewer terms or periods, or `discrete_random_effects` with `correlated`."
    )
    if count <= size:
        raise EstimationError(failure)
    # The test's statistic is off by about size²/count, and its spread is of order √size.
    if count < max(10 * size, 2.5 * size**1.5):
        sample.warn(
            f"The weights rest on {count:,} entities for {size} separate coefficients, so the "
            "standard errors may be too small and the restrictions rejected too often."
        )
    columns, fits = history.with_matrix(scaled(history).matrix), []
    for time, values in enumerate(sample.wide(y).T):
        try:
            fits.append(
                fit_binary(
                    columns, values, "probit", weights=sample.entity_weights, outcome=outcome
                )
            )
            if not fits[-1].maximum.converged:
                raise EstimationError("It did not converge. Use fewer terms.")
        except EstimationError as error:
            raise EstimationError(f"In the probit for {sample.time_name(time)}: {error}") from None
    influence = np.hstack([fit.influence for fit in fits])
    weight = definite_inverse(
        repeated_sum(influence, sample.group_copies(sample.entities)), failure
    )
    return np.concatenate([fit.coefficients for fit in fits]), influence, weight


def _closest(
    sample: Sample, history: Design, columns: Design, separate: Floats, weight: Floats
) -> Step:
    """The coefficients that come nearest to `separate`."""
    # Every column of the model is, in each period, a combination of the probits' own columns.
    basis, tables = scaled(history).matrix, sample.wide(columns.matrix).transpose(1, 0, 2)
    mapping = np.vstack([least_squares(basis, table).coefficients for table in tables])
    try:
        return minimize_linear(mapping, separate, Weight(np.linalg.cholesky(weight).astype(float)))
    except EstimationError:
        raise EstimationError(
            "The terms are too nearly collinear across periods. Remove some."
        ) from None


def _restrictions(distance: float, surplus: int) -> dict[str, TestResult]:
    if not surplus:
        return {}
    test = chi2_test(
        distance,
        surplus,
        title="Test of the restrictions",
        null="Other periods' regressors matter only through one constant entity effect.",
        rejection="The slopes or variances change over time, or the regressors are not exogenous.",
    )
    return {"restrictions": test}
