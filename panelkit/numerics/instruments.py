"""The instrument matrix Z of a GMM problem, held densely, by period blocks, or by equation.

Z has a row for each stacked equation and is never formed unless it was given so. `owners` number
the entity (or cluster) of each row, from 0 to `count` - 1.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Protocol

import numpy as np

from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.groups import Groups
from panelkit.numerics.sandwich import score_sums


class Instruments(Protocol):
    owners: Integers
    count: int
    width: int

    def cross(self, values: Floats) -> Floats:
        """Z'V, for a matrix V with a row for each equation."""

    def times(self, vector: Floats) -> Floats:
        """Zv."""

    def moments(self, residuals: Floats) -> Floats:
        """Z_i'e_i, a row for each entity."""

    def gram(self) -> Floats:
        """Z'Z."""


class DenseInstruments:
    """A plain matrix, with the entity of each row."""

    def __init__(self, matrix: Floats, entities: Groups) -> None:
        self.matrix, self.entities = matrix, entities
        self.owners, self.count, self.width = entities.codes, entities.count, matrix.shape[1]

    def cross(self, values: Floats) -> Floats:
        return self.matrix.T @ values

    def times(self, vector: Floats) -> Floats:
        return self.matrix @ vector

    def moments(self, residuals: Floats) -> Floats:
        return score_sums(self.matrix, residuals, self.entities)

    def gram(self) -> Floats:
        return self.matrix.T @ self.matrix


@dataclass(frozen=True)
class Block:
    """The part of Z for one period's equations, which fills only the distinct `columns`.

    `rows` has each entity's row, or -1. `values` is columns by entities, zero where the row is -1.
    """

    rows: Integers
    columns: Integers
    values: Floats

    @cached_property
    def runs(self) -> list[tuple[slice, Floats]]:
        """The stretches of consecutive columns with their values, which need no gathering."""
        starts = np.flatnonzero(np.diff(self.columns, prepend=-2) != 1).tolist()
        return [
            (slice(self.columns[start], self.columns[stop - 1] + 1), self.values[start:stop])
            for start, stop in pairwise([*starts, len(self.columns)])
        ]


# Two blocks, and the covariance of their errors: one number, or one for each entity.
Link = tuple[int, int, float | Floats]


class BlockInstruments:
    """Z by periods. Blocks may share columns, but not rows."""

    def __init__(self, blocks: Sequence[Block], owners: Integers, count: int, width: int) -> None:
        self.blocks, self.owners, self.count, self.width = blocks, owners, count, width

    @classmethod
    def by_period(cls, matrix: Floats, entities: Groups, times: Groups) -> "BlockInstruments":
        """Give each period its own copy of the columns of `matrix`."""
        size = matrix.shape[1]
        rows = np.full((times.count, entities.count), -1)
        rows[times.codes, entities.codes] = np.arange(len(matrix))
        blocks = [
            Block(present, time * size + np.arange(size), matrix[present].T * (present >= 0))
            for time, present in enumerate(rows)
        ]
        return cls(blocks, entities.codes, entities.count, times.count * size)

    def cross(self, values: Floats) -> Floats:
        total = np.zeros((self.width, values.shape[1]))
        lines = np.ascontiguousarray(values.T)
        for block in self.blocks:
            total[block.columns] += block.values @ lines.take(block.rows, axis=1, mode="wrap").T
        return total

    def times(self, vector: Floats) -> Floats:
        product = np.zeros(len(self.owners) + 1)  # absent rows land in the spare last place
        for block in self.blocks:
            product[block.rows] = vector[block.columns] @ block.values
        return product[:-1]

    def moments(self, residuals: Floats) -> Floats:
        moments, is_filled = np.zeros((self.width, self.count)), np.zeros(self.width, dtype=bool)
        for block in self.blocks:
            own = residuals.take(block.rows, mode="wrap")
            for columns, values in block.runs:
                if is_filled[columns].any():
                    moments[columns] += values * own
                else:
                    np.multiply(values, own, out=moments[columns])
                is_filled[columns] = True
        return moments.T

    def gram(self, links: Iterable[Link] | None = None) -> Floats:
        """Σ Z_i'H_i Z_i, where `links` give one triangle of H_i. The default is the identity."""
        if links is None:
            links = [(index, index, 1.0) for index in range(len(self.blocks))]
        half = np.zeros((self.width, self.width))
        for one, other, weight in links:
            first, second = self.blocks[one], self.blocks[other]
            if isinstance(weight, np.ndarray):
                product = first.values @ (second.values * weight).T
            else:
                product = weight * (first.values @ second.values.T)
            half[first.columns[:, None], second.columns] += product / (2 if one == other else 1)
        return half + half.T

    def covary(self, links: Iterable[Link], vector: Floats) -> Floats:
        """Hv, for the H of `gram` and a value for each row."""
        rows = np.array([block.rows for block in self.blocks])
        table = np.append(vector, 0.0)[rows]
        products, product = np.zeros_like(table), np.empty(len(vector) + 1)
        for one, other, weight in links:
            products[one] += weight * table[other]
            if one != other:
                products[other] += weight * table[one]
        product[rows] = products
        return product[:-1]


class JointInstruments:
    """Several equations for the same entities, one below another, each with its own moments.

    Stack the outcomes with `np.concatenate` and the regressors with `block_diagonal`.
    """

    def __init__(self, parts: Sequence[Instruments]) -> None:
        self.parts = parts
        self.owners: Integers = np.concatenate([part.owners for part in parts])
        self.count, self.width = parts[0].count, sum(part.width for part in parts)
        self._row_edges = np.cumsum([len(part.owners) for part in parts])[:-1]
        self._column_edges = np.cumsum([part.width for part in parts])[:-1]

    def cross(self, values: Floats) -> Floats:
        pieces = zip(self.parts, np.split(values, self._row_edges), strict=True)
        return np.vstack([part.cross(piece) for part, piece in pieces])

    def times(self, vector: Floats) -> Floats:
        pieces = zip(self.parts, np.split(vector, self._column_edges), strict=True)
        return np.concatenate([part.times(piece) for part, piece in pieces])

    def moments(self, residuals: Floats) -> Floats:
        pieces = zip(self.parts, np.split(residuals, self._row_edges), strict=True)
        return np.hstack([part.moments(piece) for part, piece in pieces])

    def gram(self) -> Floats:
        return block_diagonal([part.gram() for part in self.parts])


def block_diagonal(matrices: Sequence[Floats]) -> Floats:
    """The matrices, square or not, along a diagonal."""
    whole = np.zeros(np.sum([matrix.shape for matrix in matrices], axis=0))
    row = column = 0
    for matrix in matrices:
        height, width = matrix.shape
        whole[row : row + height, column : column + width] = matrix
        row, column = row + height, column + width
    return whole
