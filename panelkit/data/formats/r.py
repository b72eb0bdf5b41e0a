"""R's .rds and .RData files, through rdata, which parses them without running any R."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelkit.data.formats.request import Request
from panelkit.data.formats.stored_dates import DAY, as_dates
from panelkit.data.table import ColumnFacts, Table
from panelkit.errors import listing
from panelkit.names import matching_name
from panelkit.numerics.arrays import Floats

OPTIONS = ("sheet", "encoding")
_VECTORS = ("LGL", "INT", "REAL", "STR")


@dataclass(frozen=True)
class _Object:
    """Attributes are converted only when asked for, since others may hold anything."""

    parsed: Any
    converter: Any

    @property
    def kind(self) -> str:
        return str(self.parsed.info.type.name)

    def linked(self, cell: Any) -> Iterator[tuple[str, "_Object"]]:
        while cell is not None and cell.info.type.name == "LIST":
            yield str(self.converter.convert(cell.tag)), _Object(cell.value[0], self.converter)
            cell = cell.value[1]

    def attribute(self, name: str) -> "_Object | None":
        return dict(self.linked(self.parsed.attributes)).get(name)

    def listed(self, attribute: str) -> list[Any]:
        found = self.attribute(attribute)
        return found.values().tolist() if found and found.kind in _VECTORS else []

    def values(self) -> Any:
        """A bare vector, with None or a mask where it is missing."""
        if self.kind != "STR":
            return self.parsed.value
        return np.array([self.converter.convert(one) for one in self.parsed.value], dtype=object)

    def numbers(self) -> Floats:
        return np.asarray(np.ma.filled(np.ma.asarray(self.values()).astype(np.float64), np.nan))

    def items(self) -> list[tuple[str, "_Object"]]:
        parts = (_Object(one, self.converter) for one in self.parsed.value)
        return list(zip(self.listed("names"), parts, strict=True))


def read(request: Request) -> Table:
    with request.reading("an R data file"), warnings.catch_warnings(action="ignore"):
        import rdata

        parsed = _parsed(request)
        encoding = request.options.encoding or parsed.extra.encoding or "utf-8"
        root = _Object(
            parsed.object, rdata.conversion.SimpleConverter({}, default_encoding=encoding)
        )
        # An .rds file holds one object; an .RData file holds a linked list of named ones.
        objects = dict(root.linked(root.parsed)) or {"": root}
        frames = {
            name: one
            for name, one in objects.items()
            if one.kind == "VEC" and "data.frame" in one.listed("class")
        }
        return _table(_chosen(frames, request), request)


def _parsed(request: Request) -> Any:
    import rdata

    try:
        return rdata.parser.parse_file(request.path, extension=request.path.suffix.lower())
    except (ValueError, NotImplementedError, AssertionError, IndexError, RecursionError):
        from panelkit.data.formats.r_stream import parse_leniently

        if (parsed := parse_leniently(request.path)) is None:
            raise
        return parsed


def _chosen(frames: dict[str, _Object], request: Request) -> _Object:
    wanted = request.options.sheet
    if not frames:
        raise request.error("it holds no data frame. Save one with saveRDS().")
    if wanted is None and len(frames) == 1:
        return next(iter(frames.values()))
    if wanted is None or (name := matching_name(str(wanted), frames)) is None:
        raise request.error(f"it holds the data frames {listing(frames)}. Choose one with `sheet`.")
    return frames[name]


def _table(frame: _Object, request: Request) -> Table:
    items = frame.items()
    columns, labels, value_labels, facts, zoneless, nested = {}, {}, {}, {}, [], []
    for name, (_, vector) in zip(request.names(name for name, _ in items), items, strict=True):
        classes = vector.listed("class")
        if "POSIXlt" in classes:
            columns[name], facts[name] = as_dates(name, _wall_clock(dict(vector.items())))
        elif vector.kind not in _VECTORS or np.prod(vector.listed("dim")[1:]) > 1:
            nested.append(name)
            continue
        elif "Date" in classes or "POSIXct" in classes:
            columns[name], facts[name] = _dates(name, vector)
            has_clock = "POSIXct" in classes and (vector.numbers() % DAY > 0).any()
            zoneless += [name] if has_clock and not any(vector.listed("tzone")) else []
        else:
            columns[name] = _column(vector, classes)
        labels[name] = "".join(map(str, vector.listed("label")[:1]))
        if (codes := vector.attribute("labels")) and codes.kind in ("INT", "REAL"):
            # As haven writes them: numbers, with the labels as their names.
            value_labels[name] = dict(zip(codes.numbers(), codes.listed("names"), strict=False))
    notes = (f"These hold lists or matrices, and were left out: {listing(nested)}.",)
    table = Table(pd.DataFrame(columns), labels, notes * bool(nested), value_labels, facts)
    return table.doubting(
        zoneless,
        f"Saved without a time zone, and read in UTC: {listing(zoneless)}. Days may differ from "
        "those that R shows; to keep these, save the column as a Date or with its zone.",
    )


def _wall_clock(parts: dict[str, _Object]) -> Floats:
    """The seconds of a POSIXlt, which holds each part of its dates as a vector."""
    year, month, day, hour, minute, second = (
        parts[part].numbers() for part in ("year", "mon", "mday", "hour", "min", "sec")
    )
    months = (year - 70) * 12 + month
    first = np.nan_to_num(months).astype("datetime64[M]").astype("datetime64[s]").astype(np.int64)
    return np.where(
        np.isnan(months), np.nan, first + (day - 1) * DAY + hour * 3600 + minute * 60 + second
    )


def _dates(name: str, vector: _Object) -> tuple[pd.Series, ColumnFacts]:
    if "Date" in vector.listed("class"):
        return as_dates(name, np.floor(vector.numbers()) * DAY)
    dates, facts = as_dates(name, vector.numbers())
    zone = next(filter(None, vector.listed("tzone")[:1]), "UTC")
    try:
        return dates.dt.tz_localize("UTC").dt.tz_convert(zone), facts
    except (KeyError, ValueError):
        fault = f"'{name}' has the unknown time zone '{zone}'. Save it as a Date, or in UTC."
        return dates, ColumnFacts(fault=fault)


def _column(vector: _Object, classes: list[str]) -> pd.Series:
    if vector.kind == "STR":
        texts = pd.Series(vector.values(), dtype="str")
        return texts.mask(texts.isin(vector.listed("na_values")))
    if "integer64" in classes:
        whole = pd.Series(
            np.asarray(vector.values()).astype(np.float64).view(np.int64), dtype="Int64"
        )
        return whole.mask(whole == np.iinfo(np.int64).min)
    numbers = pd.Series(vector.numbers())
    if "factor" in classes:
        # addNA() makes missing a level like any other, which R's models call NA.
        levels = vector.listed("levels")
        levels = [("<NA>" if "NA" in levels else "NA") if one is None else one for one in levels]
        codes = np.nan_to_num(vector.numbers()).astype(np.int64) - 1
        return pd.Series(pd.Categorical.from_codes(codes, pd.Index(levels), "ordered" in classes))
    missing = numbers.isin(vector.listed("na_values"))
    if limits := vector.listed("na_range"):
        missing |= numbers.between(*limits)
    numbers = numbers.mask(missing)
    return numbers.astype(np.int64) if vector.kind != "REAL" and not numbers.hasnans else numbers
