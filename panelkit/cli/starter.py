"""`init`: from a data file to a runnable study."""

import json
import os
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from panelkit.cli.layouts import Guess, guess_layout
from panelkit.data.panel import Layout, Panel
from panelkit.errors import DataError, SpecError, listing
from panelkit.sample.nodes import Column
from panelkit.storage import write_text
from panelkit.study.document import Document, parse_document
from panelkit.study.study import Study

_STARTER = """\
version: 1
title: {title}
data:
  path: {path}
{keys}

# Other columns: {others}
{transforms}
#   - {{op: derive, name: new_column, expr: log(column)}}

{diagnose}# `panelkit methods` lists what can stand here.
models:
  pooled:
    method: pooled
    formula: {formula}
    vcov: cluster
"""
_DIAGNOSE = """\
# Runs the specification tests that apply, and suggests an estimator.
diagnose: {formula}

"""
_FIXED_EFFECTS = """\
  fixed:
    method: within
    formula: {formula}
    vcov: cluster
"""


def guessed_study(path: Path, guess: Guess) -> Document:
    return Document({"data": {"path": path, **guess.keys}, "transforms": guess.transforms})


def _guess_formula(panel: Panel) -> str:
    layout = Layout(panel)
    frame = panel.frame.drop(columns=list(layout.key_columns)).select_dtypes(["number", "bool"])
    # The fullest columns first, since a download may hold many that are nearly empty.
    counts = frame.count()
    names = sorted(frame.columns, key=lambda name: counts[name] < counts.max() / 2)
    by_entity = frame.groupby(layout.entities)
    varying = list(islice((name for name in names if by_entity[name].nunique().max() > 1), 3))
    usable = varying or [name for name in names if frame[name].nunique() > 1]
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


def _block(values: dict[str, Any], indent: str) -> Iterator[str]:
    for key, value in values.items():
        if isinstance(value, dict):
            yield f"{indent}{yaml_scalar(key)}:"
            yield from _block(value, indent + "  ")
        elif isinstance(value, list):
            items = (
                json.dumps(one, ensure_ascii=False) if "," in one else yaml_scalar(one)
                for one in value
            )
            yield f"{indent}{key}: [{', '.join(items)}]"
        else:
            yield f"{indent}{yaml_scalar(key)}: {yaml_scalar(value)}"


def _transforms(guess: Guess) -> str:
    steps = (
        "\n".join(_block(step, "    ")).replace("    ", "  - ", 1) for step in guess.transforms
    )
    return "\n".join(["transforms:", *steps]) if guess.transforms else "# transforms:"


def write_starter(
    data: Path, entity: str | None, time: str | None, formula: str | None, out: Path | None
) -> str:
    path = out or Path(data.name.partition(".")[0] or "study").with_suffix(".yaml")
    if path.exists():
        raise SpecError(f"{path} exists already. Give another name with --out.")
    guess = guess_layout(data, entity, time)
    panel = Study(guessed_study(data, guess)).panel
    layout = Layout(panel)
    chosen = formula or _guess_formula(panel)
    others = [name for name in panel.columns if name not in layout.key_columns]
    has_slopes = panel.n_obs > panel.n_entities and not chosen.endswith("~ 1")
    text = (_STARTER + _FIXED_EFFECTS * has_slopes).format(
        title=yaml_scalar(path.stem.replace("_", " ").capitalize()),
        path=yaml_scalar(Path(os.path.relpath(data.resolve(), path.parent.resolve())).as_posix()),
        keys="\n".join(_block(guess.keys, "  ")),
        transforms=_transforms(guess),
        diagnose=_DIAGNOSE.format(formula=yaml_scalar(chosen))
        * (layout.has_time and layout.has_entity),
        others=" ".join(listing(others, most=30).split()),
        formula=yaml_scalar(chosen),
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    Study(parse_document(text, path))
    write_text(path, text)
    advice = "" if formula else f"Its formula, {chosen}, is a placeholder: edit it.\n"
    if guess.transforms:
        steps = ", ".join(step["op"] for step in guess.transforms)
        found = f"The file has {guess.layout}. " * bool(guess.layout)
        advice = f"{found}These steps make it a panel: {steps}.\n{advice}"
    return f"Wrote {path}. {panel!r}.\n{advice}Then: panelkit run {path}"
