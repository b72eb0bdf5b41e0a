"""The subset of regressors of each size that has the smallest residual sum of squares.

The exact search is the branch and bound of Gatu and Kontoghiorghes (2006). A node is an ordered
list of columns whose triangular factor gives the fit of every leading subset; a child drops one
column. No subset fits better than the list it came from, which prunes most of the tree.
"""

import numpy as np

from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.compiled import inner_kernel, kernel
from panelkit.numerics.least_squares import COLLINEAR, column_norms, triangular_factor


def forward_order(x: Floats, y: Floats) -> Integers:
    """The independent columns, in the order in which each most improves the fit so far."""
    left, residuals, floors = x.copy(), y.copy(), COLLINEAR * column_norms(x)
    order: list[int] = []
    while (free := (norms := column_norms(left)) > floors).any():
        gains = np.where(free, np.abs(residuals @ left) / np.where(free, norms, 1), -1)
        order.append(int(gains.argmax()))
        direction = left[:, order[-1]] / norms[order[-1]]
        residuals -= direction * (direction @ residuals)
        left -= np.outer(direction, direction @ left)
        floors[order[-1]] = np.inf
    return np.array(order, dtype=np.int64)


def best_subsets(x: Floats, y: Floats, most: int) -> list[Integers]:
    """For each size from 1 to `most`, or to the rank of `x`, the best columns."""
    leading, width = forward_order(x, y), x.shape[1]
    most = min(most, len(leading))
    order = np.concatenate([leading, np.setdiff1d(np.arange(width), leading)])
    norms = column_norms(x)[order]
    root = triangular_factor(x[:, order] / np.where(norms > 0, norms, 1), y[:, None])
    factors = np.zeros((width + 1, width + 1, width + 1))
    factors[0, : len(root)] = root
    columns = np.tile(order, (width + 1, 1))
    chosen = np.zeros((most + 1, most), dtype=np.int64)
    if most:
        _search(
            factors, columns, np.zeros((2, width + 1), np.int64), np.full(most + 1, np.inf), chosen
        )
    return [np.sort(chosen[size, :size]) for size in range(1, most + 1)]


@kernel
def _search(
    factors: Floats, columns: Integers, stack: Integers, best: Floats, chosen: Integers
) -> None:
    """Depth first. A node keeps its first `fixed` columns, and next drops column `dropping`."""
    width, fixed, dropping = columns.shape[1], stack[0], stack[1]
    depth = 0
    dropping[0] = _record(factors[0], columns[0], 0, width, best, chosen)
    while depth >= 0:
        size, place = width - depth, dropping[depth]
        if place < fixed[depth]:
            depth -= 1
            continue
        dropping[depth] -= 1
        if factors[depth, size, size] ** 2 >= best[place + 1]:
            continue
        _drop(factors[depth], factors[depth + 1], place, size)
        for index in range(size - 1):
            columns[depth + 1, index] = columns[depth, index + (index >= place)]
        depth += 1
        fixed[depth] = place
        dropping[depth] = _record(factors[depth], columns[depth], place, size - 1, best, chosen)


@inner_kernel
def _record(
    factor: Floats, columns: Integers, fixed: int, size: int, best: Floats, chosen: Integers
) -> int:
    """Note any leading subset that is the best yet, and give the last column worth dropping."""
    usable, most = fixed, len(best) - 1
    while usable < min(size, most) and abs(factor[usable, usable]) > COLLINEAR:
        usable += 1
    rss = 0.0
    for count in range(size, fixed, -1):
        rss += factor[count, size] ** 2
        if count <= usable and rss < best[count]:
            best[count] = rss
            for index in range(count):
                chosen[count, index] = columns[index]
    return min(size - 2, most - 1, usable)


@inner_kernel
def _drop(parent: Floats, child: Floats, place: int, size: int) -> None:
    """The factor without column `place`, by Givens rotations; only its rows from there on."""
    for column in range(place, size):
        child[place, column] = parent[place, column + 1]
    for row in range(place, size):
        upper, lower = child[row, row], parent[row + 1, row + 1]
        length = np.sqrt(upper * upper + lower * lower)
        cosine, sine = (upper / length, lower / length) if length > 0 else (1.0, 0.0)
        child[row, row] = length
        for column in range(row + 1, size):
            upper, lower = child[row, column], parent[row + 1, column + 1]
            child[row, column] = cosine * upper + sine * lower
            child[row + 1, column] = cosine * lower - sine * upper
