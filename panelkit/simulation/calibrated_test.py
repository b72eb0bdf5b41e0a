"""Draw a test under its null and beyond it, and judge the observed statistic by the draws."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from panelkit.data.panel import Panel
from panelkit.errors import PanelkitError
from panelkit.methods.calibrate import RUNGS, Calibrate
from panelkit.plain import plain
from panelkit.results import TestResult
from panelkit.simulation import nulls
from panelkit.simulation.draws import declared, generator_of
from panelkit.simulation.judging import (
    FEWEST_DRAWS,
    REFERENCE,
    Judge,
    Record,
    figures_of,
    judged,
    table_of,
)
from panelkit.simulation.null import WHOLE, Null
from panelkit.simulation.power import LEVEL, top_departure, with_power
from panelkit.simulation.subject import CannotDraw, Subject

# Streams of random numbers besides those of the nulls, which count from zero.
_POWER, _SEARCH = 1000, 1001
_MOST_SEARCH_DRAWS = 39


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
        return {str(name): plain(figures_of(parts[name])) for name in wanted}

    @cached_property
    def _top(self) -> float:
        """The largest departure of the curve, from a search that every chunk repeats alike."""
        main, part = self.main, str(self.main.headline)
        assert main.departure is not None
        count = min(max(self.calibrate.replications // 5, FEWEST_DRAWS - 1), _MOST_SEARCH_DRAWS)
        records = [self._record(main, 0.0, _SEARCH, 0, one) for one in range(count)]
        table = table_of(records, part)
        judge = Judge(self.subject.result, table, main.tail)
        # A draw counts as found if it is more extreme than all of these few.
        level = (2 if main.tail == "both" else 1) / (1 + len(table))

        def rejects(size: float, attempt: int) -> bool:
            drawn = table_of([self._record(main, size, _SEARCH, 1, attempt)], part)
            return len(drawn) > 0 and judge.p_value(drawn[0]) <= level

        return top_departure(rejects, main.departure.largest)


def merged_test(result: TestResult, pieces: Sequence[Mapping[str, Any]]) -> TestResult:
    parts = dict(result.parts)
    for place, null in enumerate(pieces[0]["nulls"]):
        records = [record for piece in pieces for record in piece["nulls"][place]["records"]]
        for name in null["parts"]:
            if isinstance(part := parts.get(name), TestResult):
                parts[name] = judged(part, null, records, name)[0]
        if null["headline"] is not None:
            result, judge = judged(result, null, records, null["headline"])
            result = _with_curve(result, judge, pieces, null["headline"])
    return replace(result, parts=parts, references=(*result.references, REFERENCE))


def _with_curve(
    result: TestResult, judge: Judge, pieces: Sequence[Mapping[str, Any]], part: str
) -> TestResult:
    rejections = [
        (size, judge.p_value(figures) <= LEVEL)
        for piece in pieces
        for size, record in piece["power"]
        for figures in table_of([record], part)
    ]
    return with_power(result, pieces[0]["departure"], rejections) if rejections else result
