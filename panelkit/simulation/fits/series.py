"""Series that follow their own past, drawn from each entity's first observations.

A table of coefficients runs by entity, column and equation, with the lags as its first columns.
One with a single entity serves them all.
"""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.numerics.arrays import Floats
from panelkit.numerics.batched import grouped_least_squares
from panelkit.sample.formula import Term
from panelkit.sample.nodes import Node, lagged
from panelkit.sample.sample import Sample
from panelkit.simulation.fits.columns import writer

BORROWED = "Each entity takes the dynamics of one that is picked at random, around its own mean."


class Series:
    """`y` has a column for each of `nodes`, and `lags` all those columns for each lag in turn."""

    def __init__(
        self, sample: Sample, nodes: Sequence[Node], order: int, kept: Sequence[Term] = ()
    ) -> None:
        self.sample, self._write = sample, writer(sample, nodes, kept)
        self.y = np.column_stack([sample.numbers(node) for node in nodes])
        distances = range(1, order + 1)
        self.lags = np.column_stack(
            [sample.numbers(lagged(node, lag)) for lag in distances for node in nodes]
        )
        self._earlier = np.column_stack([sample.shifted(lag) for lag in distances])

    def index(self, columns: Floats, table: Floats) -> Floats:
        if len(table) == 1:
            return np.asarray(columns @ table[0])
        return np.asarray(np.einsum("nk,nkm->nm", columns, table[self.sample.entities.codes]))

    def fitted(self, columns: Floats, outcomes: Floats) -> tuple[Floats, Floats]:
        """The table of each entity's least squares, and its residuals."""
        fits = [grouped_least_squares(columns, one, self.sample.entities) for one in outcomes.T]
        table = np.stack([fit.coefficients for fit in fits], axis=-1)
        return table, np.column_stack([fit.residuals for fit in fits])

    def panel(self, table: Floats, pushes: Floats) -> Panel:
        """Each row moves from its observed values by its push, and by what its lags have moved."""
        entities, links = self.sample.entities, table[:, : self.lags.shape[1]]
        # The last row serves the lags outside the sample.
        moved = np.vstack([pushes, np.zeros(pushes.shape[1])])
        for place in range(1, int(entities.sizes.max())):
            members = np.flatnonzero(entities.sizes > place)
            rows = entities.first[members] + place
            past = moved[self._earlier[rows]].reshape(len(rows), 1, -1)
            moved[rows] += (past @ (links if len(links) == 1 else links[members]))[:, 0]
        return self.moved_by(moved[:-1])

    def moved_by(self, distances: Floats) -> Panel:
        if not np.isfinite(distances).all():
            raise EstimationError("The drawn series explode. Use smaller coefficients.")
        return self._write(self.y + distances)


def borrowed(generator: Generator, table: Floats) -> Floats:
    """Errors that come from the entities' spread take them as a sample, and so must the draws."""
    return table[generator.integers(0, len(table), len(table))]
