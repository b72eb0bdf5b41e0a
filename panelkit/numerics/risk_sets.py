"""Cox's partial likelihood, for spells at risk on (start, stop] within strata.

Event times are numbered through the strata in turn, so each spell is at risk over one run of them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.groups import Groups
from panelkit.numerics.index_model import chained
from panelkit.numerics.optimize import Evaluation


class Runs:
    """Sums over runs of positions from `first` to `last`, with no subtraction to lose digits.

    A run is the end of one aligned block of 2^k positions and the start of the next, so
    cumulative sums inside such blocks serve all the runs that share k.
    """

    def __init__(self, first: Integers, last: Integers, count: int) -> None:
        self.first, self.last, self.count = first, last, count
        levels = np.frexp(first ^ last)[1]
        self._single = np.flatnonzero(levels == 0)
        self._levels = [
            (1 << (level - 1), np.flatnonzero(levels == level))
            for level in np.unique(levels[levels > 0]).tolist()
        ]

    def _blocks(self) -> Iterator[tuple[int, int, Integers]]:
        for width, runs in self._levels:
            yield width, (int(self.last[runs].max()) // width + 1) * width, runs

    def by_position(self, values: Floats) -> Floats:
        """At each position, the total of `values` over the runs that cover it."""
        totals = np.zeros(2 * self.count)
        totals += np.bincount(self.first[self._single], values[self._single], len(totals))
        for width, span, runs in self._blocks():
            for ends, accumulate in ((self.first, _forwards), (self.last, _backwards)):
                placed = np.asarray(np.bincount(ends[runs], values[runs], span), np.float64)
                totals[:span] += accumulate(placed, width)
        return totals[: self.count]

    def by_run(self, values: Floats) -> Floats:
        """For each run, the total of `values` over its positions."""
        totals, padded = values[self.first], np.concatenate([values, np.zeros(self.count)])
        for width, span, runs in self._blocks():
            totals[runs] = _backwards(padded[:span], width)[self.first[runs]]
            totals[runs] += _forwards(padded[:span], width)[self.last[runs]]
        return totals

    def linked(self) -> Groups:
        """The sets of runs that overlap, directly or through others."""
        opened = np.bincount(self.first, minlength=self.count)
        still_open = np.cumsum(opened - np.bincount(self.last, minlength=self.count))
        return Groups.of(np.append(0, np.cumsum(still_open == 0))[self.first])


def _forwards(values: Floats, width: int) -> Floats:
    return np.cumsum(values.reshape(-1, width), axis=1).ravel()


def _backwards(values: Floats, width: int) -> Floats:
    return _forwards(values[::-1], width)[::-1]


@dataclass(frozen=True)
class RiskSets:
    """The spells that are `at_risk` at some event time; every array by spell has only those.

    `ended` are the spells with an event and `tied` groups them by time. The likelihood has
    `steps`, also grouped by time, each of which stands for a `mass` of events. `gone` is the share
    of its tied spells that has left a step's risk set: Efron's rule, or zero for Breslow's.
    """

    at_risk: Mask
    weights: Floats
    runs: Runs
    linked: Groups
    ended: Integers
    tied: Groups
    steps: Groups
    mass: Floats
    gone: Floats

    @classmethod
    def of(
        cls,
        start: Floats,
        stop: Floats,
        event: Mask,
        strata: Integers,
        *,
        efron: bool,
        weights: Floats | None = None,
        repeated: bool = False,
    ) -> "RiskSets":
        """A step for each spell that ends; for each of its copies, if `weights` are `repeated`."""
        times = Groups.of(np.concatenate([start, stop]))
        entry, leaving = times.codes.reshape(2, -1) + strata * times.count
        keys = np.unique(leaving[event])
        first, after = (np.searchsorted(keys, key, side="right") for key in (entry, leaving))
        at_risk = first < after
        runs = Runs(first[at_risk], after[at_risk] - 1, len(keys))
        ended = np.flatnonzero(event[at_risk])
        ended = ended[np.argsort(runs.last[ended], kind="stable")]
        steps = tied = Groups(runs.last[ended], len(keys))
        weights = np.ones(len(runs.last)) if weights is None else weights[at_risk]
        if efron and repeated:
            steps = Groups(tied.codes.repeat(weights[ended].astype(np.int64)), len(keys))
        mass = steps.expand(tied.sums(weights[ended]) / steps.sizes)
        gone = (
            efron * (np.arange(len(mass)) - steps.expand(steps.first)) / steps.expand(steps.sizes)
        )
        return cls(at_risk, weights, runs, runs.linked(), ended, tied, steps, mass, gone)

    def by_step(self, values: Floats) -> Floats:
        """The weighted total of `values` over each step's risk set."""
        values = values * self.weights
        everyone, leaving = self.runs.by_position(values), self.tied.sums(values[self.ended])
        return np.asarray(self.steps.expand(everyone) - self.gone * self.steps.expand(leaving))

    def by_spell(self, values: Floats) -> Floats:
        """The total of `values` times their mass, over the steps at which each spell is at risk."""
        values = values * self.mass
        totals = self.runs.by_run(self.steps.sums(values))
        totals[self.ended] -= self.tied.expand(self.steps.sums(self.gone * values))
        return totals

    def risks(self, index: Floats) -> Floats:
        """exp(index), relative to the largest among linked spells so that none overflows."""
        peaks = np.full(self.linked.count, -np.inf)
        np.maximum.at(peaks, self.linked.codes, index)
        return np.asarray(np.exp(index - self.linked.expand(peaks)))

    def partial_likelihood(self, x: Floats, index: Floats) -> Evaluation:
        """In the coefficients of `x`, with the weighted score residuals of the spells as scores."""
        risks = self.risks(index)
        jumps = 1 / self.by_step(risks)
        expected = risks * self.by_spell(jumps)
        means = np.empty((len(jumps), x.shape[1]), order="F")
        scores = -x * expected[:, None]
        for column in range(x.shape[1]):
            means[:, column] = jumps * self.by_step(risks * x[:, column])
            scores[:, column] += risks * self.by_spell(jumps * means[:, column])
        scores[self.ended] += x[self.ended] - self.tied.expand(self.steps.means(means))
        log_hazards = np.log(risks[self.ended]) + self.tied.expand(self.steps.means(np.log(jumps)))
        information = chained(x, expected * self.weights, x, False)
        information -= chained(means, self.mass, means, False)
        value = (log_hazards * self.weights[self.ended]).sum()
        return Evaluation.of_scores(value, scores * self.weights[:, None], information)
