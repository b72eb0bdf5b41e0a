"""Arellano-Bond GMM for all the equations of a panel VAR together."""

from dataclasses import replace
from functools import partial

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, listing
from panelkit.estimators.dynamic_equations import Equations, identified_columns
from panelkit.estimators.gmm_units import entity_units
from panelkit.estimators.lag_instruments import (
    FEWER_INSTRUMENTS,
    SINGULAR_MOMENTS,
    InstrumentBuilder,
    LagRange,
    check_instrument_count,
    warn_of_many_instruments,
)
from panelkit.estimators.many_moments import warn_of_overfitting, with_doubt_of_power
from panelkit.estimators.strength import gmm_strength, report_strength
from panelkit.inference.estimates import in_draw
from panelkit.inference.hypotheses import overidentification_test
from panelkit.inference.scores import Covariance, Scores, score_covariance
from panelkit.methods.time_series._var import VarFit, VarOptions, stated
from panelkit.numerics.arrays import Floats
from panelkit.numerics.gmm import LinearGmm
from panelkit.numerics.instruments import BlockInstruments, JointInstruments, block_diagonal
from panelkit.results import TestResult
from panelkit.sample.design import keep_columns
from panelkit.sample.outcome_lags import depends_on
from panelkit.sample.sample import Sample


def fit_gmm(panel: Panel, options: VarOptions) -> VarFit:
    needs = [*options.terms, *options.lag_terms, *options.exogenous]
    equations = Equations.of(options.sample(panel, *needs), needs, options.transformation)
    levels, sample, roots = equations.sample, equations.transformed_sample, equations.roots[:, None]
    _warn_of_feedback(sample, options)
    columns, outcomes = options.arrays(levels, dummies=options.time_dummies)
    kept = identified_columns(columns, equations.transform(columns.matrix))
    columns = keep_columns(levels, columns, kept, "collinear with the effects or the terms before")
    options.require_lags(columns.names)
    x, y = equations.transform(columns.matrix), equations.transform(outcomes)
    single = _first_equation(equations, x, y[:, 0], options)
    gmm, size = _joint_gmm(single, y * roots), len(options.variables)
    step = gmm.one_step if options.steps == 1 else gmm.two_step
    weighted = gmm.residuals(step).reshape(size, -1).T
    shocks = weighted.T @ weighted / (sample.size * equations.error_scale)
    warn_of_many_instruments(sample, gmm.n_instruments)
    covariance, strength = _covariance(gmm, sample, shocks, options), {}
    if not in_draw():
        strength = _strength(equations, single, columns.names, options)
    if strength and covariance.matrix is not None:
        pairs = [(f"{one.name}:{term}", term) for one in options.terms for term in columns.names]
        lags = columns.names[: len(options.lag_terms)]
        weak = {name: strength["first_stage_f"] for name, term in pairs if term in lags}
        names = [name for name, _ in pairs]
        warn_of_overfitting(sample, gmm, step, names, weak, covariance.matrix, FEWER_INSTRUMENTS)
    return VarFit(
        sample,
        columns.names,
        step.coefficients.reshape(size, -1),
        covariance,
        shocks,
        weighted / roots,
        statistics={"n_instruments": gmm.n_instruments, **strength},
        parts={} if in_draw() else _hansen(gmm, levels),
    )


def _warn_of_feedback(sample: Sample, options: VarOptions) -> None:
    built = [
        term
        for term in options.exogenous
        if any(depends_on(term, one) for one in options.variables)
    ]
    if built:
        sample.warn(
            f"{listing(built)} is built from a variable of the system, and so is not strictly "
            "exogenous. Raise `lags` instead."
        )


def _first_equation(equations: Equations, x: Floats, y: Floats, options: VarOptions) -> LinearGmm:
    builder, roots = InstrumentBuilder(equations), equations.roots
    ranges = [LagRange(node, 2, options.max_lag) for node in options.variables]
    builder.add_lags(ranges, collapse=options.collapse)
    builder.add_columns("exogenous", x[:, len(options.lag_terms) :])
    instruments = builder.build()
    check_instrument_count(len(ranges) * instruments.width, entities=instruments.count)
    gram = instruments.gram(equations.links())
    units = entity_units(equations.transformed_sample, options.vcov)
    return LinearGmm(instruments, x * roots[:, None], y * roots, gram, units)


def _joint_gmm(single: LinearGmm, y: Floats) -> LinearGmm:
    # Equations in very different units would drown one another in rounding error. The first
    # equation keeps its weight, so its block of the bread is that of a fit on its own.
    size, squares = y.shape[1], (y**2).sum(axis=0)
    squares[squares == 0] = 1.0
    gram = block_diagonal([single.gram * one / squares[0] for one in squares])
    joint = JointInstruments([single.instruments] * size)
    return LinearGmm(joint, block_diagonal([single.x] * size), y.T.ravel(), gram, single.units)


def _strength(
    equations: Equations, single: LinearGmm, names: list[str], options: VarOptions
) -> dict[str, float]:
    """Every equation has the same terms and instruments, and so the same first stage."""
    assert isinstance(single.instruments, BlockInstruments)
    covary = partial(single.instruments.covary, list(equations.links()))
    found = gmm_strength(single, names, np.arange(len(names)) < len(options.lag_terms), covary)
    remedy = "Compare `transformed_likelihood`, or a lower `max_lag`."
    return report_strength(equations.sample, found, remedy, surplus=single.surplus)


def _covariance(gmm: LinearGmm, sample: Sample, shocks: Floats, options: VarOptions) -> Covariance:
    if options.vcov.type == "classical" and options.steps == 2:
        return stated(gmm.two_step.bread, "two-step, uncorrected")
    if options.vcov.type == "classical":
        width = len(gmm.one_step.bread) // len(shocks)
        matrix = np.asarray(np.kron(shocks, gmm.one_step.bread[:width, :width]), dtype=np.float64)
        return stated(matrix, "one-step, classical")
    scores = Scores(sample, gmm.influence(options.steps), unit="entity")
    found = score_covariance(scores, options.vcov, "none")
    if options.steps == 1 or found.matrix is None:
        return found
    # With a generalised inverse, Windmeijer's formula is no sum over entities.
    matrix = gmm.windmeijer_covariance if gmm.is_singular else found.matrix
    words = f"{found.description}, with Windmeijer's correction"
    return replace(found, matrix=matrix, description=words)


def _hansen(gmm: LinearGmm, sample: Sample) -> dict[str, TestResult]:
    """The two-step criterion, also after one step; left out where it cannot be computed."""
    try:
        criterion = gmm.two_step.criterion
    except EstimationError:
        sample.warn("There are too few entities for Hansen's test or for reliable errors.")
        return {}
    if gmm.is_singular:
        sample.warn(SINGULAR_MOMENTS)
    if not gmm.surplus:
        return {}
    test = overidentification_test(
        "Hansen",
        criterion,
        gmm.surplus,
        null="The instruments are uncorrelated with the errors of every equation.",
        rejection="Some instruments are invalid, as they are when lags are missing.",
    )
    return {"hansen": with_doubt_of_power(test, gmm, FEWER_INSTRUMENTS)}
