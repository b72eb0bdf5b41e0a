"""From a panel and options to the moments of difference or system GMM."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, counted
from panelkit.estimators.dynamic_equations import Equations, Levels, transformable
from panelkit.estimators.lag_instruments import (
    InstrumentBuilder,
    Piece,
    warn_of_lost_instruments,
    warn_of_many_instruments,
)
from panelkit.methods.dynamic._gmm_options import GmmOptions
from panelkit.methods.dynamic._terms import REMOVED, survives, variable_of
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.gmm import LinearGmm
from panelkit.numerics.least_squares import column_norms, independent_columns
from panelkit.sample.design import PERIOD_DUMMY, Design, design, keep_columns, regressors
from panelkit.sample.formula import INTERCEPT, Term
from panelkit.sample.nodes import Node
from panelkit.sample.outcome_lags import depends_on, unlagged
from panelkit.sample.requirements import require_terms
from panelkit.sample.sample import Sample
from panelkit.sample.values import is_missing

ExogenousIn = Literal["both", "separate", "levels", "differences"]
# Labels of instrument sets; no expression is spelled so.
_EXOGENOUS, _CONSTANT, _HOMOSCEDASTIC, _IN_LEVELS = "<exogenous>", "<1>", "<variance>", "<levels>"
_REMEDY = "Set `collapse: true`, or limit the lags under `gmm`, as in [2, 4]."


@dataclass(frozen=True)
class Subset:
    """Moments that a difference-in-Hansen test examines, and what to call them."""

    moments: Mask
    description: str


@dataclass(frozen=True)
class Problem:
    """`columns` and `outcome` are in levels, by row of the equations' sample."""

    equations: Equations
    columns: Design
    outcome: Floats
    gmm: LinearGmm
    subsets: dict[str, Subset]


def build_problem(
    panel: Panel,
    options: GmmOptions,
    levels: Levels,
    *,
    exogenous_in: ExogenousIn = "differences",
    homoscedastic: bool = False,
) -> Problem:
    sample = options.sample(panel)
    if levels != "rows":
        sample = transformable(sample, options.transformation)
    equations = Equations(sample, options.transformation, levels)
    if not equations.n_transformed:
        transformable(sample, options.transformation)  # raises, with the calendar's hint
    builder = InstrumentBuilder(equations, _REMEDY)
    _add_lags(builder, options)
    columns, x = _regressors(equations, options)
    _add_exogenous(builder, options, columns, x, exogenous_in)
    if homoscedastic:
        builder.add(_HOMOSCEDASTIC, _variance_pieces(builder, options.formula.outcome), shared=True)
    instruments = builder.build()
    if instruments.width < columns.width:
        raise EstimationError(
            f"There are too few instruments: {instruments.width} for "
            f"{counted(columns.width, 'coefficient')}. Allow more lags, use more periods, or "
            "remove terms."
        )
    outcome = sample.numbers(options.formula.outcome)
    gram = instruments.gram(equations.links(options.first_step))
    gmm = LinearGmm(instruments, x, equations.stack(outcome), gram)
    warn_of_many_instruments(sample, gmm.n_instruments, _REMEDY)
    warn_of_lost_instruments(sample, instruments, gmm.n_instruments)
    return Problem(equations, columns, outcome, gmm, _subsets(builder, options))


def _stacked(equations: Equations, matrix: Floats) -> Floats:
    """Stacked columns, with exact zeros where the transformation left only rounding error."""
    stacked = np.nan_to_num(equations.stack(matrix), copy=False)
    transformed = stacked[: equations.n_transformed]
    transformed[:, ~survives(transformed, np.nan_to_num(matrix))] = 0.0
    return stacked


def _regressors(equations: Equations, options: GmmOptions) -> tuple[Design, Floats]:
    sample, size = equations.sample, equations.n_transformed
    columns = regressors(
        sample,
        options.formula,
        time_dummies=options.time_dummies,
        absorbed=equations.levels == "none",
    )
    require_terms(columns, "Add a lag of the outcome.")
    judged = stacked = _stacked(equations, columns.matrix)
    if equations.levels == "means":  # the means identify only what the transformation removes
        judged = stacked.copy()
        judged[size:, stacked[:size].any(axis=0)] = 0.0
    kept = independent_columns(judged, column_norms(columns.matrix))
    why = REMOVED if equations.levels == "none" else ""
    return keep_columns(sample, columns, kept, why), stacked[:, kept]


def _add_lags(builder: InstrumentBuilder, options: GmmOptions) -> None:
    ranges, sample = options.lag_ranges(), builder.equations.sample
    builder.add_lags(ranges, collapse=options.collapse)
    outcome, outcome_shift = unlagged(options.formula.outcome)
    for lags in ranges:
        name = lags.variable.name
        if builder.equations.levels == "rows":
            builder.add_lagged_differences(_IN_LEVELS + name, lags, collapse=options.collapse)
        if name not in builder.labels:
            sample.warn(f"The sample has none of the lags of {name} that were to be instruments.")
        variable, shift = unlagged(lags.variable)
        if variable == outcome and (lags.first is None or lags.first + shift < 2 + outcome_shift):
            sample.warn(
                "Lags of the outcome below 2 are correlated with the transformed error, so these "
                "estimates are inconsistent. Start its range under `gmm` at 2."
            )


def _add_exogenous(
    builder: InstrumentBuilder, options: GmmOptions, columns: Design, x: Floats, place: ExogenousIn
) -> None:
    equations, exogenous = builder.equations, options.exogenous_terms()
    above = (np.arange(len(x)) < equations.n_transformed)[:, None]
    own = x[:, columns.of(*exogenous)]
    further = [term for term in options.instruments if term not in exogenous]
    in_levels = equations.levels == "rows" and place != "differences"
    for term in further:
        if depends_on(term, options.formula.outcome) and (in_levels or variable_of(term)[1] < 2):
            equations.sample.warn(
                f"The instrument {term.name} is built from the outcome, so it may be correlated "
                "with the errors or the effects. Set the outcome's lags under `gmm` instead."
            )
    plain = np.hstack([own, *_further_instruments(equations, further)])
    if place == "both":
        builder.add_columns(_EXOGENOUS, plain)
    if place in ("separate", "differences"):
        builder.add_columns(_EXOGENOUS, plain * above)
    if place in ("separate", "levels"):
        builder.add_columns(_EXOGENOUS, plain * ~above)
    if equations.levels == "means":
        builder.add_columns(_CONSTANT, plain[:, ~plain[above[:, 0]].any(axis=0)])
    dummy_rows = ~above if equations.levels == "rows" else above
    builder.add_columns(_EXOGENOUS, x[:, columns.of(PERIOD_DUMMY)] * dummy_rows)
    builder.add_columns(_CONSTANT, x[:, columns.of(INTERCEPT)])


def _further_instruments(equations: Equations, terms: Sequence[Term]) -> Iterator[Floats]:
    """Stacked columns for each term. A missing value costs its moment and not its row."""
    sample = equations.sample
    for term in terms:
        missing = [is_missing(sample.evaluator.values(one))[sample.rows] for one in term.factors]
        present = ~np.any(missing, axis=0)
        observed: Sample = sample.keep(present, f"missing {term.name}")
        values = design(observed, [term]).matrix
        matrix = np.full((sample.n_obs, values.shape[1]), np.nan)
        matrix[present] = values
        stacked = _stacked(equations, matrix)
        if equations.levels == "none" and not stacked.any():
            sample.warn(f"The instrument {term.name} is constant over time, so it is not used.")
        yield stacked


def _variance_pieces(builder: InstrumentBuilder, outcome: Node) -> Iterator[Piece]:
    """y[t-1]Δu[t] - y[t]Δu[t+1], for entities that have both equations."""
    equations, history = builder.equations, builder.history
    (table,) = history.tables(outcome)
    for block in np.flatnonzero(np.diff(equations.dates) == 1).tolist():
        both = (equations.block_rows[block : block + 2] >= 0).all(axis=0)
        date, key = int(equations.dates[block]), np.array([block])
        yield block, key, (history.at(table, date - 1) * both)[None]
        yield block + 1, key, (-history.at(table, date) * both)[None]


def _subsets(builder: InstrumentBuilder, options: GmmOptions) -> dict[str, Subset]:
    names = [lags.variable.name for lags in options.lag_ranges()]
    sets = {name: ([name, _IN_LEVELS + name], f"the lags of {name}") for name in names}
    sets["exogenous"] = [_EXOGENOUS], "the exogenous terms and dummies"
    sets["levels"] = [_IN_LEVELS + name for name in names], "the differences added for levels"
    sets["homoscedastic"] = [_HOMOSCEDASTIC], "the moments of constant variance"
    return {name: Subset(builder.labelled(*labels), text) for name, (labels, text) in sets.items()}
