"""A file of weights between entities, matched to a sample by name.

It is either a list of links or a square table, in any format that a data file may have.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from panelkit.data.formats.request import Request
from panelkit.data.reading import read_file
from panelkit.data.source import FileOptions
from panelkit.errors import DataError, listing
from panelkit.names import matching_name, tidy_name
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.sample.entity_names import entities_listed, labelled_entities
from panelkit.sample.sample import Sample
from panelkit.spec import InputFile

_ENDS = ("from", "to")
_CORNER = "(first column)"
_LAYOUT = (
    "It needs a row for each link, with the columns `from`, `to` and optionally `weight`, or the "
    "entities as its header and its first column, with numbers between."
)


class WeightsFile(FileOptions):
    """Weights between entities: rows of `from`, `to` and `weight`, or a square table."""

    path: InputFile
    """The file, relative to the study. Without the column `weight`, every link counts 1."""
    normalize: Literal["row", "none"] = "row"
    """`row` scales each entity's weights on the others in the sample to sum to one."""

    @model_validator(mode="after")
    def _has_no_times(self) -> Self:
        self.only_with(False, "a file that has times", "time_format")
        return self


@dataclass(frozen=True)
class Links:
    """The positive weights between the sample's entities, as they stand in the file.

    `others` are the names in the file that are not in the sample.
    """

    origins: Integers
    targets: Integers
    weights: Floats
    others: list[str]


def read_links(file: WeightsFile, sample: Sample, *, self_links: bool = False) -> Links:
    """An entity that the file lacks is an error, and so is a self link unless it is allowed."""
    frame = _read(file)
    table = (_from_square if _CORNER in frame else _from_list)(file, frame, sample)
    _check_links(file, table, sample, self_links)
    labels = _sample_names(sample)
    origins, targets = (labels.get_indexer(pd.Index(table[end])) for end in _ENDS)
    weights = table["weight"].to_numpy(dtype=np.float64)
    used = (origins >= 0) & (targets >= 0) & (weights > 0)
    if not used.any():
        raise DataError(
            f"{file.path.written} links no two entities of the sample. Check it, and `where`."
        )
    others = sorted({*table["from"][origins < 0], *table["to"][targets < 0]})
    origins, targets = origins[used].astype(np.int64), targets[used].astype(np.int64)
    return Links(origins, targets, weights[used], others)


def _is_list(header: Sequence[str]) -> bool:
    return all(matching_name(end, header) for end in _ENDS)


class _WeightsRequest(Request):
    """A header without both ends is that of a square table, whose corner may be blank."""

    def keys_in(self, cells: Sequence[str]) -> int:
        if _is_list(cells):
            return len(self.keys)
        # A row of semicolons that was split at its decimal commas must lose to the right split.
        return -any(";" in cell or "\t" in cell for cell in cells)

    def names(self, header: Iterable[object]) -> list[str]:
        cells = [tidy_name(cell) for cell in header]
        if _is_list(cells):
            return super().names(cells)
        return Request(self.path, self.options, ()).names([_CORNER, *cells[1:]])


def _read(file: WeightsFile) -> pd.DataFrame:
    try:
        return read_file(_WeightsRequest(file.path.path, file, (*_ENDS, _CORNER))).frame
    except DataError as error:
        raise DataError(f"The weights file is unreadable or not a full table. {error}") from None


def _from_list(file: WeightsFile, frame: pd.DataFrame, sample: Sample) -> pd.DataFrame:
    column = matching_name("weight", frame.columns)
    if column is None and (unused := [one for one in frame if one not in _ENDS]):
        sample.warn(
            f"{file.path.written} has no column `weight`, so every link counts 1 and "
            f"{listing(unused)} is not used."
        )
    origins, targets = (_names(file, frame[end], sample) for end in _ENDS)
    absent = ~_sample_names(sample).isin(origins.append(targets))
    if absent.any():
        raise DataError(
            f"The weights file {file.path.written} lacks {entities_listed(sample, absent)}. Add "
            "links under that name (one of weight 0 if it has no neighbour), or leave it out "
            "with `where`."
        )
    # A misspelt name would otherwise pass for an entity outside the sample, and lose its link.
    known = [tidy_name(value) for value in sample.layout.entity_values]
    if stray := origins.symmetric_difference(targets).difference(known).tolist():
        sample.warn(
            f"The links of {listing(stray)} in {file.path.written} are left out: the data have "
            "no such entity. Check the spelling."
        )
    weights = frame[column].to_numpy() if column else 1.0
    return pd.DataFrame({"from": origins, "to": targets, "weight": weights})


def _from_square(file: WeightsFile, frame: pd.DataFrame, sample: Sample) -> pd.DataFrame:
    rows, columns = _names(file, frame[_CORNER], sample), _names(file, frame.columns[1:], sample)
    if rows.intersection(columns).empty:
        raise DataError(f"The weights file {file.path.written} has another layout. {_LAYOUT}")
    for kind, names in (("row", rows), ("column", columns)):
        if names.has_duplicates:
            repeated = listing(names[names.duplicated()].unique())
            raise DataError(f"{file.path.written} has two {kind}s for {repeated}. {_LAYOUT}")
        if (absent := ~_sample_names(sample).isin(names)).any():
            raise DataError(
                f"The weights file {file.path.written} has no {kind} for "
                f"{entities_listed(sample, absent)}. Add it under that name, or leave the entity "
                f"out with `where`. {_LAYOUT}"
            )
    cells = frame.iloc[:, 1:].to_numpy(na_value=np.nan)
    down, across = np.nonzero(cells != 0)
    return pd.DataFrame({"from": rows[down], "to": columns[across], "weight": cells[down, across]})


def _sample_names(sample: Sample) -> pd.Index:
    return pd.Index([tidy_name(label) for label in sample.entity_labels])


def _names(file: WeightsFile, written: pd.Series | pd.Index, sample: Sample) -> pd.Index:
    """Where entities are numbers, 01 and 1.0 can only be 1, and a value label is its number."""
    codes, values = pd.factorize(written)
    if (codes < 0).any():
        raise DataError(
            f"Data row {codes.argmin() + 1} of {file.path.written} lacks an entity. {_LAYOUT}"
        )
    names = [tidy_name(value) for value in values]
    if sample.layout.entity_values.dtype.kind in "iuf":
        labelled = labelled_entities(sample)
        wholes = (
            one if one.isdecimal() else labelled.get(one, one.removesuffix(".0")) for one in names
        )
        names = [str(int(whole)) if whole.isdecimal() else whole for whole in wholes]
    return pd.Index(names, dtype="str").take(codes)


def _check_links(file: WeightsFile, table: pd.DataFrame, sample: Sample, self_links: bool) -> None:
    weights = pd.to_numeric(table["weight"], errors="coerce").to_numpy(np.float64, na_value=np.nan)
    refuses = not self_links
    faults: dict[str, Mask] = {
        "a missing or non-numeric weight": ~np.isfinite(weights),
        "a negative weight": weights < 0,
        "a self link": (table["from"] == table["to"]).to_numpy() & (weights != 0) & refuses,
        "a repeated pair": table.duplicated(list(_ENDS)).to_numpy(),
    }
    for fault, rows in faults.items():
        if rows.any():
            link = table.iloc[int(rows.argmax())]
            raise DataError(
                f"The weights file {file.path.written} has {fault}, from {sample.panel.entity} "
                f"{link['from']} to {link['to']} (weight {link['weight']}). Correct or remove it."
            )
