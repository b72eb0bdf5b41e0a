"""Cox's model with a gamma frailty: the marginal likelihood, with the baseline profiled out."""

from dataclasses import replace

import numpy as np

from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.count_likelihoods import gamma_mixture
from panelkit.numerics.gamma_effect import posterior_effects
from panelkit.numerics.index_model import weighted
from panelkit.numerics.optimize import Evaluation, Maximum, jacobian, maximize
from panelkit.numerics.risk_sets import RiskSets

_MOST_ROUNDS = 1000
_SETTLED = 1e-12


class FrailtyProfile:
    """The parameters are the coefficients of `x`, then the log of the frailty's variance.

    `owners` gives the entity, one of `count`, of each spell of `risk`, whose ties are Breslow's.
    `weights` are the entities'.
    """

    def __init__(
        self, risk: RiskSets, x: Floats, owners: Integers, count: int, weights: Floats | None
    ) -> None:
        self.risk, self.x, self.owners, self.count = risk, x, owners, count
        self.weights = weights
        self.events = self._by_entity(np.ones(len(risk.ended)), risk.ended)
        self._latest = np.zeros(count)

    def _by_entity(self, values: Floats, spells: Integers | slice = slice(None)) -> Floats:
        return np.bincount(self.owners[spells], values, self.count).astype(np.float64)

    def _expected(self, risks: Floats, log_frailties: Floats) -> tuple[Floats, Floats]:
        """Each entity's cumulative hazard at a frailty of one, and each event's log hazard."""
        jumps = 1 / self.risk.by_step(risks * np.exp(log_frailties)[self.owners])
        expected = self._by_entity(risks * self.risk.by_spell(jumps))
        return expected, np.log(risks[self.risk.ended] * jumps)

    def log_frailties(self, parameters: Floats) -> Floats:
        """Of the posterior means, by EM with the extrapolation of Varadhan and Roland (2008)."""
        risks, variance = self.risk.risks(self.x @ parameters[:-1]), np.exp(parameters[-1])

        def update(logs: Floats) -> Floats:
            means = posterior_effects(self.events, self._expected(risks, logs)[0], variance)
            # They average one at the solution.
            return np.asarray(np.log(means / np.average(means, weights=self.weights)))

        logs, following = self._latest, update(self._latest)
        for _ in range(_MOST_ROUNDS):
            move = following - logs
            if not np.isfinite(move).all():
                break
            if np.abs(move).max() < _SETTLED:
                self._latest = following
                return following
            plain = update(following)
            turn = plain - following - move
            reach = np.clip(np.sqrt((move @ move) / (turn @ turn)), 1, 1000)
            logs = update(logs + 2 * reach * move + reach**2 * turn)
            following = update(logs)
            if not np.linalg.norm(following - logs) < 2 * np.linalg.norm(move):
                logs, following = plain, update(plain)
        return np.full(self.count, np.nan)

    def _terms(self, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        """By entity: the log frailties, log-likelihoods, and their slopes in the log variance."""
        logs = self.log_frailties(parameters)
        expected, log_hazards = self._expected(self.risk.risks(self.x @ parameters[:-1]), logs)
        mixed = gamma_mixture(self.events, np.log(expected), parameters[-1:])
        # Adding the events makes this meet the partial likelihood at a variance of zero.
        values = self._by_entity(log_hazards, self.risk.ended) + mixed.value + self.events
        return logs, weighted(values, self.weights), weighted(mixed.first[1], self.weights)

    def evaluate(self, parameters: Floats) -> Evaluation:
        """The baseline is at its best, so the gradient may hold it fixed."""
        logs, values, slopes = self._terms(parameters)
        given = self.risk.partial_likelihood(self.x, self.x @ parameters[:-1] + logs[self.owners])
        assert given.scores is not None
        by_entity = [self._by_entity(column) for column in given.scores.T]
        return Evaluation.of_scores(values.sum(), np.column_stack([*by_entity, slopes]))

    def maximum(self, coefficients: Floats) -> Maximum:
        return maximize(self.evaluate, np.append(coefficients, np.log(0.5)))

    def with_profile_scores(self, maximum: Maximum) -> Maximum:
        """Entity scores in which the baseline follows the parameters, as a sandwich needs."""
        scores = jacobian(lambda parameters: self._terms(parameters)[1], maximum.parameters)
        return replace(maximum, scores=scores)
