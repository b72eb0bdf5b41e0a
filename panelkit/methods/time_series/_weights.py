"""A square table of weights between entities, matched to the sample by name."""

import csv

import numpy as np

from panelkit.errors import DataError, listing
from panelkit.methods.time_series._series import entities_named
from panelkit.numerics.arrays import Floats
from panelkit.sample.sample import Sample
from panelkit.spec import File

_LAYOUT = "It needs the entities as its header and as its first column, and numbers between."


def read_weights(file: File, sample: Sample) -> Floats:
    """In the sample's order, with a zero diagonal and rows that sum to one."""
    header, *rows = _lines(file)
    labels = sample.entity_labels
    down = _places(file, "row", [row[0] for row in rows], sample)
    across = _places(file, "column", header[1:], sample)
    try:
        weights = np.array([[rows[row][1 + one] for one in across] for row in down], dtype=float)
    except ValueError as error:
        raise DataError(f"In the weights file {file.written}: {error}. {_LAYOUT}") from None
    faulty = ~(np.isfinite(weights) & (weights >= 0)).all(axis=1)
    if faulty.any():
        raise DataError(
            f"{file.written} has a negative or undefined weight in the row of "
            f"{entities_named(sample, faulty)}. Correct it."
        )
    if unused := sorted(set(header[1:]) - set(labels)):
        sample.warn(f"The weights of {listing(unused)} are left out: they are not in the sample.")
    return _shares(file, weights, sample)


def _lines(file: File) -> list[list[str]]:
    try:
        with file.path.open(newline="", encoding="utf-8-sig") as stream:
            lines = [[cell.strip() for cell in line] for line in csv.reader(stream) if line]
    except (OSError, UnicodeError, csv.Error) as error:
        raise DataError(
            f"Cannot read the weights file {file.written}: {error}. Save it as CSV in UTF-8."
        ) from None
    if len(lines) < 2 or len(lines[0]) < 2 or len(set(map(len, lines))) > 1:
        raise DataError(f"The weights file {file.written} is not a full table. {_LAYOUT}")
    return lines


def _places(file: File, kind: str, names: list[str], sample: Sample) -> list[int]:
    places = {name: index for index, name in enumerate(names)}
    if repeated := [name for index, name in enumerate(names) if places[name] != index]:
        raise DataError(f"{file.written} has two {kind}s for {listing(repeated)}. Remove one.")
    missing = np.array([label not in places for label in sample.entity_labels])
    if missing.any():
        raise DataError(
            f"The weights file {file.written} has no {kind} for {entities_named(sample, missing)}. "
            f"Add it under that name, or leave the entity out with `where`. {_LAYOUT}"
        )
    return [places[label] for label in sample.entity_labels]


def _shares(file: File, weights: Floats, sample: Sample) -> Floats:
    if np.diag(weights).any():
        sample.warn(f"The diagonal of {file.written} is set to zero: no entity is its own partner.")
        np.fill_diagonal(weights, 0.0)
    totals = weights.sum(axis=1)
    if not totals.all():
        raise DataError(
            f"In {file.written}, {entities_named(sample, totals == 0)} has no weight on any "
            "other entity of the sample. Give it one, or leave it out with `where`."
        )
    shares: Floats = weights / totals[:, None]
    return shares
