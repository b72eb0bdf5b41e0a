"""The binary likelihood with one effect for each entity, concentrated out without dummies."""

from dataclasses import dataclass

import numpy as np

from panelkit.inference.likelihood import refuse_separation
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.groups import Groups
from panelkit.numerics.index_model import weighted
from panelkit.numerics.links import Link
from panelkit.numerics.optimize import Evaluation, Maximum, maximize

# Keeps a sum of weights positive for an entity whose outcomes are all predicted almost surely.
TINY = 1e-300


def changing_rows(y: Floats, entities: Groups) -> Mask:
    """The rows of entities that have both outcomes."""
    ones = entities.sums(y)
    return entities.expand((ones > 0) & (ones < entities.sizes))


def _gram(x: Floats, weights: Floats) -> Floats:
    """X'WX for weights that are not negative; as a square it takes half the products."""
    rooted = weighted(x, np.sqrt(np.maximum(weights, 0)))
    return rooted.T @ rooted


@dataclass(frozen=True)
class Profile:
    """The fit at given slopes: the index, expected weights w, scores v in the index, and x̃.

    `counts` are the sample's own weights, if it has any.
    """

    index: Floats
    weights: Floats
    residuals: Floats
    centred: Floats
    counts: Floats | None

    @property
    def information(self) -> Floats:
        return _gram(self.centred, weighted(self.weights, self.counts))


class Concentrated:
    """Every entity here has both outcomes, and so a finite effect. Its rows' `counts` are equal."""

    def __init__(
        self, x: Floats, y: Floats, entities: Groups, link: Link, counts: Floats | None = None
    ) -> None:
        self.x, self.y, self.entities, self.link = np.asfortranarray(x), y, entities, link
        self.counts = counts
        self._level = link.quantile(entities.means(y))
        self._effects = self._level

    def index(self, slopes: Floats) -> Floats:
        """x'β plus the effects that are best for it, by Newton's method inside a bracket."""
        partial, entities = self.x @ slopes, self.entities
        low = self._level - np.maximum.reduceat(partial, entities.first)
        high = self._level - np.minimum.reduceat(partial, entities.first)
        effects = np.clip(self._effects, low, high)
        for _ in range(100):
            step = self._newton_step(partial + entities.expand(effects))
            low, high = np.where(step > 0, effects, low), np.where(step < 0, effects, high)
            moved = effects + step
            inside = ((moved > low) & (moved < high)) | (np.abs(step) < 1e-7)
            effects = np.where(inside, moved, (low + high) / 2)
            if not np.minimum(np.abs(step), 1e5 * (high - low)).max() > 1e-7:
                break
        self._effects = effects
        return np.asarray(partial + entities.expand(effects))

    def _newton_step(self, index: Floats) -> Floats:
        """Balance the pull of ones and of zeros in logs, which stays quick far out in the tails."""
        terms, sums = self.link.terms(self.y, index), self.entities.sums
        pull, bend = np.abs(terms.first[0]) + TINY, TINY - terms.second[0][0]
        up, down = sums(pull * self.y), sums(pull * (1 - self.y))
        rate = sums(bend * self.y) / up + sums(bend * (1 - self.y)) / down
        return np.asarray((np.log(up) - np.log(down)) / rate)

    def __call__(self, slopes: Floats) -> Evaluation:
        terms = self.link.terms(self.y, self.index(slopes))
        weights = TINY - terms.second[0][0]
        centred, counts = self.centred(weights), self.counts
        value, gradient = weighted(terms.value, counts).sum(), weighted(terms.first[0], counts)
        return Evaluation(
            float(value), gradient @ centred, _gram(centred, weighted(weights, counts))
        )

    def centred(self, weights: Floats) -> Floats:
        """x less its weighted entity means, a column at a time so as to stay in the cache."""
        entities, centred = self.entities, np.empty(self.x.shape, order="F")
        totals = entities.sums(weights)
        for column, out in zip(self.x.T, centred.T, strict=True):
            entities.subtract(entities.product_sums(column, weights) / totals, column, out)
        return centred

    def profile(self, slopes: Floats) -> Profile:
        index = self.index(slopes)
        weights, residuals = self.link.weight(index) + TINY, self.link.terms(self.y, index).first[0]
        return Profile(index, weights, residuals, self.centred(weights), self.counts)

    def fit(self, names: list[str]) -> Maximum:
        maximum = maximize(self, np.zeros(len(names)))
        if not maximum.converged:
            refuse_separation(maximum, names, self.entities.demean(self.x))
        return maximum
