"""Terms to a matrix of named columns."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import compress, product
from typing import NamedTuple

import numpy as np

from panelkit.errors import EstimationError, SpecError, listing, suggestion
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import COLLINEAR
from panelkit.numerics.sparse_columns import (
    Columns,
    SparseColumns,
    as_array,
    column_at,
    columns_at,
    side_by_side,
)
from panelkit.numerics.sparse_least_squares import independent_of, norms_of
from panelkit.sample.comparisons import is_time
from panelkit.sample.formula import INTERCEPT, Formula, Term
from panelkit.sample.levels import base_level, label_doubts
from panelkit.sample.nodes import Call, Column, Node
from panelkit.sample.recipe import Factor, record
from panelkit.sample.sample import Sample
from panelkit.sample.term_names import canonical_names, matching_terms
from panelkit.sample.wide_terms import TooWide

MAX_COLUMNS = 5000
_FIRST_ROWS = 1000
# The dummies of categories with many levels are kept sparse, once they would make a large table.
_MANY_LEVELS, _LEAST_SPARSE_COLUMNS, _LEAST_SPARSE_CELLS = 10, 40, 1_000_000
# Where a column came from: a term, or INTERCEPT, PERIOD_DUMMY, or ADDED by a method.
Source = Term | str
PERIOD_DUMMY, ADDED = "period dummy", "added"


class _Plan(NamedTuple):
    """A column before it is built, so that the matrix can be allocated once.

    `build` gives its values in some rows. `rows`, for a level among many, are all that can be
    other than zero.
    """

    name: str
    source: Source
    build: Callable[[Integers | slice], Floats | Mask | float]
    factors: tuple[Factor, ...] = ()
    rows: Callable[[], Integers] | None = None


class _NamedBase(Term):
    """The source of a column whose level the user named as the base, as in `x:C(year, 2003)`."""


@dataclass
class Design:
    """Regressors: one column of `values` for each name. They are sparse if many are dummies."""

    values: Columns
    names: list[str]
    sources: list[Source]

    @property
    def matrix(self) -> Floats:
        """The values as an array. It takes their place, since its user may change it."""
        self.values = matrix = as_array(self.values)
        return matrix

    @property
    def width(self) -> int:
        return len(self.names)

    def of(self, *sources: Source) -> Mask:
        """Which columns came from any of `sources`."""
        return np.array([source in sources for source in self.sources], dtype=bool)

    def take(self, columns: Integers | Mask) -> Design:
        chosen = np.arange(self.width)[columns]
        if np.array_equal(chosen, np.arange(self.width)):
            return self
        names, sources = [self.names[one] for one in chosen], [self.sources[one] for one in chosen]
        return Design(columns_at(self.values, chosen), names, sources)

    def with_matrix(self, matrix: Columns) -> Design:
        """The same columns, transformed."""
        return Design(matrix, self.names, self.sources)

    def plus(self, other: Design) -> Design:
        values = side_by_side(self.values, other.values)
        return Design(values, self.names + other.names, self.sources + other.sources)

    @classmethod
    def added(cls, matrix: Floats, names: Sequence[str]) -> Design:
        return cls(matrix.reshape(len(matrix), len(names)), list(names), [ADDED] * len(names))


def regressors(
    sample: Sample, formula: Formula, *, time_dummies: bool = False, absorbed: bool = False
) -> Design:
    """The right side of a formula. With `absorbed`, effects stand in for the constant."""
    intercept = formula.intercept and not absorbed
    return design(
        sample,
        formula.terms,
        intercept=intercept,
        time_dummies=time_dummies,
        every_level=not (intercept or absorbed),
    )


def design(
    sample: Sample,
    terms: Iterable[Term],
    *,
    intercept: bool = False,
    time_dummies: bool = False,
    every_level: bool = False,
) -> Design:
    """The constant, the terms, then the period dummies without the first period.

    A category loses its base level when the rest of its term is in the model. With
    `every_level`, the first category that stands alone keeps it. Any other base that the user
    named comes last, so that it is the column to go if effects make one redundant.
    """
    terms = list(terms)
    plans = [_Plan(INTERCEPT, INTERCEPT, lambda _: 1.0)] if intercept else []
    spanned = set(terms) if every_level else {*terms, Term(())}
    for term in terms:
        plans += _term_plans(sample, term, spanned)
        if len(term.factors) == 1 and sample.is_categorical(term.factors[0]):
            spanned.add(Term(()))
    if time_dummies:
        named = {plan.name for plan in plans}
        plans += [plan for plan in _dummy_plans(sample) if plan.name not in named]
    plans.sort(key=lambda plan: isinstance(plan.source, _NamedBase))
    names = [plan.name for plan in plans]
    if len(plans) > MAX_COLUMNS:
        ((widest, _),) = Counter(plan.source for plan in plans).most_common(1)
        raise TooWide.of(
            sample, len(plans), MAX_COLUMNS, widest if isinstance(widest, Term) else None
        )
    _check_names(names)
    record({plan.name: plan.factors for plan in plans})
    columns = Design(_built(plans, sample.n_obs), names, [plan.source for plan in plans])
    dummies = np.array([_is_period_dummy(sample, plan) for plan in plans], dtype=bool)
    # Without a constant, the first period has no dummy, and tells a term from the others.
    if dummies.any() and dummies.sum() + (intercept or not every_level) >= sample.times.count:
        return beside_period_dummies(sample, columns, dummies)
    return columns


def _built(plans: Sequence[_Plan], count: int) -> Columns:
    is_sparse = np.array([plan.rows is not None for plan in plans], dtype=bool)
    if is_sparse.sum() < max(_LEAST_SPARSE_COLUMNS, _LEAST_SPARSE_CELLS / count):
        is_sparse[:] = False
    dense = list(compress(plans, ~is_sparse))
    matrix = np.empty((count, len(dense)), order="F")

    for index in range(len(dense)):
        matrix[:, index] = dense[index].build(slice(None))
    if not is_sparse.any():
        return matrix
    sparse = ((plan, plan.rows()) for plan in plans if plan.rows)
    entries = [(rows, np.asarray(plan.build(rows), dtype=np.float64)) for plan, rows in sparse]
    return SparseColumns.from_entries(matrix, entries, is_sparse)


def _is_period_dummy(sample: Sample, plan: _Plan) -> bool:
    if len(plan.factors) != 1 or plan.factors[0].level is None:
        return False
    return sample.layout.has_time and is_time(plan.factors[0].node, sample.layout)


def beside_period_dummies(sample: Sample, columns: Design, dummies: Mask | None = None) -> Design:
    """Without the terms that vary only over time, given that every period has its own level.

    Left to the usual order, the last dummy would go instead, and such a term would keep a
    coefficient that only restates the dummy's.
    """
    if dummies is None:
        dummies = columns.of(PERIOD_DUMMY, Term.of(Call("C", (Column(sample.panel.time),))))
    kept = np.ones(columns.width, dtype=bool)
    for place in np.flatnonzero(~(columns.of(INTERCEPT) | dummies)):
        kept[place] = not _varies_only_over_time(sample, column_at(columns.values, int(place)))
    why = "the same for all entities in each period, so the period dummies hold its effect"
    return keep_columns(sample, columns, np.flatnonzero(kept), why)


def _varies_only_over_time(sample: Sample, column: Floats) -> bool:
    times = sample.times
    by_period = column[times.first]
    slack = COLLINEAR * float(np.ptp(by_period))
    # The first rows settle it for most columns.
    stretches = (slice(_FIRST_ROWS), slice(None))
    return slack > 0 and all(
        np.abs(column[rows] - by_period[times.codes[rows]]).max() <= slack for rows in stretches
    )


def _check_names(names: list[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise SpecError(f"Two terms are both called '{name}'. Remove one, or rename a column.")


def _level_plan(name: str, source: Source, factor: Factor, levels: Groups, level: int) -> _Plan:
    def rows() -> Integers:
        return levels.order[levels.offsets[level] : levels.offsets[level + 1]]

    known = rows if levels.count >= _MANY_LEVELS else None
    return _Plan(name, source, lambda chosen: levels.codes[chosen] == level, (factor,), known)


def _dummy_plans(sample: Sample) -> list[_Plan]:
    time, labels = Column(sample.panel.time), sample.time_labels
    return [
        _level_plan(
            sample.time_name(period),
            PERIOD_DUMMY,
            Factor(time, labels[period], labels),
            sample.times,
            period,
        )
        for period in range(1, sample.times.count)
    ]


def _term_plans(sample: Sample, term: Term, spanned: set[Term]) -> list[_Plan]:
    choices = [
        _factor_plans(sample, factor, Term(tuple(set(term.factors) - {factor})) in spanned)
        for factor in term.factors
    ]
    if (count := math.prod(map(len, choices))) > MAX_COLUMNS:
        raise TooWide.of(sample, count, MAX_COLUMNS, term)
    return [_crossed(term, plans) for plans in product(*choices)]


def _crossed(term: Term, plans: Sequence[_Plan]) -> _Plan:
    is_base = len(plans) > 1 and any(isinstance(plan.source, _NamedBase) for plan in plans)
    return _Plan(
        ":".join(plan.name for plan in plans),
        _NamedBase(term.factors) if is_base else term,
        lambda rows: math.prod((one.build(rows) for one in plans[1:]), start=plans[0].build(rows)),
        tuple(factor for plan in plans for factor in plan.factors),
        next((plan.rows for plan in plans if plan.rows), None),
    )


def _factor_plans(sample: Sample, factor: Node, without_base: bool) -> list[_Plan]:
    source = Term.of(factor)
    if not sample.is_categorical(factor):
        numbers = cache(lambda: sample.numbers(factor))
        return [_Plan(factor.name, source, lambda rows: numbers()[rows], (Factor(factor),))]
    found = sample.categories(factor)
    labels, levels = found.labels, Groups(found.codes, len(found.levels))
    inner, base = base_level(factor, found)
    if found.levels.dtype.kind in "mM" and inner is factor:
        sample.warnings.append(
            f"{inner.name} holds dates or durations, so each of its {len(labels):,} values got a "
            f"dummy. For one slope, store it as numbers; for categories, write C({inner.name})."
        )
    elif not found.is_numeric:
        sample.warnings.extend(label_doubts(inner.name, labels, is_declared=inner is not factor))
    seen = [labels[base], *labels[:base], *labels[base + 1 :]]
    is_named = inner is not factor and len(factor.children) > 1 and len(labels) > 1
    # A lone level keeps its column, so that it is dropped as collinear with a warning.
    return [
        _level_plan(
            f"{inner.name}[{label}]",
            _NamedBase.of(factor) if is_named and level == base else source,
            Factor(inner, label, seen),
            levels,
            level,
        )
        for level, label in enumerate(labels)
        if level != base or not without_base or len(labels) == 1
    ]


def keep_columns(sample: Sample, columns: Design, kept: Integers, why: str = "") -> Design:
    """The columns `kept`, with a warning that names the others. None left is an error."""
    is_base = np.array([isinstance(source, _NamedBase) for source in columns.sources], dtype=bool)
    lost = [columns.names[one] for one in np.setdiff1d(np.flatnonzero(~is_base), kept)]
    why = why or "collinear with the terms before"
    if lost and not len(kept):
        raise EstimationError(
            f"No term is left to estimate: {listing(lost)} dropped as {why}. "
            "Add a term that varies, or use a method that keeps these."
        )
    if lost:
        sample.dropped_terms.extend(lost)
        sample.warn(f"Dropped {listing(lost, most=30)}: {why}.")
    return columns.take(kept)


def independent(
    sample: Sample, columns: Design, transformed: Columns | None = None, why: str = ""
) -> Design:
    """`columns` without the collinear ones, which are judged on `transformed` if it is given."""
    judged = columns.values if transformed is None else transformed
    return keep_columns(sample, columns, independent_of(judged, norms_of(columns.values)), why)


def find_terms(
    wanted: Iterable[str], names: Sequence[str], dropped: Sequence[str] = ()
) -> list[int]:
    """The positions in `names` of terms as a user spells them.

    A category gives all its levels, also in an interaction, and a range such as `lag(y, 1:4)` all
    its lags.
    """
    positions: list[int] = []
    for term in wanted:
        found = matching_terms(term, names)
        if not found and matching_terms(term, dropped):
            raise SpecError(f"The term '{term}' was dropped from the model. Leave it out here.")
        if not found and len(expanded := canonical_names(term)) > 1:
            found = find_terms(expanded, names, dropped)
        if not found:
            raise SpecError(f"The model has no term '{term}'. {suggestion(term, names)}")
        positions += found
    return list(dict.fromkeys(positions))
