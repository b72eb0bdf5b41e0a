"""Draw a test under its null and beyond it, and judge the observed statistic by the draws."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import PanelkitError
from panelkit.methods.calibrate import RUNGS, Calibrate
from panelkit.numerics.arrays import Floats
from panelkit.plain import plain
from panelkit.results import TestResult
from panelkit.simulation import nulls
from panelkit.simulation.draws import declared, failure_warnings, generator_of
from panelkit.simulation.null import WHOLE, Null
from panelkit.simulation.power import LEVEL, top_departure, with_power
from panelkit.simulation.subject import CannotDraw, Subject

# One draw: the cause of its failure, or for each part the figures of `_figures`. Plain JSON.
Record = str | dict[str, list[float | None]]
# Streams of random numbers besides those of the nulls, which count from zero.
_POWER, _SEARCH = 1000, 1001
_FEWEST_DRAWS = round(1 / LEVEL)
# Statistics this close are equal but for the precision of a search.
_TIE = 1e-5
_MOST_SEARCH_DRAWS = 39
_REFERENCE = (
    "Davidson and MacKinnon (1999), The size distortion of bootstrap tests, Econometric Theory 15"
)


def nulls_of(subject: Subject) -> list[Null]:
    found = declared(nulls.__name__, str(subject.job.method.null_draw))(subject)
    return found if isinstance(found, list) else [found]


class TestDraws:
    """A draw depends on the seed and on its number, and not on the draws made beside it."""

    __test__ = False  # not a pytest class

    def __init__(self, subject: Subject, calibrate: Calibrate) -> None:
        self.subject, self.calibrate, self.nulls = subject, calibrate, nulls_of(subject)
        self.main = next(null for null in self.nulls if null.headline is not None)

    def piece(self, numbers: range) -> dict[str, Any]:
        count, departure = self.calibrate.replications, self.main.departure
        drawn = [
            {key: getattr(null, key) for key in ("words", "parts", "headline", "tail")}
            | {"records": [self._record(null, 0.0, stream, one) for one in numbers if one < count]}
            for stream, null in enumerate(self.nulls)
        ]
        beyond = [one - count for one in numbers if one >= count and departure]
        sizes = [float(f"{self._top * (1 + one % RUNGS) / RUNGS:.3g}") for one in beyond]
        power = [
            [size, self._record(self.main, size, _POWER, one)]
            for size, one in zip(sizes, beyond, strict=True)
        ]
        return {"nulls": plain(drawn), "power": power, "departure": departure and departure.words}

    def _record(self, null: Null, departure: float, *key: int) -> Record:
        try:
            drawn = null.draw(generator_of(self.calibrate.seed, *key), departure)
            result = self.subject.rerun(drawn) if isinstance(drawn, Panel) else drawn
        except CannotDraw:
            raise
        except PanelkitError as error:
            return str(error)
        parts = {WHOLE: result, **result.parts}
        wanted = [name for name in (null.headline, *null.parts) if name in parts]
        return {str(name): plain(_figures(parts[name])) for name in wanted}

    @cached_property
    def _top(self) -> float:
        """The largest departure of the curve, from a search that every chunk repeats alike."""
        main, part = self.main, str(self.main.headline)
        assert main.departure is not None
        count = min(max(self.calibrate.replications // 5, _FEWEST_DRAWS - 1), _MOST_SEARCH_DRAWS)
        records = [self._record(main, 0.0, _SEARCH, 0, one) for one in range(count)]
        table = _table(records, part)
        judge = Judge(self.subject.result, table, main.tail)
        # A draw counts as found if it is more extreme than all of these few.
        level = (2 if main.tail == "both" else 1) / (1 + len(table))

        def rejects(size: float, attempt: int) -> bool:
            drawn = _table([self._record(main, size, _SEARCH, 1, attempt)], part)
            return len(drawn) > 0 and judge.p_value(drawn[0]) <= level

        return top_departure(rejects, main.departure.largest)


def _figures(test: TestResult) -> list[float]:
    """The statistic, the usual p-value, and the better one where the test has two."""
    return [test.statistic, test.p_value, test.statistics.get("adjusted_p_value", math.nan)]


def _table(records: Sequence[Record], part: str) -> Floats:
    """A row for each draw that gave a statistic."""
    rows = [record[part] for record in records if not isinstance(record, str) and part in record]
    table = np.array(rows, dtype=float).reshape(-1, 3)
    return np.asarray(table[~np.isnan(table[:, 0])])


class Judge:
    """Ranks a test's figures among those of its draws under the null."""

    def __init__(self, test: TestResult, table: Floats, tail: str) -> None:
        self.table = table
        self.tail = test.details.get("alternative", "") if tail == "usual" else tail
        is_adjusted = "adjusted_p_value" in test.statistics and np.isfinite(table[:, 2]).all()
        self._column = 2 if is_adjusted else 1
        if is_adjusted:
            self.tail = ""

    def p_value(self, figures: Floats) -> float:
        """The figures count as one more draw, so this is never zero, and its size is exact."""
        statistic, statistics = figures[0], self.table[:, 0]
        slack = _TIE * abs(statistic)
        above, below = statistics >= statistic - slack, statistics <= statistic + slack
        if self.tail == "both":
            return min(1.0, 2 * min(self._share(above), self._share(below)))
        if self.tail in ("greater", "less"):
            return self._share(above if self.tail == "greater" else below)
        # P-values allow for degrees of freedom that vary. A missing one is no evidence.
        own, others = (
            np.nan_to_num(one, nan=2.0)
            for one in (figures[self._column], self.table[:, self._column])
        )
        tied = np.abs(others - own) <= _TIE * own
        farther = np.abs(statistics) >= abs(statistic) - slack
        return self._share(np.where(tied, farther | (own > 1), others < own))

    def _share(self, extreme: Any) -> float:
        return (1 + int(np.count_nonzero(extreme))) / (1 + len(self.table))


def merged_test(result: TestResult, pieces: Sequence[Mapping[str, Any]]) -> TestResult:
    parts = dict(result.parts)
    for place, null in enumerate(pieces[0]["nulls"]):
        records = [record for piece in pieces for record in piece["nulls"][place]["records"]]
        for name in null["parts"]:
            if isinstance(part := parts.get(name), TestResult):
                parts[name] = _judged(part, null, records, name)[0]
        if null["headline"] is not None:
            result, judge = _judged(result, null, records, null["headline"])
            result = _with_curve(result, judge, pieces, null["headline"])
    return replace(result, parts=parts, references=(*result.references, _REFERENCE))


def _judged(
    test: TestResult, null: Mapping[str, Any], records: Sequence[Record], part: str
) -> tuple[TestResult, Judge]:
    table = _table(records, part)
    judge, count = Judge(test, table, null["tail"]), len(table)
    is_known = count > 0 and not math.isnan(test.statistic)
    size = float(np.mean(table[:, 1] < LEVEL)) if np.isfinite(table[:, 1]).any() else math.nan
    statistics = {
        "calibrated_p_value": judge.p_value(np.array(_figures(test))) if is_known else math.nan,
        "actual_size": size,
        "actual_size_se": math.sqrt(size * (1 - size) / max(count, 1)),
        "calibration_draws": count,
    }
    judged = replace(
        test,
        statistics={**test.statistics, **statistics},
        details={**test.details, "calibration": null["words"]},
        warnings=(*test.warnings, *failure_warnings(records, count), *_doubts(part, size, count)),
    )
    return judged, judge


def _with_curve(
    result: TestResult, judge: Judge, pieces: Sequence[Mapping[str, Any]], part: str
) -> TestResult:
    rejections = [
        (size, judge.p_value(figures) <= LEVEL)
        for piece in pieces
        for size, record in piece["power"]
        for figures in _table([record], part)
    ]
    return with_power(result, pieces[0]["departure"], rejections) if rejections else result


def _doubts(part: str, size: float, count: int) -> Iterator[str]:
    if count < _FEWEST_DRAWS:
        yield (
            f"With {count} draws the calibrated p-value cannot fall below {LEVEL}. "
            "Raise `calibrate`, usually to 999."
        )
    elif size > 2 * LEVEL + 2 * math.sqrt(2 * LEVEL * (1 - 2 * LEVEL) / count):
        yield (
            f"On this panel the usual p-value{part and f' of `{part}`'} rejects a true null "
            f"{size:.0%} of the time at the {LEVEL:.0%} level. Report `calibrated_p_value`."
        )
