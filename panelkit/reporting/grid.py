"""A simulation's rows, arranged by what was measured and where on the grid."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from panelkit.reporting.numbers import format_short
from panelkit.summaries import SimulationResult

Record = Mapping[str, Any]


def value_text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return format_short(value) if isinstance(value, int | float) else str(value)


def cell_of(record: Record, keys: Sequence[str]) -> tuple[str, ...]:
    return tuple(value_text(record[key]) for key in keys)


def described(keys: Sequence[str], values: Sequence[str]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in zip(keys, values, strict=True))


def split_by(records: Sequence[Record], keys: Sequence[str]) -> dict[tuple[str, ...], list[Record]]:
    groups: dict[tuple[str, ...], list[Record]] = {}
    for record in records:
        groups.setdefault(cell_of(record, keys), []).append(record)
    return groups


@dataclass(frozen=True)
class Grid:
    result: SimulationResult

    @cached_property
    def levels(self) -> dict[str, list[str]]:
        """The values of each grid column, in the study's order."""
        rows = self.result.rows
        return {
            key: list(dict.fromkeys(value_text(row[key]) for row in rows))
            for key in self.result.grid
        }

    @cached_property
    def varying(self) -> list[str]:
        return [key for key, values in self.levels.items() if len(values) > 1]

    @property
    def constants(self) -> str:
        keys = [key for key, values in self.levels.items() if len(values) == 1]
        return described(keys, [self.levels[key][0] for key in keys])

    @property
    def departure(self) -> str | None:
        """The distance from the null, if the grid varies it."""
        return self.result.departure if self.result.departure in self.varying else None

    @cached_property
    def others(self) -> list[str]:
        return [key for key in self.varying if key != self.departure]

    @cached_property
    def _terms_of(self) -> dict[str, dict[str, None]]:
        terms: dict[str, dict[str, None]] = {}
        for row in self.result.rows:
            if row.get("term") is not None:
                terms.setdefault(row["name"], {})[row["term"]] = None
        return terms

    @cached_property
    def tests(self) -> list[Record]:
        return [row for row in self.result.rows if row["name"] not in self._terms_of]

    @cached_property
    def terms(self) -> list[Record]:
        """A cell in which a model always failed names no term, and stands for all of them."""
        return [
            {**row, "term": term, "coverage_se": _coverage_error(row)}
            for row in self.result.rows
            for term in self._terms_of.get(row["name"], ())
            if row.get("term") in (term, None)
        ]

    def is_null(self, record: Record) -> bool:
        departure = self.result.departure
        return departure is not None and record.get(departure) == self.result.null_value


def _coverage_error(row: Record) -> float | None:
    share, count = row.get("coverage"), row["replications"] - row["failures"]
    return math.sqrt(share * (1 - share) / count) if share is not None and count else None
