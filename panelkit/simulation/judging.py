"""Judge a test's statistic by those of panels drawn under its null."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from panelkit.numerics.arrays import Floats
from panelkit.results import TestResult
from panelkit.simulation.draws import failure_warnings
from panelkit.simulation.power import LEVEL

# One draw: the cause of its failure, or for each part the figures of `figures_of`. Plain JSON.
Record = str | dict[str, list[float | None]]
FEWEST_DRAWS = round(1 / LEVEL)
# Statistics this close are equal but for the precision of a search.
_TIE = 1e-5
REFERENCE = (
    "Davidson and MacKinnon (1999), The size distortion of bootstrap tests, Econometric Theory 15"
)


def figures_of(test: TestResult) -> list[float]:
    """The statistic, the usual p-value, and the better one where the test has two."""
    return [test.statistic, test.p_value, test.statistics.get("adjusted_p_value", math.nan)]


def table_of(records: Sequence[Record], part: str) -> Floats:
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


def judged(
    test: TestResult, null: Mapping[str, Any], records: Sequence[Record], part: str
) -> tuple[TestResult, Judge]:
    table = table_of(records, part)
    judge, count = Judge(test, table, null["tail"]), len(table)
    is_known = count > 0 and not math.isnan(test.statistic)
    size = float(np.mean(table[:, 1] < LEVEL)) if np.isfinite(table[:, 1]).any() else math.nan
    statistics = {
        "calibrated_p_value": judge.p_value(np.array(figures_of(test))) if is_known else math.nan,
        "actual_size": size,
        "actual_size_se": math.sqrt(size * (1 - size) / max(count, 1)),
        "calibration_draws": count,
    }
    marked = replace(
        test,
        statistics={**test.statistics, **statistics},
        details={**test.details, "calibration": null["words"]},
        warnings=(*test.warnings, *failure_warnings(records, count), *_doubts(part, size, count)),
    )
    return marked, judge


def _doubts(part: str, size: float, count: int) -> Iterator[str]:
    if count < FEWEST_DRAWS:
        yield (
            f"With {count} draws the calibrated p-value cannot fall below {LEVEL}. "
            "Raise `calibrate`, usually to 999."
        )
    elif size > 2 * LEVEL + 2 * math.sqrt(2 * LEVEL * (1 - 2 * LEVEL) / count):
        yield (
            f"On this panel the usual p-value{part and f' of `{part}`'} rejects a true null "
            f"{size:.0%} of the time at the {LEVEL:.0%} level. Report `calibrated_p_value`."
        )
