"""Three-stage least squares on first differences, for shocks with any serial correlation.

Each period's differenced equation has the same slopes. Its instruments are a constant and the
regressors of all periods, never lags of the outcome. So the model needs a strictly exogenous
regressor that varies over time and matters, a balanced panel, and many more entities than periods
times regressors. Terms built from the outcome are endogenous; constant ones are dropped.
`time_dummies` gives each equation an intercept, reported as dummies in levels.

`weighting: classical` takes the equations' covariance from two-stage least squares, dividing by the
number of entities, and reports the part `sargan`. `robust` allows heteroscedasticity too, and
reports `hansen`. Either way `classical` errors are (G'WG)⁻¹ and `cluster` ones a sandwich, with no
correction for the estimated weight. `n_obs`, residuals and fitted values refer to the differences.
Statistics: `n_instruments` and `first_stage_f`, their strength.
"""

from typing import ClassVar, Literal

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import DataError, EstimationError
from panelkit.estimators.dynamic_equations import Equations, identified_columns
from panelkit.estimators.lag_instruments import check_instrument_count, warn_of_many_instruments
from panelkit.estimators.many_moments import warn_of_estimated_weight, warn_of_overfitting
from panelkit.estimators.strength import gmm_strength, report_strength
from panelkit.inference.estimates import estimates, in_draw
from panelkit.inference.fit import Fit
from panelkit.inference.options import Factor
from panelkit.inference.scores import Scores
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.dynamic._first_order import (
    EntityOptions,
    by_entity,
    weighted_paths,
)
from panelkit.methods.dynamic._gmm_diagnostics import hansen_test, sargan_test
from panelkit.methods.dynamic._terms import REMOVED, warn_if_exact
from panelkit.numerics.gmm import LinearGmm, Step, Units, Weight, minimize_linear
from panelkit.numerics.instruments import Block, BlockInstruments
from panelkit.numerics.least_squares import independent_columns
from panelkit.sample.design import Design, keep_columns, regressors
from panelkit.sample.formula import Formula, Term
from panelkit.sample.options import FormulaOptions, TimeDummyOptions
from panelkit.sample.outcome_lags import depends_on

_STRONGER = "Add a regressor that matters, or use `difference_gmm`."
_REMEDY = "Use fewer periods or regressors."


class Options(EntityOptions, TimeDummyOptions, FormulaOptions):
    factor: ClassVar[Factor] = "none"

    weighting: Literal["classical", "robust"] = "classical"
    """Whether the weight assumes that all entities' errors have the same covariance."""


@model(
    title="Three-stage least squares in differences",
    response="differenced",
    calibrated_parts=("sargan", "hansen"),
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
def difference_3sls(panel: Panel, options: Options) -> Fit:
    formula = options.formula
    equations = Equations.of(options.sample(panel), [Term.of(formula.outcome), *formula.terms])
    levels, sample, roots = equations.sample, equations.transformed_sample, equations.roots
    _require_whole_paths(equations)
    columns = regressors(levels, formula, time_dummies=options.time_dummies, absorbed=True)
    kept = identified_columns(columns, equations.transform(columns.matrix))
    columns, y = keep_columns(levels, columns, kept, REMOVED), levels.numbers(formula.outcome)
    gmm = LinearGmm(
        _instruments(equations, columns, formula),
        equations.transform(columns.matrix) * roots[:, None],
        equations.transform(y) * roots,
        units=Units(copies=sample.group_copies(sample.entities)),
    )
    warn_of_many_instruments(sample, gmm.n_instruments, _REMEDY)
    robust = options.weighting == "robust"
    step = gmm.two_step if robust else _third_stage(gmm, sample.count(sample.entities))
    if step.weight.rank < gmm.n_instruments:
        raise EstimationError(f"The weight is singular with so few entities. {_REMEDY}")
    residuals = gmm.residuals(step)
    warn_if_exact(sample, residuals, y)
    name, test = ("hansen", hansen_test) if robust else ("sargan", sargan_test)
    instrumented = columns.of(*(one for one in formula.terms if depends_on(one, formula.outcome)))
    strength = {} if in_draw() else gmm_strength(gmm, columns.names, instrumented)
    warn_of_overfitting(sample, gmm, step, columns.names, strength, step.bread, _REMEDY)
    if robust:
        warn_of_estimated_weight(sample, gmm.n_instruments, "Use `weighting: classical`.")
    table = estimates(
        columns.names,
        step.coefficients,
        outcome=formula.outcome.name,
        statistics={"n_instruments": gmm.n_instruments}
        | report_strength(sample, strength, _STRONGER, surplus=gmm.surplus),
        parts={name: test(step.criterion, gmm.surplus)} if gmm.surplus else {},
        details={"effects": panel.entity},
    )
    scores = Scores(
        sample,
        gmm.instruments.moments(residuals) @ step.influence.T,
        classical=step.bread,
        unit="entity",
        classical_words=f"three-stage, {options.weighting}",
    )
    by_row = {"residual": residuals / roots, "fitted": (gmm.y - residuals) / roots}
    return Fit(sample, table, scores, by_row=by_row)


def _require_whole_paths(equations: Equations) -> None:
    for sample in (equations.sample, equations.transformed_sample):
        sample.require_balanced("difference_3sls", consecutive=True)
    if equations.sample.entities.count < 2:
        raise DataError("difference_3sls needs several entities. Use more data.")


def _instruments(equations: Equations, columns: Design, formula: Formula) -> BlockInstruments:
    """For each equation the same orthonormal basis of a constant and x[1..T]."""
    sample, count = equations.sample, equations.sample.entities.count
    exogenous = columns.of(*(one for one in formula.terms if not depends_on(one, formula.outcome)))
    x = by_entity(sample, columns.matrix[:, exogenous]).reshape(count, -1)
    x = weighted_paths(equations.chosen, np.column_stack([np.ones(count), x]))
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
    check_instrument_count(width, _REMEDY, count)
    blocks = [
        Block(rows, block * size + np.arange(size), basis)
        for block, rows in enumerate(equations.block_rows)
    ]
    return BlockInstruments(blocks, equations.owners, count, width)


def _third_stage(gmm: LinearGmm, entities: int) -> Step:
    residuals = gmm.residuals(gmm.one_step).reshape(gmm.instruments.count, -1)
    root = Weight.inverse_of(residuals.T @ residuals / entities).root
    identity = np.eye(gmm.instruments.width // residuals.shape[1])
    weight = Weight(np.kron(root, identity).astype(np.float64, copy=False))
    return minimize_linear(gmm.slopes, gmm.constants, weight)
