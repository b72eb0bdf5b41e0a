"""Guess a data file's keys, and the steps that make a panel of the usual exports."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import combinations, product
from pathlib import Path
from typing import Any

import pandas as pd

from panelkit.data.formats.eurostat import dimensions
from panelkit.data.reading import FileKeys, read_columns, read_table
from panelkit.data.source import DataSource
from panelkit.errors import DataError, listing, unknown
from panelkit.names import label_text, matching_name
from panelkit.sample.nodes import Column, Number, Text
from panelkit.transforms.reshape import TIME_IN_NAME

# The names that exports give each role, the best first.
_ENTITIES = ("gvkey", "Country Code", "REF_AREA", "geo", "LOCATION", "COUNTRY_ID")
_TIMES = ("datafqtr", "fyear", "TIME_PERIOD")
_VALUES = ("OBS_VALUE", "value", "values")
_INDICATORS = ("Series Code", "Indicator Code", "indicator", "SUBJECT", "MEASURE", "series")
_WORDINGS = {"Series Code": "Series Name", "Indicator Code": "Indicator Name"}
# Compustat repeats a firm's year in several formats, of which these are the usual screen.
_SCREEN = {"indfmt": "INDL", "datafmt": "STD", "consol": "C", "popsrc": "D"}
_TIME_NAME = re.compile(
    r"year|date|time|period|wave|month|quarter|week|round|jahr|^(t|yr|day)$", re.I
)
_ENTITY_NAME = re.compile(
    r"id$|^id|^nr$|code|firm|compan|countr|state|count[yi]|cit(y|ies)|region|person|household|unit"
    r"|entity|name|porter$|origin|destination",
    re.I,
)
_DATED_NAME = re.compile(rf"(.*?)[-_. ]?(?=(?:1[89]|20)\d\d){TIME_IN_NAME}", re.I)
_MOST_CANDIDATES = 12
_MOST_LABELS = 30
# For --entity or --time: the data have none.
NONE = "none"
# The columns of the entity, and that of the time.
_Keys = tuple[list[str], list[str]]


@dataclass
class Guess:
    """`layout` says what kind of export was recognised, and `labels` are for pivoted columns."""

    entity: list[str]
    time: str | None
    transforms: list[dict[str, Any]] = field(default_factory=list)
    layout: str = ""
    labels: dict[str, str] = field(default_factory=dict)

    @property
    def keys(self) -> dict[str, Any]:
        """What goes under `data`, beside the path."""
        entity = self.entity[0] if len(self.entity) == 1 else self.entity
        given = {"entity": entity, "time": self.time, "labels": self.labels}
        return {key: value for key, value in given.items() if value}


def guess_layout(path: Path, entity: str | None, time: str | None) -> Guess:
    """`entity` may list several columns, with commas between them."""
    if not path.is_file():
        raise DataError(f"There is no file {path}. Check the path.")
    source = DataSource.parse({"path": path})
    hinted = [one for one in (*(entity or "").split(","), time) if one]
    columns = read_columns(source, FileKeys(hinted, None))
    entities = _given(entity, columns)
    has_time = matching_name(time, columns) if time else _named(_TIMES, columns)
    stems = _stems(columns)
    if stems and time != NONE and not has_time and (time or not _has_times(columns)):
        return _from_wide(source, columns, stems, entities, time)
    times = _given(time, columns)
    entities = _named(_ENTITIES, columns) if entities is None else entities
    times = _named(_TIMES, columns) if times is None else times
    # Keys are read as written, so the likeliest candidates stand in for them.
    identifiers = entities or list(filter(_ENTITY_NAME.search, columns))[:2] or columns[:1]
    dated = times or _ranked([one for one in columns if one not in identifiers], _TIME_NAME)
    frame = read_table(source, FileKeys(identifiers, next(iter(dated), None), True)).frame
    return _from_long(frame, entities, times)


def _given(written: str | None, columns: Sequence[str]) -> list[str] | None:
    if written is None:
        return None
    if found := matching_name(written, columns):
        return [found]
    names = [] if written == NONE else written.split(",")
    for name in names:
        if matching_name(name, columns) is None:
            raise unknown("column", name, columns)
    return [matching_name(name, columns) or name for name in names]


def _named(names: Iterable[str], columns: Sequence[str]) -> list[str] | None:
    return next(([found] for name in names if (found := matching_name(name, columns))), None)


def _ranked(columns: Iterable[str], pattern: re.Pattern[str]) -> list[str]:
    return sorted(columns, key=lambda column: not pattern.search(column))


def _stems(columns: Sequence[str]) -> dict[str, list[str]]:
    """The names that recur with a year, each with its columns. A bare year has the name ''."""
    found = [(dated[1], name) for name in columns if (dated := _DATED_NAME.fullmatch(name))]
    counts = Counter(stem for stem, _ in found)
    return {
        stem: [name for one, name in found if one == stem] for stem in counts if counts[stem] > 1
    }


def _has_times(columns: Sequence[str]) -> bool:
    others = columns[bool(dimensions(columns[:1])) :]
    return any(_TIME_NAME.search(name) and not _DATED_NAME.fullmatch(name) for name in others)


def _from_wide(
    source: DataSource,
    columns: list[str],
    stems: dict[str, list[str]],
    entities: list[str] | None,
    time: str | None,
) -> Guess:
    dated = [name for names in stems.values() for name in names]
    others = [name for name in columns if name not in dated and not dimensions([name])]
    entities = entities or _named(_ENTITIES, others) or _ranked(others, _ENTITY_NAME)[:1]
    frame = read_table(source, FileKeys(entities, None, True)).frame
    frame = frame[frame[entities].notna().all(axis=1)]
    times = [found[2] for name in dated if (found := _DATED_NAME.fullmatch(name))]
    time = time or ("year" if all(len(one) == 4 for one in times) else "period")
    patterns = {stem or "value": _pattern(stem, names[0]) for stem, names in stems.items()}
    step = {"op": "reshape", "columns": patterns if "" in stems else list(stems)}
    guess = Guess(entities, time, [step], "a column for each period")
    if not entities:
        guess.entity = ["row"]
        guess.transforms.insert(0, {"op": "derive", "name": "row", "expr": "row()"})
    elif frame.duplicated(entities).any():
        _add_pivot(guess, frame[others], entities, list(patterns))
    return guess


def _pattern(stem: str, name: str) -> str:
    found = _DATED_NAME.fullmatch(name)
    return (name[: found.start(2)] if found else stem) + "{time}"


def _from_long(frame: pd.DataFrame, entities: list[str] | None, times: list[str] | None) -> Guess:
    screen = {
        found: value
        for name, value in _SCREEN.items()
        if (found := matching_name(name, frame.columns))
    }
    screen = {name: value for name, value in screen.items() if (frame[name] == value).any()}
    conditions = [f"{Column(name)} == {Text(value)}" for name, value in screen.items()]
    for name, wanted in screen.items():
        frame = frame[frame[name] == wanted]
    value = _named(_VALUES, list(frame.columns))
    # Notes under a table fill its first column alone.
    filled = frame[frame.notna().sum(axis=1) > 1] if frame.shape[1] > 2 else frame
    entities, times = _guess_keys(filled, entities, times, may_repeat=bool(value))
    keys = [*entities, *times]
    conditions += [f"not missing({Column(key)})" for key in keys if frame[key].hasnans]
    guess = Guess(entities, next(iter(times), None), layout="Compustat's formats" * bool(screen))
    if conditions:
        guess.transforms.append({"op": "filter", "where": " and ".join(conditions)})
    frame = frame.dropna(subset=keys)
    if value and times and entities and value[0] not in keys:
        _add_pivot(guess, _of_one_frequency(guess, frame).drop(columns=value), keys, value)
    return guess


def _of_one_frequency(guess: Guess, frame: pd.DataFrame) -> pd.DataFrame:
    """Years and quarters in one column have no common calendar."""
    for name in _named(("freq", "frequency"), list(frame.columns)) or ():
        if frame[name].nunique() > 1:
            usual = frame[name].mode()[0]
            written = Text(usual) if isinstance(usual, str) else Number(float(usual))
            guess.transforms.append({"op": "filter", "where": f"{Column(name)} == {written}"})
            frame = frame[frame[name] == usual]
    return frame


def _add_pivot(guess: Guess, frame: pd.DataFrame, keys: list[str], values: list[str]) -> None:
    """Spread the fewest columns that tell apart the rows with the same keys, if any do."""
    known = [one for name in _INDICATORS for one in _named([name], list(frame.columns)) or ()]
    others = [name for name in dict.fromkeys([*known, *frame.columns]) if name not in keys]
    chosen: list[str] = []
    distinct = frame.groupby(keys, dropna=False).ngroups
    for name in others:
        if distinct == len(frame) or frame[name].hasnans or frame[name].dtype.kind == "f":
            continue
        if (finer := frame.groupby([*keys, *chosen, name]).ngroups) > distinct:
            chosen, distinct = [*chosen, name], finer
    if not chosen or distinct < len(frame):
        return
    names = chosen[0]
    if len(chosen) > 1:
        names = "_".join(chosen).replace(" ", "_")
        joined = f"group({', '.join(str(Column(name)) for name in chosen)})"
        guess.transforms.append({"op": "derive", "name": names, "expr": joined})
    filling = values[0] if len(values) == 1 else values
    guess.transforms.append({"op": "pivot", "names_from": names, "values_from": filling})
    guess.layout = " and ".join(filter(None, [guess.layout, "a row for each indicator"]))
    if _WORDINGS.get(names) in frame.columns and len(values) == 1:
        pairs = frame[[names, _WORDINGS[names]]].dropna().drop_duplicates(names)
        guess.labels = {label_text(code): text for code, text in pairs[:_MOST_LABELS].to_numpy()}


def _guess_keys(
    frame: pd.DataFrame, entities: list[str] | None, times: list[str] | None, *, may_repeat: bool
) -> _Keys:
    """The keys that identify the rows, fill much of their grid, and have the likeliest names."""
    if entities is not None and times is not None:
        return entities, times
    whole = [name for name in frame.columns if not frame[name].hasnans]
    # Measurements identify rows only by accident.
    names = [one for one in whole if frame[one].dtype.kind != "f" or (frame[one] % 1 == 0).all()]
    likely = _ranked(names, _ENTITY_NAME)[:_MOST_CANDIDATES]
    dated = [
        name for name in _ranked(whole, _TIME_NAME) if name in names or _TIME_NAME.search(name)
    ]
    pairs = map(list, combinations(filter(_ENTITY_NAME.search, likely), 2))
    choices = product(
        [*([name] for name in likely), *pairs] if entities is None else [entities],
        [[name] for name in dated[:_MOST_CANDIDATES]] if times is None else [times],
    )

    @cache
    def levels(*columns: str) -> int:
        return len(frame[list(columns)].drop_duplicates()) if columns else 1

    def merit(keys: _Keys) -> float:
        who, when = (max(levels(*columns), 1) for columns in keys)
        named = any(map(_ENTITY_NAME.search, keys[0])) + any(map(_TIME_NAME.search, keys[1]))
        filled = min(len(frame) / (who * when), 1)
        return named + filled + 0.01 * (who > when) - 0.1 * (len(keys[0]) > 1)

    possible = [keys for keys in choices if not {*keys[0]} & {*keys[1]} and merit(keys) > 0.5]
    ranked = sorted(possible, key=merit, reverse=True)
    # Keys whose names are plain stand even with repeats, which a pivot or the panel then meets.
    plain = [keys for keys in ranked if merit(keys) >= 2]
    sound = (keys for keys in ranked if not all(keys) or levels(*keys[0], *keys[1]) == len(frame))
    found = plain[0] if plain and may_repeat else next(sound, None)
    if plain and (found is None or merit(found) < 2):
        return plain[0]
    if found is None:
        raise DataError(
            "Cannot tell which columns identify the entity and the period. Give --entity and "
            f"--time, as `{NONE}` or from: {listing(frame.columns, most=30)}."
        )
    return found
