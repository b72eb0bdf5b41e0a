"""Summaries of weighted values. With whole weights they equal those of the repeated values."""

from collections.abc import Sequence

import numpy as np

from panelkit.numerics.arrays import Floats


def weighted_quantiles(
    matrix: Floats, shares: Floats | Sequence[float], weights: Floats | None
) -> Floats:
    """A row for each share and a column for each of `matrix`, interpolated as by numpy."""
    if weights is None:
        return np.asarray(np.quantile(matrix, shares, axis=0))
    places = np.asarray(shares) * (weights.sum() - 1)
    columns = []
    for values in matrix.T:
        order = np.argsort(values)
        found = np.searchsorted(
            np.cumsum(weights[order]), np.add.outer([0.5, 1.5], np.floor(places))
        )
        below, above = values[order[np.minimum(found, len(order) - 1)]]
        columns.append(below + (above - below) * (places % 1))
    return np.column_stack(columns)


def weighted_means(matrix: Floats, weights: Floats | None) -> Floats:
    """Of each column; unlike numpy's `average`, there may be none."""
    return np.asarray(matrix.mean(axis=0) if weights is None else weights @ matrix / weights.sum())


def weighted_spreads(matrix: Floats, weights: Floats | None) -> Floats:
    """Each column's standard deviation, with the total weight less one as divisor."""
    weights = np.ones(len(matrix)) if weights is None else weights
    squares = weights @ (matrix - weighted_means(matrix, weights)) ** 2
    return np.asarray(np.sqrt(squares / (weights.sum() - 1)))
