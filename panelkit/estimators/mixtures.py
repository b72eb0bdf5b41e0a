"""Heterogeneity that multiplies a mean or a hazard: of single rows, or shared by an entity."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from panelkit.errors import EstimationError
from panelkit.estimators.counts import CountData
from panelkit.estimators.solution import Solution, at_boundary
from panelkit.inference.options import Vcov
from panelkit.numerics.arrays import Floats
from panelkit.numerics.count_likelihoods import (
    linear_negative_binomial,
    quadratic_negative_binomial,
)
from panelkit.numerics.effect_fit import MOST_NODES, fit_normal_effect
from panelkit.numerics.gamma_effect import GammaEffect
from panelkit.numerics.index_model import IndexModel
from panelkit.numerics.optimize import Maximum, maximize
from panelkit.sample.sample import Sample

Nodes = Annotated[int, Field(ge=2, le=MOST_NODES)]
NO_OVERDISPERSION = (
    "The dispersion alpha is estimated at its boundary of zero, so this is the Poisson fit."
)
NO_EFFECT = (
    "The variance of the entity effect is estimated at its boundary of zero, so this is the "
    "pooled fit."
)
_LARGEST_SIGMA = 16.0
# The information is a small difference between terms of the size of an entity's total count.
_MOST_EVENTS = 1e9


def dispersed_maximum(data: CountData, variance: Literal["nb1", "nb2"]) -> Maximum:
    """The pooled negative binomial, from the Poisson fit and a moment estimate of α."""
    mean = np.exp(data.fit.index)
    family = quadratic_negative_binomial if variance == "nb2" else linear_negative_binomial
    excess = ((data.y - mean) ** 2 - data.y).sum()
    alpha = max(excess / (mean @ mean if variance == "nb2" else mean.sum()), 0.1)
    start = np.append(data.fit.coefficients, np.log(alpha))
    return maximize(data.model(family, dispersed=True).pooled, start)


@dataclass(frozen=True)
class EffectSolution:
    """`effects` are by row, in logs. `mean` is that of the effect itself over entities."""

    solution: Solution
    statistics: dict[str, float]
    effects: Floats
    mean: float = 1.0


@dataclass(frozen=True)
class SharedEffect:
    """A model of counts or spells, with `events` by row, and its maximum without an effect."""

    sample: Sample
    model: IndexModel
    events: Floats
    pooled: Maximum

    @property
    def _gamma(self) -> GammaEffect:
        entities = self.sample.entities
        return GammaEffect(self.model, entities, entities.sums(self.events))

    def gamma_maximum(self) -> Maximum:
        return maximize(self._gamma.evaluate, np.append(self.pooled.parameters, np.log(0.5)))

    def gamma(self, vcov: Vcov, name: str) -> EffectSolution:
        """`name` is what the variance is called among the statistics."""
        maximum = self.gamma_maximum()
        if at_boundary(maximum, self.pooled.value):
            return self._without_effect(vcov, name)
        solution = Solution.of(self.sample, vcov, maximum)
        effects = self.sample.entities.expand(np.log(self._gamma.effects(maximum.parameters)))
        return EffectSolution(solution, solution.ancillary(name, -1), effects)

    def lognormal(self, vcov: Vcov, nodes: int) -> EffectSolution:
        # The gamma fit is close: large counts pin each effect down, and nodes then move slowly.
        near, entities = self.gamma_maximum().parameters, self.sample.entities
        sigma = np.clip(np.exp(near[-1] / 2), 0.2, 2)
        start = np.append(near[:-1], sigma)
        fit = fit_normal_effect(self.model, entities, start, nodes, largest_sigma=_LARGEST_SIGMA)
        if fit.sigma > _LARGEST_SIGMA / 2 and (fit.warnings or not fit.maximum.converged):
            raise EstimationError(
                "The variance of the lognormal effect grows without limit: the rows of an entity "
                "do not tell it from the rest of the model. Use a gamma effect, or none."
            )
        if fit.at_boundary and fit.maximum.value <= self.pooled.value + 1e-3:
            return self._without_effect(vcov, "sigma_entity")
        self.sample.warnings.extend(fit.warnings)
        if self.sample.entities.sums(self.events).max() > _MOST_EVENTS:
            self.sample.warn(
                "With counts this large the quadrature loses its digits, and the standard errors "
                "may be wrong. Use `distribution: gamma`."
            )
        solution = Solution.of(self.sample, vcov, fit.maximum)
        statistics = solution.ancillary("sigma_entity", -1, logged=False) | {"nodes": fit.nodes}
        mean = float(np.exp(fit.sigma**2 / 2))
        return EffectSolution(solution, statistics, entities.expand(fit.effects), mean)

    def _without_effect(self, vcov: Vcov, name: str) -> EffectSolution:
        self.sample.warn(NO_EFFECT)
        assert self.pooled.scores is not None
        pooled = replace(self.pooled, scores=self.sample.entities.sums(self.pooled.scores))
        solution = Solution.of(self.sample, vcov, pooled)
        return EffectSolution(solution, {name: 0.0}, np.zeros(self.sample.n_obs))
