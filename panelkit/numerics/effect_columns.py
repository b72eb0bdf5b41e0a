"""The columns that a factor stands for: a dummy for each group and, perhaps, slopes in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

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

    def subtract(self, coefficients: Floats, column: Floats, out: Floats | None = None) -> None:
        target = column if out is None else out
        self.groups.subtract(coefficients, column, out=target, times=self.loading)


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
    blocks, values = blocks_of(factor), np.empty(len(factor.codes))
    so_far = np.broadcast_to(0.0, len(values))
    for block, coefficients in zip(blocks, np.split(effects, len(blocks)), strict=True):
        block.subtract(-coefficients, so_far, values)
        so_far = values
    return values


def without_average(
    factor: Groups, effects: Floats, weights: Floats | None
) -> tuple[Floats, float]:
    """The effects whose `spread` averages zero over the rows, and the average taken out."""
    if weights is None:  # the slopes are centred already
        average = float(factor.sizes @ effects[: factor.count]) / len(factor.codes)
    else:
        average = float(np.average(spread(factor, effects), weights=weights))
    return np.concatenate([effects[: factor.count] - average, effects[factor.count :]]), average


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
                shares = self.remove(loading, loading)
                block = Block(block.groups, loading)
                totals = block.totals(weights)
            self.blocks.append(block)
            self.inverse_totals.append(1 / np.where(totals > floor, totals, np.inf))
            self._shares.append(shares)

    @property
    def rank(self) -> int:
        return sum(int(np.count_nonzero(one)) for one in self.inverse_totals)

    @cached_property
    def _norms(self) -> Floats:
        inverse = np.concatenate(self.inverse_totals)
        return 1 / np.sqrt(np.where(inverse > 0, inverse, np.inf))

    def size(self, found: Sequence[Floats]) -> float:
        """The norm of what the coefficients `found` spread over the rows."""
        scaled = np.concatenate(found) * self._norms
        return float(np.sqrt(np.einsum("i,i", scaled, scaled)))

    def remove(self, column: Floats, out: Floats) -> list[Floats]:
        """Write `column` less the factor to `out`, and return the coefficients of each block."""
        found = []
        for block, inverse in zip(self.blocks, self.inverse_totals, strict=True):
            found.append(block.sums(column, self.weights) * inverse)
            block.subtract(found[-1], column, out)
            column = out
        return found

    def effects(self, found: Sequence[Floats]) -> Floats:
        """From the coefficients of the orthogonal blocks to those of the factor's own columns."""
        own = list(found)
        for later in reversed(range(len(own))):
            for earlier, share in enumerate(self._shares[later]):
                own[earlier] = own[earlier] - share * own[later]
        return own[0] if len(own) == 1 else np.concatenate(own)
