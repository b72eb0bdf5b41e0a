"""Series that depend on their own past, on rows with gaps."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import lapack

from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import take_rows
from panelkit.sample.sample import Sample


class Recursion:
    """Lags at the given `distances` inside a sample. One that the sample lacks counts as zero."""

    def __init__(self, sample: Sample, distances: Iterable[int]) -> None:
        self.distances = list(distances)
        self.earlier = [sample.shifted(distance) for distance in self.distances]
        self._later = [np.flatnonzero(rows >= 0) for rows in self.earlier]

    def lags(self, values: Floats) -> Floats:
        """A column for each distance."""
        columns = [take_rows(values, rows, 0.0) for rows in self.earlier]
        return np.column_stack(columns) if columns else np.zeros((len(values), 0))

    def run(self, coefficients: Floats | float, shocks: Floats) -> Floats:
        """The series that equals `shocks` plus its lags times `coefficients` (by row or common).

        That is a triangular system, and a narrow band, since a lag lies at most as many rows back
        as periods.
        """
        if not self.distances:
            return shocks
        by_row = np.broadcast_to(coefficients, (len(shocks), len(self.distances)))
        band = np.zeros((max(self.distances) + 1, len(shocks)), order="F")
        for column, (earlier, later) in enumerate(zip(self.earlier, self._later, strict=True)):
            band[later - earlier[later], earlier[later]] -= by_row[later, column]
        series: Floats = lapack.dtbtrs(band, shocks, uplo="L", diag="U")[0]
        return series
