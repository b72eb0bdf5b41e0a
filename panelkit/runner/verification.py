"""Hold a recorded run to a rerun: its results, and every file that shows them.

If the same source made both, a file must show the same words and numbers. Otherwise the layout
is free, but each number shown must come from the rerun and stand in its own row.
"""

from __future__ import annotations

import csv
import hashlib
import re
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from pathlib import Path
from typing import Any

from panelkit.errors import counted
from panelkit.runner.comparison import LEAST_P_VALUE, Pair, paired_numbers
from panelkit.runner.fingerprints import file_hash
from panelkit.runner.folder import DIAGNOSIS, PROVENANCE, REPORT_FILES, StudyFolder
from panelkit.runner.ownership import listed_files, recorded_provenance
from panelkit.runner.shown import TEXT_SUFFIXES, Figure, Line, lines_of, plain_text

_ROW_KEYS = ("model", "part", "term")


@dataclass(frozen=True)
class Verdict:
    """`faults` say what is wrong with files, and `notes` what may explain a difference."""

    compared: int
    different: list[Pair]
    files: int
    faults: list[str]
    notes: list[str]
    tolerance: float

    @property
    def agrees(self) -> bool:
        return not self.different and not self.faults

    def lines(self) -> Iterator[str]:
        for pair in self.different:
            yield f"{pair.place}: recorded {pair.recorded}, rerun {pair.rerun}"
        yield from self.faults
        yield from (f"Note: {note}" for note in self.notes)
        numbers = f"All {self.compared:,} numbers agree"
        if self.different:
            numbers = f"{len(self.different):,} of {self.compared:,} numbers differ"
        files = f"all {self.files:,} other files are sound"
        if self.faults:
            files = f"{counted(len(self.faults), 'file is', 'files are')} missing or false"
        yield f"{numbers} (tolerance {self.tolerance:g}), and {files}."


def compare_runs(recorded: StudyFolder, rerun: StudyFolder, tolerance: float) -> Verdict:
    check = _Check(recorded, rerun, tolerance)
    pairs = [
        pair
        for pair in check.pairs
        if not pair.is_descriptive and (check.same_source or not pair.is_addition)
    ]
    names = check.names()
    faults = [f"{name} {fault}" for name in names if (fault := check.fault(name))]
    different = [pair for pair in pairs if not pair.agrees(tolerance)]
    return Verdict(len(pairs), different, len(names), faults, check.notes, tolerance)


def _changed_inputs(before: Mapping[str, Any], after: Mapping[str, Any]) -> Iterator[str]:
    for file in after["files"]:
        if file not in before["files"]:
            yield f"{file['name']} is not the file that was recorded."
    for package, version in after["versions"].items():
        if before["versions"].get(package) != version:
            yield f"{package} is {version} here and was {before['versions'].get(package)}."


class _Check:
    def __init__(self, recorded: StudyFolder, rerun: StudyFolder, tolerance: float) -> None:
        self.recorded, self.rerun, self.tolerance = recorded, rerun, tolerance
        self.records = {folder: recorded_provenance(folder) for folder in (recorded, rerun)}
        before, after = self.records.values()
        sources = {
            (str(one.get("source")), str(one["versions"]["panelkit"])) for one in (before, after)
        }
        self.same_source = len(sources) == 1
        self.listed, self.made = listed_files(recorded), listed_files(rerun)
        self.pairs = list(paired_numbers(recorded, rerun))
        self.notes = list(_changed_inputs(before, after))
        if not self.same_source:
            self.notes.append("Another version of panelkit made these files: layout may differ.")

    def names(self) -> list[str]:
        """All that the record should hold, but for the results, which are compared by number."""
        promised = (*REPORT_FILES, DIAGNOSIS)
        wanted = [
            name
            for name in self.made
            if self.same_source or name in promised or name.startswith("simulations/")
        ]
        results = re.compile(r"(models|tests|simulations)/.*\.json")
        names = {*self.listed, *wanted} - {PROVENANCE}
        return sorted(name for name in names if not results.fullmatch(name))

    def fault(self, name: str) -> str | None:
        path = self.recorded.path / name
        if not path.is_file():
            if path.suffix != ".parquet":
                return "is missing."
            self.notes.append(f"{name} is missing. It holds data, which need not be passed on.")
            return None
        if name in self.made and file_hash(path) == self.made[name]:
            return None
        is_intact = self._is_intact(name)
        if path.suffix == ".csv" and name in self.made:
            return next(self._csv_faults(name), None)
        if path.suffix in TEXT_SUFFIXES and self.same_source:
            return next(self._exact_faults(name), None)
        fault = next(self._loose_faults(name), None) if path.suffix in TEXT_SUFFIXES else None
        if is_intact and fault:  # a later version need not show all that an earlier one did
            self.notes.append(f"{name} is as it was written, but {fault}")
            return None
        return fault or ("was changed after it was written." if is_intact is False else None)

    def _is_intact(self, name: str) -> bool | None:
        """None if no hash was recorded. git may have changed the ends of lines."""
        if (then := self.listed.get(name)) is None:
            return None
        path = self.recorded.path / name
        if file_hash(path) == then:
            return True
        return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest() == then

    def _lines(self, folder: StudyFolder, name: str) -> list[Line]:
        """Without the hashes and versions, whose differences are notes."""
        text = re.sub(r"[0-9a-f]{64}", "", plain_text(folder.path / name))
        for package, version in self.records[folder]["versions"].items():
            text = text.replace(f"{package} {version}", "")
        return list(lines_of(text))

    # The same source.

    def _exact_faults(self, name: str) -> Iterator[str]:
        sides = (self._lines(folder, name) for folder in (self.recorded, self.rerun))
        is_intact = self._is_intact(name)
        for before, after in zip_longest(*sides, fillvalue=Line("", "nothing", [])):
            if before.words != after.words or not all(
                self._is_same_figure(one, other) or (is_intact and self._may_be_a_tie(one, other))
                for one, other in zip(before.figures, after.figures, strict=True)
            ):
                yield f"shows '{_cut(before)}' where the rerun has '{_cut(after)}'."

    def _is_same_figure(self, before: Figure, after: Figure) -> bool:
        if before.stars != after.stars:
            return False
        if Pair("", before.value, after.value).agrees(self.tolerance):
            return True
        return any(
            before.may_stand_for(pair.recorded) and after.may_stand_for(pair.rerun)
            for pair in self._drifts
        )

    def _may_be_a_tie(self, before: Figure, after: Figure) -> bool:
        """A mean of the data is in no result, and may lie just between two last digits."""
        is_next = abs(before.value - after.value) < 1.5 * after.unit and after.unit < 1
        return is_next and before.stars == after.stars and not _is_among(after, self._results)

    @cached_property
    def _drifts(self) -> list[Pair]:
        """Results that differ harmlessly, and so may be rounded to another last digit."""
        return [
            pair
            for pair in self.pairs
            if pair.recorded != pair.rerun
            and all(isinstance(one, int | float) for one in (pair.recorded, pair.rerun))
            and (pair.is_descriptive or pair.agrees(self.tolerance))
        ]

    # Another source.

    def _loose_faults(self, name: str) -> Iterator[str]:
        recorded, rerun = (self._lines(folder, name) for folder in (self.recorded, self.rerun))
        if not any(line.figures for line in recorded) and any(line.figures for line in rerun):
            yield "shows no numbers."
        rows: dict[tuple[str, int], list[Line]] = {}
        # A figure of the data is in no result, and the rerun may show fewer of its decimals.
        of_data: dict[str, list[Figure]] = {}
        for line in (line for line in rerun if line.label):
            if all(_is_among(one, self._results) for one in line.figures):
                rows.setdefault((line.label, len(line.figures)), []).append(line)
            else:
                of_data.setdefault(line.label, []).extend(line.figures)
        for line in recorded:
            alike = rows.get((line.label, len(line.figures)), [])
            if alike and not any(self._is_same_row(line, other) for other in alike):
                yield f"shows '{_cut(line)}' where the rerun has '{_cut(alike[0])}'."
            # Prose also has years, sections and levels, and a heading numbers its columns.
            least_unit = 1 if line.label and not line.label.startswith(",") else 0.01
            for figure in (one for one in line.figures if one.unit <= least_unit):
                is_shown = any(map(figure.resembles, of_data.get(line.label, ())))
                if not is_shown and not _is_among(figure, self._everything):
                    yield f"shows {figure.text}, which the rerun does not give, in '{_cut(line)}'."

    def _is_same_row(self, line: Line, other: Line) -> bool:
        return all(
            before.resembles(after) or self._is_same_figure(before, after)
            for before, after in zip(line.figures, other.figures, strict=True)
        )

    @cached_property
    def _results(self) -> list[float]:
        """In order. Tables write a small p-value as a bound."""
        pairs = [pair for pair in self.pairs if ".covariance." not in pair.place]
        numbers = [*(pair.rerun for pair in pairs), *(pair.recorded for pair in self._drifts)]
        limits = [
            _number(row.get(key) or "")
            for row in _csv_rows(self.rerun.path / "estimates.csv")
            for key in ("lower", "upper")
        ]
        every = [*numbers, *limits, LEAST_P_VALUE]
        return sorted(number for number in every if isinstance(number, int | float))

    @cached_property
    def _everything(self) -> list[float]:
        names = [name for name in self.made if name.endswith(TEXT_SUFFIXES)]
        lines = (line for name in names for line in self._lines(self.rerun, name))
        return sorted([*self._results, *(one.value for line in lines for one in line.figures)])

    # Tables of data.

    def _csv_faults(self, name: str) -> Iterator[str]:
        before, after = (_by_key(folder.path / name) for folder in (self.recorded, self.rerun))
        for key in dict.fromkeys([*before, *after]):
            if key not in after:
                yield f"has the row {key}, which the rerun lacks."
            elif key not in before:
                if self.same_source or not after[key].get("part"):
                    yield f"lacks the row {key}."
            else:
                for column in dict.fromkeys([*before[key], *after[key]]):
                    one, other = before[key].get(column), after[key].get(column)
                    if not self._is_same_cell(column, one, other, after[key]):
                        yield f"has {one} for {column} in the row {key}, and the rerun {other}."

    def _is_same_cell(self, column: str, one: Any, other: Any, row: Mapping[str, str]) -> bool:
        before, after = _number(one), _number(other)
        if before is None and after is None:
            return bool(one == other) or not self.same_source
        if one is None and not self.same_source:  # a column that a later version added
            return column not in ("estimate", "std_error", "p_value")
        floor = LEAST_P_VALUE if column == "p_value" else 0.0
        if column in ("lower", "upper"):  # a limit near zero is a difference of larger numbers
            floor = abs(_number(row.get("estimate")) or 0)
        return Pair("", before, after, floor).agrees(self.tolerance)


def _cut(line: Line) -> str:
    return text if len(text := str(line)) <= 100 else f"{text[:97]}..."


def _is_among(figure: Figure, numbers: list[float]) -> bool:
    place = bisect_left(numbers, figure.value)
    return any(map(figure.may_stand_for, numbers[max(place - 1, 0) : place + 1]))


def _number(text: Any) -> float | None:
    try:
        return number if abs(number := float(text)) < float("inf") else None
    except (TypeError, ValueError):
        return None


def _csv_rows(path: Path) -> list[dict[str, str]]:
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))
    except (OSError, ValueError, csv.Error):
        return []


def _by_key(path: Path) -> dict[str, dict[str, str]]:
    """Estimates by model, part and term; a simulation's rows by their number."""
    rows: dict[str, dict[str, str]] = {}
    for number, row in enumerate(_csv_rows(path), start=1):
        key = str(number)
        if path.name == "estimates.csv":
            key = "/".join(filter(None, map(row.get, _ROW_KEYS)))
        rows[f"{key} (again)" if key in rows else key] = row
    return rows
