"""Tables that describe the data: summary statistics, groups, correlations and transitions."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.groups import Groups
from panelkit.reporting.blocks import Cell, Column, Row, Table, words
from panelkit.reporting.comparison import Keys, labelled_rows, star_note
from panelkit.reporting.effects import column_words
from panelkit.reporting.labels import term_label
from panelkit.reporting.numbers import format_rounded, shared_decimals
from panelkit.reporting.quantities import Quantity, Writing
from panelkit.reporting.selection import Selection
from panelkit.reporting.structure import variation
from panelkit.study.tables import (
    CorrelationSettings,
    DescriptionSettings,
    Look,
    TransitionSettings,
)

MOST_GROUPS = 12
MOST_LEVELS = 60
_HEADINGS = {
    "n": "N",
    "sd": "SD",
    "min": "Minimum",
    "max": "Maximum",
    "between": "Between SD",
    "within": "Within SD",
}


@dataclass(frozen=True)
class _Values:
    """A variable where it is known."""

    values: Floats
    weights: Floats
    entities: Integers
    missing: int

    @classmethod
    def of(cls, selection: Selection, column: Floats, rows: Mask) -> "_Values":
        kept = rows & np.isfinite(column)
        entities, missing = selection.sample.entities.codes[kept], int((rows & ~kept).sum())
        return cls(column[kept], selection.weights[kept], entities, missing)

    def summary(self, key: str) -> float:
        count = len(self.values)
        if key in ("n", "missing") or not count:
            return {"n": count, "missing": self.missing}.get(key, math.nan)
        mean = float(np.average(self.values, weights=self.weights))
        if key == "sd":
            squares = np.average((self.values - mean) ** 2, weights=self.weights)
            return math.sqrt(squares * count / (count - 1)) if count > 1 else math.nan
        if key in ("between", "within"):
            return float(getattr(variation("", self.values, self.entities), key))
        percentile = {"min": "p0", "median": "p50", "max": "p100"}.get(key, key)
        return mean if key == "mean" else self._quantile(int(percentile[1:]) / 100)

    def _quantile(self, share: float) -> float:
        """As Stata's `summarize`: where the share falls between two values, their mean."""
        order = np.argsort(self.values)
        reached = np.cumsum(self.weights[order]) / self.weights.sum()
        places = np.searchsorted(reached, [share - 1e-12, share + 1e-12]).clip(0, len(order) - 1)
        return float(self.values[order[places]].mean())


def _variables(selection: Selection, names: Sequence[str]) -> Iterator[tuple[str, Floats]]:
    """Each label with its values. A category gives an indicator for each level."""
    for name in names:
        label = term_label(name, selection.labels)
        if not selection.sample.is_categorical(selection.node(name)):
            yield label, selection.numbers(name)
            continue
        having = selection.having(name)
        places = np.searchsorted(selection.sample.rows, having.sample.rows)
        for level, rows in having.groups(name, MOST_LEVELS).items():
            values = np.full(selection.sample.n_obs, np.nan)
            values[places] = rows
            yield level if level.startswith(f"{label}: ") else f"{label}: {level}", values


def _table(
    name: str, title: str, look: Look, columns: list[Column], rows: list[Row], notes: Sequence[str]
) -> Table:
    automatic = [] if look.automatic_notes == "none" else filter(None, notes)
    return Table(name, title, columns, rows, [*look.notes, *automatic], landscape=look.landscape)


def _summary_cells(
    groups: Sequence[_Values], keys: Sequence[str], settings: DescriptionSettings
) -> list[tuple[Cell, Cell]]:
    """Each group's statistics, then the differences, with decimals that suit them all."""
    differences = [_difference(one, groups[0]) for one in groups[1:]]
    spreads = [(one.summary("mean"), one.summary("sd")) for one in groups]
    spreads += [(one.value, one.error) for one in differences if one]
    decimals = shared_decimals(spreads, settings.digits, "digits" in settings.model_fields_set)
    found = [one.summary(key) for one in groups for key in keys]
    texts = [format_rounded(one, 0 if isinstance(one, int) else decimals) for one in found]
    writing = Writing(decimals, is_exact=True, star_levels=settings.stars)
    return [*((Cell(text), Cell()) for text in texts), *writing.cells(differences)]


def _heading(key: str) -> str:
    return f"{key[1:]}%" if key[1:].isdecimal() else _HEADINGS.get(key, key.capitalize())


def description_table(selection: Selection, name: str, settings: DescriptionSettings) -> Table:
    selection = selection.having(settings.by).weighted(settings.weights)
    groups = selection.groups(settings.by, MOST_GROUPS)
    usual = ["n", "mean", "sd"] if settings.by else ["n", "mean", "sd", "min", "median", "max"]
    keys = settings.statistics or (usual if len(groups) <= 2 else ["mean", "sd"])
    base, *others = groups
    rows = []
    for label, values in _variables(selection, settings.describe):
        by_group = [_Values.of(selection, values, own) for own in groups.values()]
        rows += labelled_rows(label, _summary_cells(by_group, keys, settings))
    columns = [Column(""), *(Column(_heading(key), group) for group in groups for key in keys)]
    notes = [selection.note()]
    if others:
        is_pair = len(others) == 1
        columns += [
            Column("Difference") if is_pair else Column(group, "Difference") for group in others
        ]
        is_flat = selection.sample.entities.count == selection.sample.n_obs
        entity = column_words("entity", Keys(selection.sample.panel.entity), selection.labels)
        errors = "robust" if is_flat else f"clustered by {entity}"
        grouping = selection.condition(settings.by)
        named = "" if base.startswith(f"{grouping}: ") else f"Groups: {grouping}. "
        notes.insert(0, f"{named}A difference is a mean less that of “{base}”.")
        notes += [f"Standard errors in parentheses: {errors}.", *star_note(settings.stars)]
    if selection.weighting and {"between", "within"} & set(keys):
        notes.append("The between and within deviations are not weighted.")
    return _table(name, settings.title or "Summary statistics", settings, columns, rows, notes)


def _difference(one: _Values, base: _Values) -> Quantity | None:
    """As the regression on an indicator of the group, clustered by entity with Stata's factor."""
    from scipy.special import stdtr

    if min(len(one.values), len(base.values)) < 1:
        return None
    influences = [
        sign * own.weights * (own.values - own.summary("mean")) / own.weights.sum()
        for sign, own in ((1, one), (-1, base))
    ]
    clusters = Groups.of(np.concatenate([one.entities, base.entities]))
    count, size = clusters.count, len(clusters.codes)
    found = Quantity("term", value=one.summary("mean") - base.summary("mean"))
    # A group of one entity shows nothing of how entities differ.
    if min(len(np.unique(own.entities)) for own in (one, base)) < 2:
        return found
    factor = count / (count - 1) * (size - 1) / (size - 2)
    error = math.sqrt(factor * (clusters.sums(np.concatenate(influences)) ** 2).sum())
    p_value = 2 * float(stdtr(count - 1, -abs(found.value) / error)) if error else math.nan
    return replace(found, error=error, p_value=p_value)


def correlation_table(selection: Selection, name: str, settings: CorrelationSettings) -> Table:
    variables = list(_variables(selection, settings.correlations))
    entities, rows, counts = selection.sample.entities.codes, [], set()
    for place, (label, values) in enumerate(variables):
        cells = [Cell()] * len(variables)
        for column, (_, others) in enumerate(variables[: place + 1]):
            both = np.isfinite(values) & np.isfinite(others)
            groups = entities[both] if settings.within else np.zeros(both.sum(), dtype=np.int64)
            found = _correlation(values[both], others[both], groups)
            cells[column] = Cell(format_rounded(found, settings.digits))
            counts.add(int(both.sum()))
        rows.append(Row([words(f"({place + 1}) {label}"), *cells]))
    columns = [Column(""), *(Column(f"({place + 1})") for place in range(len(variables)))]
    sizes = " to ".join(dict.fromkeys(f"{count:,}" for count in (min(counts), max(counts))))
    kind = "Correlations of deviations from entity means" if settings.within else "Correlations"
    note = selection.note(f"{kind}, each on the {sizes} rows that have both variables.")
    return _table(name, settings.title or "Correlations", settings, columns, rows, [note])


def _correlation(one: Floats, other: Floats, codes: Integers) -> float:
    if len(one) < 2:
        return math.nan
    groups = Groups.of(codes)
    # Measured from a value of its own, a constant has exactly no variation.
    x, y = (groups.demean(own - groups.expand(own[groups.first])) for own in (one, other))
    scale = math.sqrt((x @ x) * (y @ y))
    return float(x @ y) / scale if scale else math.nan


def transition_table(selection: Selection, name: str, settings: TransitionSettings) -> Table:
    selection = selection.having(settings.transitions)
    states = list(selection.groups(settings.transitions, MOST_GROUPS))
    codes, earlier = selection.factor(settings.transitions).codes, selection.sample.shifted(1)
    pairs = codes[earlier[earlier >= 0]] * len(states) + codes[earlier >= 0]
    counts = np.bincount(pairs, minlength=len(states) ** 2).reshape(len(states), -1)
    digits = settings.digits if "digits" in settings.model_fields_set else 1
    rows = []
    for state, own in (*zip(states, counts, strict=True), ("All", counts.sum(axis=0))):
        if total := int(own.sum()):
            shares = [Cell(f"{100 * count / total:.{digits}f}") for count in own]
            cells = [words(state), *shares, Cell(f"{total:,}")]
            rows.append(Row(cells, "rule" if state == "All" else "plain"))
    columns = [Column("From"), *(Column(state, "To") for state in states), Column("Pairs")]
    title = settings.title or f"Transitions of {term_label(settings.transitions, selection.labels)}"
    note = selection.note("Percentages of each row, over pairs of consecutive periods.")
    return _table(name, title, settings, columns, rows, [note])
