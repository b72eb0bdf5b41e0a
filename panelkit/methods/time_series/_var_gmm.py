"""Arellano-Bond GMM for all the equations of a panel VAR together."""

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.dynamic_equations import Equations, transformable
from panelkit.estimators.lag_instruments import (
    SINGULAR_MOMENTS,
    InstrumentBuilder,
    LagRange,
    check_instrument_count,
    warn_of_many_instruments,
)
from panelkit.inference.hypotheses import overidentification_test
from panelkit.methods.time_series._var import VarFit, VarOptions
from panelkit.numerics.arrays import Floats
from panelkit.numerics.gmm import LinearGmm
from panelkit.numerics.instruments import JointInstruments, block_diagonal
from panelkit.results import TestResult
from panelkit.sample.design import independent
from panelkit.sample.sample import Sample


def fit_gmm(panel: Panel, options: VarOptions) -> VarFit:
    levels = options.sample(panel, *options.terms, *options.lag_terms, *options.exogenous)
    levels = transformable(levels, options.transformation)
    equations = Equations(levels, options.transformation)
    columns, outcomes = options.arrays(levels, dummies=options.time_dummies)
    why = "collinear with the effects or the terms before"
    columns = independent(levels, columns, equations.transform(columns.matrix), why)
    options.require_lags(columns.names)
    x, y = equations.transform(columns.matrix), equations.transform(outcomes)
    gmm = _joint_gmm(equations, x, y, options)
    step, size = gmm.one_step if options.steps == 1 else gmm.two_step, len(options.variables)
    residuals = gmm.residuals(step).reshape(size, -1).T
    shocks = residuals.T @ residuals / (len(residuals) * equations.error_scale)
    warn_of_many_instruments(levels, gmm.n_instruments)
    covariance, described = _covariance(gmm, shocks, options)
    return VarFit(
        equations.transformed_sample,
        columns.names,
        step.coefficients.reshape(size, -1),
        covariance,
        shocks,
        described,
        residuals,
        statistics={"n_instruments": gmm.n_instruments},
        parts=_hansen(gmm, levels),
    )


def _joint_gmm(equations: Equations, x: Floats, y: Floats, options: VarOptions) -> LinearGmm:
    builder, size = InstrumentBuilder(equations), y.shape[1]
    ranges = [LagRange(node, 2, options.max_lag) for node in options.variables]
    builder.add_lags(ranges, collapse=options.collapse)
    builder.add_columns("exogenous", x[:, len(options.lag_terms) :])
    instruments = builder.build()
    check_instrument_count(size * instruments.width)
    # Equations in very different units would drown one another in rounding error. The first
    # equation keeps its weight, so its block of the bread is that of a fit on its own.
    gram, squares = instruments.gram(equations.links()), (y**2).sum(axis=0)
    squares[squares == 0] = 1.0
    gram = block_diagonal([gram * one / squares[0] for one in squares])
    joint = JointInstruments([instruments] * size)
    return LinearGmm(joint, block_diagonal([x] * size), y.T.ravel(), gram)


def _covariance(gmm: LinearGmm, shocks: Floats, options: VarOptions) -> tuple[Floats | None, str]:
    if not options.analytic_covariance:
        return None, options.vcov.type
    if options.vcov.type == "robust":
        if options.steps == 1:
            return gmm.one_step_covariance, "one-step, clustered by entity"
        return gmm.windmeijer_covariance, "two-step, with Windmeijer's correction"
    if options.steps == 2:
        return gmm.two_step.bread, "two-step, uncorrected"
    width = len(gmm.one_step.bread) // len(shocks)
    covariance = np.asarray(np.kron(shocks, gmm.one_step.bread[:width, :width]), dtype=np.float64)
    return covariance, "one-step, classical"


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
    return {"hansen": test}
