"""`init`: from a data file to a runnable study."""

import json
import os
import re
from collections import Counter
from pathlib import Path

import pandas as pd

from panelkit.data.panel import Panel
from panelkit.data.reading import read_columns, read_table
from panelkit.data.source import DataSource
from panelkit.errors import DataError, SpecError, listing, unknown
from panelkit.names import matching_name
from panelkit.sample.nodes import Column
from panelkit.storage import write_text
from panelkit.study.document import parse_document
from panelkit.study.study import Study
from panelkit.transforms.dataset import read_panel

_TIME_NAME = re.compile(
    r"year|date|time|period|wave|month|quarter|week|round|jahr|^(t|yr|day)$", re.I
)
_ENTITY_NAME = re.compile(
    r"id$|^id|^nr$|code|firm|compan|countr|state|count[yi]|person|household|unit|entity|name", re.I
)
_DATED_NAME = re.compile(r"(.*?)[_. ]?(?:19|20)\d\d")
_MOST_CANDIDATES = 12
_STARTER = """\
version: 1
title: {title}
data:
  path: {path}
  entity: {entity}
  time: {time}

# Other columns: {others}
# transforms:
#   - {{op: derive, name: new_column, expr: log(column)}}

# Runs the specification tests that apply, and suggests an estimator.
diagnose: {formula}

# `panelkit methods` lists what can stand here.
models:
  pooled:
    method: pooled
    formula: {formula}
    vcov: cluster
"""
_FIXED_EFFECTS = """\
  fixed:
    method: within
    formula: {formula}
    vcov: cluster
"""


def open_data(path: Path, entity: str | None, time: str | None) -> Panel:
    """A panel from a data file, with whichever of its keys were not given guessed."""
    if not path.is_file():
        raise DataError(f"There is no file {path}. Check the path.")
    if entity is None or time is None:
        unnamed = DataSource.parse({"path": path, "entity": entity or "?", "time": time or "??"})
        columns = read_columns(unnamed)
        for key in filter(None, (entity, time)):
            if matching_name(key, columns) is None:
                raise unknown("column", key, columns)
        if time is None:
            _refuse_wide(columns)
        entity, time = _guess_keys(_read_loosely(path, columns, entity, time), entity, time)
    return read_panel(path, entity=entity, time=time)


def _refuse_wide(columns: list[str]) -> None:
    """With a column for each year, any guess at a time column would be wrong."""
    stems = Counter(found[1] for name in columns if (found := _DATED_NAME.fullmatch(name)))
    stem, count = stems.most_common(1)[0] if stems else ("", 0)
    if count > 1 and not any(_TIME_NAME.search(name) for name in columns):
        gathered = f"[{yaml_scalar(stem)}]" if stem else "{value: '{time}'}"
        raise DataError(
            "The data seem to have a column for each year. Write a study whose first transform is "
            f"`{{op: reshape, columns: {gathered}}}`, or name a time column with --time."
        )


def _read_loosely(
    path: Path, columns: list[str], entity: str | None, time: str | None
) -> pd.DataFrame:
    """Keys are read as written, so the likeliest candidates stand in for them."""
    entity = entity or _ranked([one for one in columns if one != time], _ENTITY_NAME)[0]
    time = time or _ranked([one for one in columns if one != entity] or ["?"], _TIME_NAME)[0]
    return read_table(DataSource.parse({"path": path, "entity": entity, "time": time})).frame


def _ranked(columns: list[str], pattern: re.Pattern[str]) -> list[str]:
    return sorted(columns, key=lambda column: not pattern.search(column))


def _guess_keys(frame: pd.DataFrame, entity: str | None, time: str | None) -> tuple[str, str]:
    """The pair that identifies the rows, fills much of its grid, and has the likeliest names."""
    counts = {name: frame[name].nunique() for name in frame.columns if not frame[name].hasnans}
    entities = [entity] if entity else _ranked(list(counts), _ENTITY_NAME)[:_MOST_CANDIDATES]
    times = [time] if time else _ranked(list(counts), _TIME_NAME)[:_MOST_CANDIDATES]

    def merit(pair: tuple[str, str]) -> float:
        filled = len(frame) / max(counts.get(pair[0], 1) * counts.get(pair[1], 1), 1)
        named = bool(_ENTITY_NAME.search(pair[0])) + bool(_TIME_NAME.search(pair[1]))
        return named + min(filled, 1) + 0.01 * (counts.get(pair[0], 0) > counts.get(pair[1], 0))

    pairs = [(one, other) for one in entities for other in times if one != other]
    for pair in sorted(pairs, key=merit, reverse=True):
        if merit(pair) > 0.5 and set(pair) <= set(frame.columns):
            if not frame.duplicated(list(pair)).any():
                return pair
            if merit(pair) >= 2:  # plainly the keys: let the panel name the duplicate rows
                return pair
    raise DataError(
        "Cannot tell which columns identify the entity and the period. Give --entity and --time, "
        f"from: {listing(frame.columns, most=30)}."
    )


def _guess_formula(panel: Panel) -> str:
    frame = panel.frame.drop(columns=[panel.entity, panel.time]).select_dtypes(["number", "bool"])
    by_entity = frame.groupby(panel.frame[panel.entity], observed=True)
    varying = [name for name in frame.columns if by_entity[name].nunique().max() > 1]
    usable = varying or [name for name in frame.columns if frame[name].nunique() > 1]
    if not usable:
        raise DataError("The data have no numeric column that varies. Give a --formula.")
    outcome, *terms = (str(Column(name)) for name in usable[:3])
    return f"{outcome} ~ {' + '.join(terms) or '1'}"


def yaml_scalar(value: object) -> str:
    """A value as block-style YAML, in quotes only where it would be misread."""
    if not isinstance(value, str):
        return json.dumps(value)
    plain = re.fullmatch(r"[^\W\d][\w .,/~+()-]*(?<! )", value)
    reserved = value.lower() in ("true", "false", "null")
    return value if plain and not reserved else json.dumps(value, ensure_ascii=False)


def write_starter(
    data: Path, entity: str | None, time: str | None, formula: str | None, out: Path | None
) -> str:
    path = out or Path(data.name.partition(".")[0] or "study").with_suffix(".yaml")
    if path.exists():
        raise SpecError(f"{path} exists already. Give another name with --out.")
    panel = open_data(data, entity, time)
    chosen = formula or _guess_formula(panel)
    others = [name for name in panel.columns if name not in (panel.entity, panel.time)]
    has_slopes = panel.n_obs > panel.n_entities and not chosen.endswith("~ 1")
    text = (_STARTER + _FIXED_EFFECTS * has_slopes).format(
        title=yaml_scalar(path.stem.replace("_", " ").capitalize()),
        path=yaml_scalar(Path(os.path.relpath(data.resolve(), path.parent.resolve())).as_posix()),
        entity=yaml_scalar(panel.entity),
        time=yaml_scalar(panel.time),
        others=" ".join(listing(others, most=30).split()),
        formula=yaml_scalar(chosen),
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    Study(parse_document(text, path))
    write_text(path, text)
    advice = "" if formula else f"Its formula, {chosen}, is a placeholder: edit it.\n"
    return f"Wrote {path}. {panel!r}.\n{advice}Then: panelkit run {path}"
