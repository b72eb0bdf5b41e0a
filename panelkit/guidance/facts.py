"""What kind of outcome a formula has, and what shape its sample."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from panelkit.errors import DataError, counted
from panelkit.numerics.least_squares import COLLINEAR, column_norms, least_squares
from panelkit.sample.design import design
from panelkit.sample.formula import Formula
from panelkit.sample.nodes import Node
from panelkit.sample.outcome_lags import lag_order
from panelkit.sample.sample import Sample
from panelkit.sample.values import as_categories
from panelkit.simulation.disturbances import Disturbances

OutcomeKind = Literal["continuous", "binary", "ordered", "count"]
_MOST_ORDERED_LEVELS = 7


@dataclass(frozen=True)
class Facts:
    """`typical_periods` is the median entity's number of rows. Change is within entities."""

    outcome_kind: OutcomeKind
    entities: int
    periods: int
    typical_periods: int
    balanced: bool
    has_gaps: bool
    outcome_lags: int
    share_at_minimum: float
    outcome_changes: bool
    constant_terms: tuple[str, ...]
    has_changing_term: bool
    rows: int

    @property
    def can_separate_effects(self) -> bool:
        """Whether the data can tell entity effects from errors."""
        return self.typical_periods >= 2 and self.entities >= 2 and self.outcome_changes

    @property
    def shape(self) -> str:
        return (
            f"{counted(self.entities, 'entity', 'entities')} over "
            f"{counted(self.periods, 'period')}, {'' if self.balanced else 'un'}balanced"
            f"{', with gaps' if self.has_gaps else ''}"
        )


def outcome_lag(formula: Formula, index: int) -> int:
    """How many periods the term at `index` lags the outcome by; 0 for any other term."""
    return lag_order(formula.terms[index], formula.outcome)


def observe(sample: Sample, formula: Formula, kind: OutcomeKind | None = None) -> Facts:
    levels = sample.categories(formula.outcome)
    if len(levels.levels) < 2:
        raise DataError(f"{formula.outcome.name} never varies. Choose another outcome or sample.")
    later_rows = sample.n_obs - sample.entities.count
    constant = tuple(
        str(term)
        for term in formula.terms
        if not any(_changes(sample, factor) for factor in term.factors)
    )
    return Facts(
        outcome_kind=kind or _outcome_kind(sample, formula),
        entities=sample.entities.count,
        periods=sample.times.count,
        typical_periods=int(np.median(sample.entities.sizes)),
        balanced=sample.is_balanced,
        has_gaps=int((sample.shifted() >= 0).sum()) < later_rows,
        outcome_lags=max(
            (outcome_lag(formula, index) for index in range(len(formula.terms))), default=0
        ),
        share_at_minimum=float(np.mean(levels.codes == 0)),
        outcome_changes=_changes(sample, formula.outcome),
        constant_terms=constant,
        rows=sample.n_obs,
        has_changing_term=len(constant) < len(formula.terms),
    )


def terms_with_common_shocks(sample: Sample, formula: Formula) -> list[str]:
    """The regressors that move together across entities, without being the same in all."""
    numeric = [term for term in formula.terms if not any(map(sample.is_categorical, term.factors))]
    columns = design(sample, numeric)
    moves = sample.entities.demean(columns.matrix)
    own = column_norms(sample.times.demean(columns.matrix)), column_norms(moves)
    varies = np.minimum(*own) > COLLINEAR * column_norms(columns.matrix)
    return [
        name
        for name, values in zip(columns.take(varies).names, moves.T[varies], strict=True)
        if Disturbances(sample, values, sample.entities.demean, order=1).by_period
    ]


def has_serial_errors(sample: Sample, formula: Formula) -> bool:
    """Whether the residuals of fixed effects are correlated over time, beyond chance."""
    x = sample.entities.demean(design(sample, formula.terms, intercept=True).matrix)
    residuals = least_squares(x, sample.entities.demean(sample.numbers(formula.outcome))).residuals
    return Disturbances(sample, residuals, sample.entities.demean, order=1).is_serial


def _changes(sample: Sample, node: Node) -> bool:
    values = sample.categories(node).codes if sample.is_categorical(node) else sample.numbers(node)
    return bool(((values[1:] != values[:-1]) & (np.diff(sample.entities.codes) == 0)).any())


def _outcome_kind(sample: Sample, formula: Formula) -> OutcomeKind:
    outcome = formula.outcome
    if sample.is_categorical(outcome):
        count = len(sample.categories(outcome).levels)
        if count > 2 and not as_categories(sample.evaluator.values(outcome)).ordered:
            raise DataError(
                f"{outcome.name} has {count} labels in no known order. Recode them to numbers, or "
                "fit `discrete_pooled` with `family: multinomial_logit`."
            )
        return "binary" if count == 2 else "ordered"
    values, counts = np.unique(sample.numbers(outcome), return_counts=True)
    if set(values) == {0, 1}:
        return "binary"
    if (values != np.round(values)).any():
        return "continuous"
    # A scale has few levels and a well-used top; a count thins out.
    if len(values) <= _MOST_ORDERED_LEVELS and (values[0] != 0 or counts[-1] > 0.02 * counts.sum()):
        return "ordered"
    return "count" if values[0] in (0, 1) and (values[:3] <= 3).all() else "continuous"
