"""A gamma entity effect of mean one that multiplies a count's mean or a spell's hazard.

It integrates out in closed form from any `IndexModel` in which a row's log-likelihood is
events·index - exp(index)·exposure, plus terms that are free of the index.
"""

from dataclasses import dataclass, replace

import numpy as np

from panelkit.numerics.arrays import Floats
from panelkit.numerics.count_likelihoods import gamma_mixture
from panelkit.numerics.groups import Groups
from panelkit.numerics.index_model import IndexModel, chained, weighted
from panelkit.numerics.optimize import Evaluation


def posterior_effects(events: Floats, expected: Floats, variance: float) -> Floats:
    """The mean of each entity's effect, given its events and the number expected without it."""
    return (1 + variance * events) / (1 + variance * expected)


@dataclass(frozen=True)
class GammaEffect:
    """The parameters are the model's, then the log of the variance. `events` are by entity."""

    model: IndexModel
    entities: Groups
    events: Floats

    def expected(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Each entity's expected events at an effect of one, and their gradient."""
        second = self.model.terms(parameters).second
        slopes = [matrix * line[0] for matrix, line in zip(self.model.designs, second, strict=True)]
        return -self.entities.sums(second[0][0][:, 0]), -self.entities.sums(np.sum(slopes, axis=0))

    def effects(self, parameters: Floats) -> Floats:
        return posterior_effects(self.events, self.expected(parameters)[0], np.exp(parameters[-1]))

    def evaluate(self, parameters: Floats) -> Evaluation:
        """With entity scores, which are the pooled ones at each entity's posterior mean effect."""
        variance = np.exp(parameters[-1])
        expected, slopes = self.expected(parameters)
        effects = posterior_effects(self.events, expected, variance)
        offset = self.model.offset + self.entities.expand(np.log(effects))
        given = replace(self.model, offset=offset).pooled(parameters)
        assert given.scores is not None and given.information is not None
        mixed = gamma_mixture(self.events, np.log(expected), parameters[-1:])
        weights = self.model.entity_weights(self.entities)
        added = effects * expected - self.events * np.log(effects) + mixed.value
        shrinkage = weighted(variance / (1 + variance * expected), weights)
        information = np.pad(
            given.information - chained(slopes, effects * shrinkage, slopes, False), (0, 1)
        )
        cross = (shrinkage * (self.events - expected) / (1 + variance * expected)) @ slopes
        bend = weighted(mixed.second[1][1], weights).sum()
        information[-1] = information[:, -1] = np.append(cross, -bend)
        scores = [self.entities.sums(given.scores), weighted(mixed.first[1], weights)]
        value = given.value + weighted(added, weights).sum()
        return Evaluation.of_scores(value, np.column_stack(scores), information)
