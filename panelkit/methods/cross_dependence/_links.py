"""A file of links between entities, matched to a sample by name."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from panelkit.data.formats.request import Request
from panelkit.data.reading import read_file
from panelkit.data.source import FileOptions
from panelkit.errors import DataError, listing
from panelkit.methods.cross_dependence._common import entities_listed
from panelkit.names import label_text, matching_name, tidy_name
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.sample.sample import Sample
from panelkit.spec import InputFile

_LAYOUT = "It needs a row for each link, with the columns `from`, `to` and optionally `weight`."


class WeightsFile(FileOptions):
    """Spatial weights: a row for each link, with the columns `from`, `to` and `weight`."""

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
    """The positive weights between the sample's entities, as they stand in the file."""

    origins: Integers
    targets: Integers
    weights: Floats


def read_links(file: WeightsFile, sample: Sample) -> Links:
    table = _table(file, sample)
    _check_links(file, table)
    labels = pd.Index([tidy_name(label) for label in sample.entity_labels])
    absent = ~labels.isin(pd.concat([table["from"], table["to"]]))
    if absent.any():
        raise DataError(
            f"The weights file {file.path.written} lacks {entities_listed(sample, absent)}. Add "
            "links under that name (one of weight 0 if it has no neighbour), or leave it out "
            "with `where`."
        )
    origins, targets = (labels.get_indexer(pd.Index(table[end])) for end in ("from", "to"))
    weights = table["weight"].to_numpy(dtype=np.float64)
    used = (origins >= 0) & (targets >= 0) & (weights > 0)
    if not used.any():
        raise DataError(
            f"{file.path.written} links no two entities of the sample. Check it, and `where`."
        )
    alone = np.bincount(origins[used], minlength=len(labels)) == 0
    if alone.any():
        sample.warn(
            f"There are no neighbours in the sample for {entities_listed(sample, alone)}: their "
            "weights are zero. A link counts only in the direction in which it is listed."
        )
    return Links(origins[used].astype(np.int64), targets[used].astype(np.int64), weights[used])


def _table(file: WeightsFile, sample: Sample) -> pd.DataFrame:
    frame = read_file(Request(file.path.path, file, ("from", "to"))).frame
    if not {"from", "to"} <= set(frame.columns):
        raise DataError(
            f"The weights file {file.path.written} has the columns {listing(frame.columns)}. "
            f"{_LAYOUT}"
        )
    if (blank := frame[["from", "to"]].isna().any(axis=1).to_numpy()).any():
        raise DataError(
            f"Data row {blank.argmax() + 1} of {file.path.written} lacks `from` or `to`. {_LAYOUT}"
        )
    column = matching_name("weight", frame.columns)
    if column is None and (others := [one for one in frame if one not in ("from", "to")]):
        sample.warn(
            f"{file.path.written} has no column `weight`, so every link counts 1 and "
            f"{listing(others)} is not used."
        )
    numeric = sample.layout.entity_values.dtype.kind in "iuf"
    ends = {end: _labels(frame[end], numeric) for end in ("from", "to")}
    weights = pd.to_numeric(frame[column], errors="coerce") if column else 1.0
    return pd.DataFrame({**ends, "weight": weights})


def _labels(column: pd.Series, numeric: bool) -> list[str]:
    """Where entities are numbers, 01 can only be 1."""
    codes, values = pd.factorize(column)
    labels = [tidy_name(label_text(value)) for value in values]
    labels = [str(int(one)) if numeric and one.isdecimal() else one for one in labels]
    return [labels[code] for code in codes]


def _check_links(file: WeightsFile, table: pd.DataFrame) -> None:
    weights = table["weight"].to_numpy(dtype=np.float64, na_value=np.nan)
    faults: dict[str, Mask] = {
        "a missing or non-numeric weight": ~np.isfinite(weights),
        "a negative weight": weights < 0,
        "a self link": (table["from"] == table["to"]).to_numpy() & (weights != 0),
        "a repeated pair": table.duplicated(["from", "to"]).to_numpy(),
    }
    for fault, rows in faults.items():
        if rows.any():
            link = table.iloc[int(rows.argmax())]
            raise DataError(
                f"The weights file {file.path.written} has {fault}, from {link['from']} to "
                f"{link['to']}. Correct or remove that row."
            )
