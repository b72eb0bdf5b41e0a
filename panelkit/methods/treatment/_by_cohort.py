"""Averages of the cells ATT(g, t), with influences that allow for the estimated cohort sizes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from panelkit.errors import EstimationError, listing
from panelkit.figures import Figure, Series
from panelkit.inference.bands import simultaneous_width
from panelkit.inference.estimates import estimates, in_draw
from panelkit.inference.few_treated import FEW_TREATED
from panelkit.inference.fit import Fit, covariance_of
from panelkit.inference.scores import Scores
from panelkit.methods.treatment._cells import Cells, Cohorts
from panelkit.methods.treatment._effects import (
    Average,
    Effects,
    cluster_counts,
    event_names,
    warn_of_few,
)
from panelkit.numerics.arrays import Floats, Integers
from panelkit.results import ModelResult, TestResult

# Beyond this many cells there is no joint covariance, and leads are computed only if asked for.
_MOST_JOINT_CELLS = 300
_MOST_PANELS = 12
_CHUNK = 32
_CELL_FIGURE = "Effects by cohort"
_CONTROLS = {"never": "the never treated", "not_yet": "the never and the not yet treated"}
_PARTIAL = {"cohort": "cohort", "calendar": "period", "event": "event time"}
_AVERAGES = {
    "simple": "over all treated cells",
    "cohort": "within each cohort, then over cohorts by their size",
    "calendar": "within each period, then over periods",
    "event": "within each event time, then over event times",
}


class _SizedMeans:
    """For each key, the mean of some effects weighted by their treated entities' weights."""

    def __init__(self) -> None:
        self._sums: dict[int, Floats] = {}

    def add(
        self, key: int, effect: float, influence: Floats, signed: Floats, treated: Floats
    ) -> None:
        if key not in self._sums:
            self._sums[key] = np.zeros((3, len(treated)))
        (totals, squares, sizes), size = self._sums[key], treated.sum()
        totals += size * influence + effect * treated
        squares += (size * signed) ** 2
        sizes += treated

    @property
    def keys(self) -> list[int]:
        return sorted(self._sums)

    def effects(self, names: Sequence[str], copies: Floats | None) -> Effects:
        """With a name for each of `keys`. Influences sum to zero, so totals sum to the effect."""
        if not self._sums:
            raise EstimationError(
                "No treated row has a never-treated or untreated row to compare. Check `where`, "
                "`controls` and any `window`."
            )
        totals, squares, sizes = np.stack([self._sums[key] for key in self.keys], axis=1)
        size = sizes.sum(axis=1, keepdims=True)
        squares = squares if copies is None else squares / copies
        values = totals.sum(axis=1, keepdims=True) / size
        influence, shares = (totals - values * sizes) / size, squares / squares.sum(axis=1)[:, None]
        return Effects(list(names), values[:, 0], influence, shares, sizes > 0)


class _Average:
    """The overall effect, and the partial ones from which it is made."""

    def __init__(self, cohorts: Cohorts, kind: Average) -> None:
        self.cohorts, self.kind = cohorts, kind
        self.partial, self.overall = _SizedMeans(), _SizedMeans()

    def add(self, cells: Cells) -> None:
        later = np.flatnonzero(cells.event_times >= 0)
        if self.kind == "cohort" and len(later):
            means = [
                one[later].mean(axis=0) for one in (cells.effects, cells.influence, cells.signed)
            ]
            for target, key in ((self.partial, cells.date), (self.overall, 0)):
                target.add(key, means[0], means[1], means[2], cells.members)
        elif self.kind != "cohort":
            keys = {"calendar": cells.periods, "event": cells.event_times}.get(self.kind)
            _add_cells(self.partial, cells, later, 0 * cells.periods if keys is None else keys)

    def effects(self) -> tuple[Effects, Effects | None]:
        sample, copies = self.cohorts.sample, self.cohorts.copies
        if self.kind == "simple":
            return self.partial.effects(["att"], copies), None
        stem = sample.panel.time if self.kind == "calendar" else self.kind
        label = str if self.kind == "event" else sample.layout.calendar.label
        partial = self.partial.effects(
            [f"{stem}[{label(key)}]" for key in self.partial.keys], copies
        )
        if self.kind == "cohort":
            return self.overall.effects(["att"], copies), partial
        return partial.plain_mean("att"), partial


def _add_cells(means: _SizedMeans, cells: Cells, chosen: Integers, keys: Integers) -> None:
    for cell in chosen:
        means.add(
            int(keys[cell]),
            cells.effects[cell],
            cells.influence[cell],
            cells.signed[cell],
            cells.treated[cell],
        )


class _CellTable:
    """The part `cells` and its figure. Of very many cells, only the variances are kept."""

    def __init__(self, cohorts: Cohorts) -> None:
        self.cohorts, self.label = cohorts, cohorts.sample.layout.calendar.label
        self.is_joint = len(cohorts.dates) * (len(cohorts.periods) - 1) <= _MOST_JOINT_CELLS
        self._kept: list[tuple[list[str], Floats, Floats]] = []
        self._tables: list[ModelResult] = []
        self._series: list[Series] = []
        self._small: list[str] = []

    def add(self, cells: Cells) -> None:
        names = [_cell_name(self.label(cells.date), self.label(one)) for one in cells.periods]
        if (
            cluster_counts(self.cohorts.sample, self.cohorts.options, cells.members[None] > 0)
            < FEW_TREATED
        ):
            self._small.append(self.label(cells.date))
        if self.is_joint:
            self._kept.append((names, cells.effects, cells.influence))
            self._series += self._points(cells)
            return
        for some in (slice(start, start + _CHUNK) for start in range(0, len(names), _CHUNK)):
            table = _table(self.cohorts, names[some], cells.effects[some], cells.influence[some])
            self._tables.append(replace(table, covariance=None))

    def _points(self, cells: Cells) -> Iterator[Series]:
        effects = dict(zip(cells.periods.tolist(), cells.effects, strict=True))
        effects[cells.date + self.cohorts.base] = 0.0
        for label, is_later in (("Before adoption", False), ("After adoption", True)):
            periods = [one for one in sorted(effects) if (one >= cells.date) == is_later]
            x, y = map(self.label, periods), [effects[one] for one in periods]
            yield Series(label, x, y, style="points", panel=self.label(cells.date))

    def part(self) -> ModelResult:
        if not self._small or self.cohorts.options.vcov.type == "none":
            return self._joined()
        doubt = (
            f"Fewer than {FEW_TREATED} entities or clusters adopt in {listing(self._small)}, so "
            "the errors of those cohorts' own cells are far too small."
        )
        return replace(self._joined(), warnings=[doubt])

    def _joined(self) -> ModelResult:
        title = "Effects by cohort and period"
        if self.is_joint:
            names, values, influence = map(np.concatenate, zip(*self._kept, strict=True))
            return _table(self.cohorts, names.tolist(), values, influence, title)
        estimate, std_error, p_value = (
            {term: value for one in self._tables for term, value in getattr(one, key).items()}
            for key in ("estimate", "std_error", "p_value")
        )
        return ModelResult(title=title, estimate=estimate, std_error=std_error, p_value=p_value)

    def figures(self) -> list[Figure]:
        if not self.is_joint or len(self._kept) > _MOST_PANELS or in_draw():
            return []
        y_label = f"Effect on {self.cohorts.options.formula.outcome.name}"
        note = "Each plot is a cohort, whose base period is at zero."
        time = self.cohorts.sample.panel.time
        return [Figure(_CELL_FIGURE, time, y_label, self._series, horizontal=0.0, note=note)]


def _cell_name(cohort: str, period: str) -> str:
    return f"att[{cohort},{period}]"


def _table(
    cohorts: Cohorts, names: list[str], values: Floats, influence: Floats, title: str = ""
) -> ModelResult:
    scores = Scores(cohorts.sample, influence.T, unit="entity")
    return estimates(names, values, covariance_of(scores, cohorts.options).matrix, title=title)


@dataclass(frozen=True)
class CohortEffects:
    """With a window, `path` has the effects at the event `times`, and all else keeps to it."""

    cohorts: Cohorts
    overall: Effects
    path: Effects | None
    times: Integers
    parts: dict[str, ModelResult]
    figures: list[Figure]

    @classmethod
    def of(cls, cohorts: Cohorts, window: tuple[float, float] | None = None) -> Self:
        kind, table, by_event = cohorts.options.average, _CellTable(cohorts), _SizedMeans()
        average = _Average(cohorts, kind)
        for cells in cohorts.cells(*(window or (-np.inf if table.is_joint else 0, np.inf))):
            average.add(cells)
            table.add(cells)
            if window:
                _add_cells(by_event, cells, np.arange(len(cells.periods)), cells.event_times)
        overall, partial = average.effects()
        parts = {"cells": table.part()}
        if partial is not None:
            parts[kind] = as_part(cohorts, partial, f"Effects by {_PARTIAL[kind]}")
        path = by_event.effects(event_names(by_event.keys), cohorts.copies) if window else None
        times = np.array(by_event.keys, dtype=np.int64)
        return cls(cohorts, overall, path, times, parts, table.figures())

    def fit(self, effects: Effects, parts: Mapping[str, ModelResult | TestResult]) -> Fit:
        adoption, options = self.cohorts.adoption, self.cohorts.options
        warn_of_few(adoption, options, self.cohorts.controls)
        details = {
            "estimator": "Callaway and Sant'Anna" + ", doubly robust" * bool(options.formula.terms),
            "controls": _CONTROLS[options.controls],
            "average": _AVERAGES[options.average],
        }
        return effects.fit(adoption, details, parts={**parts, **self.parts}, figures=self.figures)


def as_part(cohorts: Cohorts, effects: Effects, title: str) -> ModelResult:
    return _table(cohorts, effects.names, effects.values, effects.influence, title)


def with_cell_bands(result: ModelResult) -> ModelResult:
    """Add to the cells' figure the bars that their final covariance gives."""
    cells = result.parts.get("cells")
    if not isinstance(cells, ModelResult) or cells.covariance is None:
        return result

    def banded(figure: Figure) -> Figure:
        width, series = simultaneous_width(cells.covariance_matrix, cells.t_df), []
        for one in figure.series:
            errors = [cells.std_error.get(_cell_name(one.panel, period), 0.0) for period in one.x]
            y, margins = np.array(one.y), width * np.array(errors)
            series.append(replace(one, lower=y - margins, upper=y + margins))
        note = f"{figure.note} Bars are simultaneous 95% intervals."
        return replace(figure, series=series, note=note)

    figures = [banded(one) if one.title == _CELL_FIGURE else one for one in result.figures]
    return replace(result, figures=figures)
