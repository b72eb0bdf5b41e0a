"""Entity effects for a logit that conditioned them away, and effects that drift."""

import numpy as np
from numpy.random import Generator
from scipy import special

from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.least_squares import independent_columns
from panelkit.sample.sample import Sample

_POINTS = np.linspace(-4.5, 4.5, 31)
_LOG_PRIOR = special.log_softmax(-(_POINTS**2) / 2)


class LatentEffects:
    """The effects of a binary or ordered logit with a known `index`, given each entity's outcomes.

    Before the outcomes are seen, an effect is normal around a line in its `traits`, by default
    the entity's mean index. So effects stay related to the regressors, and are finite where an
    outcome never changes.
    """

    def __init__(
        self, sample: Sample, levels: Integers, index: Floats, traits: Floats | None = None
    ) -> None:
        from scipy.optimize import minimize

        self._entities, self._levels, self._index = sample.entities, levels, index
        known = self._entities.means(index)[:, None] if traits is None else traits
        known = known - known.mean(axis=0)
        known = known[:, independent_columns(known)]
        self._traits = known / known.std(axis=0)
        cuts = special.logit(np.cumsum(np.bincount(levels))[:-1] / len(levels)) + index.mean()
        start = np.concatenate([[0.0], np.zeros(known.shape[1]), cuts[:1], np.log(np.diff(cuts))])
        bounds = [(-4.0, 3.0)] + [(None, None)] * (len(start) - 1)
        best = minimize(self._misfit, start, method="L-BFGS-B", bounds=bounds, tol=1e-7).x
        self._points, self.cuts = self._unpacked(best)
        self._below = np.cumsum(special.softmax(self._log_joint(best), axis=1), axis=1)[:, :-1]

    def _unpacked(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The possible effects of each entity, and the thresholds."""
        (log_sigma,), slopes, steps = np.split(parameters, [1, 1 + self._traits.shape[1]])
        points = (self._traits @ slopes)[:, None] + np.exp(log_sigma) * _POINTS
        return points, np.cumsum(np.append(steps[0], np.exp(steps[1:])))

    def _log_joint(self, parameters: Floats) -> Floats:
        points, cuts = self._unpacked(parameters)
        ends = np.concatenate([[-np.inf], cuts, [np.inf]])
        latent = self._index[:, None] + self._entities.expand(points)
        upper, lower = (special.expit(ends[self._levels + one, None] - latent) for one in (1, 0))
        logs = np.log(np.maximum(upper - lower, 1e-300))
        joint: Floats = np.add.reduceat(logs, self._entities.first) + _LOG_PRIOR
        return joint

    def _misfit(self, parameters: Floats) -> float:
        return -float(special.logsumexp(self._log_joint(parameters), axis=1).mean())

    def draw(self, generator: Generator) -> Floats:
        """One effect for each entity."""
        chosen = (generator.random((len(self._below), 1)) >= self._below).sum(axis=1)
        effects: Floats = self._points[np.arange(len(chosen)), chosen]
        return effects


def drifted(sample: Sample, effects: Floats, rho: float, generator: Generator) -> Floats:
    """By row: an autoregression that starts at `effects`, and keeps their mean and variance."""
    if rho == 1:
        return sample.entities.expand(effects)
    path = np.empty((sample.times.count, len(effects)))
    path[0] = effects - effects.mean()
    for time, gap in enumerate(np.diff(sample.periods[sample.times.first])):
        fresh = effects.std() * generator.standard_normal(len(effects))
        path[time + 1] = rho**gap * path[time] + np.sqrt(1 - rho ** (2 * gap)) * fresh
    by_row: Floats = effects.mean() + path[sample.times.codes, sample.entities.codes]
    return by_row
