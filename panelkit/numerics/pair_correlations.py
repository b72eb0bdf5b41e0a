"""Correlations between all pairs of rows of a table, a block at a time so that memory is linear."""

from collections.abc import Iterator

import numpy as np

from panelkit.numerics.arrays import Floats, Integers

_BLOCK_CELLS = 1 << 18
# A stretch is constant when centring leaves at most this share of its sum of squares.
_CONSTANT = 1e-12
# The correlations that are defined, and how many columns each pair shares (or all pairs share).
Correlations = tuple[Floats, Floats | float]
Pairs = tuple[Integers, Integers]


def standardized(table: Floats) -> Floats:
    """Rows with mean zero and norm one, NaN kept; a constant row becomes zeros."""
    centred = table - np.nanmean(table, axis=1, keepdims=True)
    squares = np.nansum(centred**2, axis=1, keepdims=True)
    varies = squares > _CONSTANT**2 * np.nansum(table**2, axis=1, keepdims=True)
    scaled: Floats = centred / np.where(varies, np.sqrt(squares), np.inf)
    return scaled


def all_correlations(table: Floats) -> Iterator[Correlations]:
    """Pearson's correlation of each pair of rows, over the columns where neither is NaN."""
    scaled = standardized(table)
    if np.isnan(scaled).any():
        yield from _masked_correlations(scaled)
        return
    scaled = scaled[scaled.any(axis=1)]
    length = float(table.shape[1])
    for start, end in _row_blocks(len(scaled)):
        block = scaled[start:end]
        yield (block @ block.T)[np.triu_indices(len(block), 1)], length
        yield (block @ scaled[end:].T).ravel(), length


def _row_blocks(count: int, cells_per_pair: int = 1) -> Iterator[tuple[int, int]]:
    step = max(1, _BLOCK_CELLS // max(count * cells_per_pair, 1))
    for start in range(0, count, step):
        yield start, min(start + step, count)


def _masked_correlations(scaled: Floats) -> Iterator[Correlations]:
    present, values = (~np.isnan(scaled)).astype(np.float64), np.nan_to_num(scaled)
    squares = values**2
    for start, end in _row_blocks(len(scaled)):
        near, far = slice(start, end), slice(start, None)
        yield _from_sums(
            np.triu(present[near] @ present[far].T, 1),
            values[near] @ values[far].T,
            (values[near] @ present[far].T, present[near] @ values[far].T),
            (squares[near] @ present[far].T, present[near] @ squares[far].T),
        )


def _from_sums(
    counts: Floats, products: Floats, sums: tuple[Floats, Floats], squares: tuple[Floats, Floats]
) -> Correlations:
    divisors = np.maximum(counts, 1)
    left, right = (squares[side] - sums[side] ** 2 / divisors for side in (0, 1))
    defined = (counts >= 2) & (left > _CONSTANT * squares[0]) & (right > _CONSTANT * squares[1])
    covariances = products - sums[0] * sums[1] / divisors
    return covariances[defined] / np.sqrt((left * right)[defined]), counts[defined]


def pair_blocks(count: int, cells_per_pair: int, chosen: Pairs | None = None) -> Iterator[Pairs]:
    """The `chosen` pairs, or all pairs of `count` rows, a few at a time."""
    if chosen is None:
        for start, end in _row_blocks(count, cells_per_pair):
            first, second = np.nonzero(np.arange(start, end)[:, None] < np.arange(count))
            yield first + start, second
        return
    step = max(1, _BLOCK_CELLS // cells_per_pair)
    for start in range(0, len(chosen[0]), step):
        yield chosen[0][start : start + step], chosen[1][start : start + step]


def chosen_correlations(table: Floats, chosen: Pairs) -> Iterator[Correlations]:
    """As `all_correlations`, for some pairs only."""
    scaled = standardized(table)
    for first, second in pair_blocks(len(table), table.shape[1], chosen):
        shared = ~np.isnan(scaled[first] + scaled[second])
        left, right = (np.where(shared, scaled[rows], 0.0) for rows in (first, second))
        yield _from_sums(
            shared.sum(axis=1, dtype=np.float64),
            (left * right).sum(axis=1),
            (left.sum(axis=1), right.sum(axis=1)),
            ((left**2).sum(axis=1), (right**2).sum(axis=1)),
        )
