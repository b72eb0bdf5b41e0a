"""What every table gets, whichever reader made it: tidy names, declared types and codes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow

from panelkit.data.doubts import suspected_code
from panelkit.data.formats.columns import tidy_texts, typed_table
from panelkit.data.formats.grid import make_grid
from panelkit.data.formats.request import Request
from panelkit.data.keys import as_whole_numbers
from panelkit.data.table import ColumnFacts, Table
from panelkit.errors import DataError, counted, listing, suggestion
from panelkit.names import PADDING, label_text, matching_name, tidy_text


def finished(table: Table, request: Request, from_cells: bool) -> Table:
    """`from_cells` says that the columns were typed from text, with `types` applied."""
    frame = table.frame.copy(deep=False)
    names = request.names(frame.columns)
    renamed = dict(zip(frame.columns, names, strict=True))
    frame.columns = pd.Index(names, dtype="str")
    _check_named_columns(names, request)
    if request.header_only:
        return Table(frame)
    notes, faults = list(table.notes), dict(request.repeated)
    for name in names:
        try:
            if not from_cells and (typed := _typed(column := frame[name], request)) is not column:
                frame[name] = typed
        except DataError as error:
            if not request.lenient:
                raise
            faults[name] = str(error)
        notes += _declare_missing(frame, name, request)
    if not from_cells:
        frame = as_whole_numbers(frame, request.keys)
        notes += _text_note(frame, request)
    value_labels = {
        renamed[name]: {code: tidy_text(text) for code, text in labels.items()}
        for name, labels in table.value_labels.items()
        if labels and frame[renamed[name]].dtype.kind in "iuf"
    }
    if value_labels:
        notes.append(
            "These labelled columns count as their numbers, and as categories inside C(): "
            f"{listing(value_labels)}."
        )
    labels = {renamed[name]: label for name, label in table.labels.items() if label}
    facts = {renamed[name]: one for name, one in table.facts.items()}
    facts |= {name: ColumnFacts(fault=fault) for name, fault in faults.items() if name in names}
    if faulty := [name for name, one in facts.items() if one.fault]:
        notes.append(f"These could not be read, and stop whatever uses them: {listing(faulty)}.")
    return Table(frame, labels, tuple(notes), value_labels, _with_codes(facts, frame, request))


def _with_codes(
    facts: dict[str, ColumnFacts], frame: pd.DataFrame, request: Request
) -> dict[str, ColumnFacts]:
    for name in frame.columns:
        if name not in request.keys and (code := suspected_code(frame[name])) is not None:
            facts[name] = replace(facts.get(name, ColumnFacts()), code=code)
    return facts


def _text_note(frame: pd.DataFrame, request: Request) -> Iterator[str]:
    kinds = frame.dtypes.drop(list(request.keys), errors="ignore")
    if names := [name for name, kind in kinds.items() if isinstance(kind, pd.StringDtype)]:
        yield f"Stored as text, which a formula takes as categories: {listing(names)}."


def _check_named_columns(names: list[str], request: Request) -> None:
    options = request.options
    for key, named in (("types", options.types), ("missing", options.missing)):
        for name in named if isinstance(named, dict) else ():
            if matching_name(name, names) is None:
                raise request.error(
                    f"`{key}` names '{name}', which is not a column. {suggestion(name, names)}"
                )


def _typed(column: pd.Series, request: Request) -> pd.Series:
    name = str(column.name)
    kind = request.options.type_of(name)
    if column.dtype == object and pd.api.types.infer_dtype(column) in ("string", "empty"):
        column = column.astype("str")
    if isinstance(column.dtype, pd.StringDtype):
        # Statistical packages pad text with spaces, and write a missing text as an empty one.
        column = column.str.strip(PADDING)
        column = tidy_texts(column.mask(column == ""))
    elif isinstance(column.dtype, pd.CategoricalDtype) and column.cat.categories.dtype == "str":
        column = _tidy_levels(column)
    if kind == "text" or (kind == "number" and column.dtype.kind not in "iufb"):
        column = column.astype(object).map(label_text, na_action="ignore").astype("str")
    if kind == "number" and column.dtype.kind not in "iufb":
        rows = np.arange(len(column)) + 1
        cells = [pyarrow.array(column).cast(pyarrow.string()), pyarrow.array(rows)]
        grid = make_grid([name, f"{name} row"], cells, rows, "data row", request)
        return typed_table(grid, replace(request, lenient=False), ".").frame[name]
    return column


def _tidy_levels(column: pd.Series) -> pd.Series:
    levels = column.cat.categories
    codes, tidy = pd.factorize(tidy_texts(levels.to_series()))
    if tidy.equals(levels):
        return column
    codes = np.append(codes, -1)[column.cat.codes]
    return pd.Series(pd.Categorical.from_codes(codes, tidy, column.cat.ordered), name=column.name)


def _declare_missing(frame: pd.DataFrame, name: str, request: Request) -> Iterator[str]:
    codes = request.options.missing_in(name)
    if not codes or name in request.keys:
        return
    column = frame[name]
    dtype = column.cat.categories.dtype if column.dtype == "category" else column.dtype
    if dtype.kind in "iuf":
        # A code may have a decimal comma; with three digits after it, it may be a thousand.
        written = pd.Series(codes).astype(str).str.replace(r",(\d\d?)$", r".\1", regex=True)
        numbers = pd.to_numeric(written, errors="coerce").dropna().to_numpy(np.float64)
        single = getattr(dtype, "numpy_dtype", dtype) == np.float32
        found = column.isin(numbers.astype(np.float32) if single else numbers)
    else:
        found = column.isin([label_text(code) for code in codes])
    if found.any():
        frame[name] = column.mask(found)
        yield f"In '{name}', `missing` made {counted(int(found.sum()), 'value')} missing."
