"""The sets of instruments that the options of difference or system GMM ask for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from panelkit.estimators.dynamic_equations import Equations
from panelkit.estimators.lag_instruments import InstrumentBuilder, Piece
from panelkit.methods.dynamic._gmm_options import GmmOptions
from panelkit.methods.dynamic._terms import (
    survives,
    term_values,
    variable_of,
    warn_of_recent_outcome,
)
from panelkit.numerics.arrays import Floats, Mask
from panelkit.sample.design import PERIOD_DUMMY, Design
from panelkit.sample.formula import INTERCEPT, Term
from panelkit.sample.nodes import lagged
from panelkit.sample.outcome_lags import depends_on, unlagged

ExogenousIn = Literal["both", "separate", "levels", "differences"]
FEWER_LAGS = "Set `collapse: true`, or limit the lags under `gmm`, as in [2, 4]."

# Labels of instrument sets; no expression is spelled so.
_EXOGENOUS, _CONSTANT, _HOMOSCEDASTIC, _IN_LEVELS = "<exogenous>", "<1>", "<variance>", "<levels>"
_CHANGING, _UNTRANSFORMED = "<exogenous, changing>", "<untransformed>"


@dataclass(frozen=True)
class Subset:
    """Moments that a difference-in-Hansen test examines, and what to call them."""

    moments: Mask
    description: str


def stacked_columns(equations: Equations, matrix: Floats) -> Floats:
    """Stacked columns, with exact zeros where the transformation left only rounding error."""
    stacked = np.nan_to_num(equations.stack(matrix), copy=False)
    transformed = stacked[: equations.n_transformed]
    transformed[:, ~survives(transformed, np.nan_to_num(matrix))] = 0.0
    return stacked


class InstrumentSets:
    """`changing` are the exogenous columns whose levels a system uses, though it could do without.

    They are stacked, and `changing_moments` marks the instruments that were made of them.
    """

    def __init__(self, equations: Equations, options: GmmOptions) -> None:
        self.equations, self.options, self.sample = equations, options, equations.sample
        self.builder = InstrumentBuilder(equations, FEWER_LAGS)
        self.above = (np.arange(len(equations.owners)) < equations.n_transformed)[:, None]
        self.changing = Design.added(np.zeros((len(self.above), 0)), [])

    @property
    def changing_moments(self) -> Mask:
        return self.builder.labelled(_CHANGING)

    def add_lags(self) -> None:
        builder, options, ranges = self.builder, self.options, self.options.lag_ranges()
        builder.add_lags(ranges, collapse=options.collapse)
        outcome, outcome_shift = unlagged(options.formula.outcome)
        for lags in ranges:
            name = lags.variable.name
            if self.equations.levels == "rows":
                builder.add_lagged_differences(_IN_LEVELS + name, lags, collapse=options.collapse)
            if name not in builder.labels:
                self.sample.warn(
                    f"The sample has none of the lags of {name} that were to be instruments."
                )
            variable, shift = unlagged(lags.variable)
            is_recent = lags.first is None or lags.first + shift < 2 + outcome_shift
            if variable == outcome and is_recent:
                self.sample.warn(
                    "Lags of the outcome below 2 are correlated with the transformed error, so "
                    "these estimates are inconsistent. Start its range under `gmm` at 2."
                )

    def add_exogenous(self, columns: Design, x: Floats, place: ExogenousIn) -> None:
        """`x` holds the stacked `columns`."""
        builder, equations, above = self.builder, self.equations, self.above
        exogenous = self.options.exogenous_terms()
        in_levels = equations.levels == "rows" and place != "differences"
        plain = columns.with_matrix(x).take(columns.of(*exogenous))
        for term in self.options.instruments:
            if term not in exogenous:
                plain = plain.plus(self._further(term, in_levels))
        changing = self._changes_apart(plain.matrix) & in_levels
        self.changing = plain.take(changing)
        self._place(_CHANGING, self.changing.matrix, place)
        self._place(_EXOGENOUS, plain.matrix[:, ~changing], place)
        if equations.levels == "means":
            constant = np.hstack([plain.matrix, x[:, columns.of(INTERCEPT)]])
            self._add_means(constant[:, ~constant[above[:, 0]].any(axis=0)])
        else:
            builder.add_columns(_CONSTANT, x[:, columns.of(INTERCEPT)])
        self._add_dummies(x[:, columns.of(PERIOD_DUMMY)])
        self._add_untransformed(self.options.level_instruments)

    def _place(self, label: str, matrix: Floats, place: ExogenousIn) -> None:
        if place == "both":
            self.builder.add_columns(label, matrix)
        if place in ("separate", "differences"):
            self.builder.add_columns(label, matrix * self.above)
        if place in ("separate", "levels"):
            self.builder.add_columns(label, matrix * ~self.above)

    def _changes_apart(self, matrix: Floats) -> Mask:
        """The columns that change over time, and not alike in all entities."""
        transformed = matrix[: self.equations.n_transformed]
        return survives(self.equations.dated.demean(transformed), transformed)

    def _further(self, term: Term, in_levels: bool) -> Design:
        """A missing value costs its moment and not its row."""
        outcome = self.options.formula.outcome
        if depends_on(term, outcome) and (in_levels or variable_of(term)[1] < 2):
            self.sample.warn(
                f"The instrument {term.name} is built from the outcome, so it may be correlated "
                "with the errors or the effects. Set the outcome's lags under `gmm` instead."
            )
        columns = term_values(self.sample, term, self.sample.rows)
        stacked = stacked_columns(self.equations, columns.matrix)
        if self.equations.levels == "none" and not stacked.any():
            self.sample.warn(
                f"The instrument {term.name} is constant over time, so it is not used."
            )
        return columns.with_matrix(stacked)

    def _add_means(self, constant: Floats) -> None:
        """Stata's constant is the mean residual over rows, and ours that over entities."""
        if self.options.as_stata:
            rows = self.sample.entities.sums(self.equations.inside)
            constant = constant * rows[self.equations.owners, None]
        self.builder.add_columns(_CONSTANT, constant)

    def _add_dummies(self, dummies: Floats) -> None:
        equations = self.equations
        if equations.levels != "rows":
            self.builder.add_columns(_EXOGENOUS, dummies * self.above)
            return
        self.builder.add_columns(_EXOGENOUS, dummies * ~self.above)
        if dummies.shape[1]:  # a period that only starts differences has no equation in levels
            times = self.sample.times
            starting = np.flatnonzero(times.sums(equations.inside) == 0)
            indicators = (times.codes[:, None] == starting).astype(np.float64)
            self.builder.add_columns(_EXOGENOUS, equations.stack(indicators))

    def _add_untransformed(self, terms: Sequence[Term]) -> None:
        equations = self.equations
        for term in terms:
            warn_of_recent_outcome(self.sample, term, self.options.formula)
            # An orthogonal deviation is dated one period after its row.
            dated = Term(tuple(lagged(one, -equations.is_orthogonal) for one in term.factors))
            values = term_values(self.sample, dated, self.sample.rows[equations.sources]).matrix
            below = np.zeros((len(equations.owners) - len(values), values.shape[1]))
            self.builder.add_columns(_UNTRANSFORMED, np.vstack([values, below]))

    def add_constant_variance(self) -> None:
        self.builder.add(_HOMOSCEDASTIC, self._variance_pieces(), shared=True)

    def _variance_pieces(self) -> Iterator[Piece]:
        """y[t-1]Δu[t] - y[t]Δu[t+1], for entities that have both equations."""
        equations, history = self.equations, self.builder.history
        (table,) = history.tables(self.options.formula.outcome)
        for block in np.flatnonzero(np.diff(equations.dates) == 1).tolist():
            both = (equations.block_rows[block : block + 2] >= 0).all(axis=0)
            date, key = int(equations.dates[block]), np.array([block])
            yield block, key, (history.at(table, date - 1) * both)[None]
            yield block + 1, key, (-history.at(table, date) * both)[None]

    def subsets(self) -> dict[str, Subset]:
        names = [lags.variable.name for lags in self.options.lag_ranges()]
        sets = {name: ([name, _IN_LEVELS + name], f"the lags of {name}") for name in names}
        sets["exogenous"] = [_EXOGENOUS, _CHANGING], "the exogenous terms and dummies"
        sets["level_instruments"] = [_UNTRANSFORMED], "the untransformed instruments"
        sets["levels"] = [_IN_LEVELS + name for name in names], "the differences added for levels"
        sets["homoscedastic"] = [_HOMOSCEDASTIC], "the moments of constant variance"
        return {
            name: Subset(self.builder.labelled(*labels), text)
            for name, (labels, text) in sets.items()
        }
