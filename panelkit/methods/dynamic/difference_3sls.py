"""Three-stage least squares on first differences, for shocks with any serial correlation.

Each period's differenced equation has the same slopes. Its instruments are a constant and the
regressors of all periods, never lags of the outcome. So the model needs a strictly exogenous
regressor that varies over time and matters, a balanced panel, and many more entities than periods
times regressors. Terms built from the outcome are endogenous; constant ones are dropped.
`time_dummies` gives each equation an intercept, reported as dummies in levels.

`weighting: classical` takes the equations' covariance from two-stage least squares, dividing by the
number of entities, and reports the part `sargan`. `robust` allows heteroscedasticity too, and
reports `hansen`. Either way the errors are (G'WG)⁻¹, with no correction for the estimated weight.
`n_obs`, residuals and fitted values refer to the differences. Statistic: `n_instruments`.
"""

from typing import Literal

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import DataError, EstimationError
from panelkit.estimators.dynamic_equations import Equations
from panelkit.estimators.lag_instruments import check_instrument_count, warn_of_many_instruments
from panelkit.inference.estimates import estimates, on_sample
from panelkit.inference.options import CovarianceOptions
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.dynamic._first_order import balanced_sample, by_entity
from panelkit.methods.dynamic._gmm_diagnostics import hansen_test, sargan_test
from panelkit.methods.dynamic._terms import REMOVED, warn_if_exact
from panelkit.numerics.gmm import LinearGmm, Step, Weight, minimize_linear
from panelkit.numerics.instruments import Block, BlockInstruments
from panelkit.numerics.least_squares import independent_columns
from panelkit.results import ModelResult
from panelkit.sample.design import Design, independent, regressors
from panelkit.sample.formula import Formula
from panelkit.sample.options import FormulaOptions, TimeDummyOptions
from panelkit.sample.outcome_lags import depends_on

_REMEDY = "Use fewer periods or regressors."


class Options(CovarianceOptions, TimeDummyOptions, FormulaOptions):
    weighting: Literal["classical", "robust"] = "classical"
    """Whether the weight assumes that all entities' errors have the same covariance."""


@model(
    title="Three-stage least squares in differences",
    references=("Hsiao (2014), Analysis of Panel Data, 3rd edition, section 4.6",),
    evidence=Evidence("package", "R systemfit 1.1-28; `robust` against a dense computation"),
    example="""
        data: {dataset: psid_hours_wages, entity: id, time: year}
        models:
          hours:
            method: difference_3sls
            formula: lnhr ~ lag(lnhr, 1) + lnwg
            time_dummies: true
    """,
)
def difference_3sls(panel: Panel, options: Options) -> ModelResult:
    sample = balanced_sample(panel, options, "difference_3sls")
    equations = Equations(sample)
    columns = regressors(sample, options.formula, time_dummies=options.time_dummies, absorbed=True)
    columns = independent(sample, columns, equations.transform(columns.matrix), REMOVED)
    instruments, y = (
        _instruments(equations, columns, options.formula),
        sample.numbers(options.formula.outcome),
    )
    gmm = LinearGmm(instruments, equations.transform(columns.matrix), equations.transform(y))
    warn_of_many_instruments(sample, gmm.n_instruments, _REMEDY)
    robust = options.weighting == "robust"
    step = gmm.two_step if robust else _third_stage(gmm)
    if step.weight.rank < gmm.n_instruments:
        raise EstimationError(f"The weight is singular with so few entities. {_REMEDY}")
    residuals = gmm.residuals(step)
    warn_if_exact(sample, residuals, y)
    name, test = ("hansen", hansen_test) if robust else ("sargan", sargan_test)
    result = estimates(
        columns.names,
        step.coefficients,
        step.bread if options.analytic_covariance else None,
        outcome=options.formula.outcome.name,
        statistics={"n_instruments": gmm.n_instruments},
        parts={name: test(step.criterion, gmm.surplus)} if gmm.surplus else {},
        details={"covariance": f"three-stage, {options.weighting}", "effects": panel.entity},
    )
    return on_sample(
        result, equations.transformed_sample, residual=residuals, fitted=gmm.y - residuals
    )


def _instruments(equations: Equations, columns: Design, formula: Formula) -> BlockInstruments:
    """For each equation the same orthonormal basis of a constant and x[1..T]."""
    sample, count = equations.sample, equations.sample.entities.count
    exogenous = columns.of(*(one for one in formula.terms if not depends_on(one, formula.outcome)))
    x = by_entity(sample, columns.matrix[:, exogenous]).reshape(count, -1)
    x = np.column_stack([np.ones(count), x])
    basis = np.linalg.qr(x[:, independent_columns(x)])[0].T
    size = len(basis)
    if size == 1:
        raise DataError(
            "difference_3sls needs an exogenous regressor that varies over time and across "
            "entities. Add one, or use `difference_gmm`."
        )
    if size >= count:
        raise DataError(f"Each equation has as many instruments as there are entities. {_REMEDY}")
    width = size * len(equations.dates)
    check_instrument_count(width, _REMEDY)
    blocks = [
        Block(rows, block * size + np.arange(size), basis)
        for block, rows in enumerate(equations.block_rows)
    ]
    return BlockInstruments(blocks, equations.owners, count, width)


def _third_stage(gmm: LinearGmm) -> Step:
    residuals = gmm.residuals(gmm.one_step).reshape(gmm.instruments.count, -1)
    root = Weight.inverse_of(residuals.T @ residuals / len(residuals)).root
    identity = np.eye(gmm.instruments.width // residuals.shape[1])
    weight = Weight(np.kron(root, identity).astype(np.float64, copy=False))
    return minimize_linear(gmm.slopes, gmm.constants, weight)
