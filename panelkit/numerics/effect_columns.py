"""The columns that a factor stands for: a dummy for each group and, perhaps, slopes in it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups

# A slope is not identified in a group where those before it leave this share of its squares.
_LOST = 1e-20


class Sloped(Groups):
    """Groups that each have a level, and a slope on each of `slopes`.

    The slopes are centred in each group, so a level is the group's value at its mean.
    """

    def __init__(self, groups: Groups, slopes: Sequence[Floats]) -> None:
        super().__init__(groups.codes, groups.count)
        self.plain = groups
        # The first row goes first, and exactly, so that a constant leaves no rounding behind.
        shifted = (one - groups.expand(one[groups.first]) for one in slopes)
        self.slopes = [groups.demean(one) for one in shifted]


def plain(factor: Groups) -> Groups:
    return factor.plain if isinstance(factor, Sloped) else factor


@dataclass(frozen=True)
class Block:
    """One column for each group: its dummy, times any `loading`."""

    groups: Groups
    loading: Floats | None = None

    def sums(self, column: Floats, weights: Floats | None = None) -> Floats:
        scale = product(self.loading, weights)
        return (
            self.groups.sums(column) if scale is None else self.groups.product_sums(column, scale)
        )

    def totals(self, weights: Floats | None) -> Floats:
        """The columns' weighted sums of squares."""
        scale = product(self.loading, self.loading, weights)
        return self.groups.sizes.astype(np.float64) if scale is None else self.groups.sums(scale)

    def subtract(self, coefficients: Floats, column: Floats) -> None:
        self.groups.subtract(coefficients, column, out=column, times=self.loading)


def product(*vectors: Floats | None) -> Floats | None:
    """None stands for ones."""
    given = [one for one in vectors if one is not None]
    for other in given[1:]:
        given[0] = given[0] * other
    return given[0] if given else None


def blocks_of(factor: Groups) -> list[Block]:
    slopes = factor.slopes if isinstance(factor, Sloped) else []
    return [Block(plain(factor), loading) for loading in (None, *slopes)]


def width_of(factor: Groups) -> int:
    return factor.count * len(blocks_of(factor))


def spread(factor: Groups, effects: Floats) -> Floats:
    """Each row's share of a factor's `effects`: the levels, then each slope's coefficients."""
    negative, blocks = np.zeros(len(factor.codes)), blocks_of(factor)
    for block, coefficients in zip(blocks, np.split(effects, len(blocks)), strict=True):
        block.subtract(coefficients, negative)
    return np.negative(negative, out=negative)


class Elimination:
    """One factor's columns, made orthogonal inside each group, so that sums remove them."""

    def __init__(self, factor: Groups, weights: Floats | None) -> None:
        self.weights = weights
        self.blocks: list[Block] = []
        self.inverse_totals: list[Floats] = []
        self._shares: list[list[Floats]] = []  # of each block, what the earlier ones explain
        for block in blocks_of(factor):
            totals, shares = block.totals(weights), []
            floor = _LOST * totals
            if block.loading is not None:
                loading = block.loading.copy()
                shares = self._remove(loading)
                block = Block(block.groups, loading)
                totals = block.totals(weights)
            self.blocks.append(block)
            self.inverse_totals.append(1 / np.where(totals > floor, totals, np.inf))
            self._shares.append(shares)

    @property
    def rank(self) -> int:
        return sum(int(np.count_nonzero(one)) for one in self.inverse_totals)

    def size(self, effects: Floats) -> float:
        """About the norm of what `effects` spread over the rows."""
        inverse = np.concatenate(self.inverse_totals)
        return float(np.sqrt(np.sum(effects**2 / np.where(inverse > 0, inverse, np.inf))))

    def _remove(self, column: Floats) -> list[Floats]:
        found = []
        for block, inverse in zip(self.blocks, self.inverse_totals, strict=True):
            found.append(block.sums(column, self.weights) * inverse)
            block.subtract(found[-1], column)
        return found

    def sweep(self, column: Floats) -> Floats:
        """Remove the factor from `column` in place, and return its effects."""
        found = self._remove(column)
        for later in reversed(range(len(found))):
            for earlier, share in enumerate(self._shares[later]):
                found[earlier] -= share * found[later]
        return found[0] if len(found) == 1 else np.concatenate(found)
