"""Compare the results of two runs of a study, number by number."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from panelkit.errors import PanelkitError
from panelkit.runner.folder import SECTIONS, StudyFolder
from panelkit.storage import read_json

# These describe how a number was asked for or drawn.
_IGNORED = {"figures", "options", "format"}
ABSENT, _PRESENT = "absent", "present"
# Far in the tail, rounding in a statistic moves its p-value by a large share of nothing.
LEAST_P_VALUE = 1e-3
_P_VALUE = re.compile(r"(?<!^models)(?<!^tests)[._]p_value(\.|$)")
_CORE = re.compile(r"((?!\.parts\.).)*\.((estimate|std_error)\..*|statistic|p_value|n_obs)")


@dataclass(frozen=True)
class Pair:
    """One number in both runs. A side without it has None, or ABSENT if it lacks the place."""

    place: str
    recorded: Any
    rerun: Any
    floor: float = 0.0

    def agrees(self, tolerance: float) -> bool:
        if not (_is_number(self.recorded) and _is_number(self.rerun)):
            return bool(self.recorded == self.rerun)
        if isinstance(self.recorded, int) and isinstance(self.rerun, int):
            return self.recorded == self.rerun
        size = max(abs(self.recorded), abs(self.rerun), self.floor)
        return bool(abs(self.recorded - self.rerun) <= tolerance * size)

    @property
    def is_addition(self) -> bool:
        """Whether the rerun alone has it, and a later version may have added it."""
        is_new = self.recorded == ABSENT and self.rerun != _PRESENT
        return is_new and not _CORE.fullmatch(self.place)

    @property
    def is_descriptive(self) -> bool:
        """How many steps an optimiser took may differ between machines."""
        return self.place.endswith(".iterations") and not _CORE.fullmatch(self.place)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def paired_numbers(recorded: StudyFolder, rerun: StudyFolder) -> Iterator[Pair]:
    for section in SECTIONS:
        sides = [dict(_results(folder, section)) for folder in (recorded, rerun)]
        for name in dict.fromkeys([*sides[0], *sides[1]]):
            if name in sides[0] and name in sides[1]:
                yield from _pairs(f"{section}.{name}", sides[0][name], sides[1][name])
            else:
                before, after = (_PRESENT if name in side else ABSENT for side in sides)
                yield Pair(f"{section}.{name}", before, after)


def _results(folder: StudyFolder, section: str) -> Iterator[tuple[str, Any]]:
    """A damaged file counts as absent, and one of the user's is none of our business."""
    for path in sorted((folder.path / section).glob("*.json")):
        with suppress(PanelkitError):
            if isinstance(document := read_json(path), dict) and "format" in document:
                yield path.stem, document


def _pairs(place: str, recorded: Any, rerun: Any) -> Iterator[Pair]:
    if _is_number(recorded) or _is_number(rerun):
        yield Pair(place, recorded, rerun, LEAST_P_VALUE * bool(_P_VALUE.search(place)))
        return
    before, after = _children(recorded), _children(rerun)
    for key in dict.fromkeys([*before, *after]):
        one, other = before.get(key, ABSENT), after.get(key, ABSENT)
        if str(key).endswith("covariance") and _are_alike_squares(one, other):
            yield from _covariance_pairs(f"{place}.{key}", one, other)
        elif key not in _IGNORED or place.endswith(("estimate", "std_error", "p_value")):
            yield from _pairs(f"{place}.{key}", one, other)


def _are_alike_squares(*matrices: Any) -> bool:
    def size(matrix: Any) -> int | None:
        rows = matrix if isinstance(matrix, list) else [None]
        is_square = all(isinstance(row, list) and len(row) == len(rows) for row in rows)
        return len(rows) if is_square else None

    sizes = set(map(size, matrices))
    return len(sizes) == 1 and None not in sizes


def _covariance_pairs(place: str, recorded: list[Any], rerun: list[Any]) -> Iterator[Pair]:
    """A covariance near zero is rounding noise, so it is judged beside its two variances."""
    for row, (before, after) in enumerate(zip(recorded, rerun, strict=True)):
        for column in range(row + 1):
            floor = abs((rerun[row][row] or 0) * (rerun[column][column] or 0)) ** 0.5
            yield Pair(f"{place}.{row}.{column}", before[column], after[column], floor)


def _children(value: Any) -> dict[Any, Any]:
    if isinstance(value, list):
        return dict(enumerate(value))
    return value if isinstance(value, dict) else {}
