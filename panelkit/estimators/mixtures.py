"""Heterogeneity that multiplies a mean or a hazard: of single rows, or shared by an entity."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from panelkit.errors import EstimationError
from panelkit.estimators.counts import CountData
from panelkit.estimators.solution import Ancillary, at_boundary, held, logged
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
class Heterogeneity:
    """A maximum with its `variance`. `effects` are by row, in logs; `mean` is the effect's own."""

    maximum: Maximum
    effects: Floats
    variance: Ancillary = field(default_factory=held)
    mean: float = 1.0
    statistics: Mapping[str, float] = field(default_factory=dict)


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

    def gamma(self, name: str) -> Heterogeneity:
        """`name` is what the variance is called among the statistics."""
        maximum = self.gamma_maximum()
        if at_boundary(maximum, self.pooled.value):
            return self._without_effect(name)
        effects = self.sample.entities.expand(np.log(self._gamma.effects(maximum.parameters)))
        return Heterogeneity(maximum, effects, logged(**{name: -1}))

    def lognormal(self, nodes: int) -> Heterogeneity:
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
            return self._without_effect("sigma_entity")
        self.sample.warnings.extend(fit.warnings)
        if self.sample.entities.sums(self.events).max() > _MOST_EVENTS:
            self.sample.warn(
                "With counts this large the quadrature loses its digits, and the standard errors "
                "may be wrong. Use `distribution: gamma`."
            )
        return Heterogeneity(
            fit.maximum,
            entities.expand(fit.effects),
            lambda point: {"sigma_entity": point[-1]},
            float(np.exp(fit.sigma**2 / 2)),
            {"nodes": fit.nodes},
        )

    def _without_effect(self, name: str) -> Heterogeneity:
        self.sample.warn(NO_EFFECT)
        assert self.pooled.scores is not None
        pooled = replace(self.pooled, scores=self.sample.entities.sums(self.pooled.scores))
        return Heterogeneity(pooled, np.zeros(self.sample.n_obs), held(**{name: 0.0}))
