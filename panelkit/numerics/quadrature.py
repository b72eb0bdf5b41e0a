"""A normal entity effect in the index of any `IndexModel`, by adaptive Gauss-Hermite quadrature.

The index is x'β + σ·z with z standard normal. σ is left free in sign, so σ = 0 is an ordinary
point that Newton's method reaches and not the end of a road. Scale the index to order one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.groups import Groups
from panelkit.numerics.index_model import (
    IndexModel,
    RowTerms,
    chained,
    equal_length_blocks,
    weighted,
)
from panelkit.numerics.optimize import Evaluation

_BLOCK_CELLS = 1 << 15


@cache
def normal_rule(nodes: int) -> tuple[Floats, Floats]:
    """Gauss-Hermite points for a standard normal variable, and the logs of their weights."""
    if nodes <= 256:
        points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    else:  # NumPy's rule overflows; SciPy's is slow to load
        from scipy.special import roots_hermitenorm

        points, weights = roots_hermitenorm(nodes)
    return points[weights > 0], np.log(weights[weights > 0] / weights.sum())


@dataclass(frozen=True)
class Placement:
    """For each entity, the posterior mode of z and the spread that its curvature implies."""

    modes: Floats
    spreads: Floats

    def rule(self, members: Integers, nodes: int) -> tuple[Floats, Floats]:
        """Values of z and log weights, with a line for each of the entities `members`."""
        points, log_weights = normal_rule(nodes)
        spreads = self.spreads[members, None]
        effects = self.modes[members, None] + spreads * points
        return effects, log_weights + np.log(spreads) + (points**2 - effects**2) / 2

    def is_served_by(self, other: "Placement", nodes: int) -> bool:
        """Whether a rule placed at `other` gives the information of these posteriors.

        That is a difference of fourth moments of size 1/spread², and a rule that is d spreads
        off centre errs in them by less than about d^(2·nodes - 4).
        """
        shifts = np.abs(self.modes - other.modes) + np.abs(self.spreads - other.spreads)
        return bool(((shifts / self.spreads) ** (2 * nodes - 4) < 1e-4 * self.spreads**2).all())


class NormalEffect:
    """The integrated likelihood. Its parameters are the model's, followed by σ.

    Rows are sorted by entity. With `loadings`, a row's σ is its line of that matrix times as many
    closing parameters, so that the effect can weigh differently on different rows.
    """

    def __init__(self, model: IndexModel, entities: Groups, loadings: Floats | None = None) -> None:
        self.model, self.entities = model, entities
        self.loadings = np.ones((len(model.x), 1)) if loadings is None else loadings
        self._modes, self._weights = np.zeros(entities.count), model.entity_weights(entities)

    def _forms(self, parameters: Floats) -> list[Floats]:
        """Each row's σ, its index without the effect, and its ancillary forms."""
        sigma = self.loadings @ parameters[self.model.size :]
        return [sigma[:, None], *self.model.forms(parameters)]

    def place(self, parameters: Floats) -> Placement:
        """Find all the modes at once, by Newton's method with step halving for each entity."""
        posterior = partial(self._log_posterior, self._forms(parameters))
        modes = self._modes
        value, slope, curvature = posterior(modes)
        damping = np.ones(len(modes))
        for _ in range(100):
            step = damping * np.clip(np.nan_to_num(slope / curvature), -3, 3)
            if not (np.abs(step) * np.sqrt(curvature) > 1e-3).any():
                self._modes = modes + step
                break
            trial = posterior(modes + step)
            better = trial[0] >= value - 1e-9
            modes = np.where(better, modes + step, modes)
            value, slope, curvature = np.where(better, trial, (value, slope, curvature))
            damping = np.where(better, 1.0, damping / 2)
        return Placement(modes + step, 1 / np.sqrt(curvature))

    def given_effects(self, parameters: Floats, effects: Floats) -> Floats:
        """Each entity's log-likelihood if its z were known to be `effects`."""
        return self._log_posterior(self._forms(parameters), effects)[0] + effects**2 / 2

    def _log_posterior(self, forms: list[Floats], effects: Floats) -> tuple[Floats, Floats, Floats]:
        sigma, index, *others = forms
        index = index + sigma * self.entities.expand(effects)[:, None]
        terms = self.model.likelihood(np.arange(len(index)), index, others)
        value, slope, bend = (
            self.entities.sums(by_row[:, 0])
            for by_row in (terms.value, terms.first[0] * sigma, terms.second[0][0] * sigma**2)
        )
        return value - effects**2 / 2, slope - effects, 1 + np.maximum(-bend, 0)

    def _blocks(
        self, parameters: Floats, placement: Placement, nodes: int
    ) -> Iterator[tuple[Integers, Integers, Floats, Floats, Floats, list[Floats]]]:
        sigma, index, *others = self._forms(parameters)
        sizes = self.entities.sizes
        for members in equal_length_blocks(sizes, _BLOCK_CELLS // nodes):
            table = self.entities.first[members, None] + np.arange(sizes[members[0]])
            effects, log_weights = placement.rule(members, nodes)
            rows = table.ravel()
            shifted = (sigma[table] * effects[:, None, :]).reshape(len(rows), -1)
            shifted += index[rows]
            yield members, rows, effects, log_weights, shifted, [form[rows] for form in others]

    def log_likelihoods(self, parameters: Floats, placement: Placement, nodes: int) -> Floats:
        """Each entity's weighted log-likelihood, without derivatives."""
        totals = np.empty(self.entities.count)
        values = self.model.values or (lambda *given: self.model.likelihood(*given).value)
        for members, rows, _, weights, index, others in self._blocks(parameters, placement, nodes):
            totals[members] = _posterior(values(rows, index, others), weights)[0]
        return weighted(totals, self._weights)

    def evaluate(self, parameters: Floats, placement: Placement, nodes: int) -> Evaluation:
        """The value, entity scores and information, all exact for nodes that stay in place."""
        scores = np.empty((self.entities.count, len(parameters)))
        hessian = np.zeros((len(parameters), len(parameters)))
        value = 0.0
        for members, rows, effects, log_weights, index, others in self._blocks(
            parameters, placement, nodes
        ):
            terms = self.model.likelihood(rows, index, others)
            totals, shares = _posterior(terms.value, log_weights)
            if not shares.all():
                terms = _without_overflow(terms)
            designs = [matrix[rows] for matrix in (*self.model.designs, self.loadings)]
            weights = None if self._weights is None else self._weights[members]
            scores[members], spread = _score_moments(terms, designs, effects, shares, weights)
            hessian += spread + _mean_hessian(terms, designs, effects, weighted(shares, weights))
            value += weighted(totals, weights).sum()
        return Evaluation.of_scores(value, scores, -hessian)


def _posterior(values: Floats, log_weights: Floats) -> tuple[Floats, Floats]:
    """Each entity's log-likelihood, and each node's share of it."""
    joint = np.einsum("itq->iq", values.reshape(len(log_weights), -1, values.shape[1]))
    joint += log_weights
    peak = joint.max(axis=1, keepdims=True)
    shares = np.exp(joint - peak)
    total = shares.sum(axis=1, keepdims=True)
    return (peak + np.log(total))[:, 0], shares / total


def _without_overflow(terms: RowTerms) -> RowTerms:
    """A node of no weight must add nothing, however large its derivatives."""
    hopeless = ~(terms.value > -1e50)
    first = [np.where(hopeless, 0, slope) for slope in terms.first]
    second = [[np.where(hopeless, 0, bend) for bend in line] for line in terms.second]
    return RowTerms(terms.value, first, second)


def _score_moments(
    terms: RowTerms, designs: list[Floats], effects: Floats, shares: Floats, weights: Floats | None
) -> tuple[Floats, Floats]:
    """The posterior mean of each entity's score given z, and the sum of its variances."""
    count, nodes = shares.shape

    def summed(matrix: Floats, slope: Floats) -> Floats:
        by_entity = slope.reshape(count, -1, nodes).transpose(0, 2, 1)
        return by_entity @ matrix.reshape(count, by_entity.shape[2], matrix.shape[1])

    own = summed(designs[0], terms.first[0])
    for matrix, slope in zip(designs[1:-1], terms.first[1:], strict=True):
        own += summed(matrix, slope)
    of_sigma = summed(designs[-1], terms.first[0]) * effects[:, :, None]
    by_node = np.concatenate([own, of_sigma], axis=2)
    means = (shares[:, None, :] @ by_node)[:, 0]
    by_node *= np.sqrt(weighted(shares, weights))[:, :, None]
    flat = by_node.reshape(count * nodes, -1)
    scores = weighted(means, weights)
    return scores, flat.T @ flat - scores.T @ means


def _mean_hessian(
    terms: RowTerms, designs: list[Floats], effects: Floats, shares: Floats
) -> Floats:
    """The posterior mean of the Hessian given z, summed over entities."""
    count, nodes = shares.shape
    size, loadings = designs[0].shape[1], designs[-1]
    powers = np.stack([shares, shares * effects, shares * effects**2], axis=2)
    hessian = np.zeros((size + loadings.shape[1],) * 2)
    for one, other, values in terms.pairs():
        moments = (values.reshape(count, -1, nodes) @ powers).reshape(-1, 3)
        hessian[:size, :size] += chained(designs[one], moments[:, 0], designs[other], one != other)
        if other == 0:
            hessian[:size, size:] += chained(designs[one], moments[:, 1], loadings, False)
        if one == 0:
            hessian[size:, size:] = chained(loadings, moments[:, 2], loadings, False)
    hessian[size:, :size] = hessian[:size, size:].T
    return hessian
