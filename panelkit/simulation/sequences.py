"""Exact draws of sequences given each entity's total, which removes its effect."""

import numpy as np
from numpy.random import Generator

from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.groups import Groups
from panelkit.sample.sample import Sample
from panelkit.simulation.subject import cannot_draw

_MOST_CELLS = 200_000_000


class Sequences:
    """Sequences z with the totals of `y`, and chances in proportion to exp(Σ index·z).

    The sum also has gamma·z(t − 1)·(z(t) − `centre`). By default the centre is the entity's share
    of ones, which gives the dynamic logit as Bartolucci and Nigro (2012) approximate it. `before`
    is the outcome that precedes a row with no previous one in the sample.
    """

    def __init__(
        self,
        sample: Sample,
        y: Integers,
        index: Floats,
        before: Integers,
        gamma: float = 0.0,
        centre: float | None = None,
    ) -> None:
        entities, self._y = sample.entities, y
        totals = entities.sums(y).astype(np.int64)
        members = np.flatnonzero((totals > 0) & (totals < entities.sizes))
        self._totals, lengths = totals[members], entities.sizes[members]
        steps = np.arange(lengths.max(initial=0))[:, None]
        # Periods by entities; a shorter sequence is padded with zeros.
        self._present = steps < lengths
        self._rows = np.where(self._present, entities.first[members] + steps, 0)
        restarts = sample.shifted(1) < 0 if gamma else np.zeros(len(y), dtype=bool)
        self._given = np.where(restarts, before, -1)[self._rows]
        if 2 * self._rows.size * (self._totals.max(initial=0) + 1) > _MOST_CELLS:
            raise cannot_draw("The sequences are too many and too long. Use fewer of the entities.")
        shares = self._totals / lengths if centre is None else np.full(len(members), centre)
        self._chances = self._backward(index[self._rows], gamma, shares)

    def _backward(self, index: Floats, gamma: float, shares: Floats) -> list[Floats]:
        """For each period, the chance of a one by entity, ones still to place and last outcome."""
        sums = np.full((len(shares), self._totals.max(initial=0) + 1, 2), -np.inf)
        sums[:, 0] = 0.0
        chances, last = [], np.arange(2)
        for step in range(len(index) - 1, -1, -1):
            given = self._given[step][:, None]
            link = gamma * np.where(given < 0, last, given) * self._present[step][:, None]
            zero = sums[:, :, :1] - (link * shares[:, None])[:, None]
            one = np.full(sums.shape, -np.inf)
            gain = np.where(self._present[step], index[step], -np.inf)[:, None]
            one[:, 1:] = sums[:, :-1, 1:] + (gain + link * (1 - shares[:, None]))[:, None]
            sums = np.logaddexp(zero, one)
            chances.append(np.exp(one - np.where(np.isinf(sums), 0.0, sums)))
        return chances[::-1]

    def draw(self, generator: Generator) -> Integers:
        uniforms, members = generator.random(self._rows.shape), np.arange(len(self._totals))
        left, drawn = self._totals.copy(), np.zeros((len(uniforms) + 1, len(members)), np.int64)
        for step, chances in enumerate(self._chances):
            drawn[step + 1] = uniforms[step] < chances[members, left, drawn[step]]
            left -= drawn[step + 1]
        y = self._y.copy()
        y[self._rows[self._present]] = drawn[1:][self._present]
        return y


def shared_out(generator: Generator, totals: Floats, weights: Floats, groups: Groups) -> Floats:
    """Multinomial counts in sorted groups, as a binomial for each row given the rows before."""
    counts, left = np.zeros(len(weights)), np.rint(totals).astype(np.int64)
    rest = groups.sums(weights)
    for place in range(int(groups.sizes.max())):
        members = np.flatnonzero(groups.sizes > place)
        rows = groups.first[members] + place
        shares = np.nan_to_num(np.clip(weights[rows] / rest[members], 0, 1))
        drawn = generator.binomial(
            left[members], np.where(groups.sizes[members] > place + 1, shares, 1)
        )
        counts[rows] = drawn
        left[members] -= drawn
        rest[members] -= weights[rows]
    return counts
