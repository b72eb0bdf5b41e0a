"""R's .rds and .RData files, through rdata, which parses them without running any R."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from panelkit.data.formats.request import Request
from panelkit.data.table import Table
from panelkit.errors import listing
from panelkit.names import matching_name

OPTIONS = ("sheet", "encoding")


def read(request: Request) -> Table:
    with request.reading("an R data file"), warnings.catch_warnings(action="ignore"):
        import rdata

        parsed = rdata.parser.parse_file(request.path, extension=request.path.suffix.lower())
        # Without constructors, columns come as bare vectors and their classes are ours to read.
        converter = rdata.conversion.SimpleConverter(
            {}, default_encoding=request.options.encoding or parsed.extra.encoding or "utf-8"
        )
        frames = {
            name: one
            for name, one in _objects(parsed.object, converter)
            if "data.frame" in _attributes(one, converter).get("class", ())
        }
        return _table(_chosen(frames, request), converter, request)


def _objects(root: Any, converter: Any) -> Iterator[tuple[str, Any]]:
    """An .rds file holds one object; an .RData file holds a linked list of named ones."""
    if root.info.type.name != "LIST":
        yield "", root
    while root.info.type.name == "LIST":
        yield str(converter.convert(root.tag)), root.value[0]
        root = root.value[1]


def _attributes(one: Any, converter: Any) -> dict[str, Any]:
    return {} if one.attributes is None else dict(converter.convert(one.attributes))


def _chosen(frames: dict[str, Any], request: Request) -> Any:
    wanted = request.options.sheet
    if not frames:
        raise request.error("it holds no data frame. Save one with saveRDS().")
    if wanted is None and len(frames) == 1:
        return next(iter(frames.values()))
    if wanted is None or (name := matching_name(str(wanted), frames)) is None:
        raise request.error(f"it holds the data frames {listing(frames)}. Choose one with `sheet`.")
    return frames[name]


def _table(frame: Any, converter: Any, request: Request) -> Table:
    names = request.names(_attributes(frame, converter)["names"])
    columns, labels, value_labels, zoneless = {}, {}, {}, []
    for name, vector in zip(names, frame.value, strict=True):
        facts = _attributes(vector, converter)
        values = converter.convert(vector)
        if not isinstance(values, np.ndarray) and hasattr(values, "to_numpy"):
            values = values.to_numpy()
        if not isinstance(values, np.ndarray) or values.size != len(values):
            continue  # a list or a matrix in a column is no variable
        columns[name] = _column(values.ravel(), facts)
        if "POSIXct" in facts.get("class", ()) and not facts.get("tzone", [""])[0]:
            zoneless.append(name)
        if "label" in facts:
            labels[name] = str(facts["label"][0])
        if "labels" in facts and columns[name].dtype.kind in "if":
            value_labels[name] = _value_labels(vector, converter)
    note = (
        f"Saved without a time zone, and read in UTC: {listing(zoneless)}. Days may differ from "
        "those that R shows; to keep these, save the column as a Date or with its zone."
    )
    return Table(pd.DataFrame(columns), labels, (note,) if zoneless else (), value_labels)


def _value_labels(vector: Any, converter: Any) -> dict[float, str]:
    """The `labels` of a column that haven read: numbers, with the labels as their names."""
    codes = dict(_objects(vector.attributes, converter))["labels"]
    texts = _attributes(codes, converter)["names"]
    return {float(code): str(text) for code, text in zip(codes.value, texts, strict=True)}


def _column(values: Any, facts: dict[str, Any]) -> pd.Series:
    classes = set(facts.get("class", ()))
    if values.dtype.kind not in "iufb":
        return pd.Series(values, dtype="str")
    if "integer64" in classes:
        whole = pd.Series(np.asarray(values).astype(np.float64).view(np.int64), dtype="Int64")
        return whole.mask(whole == np.iinfo(np.int64).min)
    numbers = pd.Series(np.ma.filled(np.ma.asarray(values).astype(np.float64), np.nan))
    if "factor" in classes:
        codes = numbers.fillna(0).to_numpy(np.int64) - 1
        levels = pd.Index([str(level) for level in facts["levels"]])
        return pd.Series(pd.Categorical.from_codes(codes, levels, "ordered" in classes))
    if "Date" in classes:
        return pd.to_datetime(numbers, unit="D")
    if "POSIXct" in classes:
        zone = str(facts.get("tzone", [""])[0]) or "UTC"
        return pd.to_datetime(numbers, unit="s", utc=True).dt.tz_convert(zone)
    missing = numbers.isin(facts.get("na_values", ()))
    if "na_range" in facts:
        missing |= numbers.between(*facts["na_range"])
    numbers = numbers.mask(missing)
    return numbers.astype(np.int64) if values.dtype.kind != "f" and not numbers.hasnans else numbers
