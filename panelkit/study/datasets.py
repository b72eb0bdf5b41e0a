"""The data sets of a study, and which of them each model and test reads."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from panelkit.errors import suggestion
from panelkit.names import MODEL_VALUE
from panelkit.spec import InvalidSpec, Location
from panelkit.transforms.dataset import Dataset

# The name of the data set under the study's own `data`.
MAIN = ""


def parse_dataset(name: str, written: Any, folder: Path) -> Dataset:
    """One of `datasets`: the keys of `data`, and its own `transforms`."""
    place = ("datasets", name)
    if not isinstance(written, Mapping):
        raise InvalidSpec([(place, "Expected keys with values, such as `path`. Add them.")])
    steps = written.get("transforms") or []
    if not isinstance(steps, list | tuple):
        raise InvalidSpec(
            [((*place, "transforms"), "Expected a list of steps. Start each with -.")]
        )
    try:
        return Dataset({key: written[key] for key in written if key != "transforms"}, steps, folder)
    except InvalidSpec as error:
        faults = [(at[1:] if at[:1] == ("data",) else at, text) for at, text in error.faults]
        raise InvalidSpec(faults).under(*place) from None


def assign_datasets(
    models: Mapping[str, Any], tests: Mapping[str, Any], names: Collection[str]
) -> dict[str, str]:
    """The data set of each entry: its `data`, or else that of the models it reads, or else MAIN."""
    entries = {**models, **tests}
    reads = {
        name: [one for one in _models_named(entry) if one in models]
        for name, entry in entries.items()
    }
    chosen = {
        name: entry["data"]
        for name, entry in entries.items()
        if isinstance(entry, Mapping) and entry.get("data") is not None
    }
    faults: list[tuple[Location, str]] = []
    places = {name: ("tests" if name in tests else "models", name) for name in entries}
    further = [name for name in names if name != MAIN]
    for name, data in chosen.items():
        if not isinstance(data, str) or data not in further:
            hint = suggestion(data, further) if further else "Describe it under `datasets`."
            faults.append(((*places[name], "data"), f"Unknown data set '{data}'. {hint}"))
    if faults:
        raise InvalidSpec(faults)
    found = {name: chosen.get(_source(name, chosen, reads), MAIN) for name in entries}
    for name, data in found.items():
        if data not in names:
            message = f"There is no `data`, so pick one of `datasets`, as in `data: {further[0]}`."
            faults.append((places[name], message))
        for other in [one for one in reads[name] if found[one] != data][:1]:
            first = f"'{name}'" if name in chosen else f"the model '{reads[name][0]}'"
            message = (
                f"These are on different data: {first} uses {_called(data)}, and the model "
                f"'{other}' uses {_called(found[other])}. Give them the same `data`."
            )
            faults.append((places[name], message))
    if faults:
        raise InvalidSpec(faults)
    return found


def with_other_dataset(message: str, datasets: Mapping[str, Dataset]) -> str:
    """An unknown column that a further data set has means a forgotten `data`, and no slip."""
    if found := re.match(r"Unknown column '(.+?)'\.", message):
        for name, dataset in datasets.items():
            if name != MAIN and found[1] in dataset.columns:
                return f"{found[0]} The data set '{name}' has it: for that, write `data: {name}`."
    return message


def _source(name: str, chosen: Collection[str], reads: Mapping[str, list[str]]) -> str:
    """The entry whose choice of data this one follows. A circle is refused elsewhere."""
    seen = set()
    while name not in chosen and reads[name] and name not in seen:
        seen.add(name)
        name = reads[name][0]
    return name


def _called(name: str) -> str:
    return "the study's main data" if name == MAIN else f"the data set '{name}'"


def _models_named(written: Any, is_name: bool = False) -> Iterator[str]:
    if isinstance(written, str):
        yield from [written] if is_name else (name for _, name in MODEL_VALUE.findall(written))
    elif isinstance(written, Mapping):
        for key, value in written.items():
            yield from _models_named(value, key in ("model", "models"))
    elif isinstance(written, list | tuple):
        for value in written:
            yield from _models_named(value, is_name)
