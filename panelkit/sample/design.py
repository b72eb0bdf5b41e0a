"""Terms to a matrix of named columns."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from panelkit.errors import DataError, EstimationError, SpecError, listing, suggestion
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.least_squares import column_norms, independent_columns
from panelkit.sample.formula import INTERCEPT, Formula, Term
from panelkit.sample.nodes import Call, Node, Text
from panelkit.sample.sample import Sample
from panelkit.sample.values import Categories

MAX_COLUMNS = 5000
# Where a column came from: a term, or INTERCEPT, PERIOD_DUMMY, or ADDED by a method.
Source = Term | str
PERIOD_DUMMY, ADDED = "period dummy", "added"
# A number, perhaps with a unit or a footnote's mark: 12 kg, 1.5*, <5.
_AMOUNT = re.compile(r"\W{0,3}\d[\d.,]*\D{0,4}")
# A column before it is built, so that the matrix can be allocated once.
_Plan = tuple[str, Source, Callable[[], Floats | Mask | float]]


@dataclass(frozen=True)
class Design:
    """Regressors: one column of `matrix` for each name."""

    matrix: Floats
    names: list[str]
    sources: list[Source]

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
        return Design(np.asfortranarray(self.matrix[:, chosen]), names, sources)

    def with_matrix(self, matrix: Floats) -> Design:
        """The same columns, transformed."""
        return Design(matrix, self.names, self.sources)

    def plus(self, other: Design) -> Design:
        matrix = np.asfortranarray(np.hstack([self.matrix, other.matrix]))
        return Design(matrix, self.names + other.names, self.sources + other.sources)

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
    `every_level`, the first category that stands alone keeps it.
    """
    terms = list(terms)
    plans: list[_Plan] = [(INTERCEPT, INTERCEPT, lambda: 1.0)] if intercept else []
    spanned = set(terms) if every_level else {*terms, Term(())}
    for term in terms:
        plans += _term_plans(sample, term, spanned)
        if len(term.factors) == 1 and sample.is_categorical(term.factors[0]):
            spanned.add(Term(()))
    if time_dummies:
        named = {name for name, _, _ in plans}
        plans += [plan for plan in _dummy_plans(sample) if plan[0] not in named]
    _check_names([name for name, _, _ in plans])
    matrix = np.empty((sample.n_obs, len(plans)), order="F")
    for index, (_, _, build) in enumerate(plans):
        matrix[:, index] = build()
    return Design(matrix, [plan[0] for plan in plans], [plan[1] for plan in plans])


def _check_width(count: int) -> None:
    if count > MAX_COLUMNS:
        raise DataError(
            f"The terms make {count:,} columns, over the limit of {MAX_COLUMNS:,}. "
            "Put a category with many levels under `absorb` or `effects`."
        )


def _check_names(names: list[str]) -> None:
    _check_width(len(names))
    for name, count in Counter(names).items():
        if count > 1:
            raise SpecError(f"Two terms are both called '{name}'. Remove one, or rename a column.")


def _indicator(codes: Integers, level: int) -> Callable[[], Mask]:
    return lambda: codes == level


def _dummy_plans(sample: Sample) -> list[_Plan]:
    return [
        (sample.time_name(time), PERIOD_DUMMY, _indicator(sample.times.codes, time))
        for time in range(1, sample.times.count)
    ]


def _term_plans(sample: Sample, term: Term, spanned: set[Term]) -> list[_Plan]:
    choices = [
        _factor_columns(sample, factor, Term(tuple(set(term.factors) - {factor})) in spanned)
        for factor in term.factors
    ]
    _check_width(math.prod(map(len, choices)))
    return [
        (":".join(name for name, _ in columns), term, _product([build for _, build in columns]))
        for columns in product(*choices)
    ]


def _product(builders: list[Callable[[], Floats | Mask]]) -> Callable[[], Floats | Mask]:
    return lambda: math.prod((build() for build in builders[1:]), start=builders[0]())


def _factor_columns(
    sample: Sample, factor: Node, without_base: bool
) -> list[tuple[str, Callable[[], Floats | Mask]]]:
    if not sample.is_categorical(factor):
        return [(factor.name, lambda: sample.numbers(factor))]
    found = sample.categories(factor)
    labels = found.labels
    inner, base = _base_level(factor, found)
    if found.levels.dtype.kind in "mM" and inner is factor:
        sample.warnings.append(
            f"{inner.name} holds dates or durations, so each of its {len(labels):,} values got a "
            f"dummy. For one slope, store it as numbers; for categories, write C({inner.name})."
        )
    elif not found.is_numeric:
        sample.warnings.extend(_doubts(inner.name, labels, is_declared=inner is not factor))
    # A lone level keeps its column, so that it is dropped as collinear with a warning.
    return [
        (f"{inner.name}[{label}]", _indicator(found.codes, level))
        for level, label in enumerate(labels)
        if level != base or not without_base or len(labels) == 1
    ]


def _doubts(name: str, labels: list[str], *, is_declared: bool) -> Iterator[str]:
    """Text that makes other dummies than its owner is likely to expect."""
    amounts = [label for label in labels if _AMOUNT.fullmatch(label)]
    if not is_declared and len(amounts) > max(len(labels) / 2, 4):
        yield (
            f"{name} holds text such as '{amounts[0]}', so each of its {len(labels):,} values got "
            f"a dummy. For one slope, store it as numbers; for categories, write C({name})."
        )
    spellings: dict[str, str] = {}
    for label in labels:
        if (first := spellings.setdefault(label.strip().casefold(), label)) != label:
            yield f"In {name}, '{first}' and '{label}' are two categories. Recode them if not."
            return


def _base_level(factor: Node, found: Categories) -> tuple[Node, int]:
    """What is inside `C(x, base)`, and the level to leave out: by default the first."""
    if not (isinstance(factor, Call) and factor.function == "C"):
        return factor, 0
    inner, *chosen = factor.arguments
    if not chosen:
        return inner, 0
    base = chosen[0].value if isinstance(chosen[0], Text) else str(chosen[0])
    position = found.position(base)
    if position is None:
        hint = suggestion(base, found.labels)
        raise DataError(f"{inner.name} is never '{base}' in this sample. {hint}")
    return inner, position


def keep_columns(sample: Sample, columns: Design, kept: Integers, why: str = "") -> Design:
    """The columns `kept`, with a warning that names the others. None left is an error."""
    lost = [columns.names[index] for index in np.setdiff1d(np.arange(columns.width), kept)]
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
    sample: Sample, columns: Design, transformed: Floats | None = None, why: str = ""
) -> Design:
    """`columns` without the collinear ones, which are judged on `transformed` if it is given."""
    judged = columns.matrix if transformed is None else transformed
    kept = independent_columns(judged, column_norms(columns.matrix))
    return keep_columns(sample, columns, kept, why)


def find_terms(
    wanted: Iterable[str], names: Sequence[str], dropped: Sequence[str] = ()
) -> list[int]:
    """The positions in `names` of terms as a user spells them; a category gives all its levels."""
    plain = [_plain(name) for name in names]
    positions: list[int] = []
    for term in wanted:
        spelled = _plain(term)
        found = [index for index, name in enumerate(plain) if name == spelled] or [
            index
            for index, name in enumerate(plain)
            if spelled in (name.split("[")[0], f"C({name.split('[')[0]})") and name.endswith("]")
        ]
        if not found and spelled in map(_plain, dropped):
            raise SpecError(f"The term '{term}' was dropped from the model. Leave it out here.")
        if not found:
            raise SpecError(f"The model has no term '{term}'. {suggestion(term, names)}")
        positions += found
    return list(dict.fromkeys(positions))


def _plain(name: str) -> str:
    return name.replace(" ", "").replace("`", "")
