"""Compare two runs of a study, number by number."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from panelkit.runner.folder import StudyFolder
from panelkit.storage import read_json

# These describe how a number was reached or drawn, and may differ between machines.
_IGNORED = {"iterations", "figures", "options", "format"}
ABSENT = "absent"
# Far in the tail, rounding in a statistic moves its p-value by a large share of nothing.
_LEAST_P_VALUE = 1e-3
_P_VALUE = re.compile(r"(?<!^models)(?<!^tests)[._]p_value(\.|$)")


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


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def paired_numbers(recorded: StudyFolder, rerun: StudyFolder) -> Iterator[Pair]:
    for section in ("models", "tests", "simulations"):
        sides = [
            {path.stem: read_json(path) for path in sorted((folder.path / section).glob("*.json"))}
            for folder in (recorded, rerun)
        ]
        for name in dict.fromkeys([*sides[0], *sides[1]]):
            if name in sides[0] and name in sides[1]:
                yield from _pairs(f"{section}.{name}", sides[0][name], sides[1][name])
            else:
                before, after = ("present" if name in side else ABSENT for side in sides)
                yield Pair(f"{section}.{name}", before, after)


def _pairs(place: str, recorded: Any, rerun: Any) -> Iterator[Pair]:
    if _is_number(recorded) or _is_number(rerun):
        yield Pair(place, recorded, rerun, _LEAST_P_VALUE * bool(_P_VALUE.search(place)))
        return
    before, after = _children(recorded), _children(rerun)
    for key in dict.fromkeys([*before, *after]):
        one, other = before.get(key, ABSENT), after.get(key, ABSENT)
        if key == "covariance" and isinstance(one, list) and isinstance(other, list):
            yield from _covariance_pairs(f"{place}.{key}", one, other)
        elif key not in _IGNORED or place.endswith(("estimate", "std_error", "p_value")):
            yield from _pairs(f"{place}.{key}", one, other)


def _covariance_pairs(place: str, recorded: list[Any], rerun: list[Any]) -> Iterator[Pair]:
    """A covariance near zero is rounding noise, so it is judged beside its two variances."""
    for row, (before, after) in enumerate(zip(recorded, rerun, strict=False)):
        for column in range(row):
            floor = abs((recorded[row][row] or 0) * (recorded[column][column] or 0)) ** 0.5
            yield Pair(f"{place}.{row}.{column}", before[column], after[column], floor)


def _children(value: Any) -> dict[Any, Any]:
    if isinstance(value, list):
        return dict(enumerate(value))
    return value if isinstance(value, dict) else {}


def changed_inputs(recorded: StudyFolder, rerun: StudyFolder) -> Iterator[str]:
    """Differences in files and versions, which may explain differences in numbers."""
    before, after = (read_json(folder.provenance) for folder in (recorded, rerun))
    for file in after["files"]:
        if file not in before["files"]:
            yield f"{file['name']} is not the file that was recorded."
    for package, version in after["versions"].items():
        if before["versions"].get(package) != version:
            yield f"{package} is {version} here and was {before['versions'].get(package)}."


def changed_tables(recorded: StudyFolder, rerun: StudyFolder) -> Iterator[str]:
    """A paper takes its numbers from these files, so an edit to one must not pass unseen."""
    for path in [*sorted(rerun.path.glob("tables/*.tex")), *rerun.path.glob("macros.tex")]:
        name = path.relative_to(rerun.path)
        kept = recorded.path / name
        if kept.is_file() and kept.read_bytes().splitlines() != path.read_bytes().splitlines():
            yield f"{name.as_posix()} is not what the rerun wrote."
