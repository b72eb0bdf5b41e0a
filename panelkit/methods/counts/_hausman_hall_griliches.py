"""The two panel negative binomial likelihoods of Hausman, Hall and Griliches (1984).

Both add to a sum over rows a function of each entity's total count Y and total Λ of λ = exp(x'β).
Neither is concave, and both tend to a Poisson model as λ grows.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from panelkit.estimators.counts import CountData
from panelkit.numerics.arrays import Floats
from panelkit.numerics.count_likelihoods import log_factorial, rising_excess, trigamma
from panelkit.numerics.index_model import RowTerms, chained, weighted
from panelkit.numerics.optimize import Evaluation, Maximum, best_maximum

# From (Y, Λ, further parameters) to the entities' terms, in the forms log Λ and those parameters.
EntityTerms = Callable[[Floats, Floats, Floats], RowTerms]
# When both beta parameters are larger, the effect has no variance and rounding steers the search.
_LARGEST_LOG = np.log(1e6)


def _log_rising(base: Floats | float, count: Floats | float) -> tuple[Floats, Floats, Floats]:
    """log Γ(base + count) - log Γ(base), and two derivatives in log(base)."""
    excess, slope, bend = rising_excess(base, count)
    return excess + count * np.log(base), slope + count, bend


def conditional_terms(count: Floats, total: Floats, _: Floats) -> RowTerms:
    value, slope, bend = _log_rising(total, count)
    return RowTerms(log_factorial(count) - value, [-slope], [[-bend]])


def beta_terms(count: Floats, total: Floats, logs: Floats) -> RowTerms:
    """log B(a + Λ, b + Y) - log B(a, b), arranged to stay accurate as a and Λ grow together."""
    a, b = np.exp(logs)
    of_b, prior = _log_rising(b, count), _log_rising(a, b)
    value, slope, bend = _log_rising(a + total, b + count)
    share, rest, everything = total / (a + total), a / (a + total), a + total + b + count
    mixing, far = slope * share * rest, b * trigamma(everything)
    near = b * trigamma(a + b)
    gap = b * (special.digamma(a + b) - special.digamma(everything))
    return RowTerms(
        of_b[0] + prior[0] - value,
        [-slope * share, prior[1] - slope * rest, of_b[1] + gap],
        [
            [-bend * share**2 - mixing],
            [mixing - bend * share * rest, prior[2] - bend * rest**2 - mixing],
            [-total * far, a * (near - far), of_b[2] + gap + b * (near - far)],
        ],
    )


@dataclass(frozen=True)
class PanelNegativeBinomial:
    """The parameters are those of the data's basis, and then `extra` that `entity_terms` has."""

    data: CountData
    entity_terms: EntityTerms
    extra: int

    def evaluate(self, parameters: Floats) -> Evaluation:
        if self.extra and parameters[-self.extra :].min() > _LARGEST_LOG:
            return Evaluation(-np.inf, np.full(len(parameters), np.nan))
        x, y, entities = self.data.basis.matrix, self.data.y, self.data.sample.entities
        width, shape = x.shape[1], self.data.mean(parameters)
        value, slope, bend = _log_rising(shape, y)
        total = entities.sums(shape)
        shares = shape / entities.expand(total)
        centres = entities.sums(x * shares[:, None])  # the gradient of log Λ
        terms = self.entity_terms(entities.sums(y), total, parameters[width:])
        by_row, by_entity = self.data.sample.weights, self.data.sample.entity_weights
        pull = shares * entities.expand(terms.first[0])
        hessian = np.zeros((len(parameters), len(parameters)))
        hessian[:width, :width] = chained(x, weighted(bend + pull, by_row), x, False)
        of_total = weighted(terms.second[0][0] - terms.first[0], by_entity)
        hessian[:width, :width] += chained(centres, of_total, centres, False)
        for place, line in enumerate(terms.second[1:], width):
            mixed, *own = (weighted(one, by_entity) for one in line)
            row = np.append(mixed @ centres, [one.sum() for one in own])
            hessian[place, : place + 1] = hessian[: place + 1, place] = row
        scores = np.column_stack([entities.sums(x * (slope + pull)[:, None]), *terms.first[1:]])
        values = weighted(entities.sums(value - log_factorial(y)) + terms.value, by_entity)
        return Evaluation.of_scores(values.sum(), weighted(scores, by_entity), -hessian)

    def maximum(self) -> Maximum:
        """The better of two searches: from half the Poisson coefficients, and from λ = 1."""
        level = self.data.basis.nearest(-self.data.offset)
        starts = ((self.data.fit.coefficients + level) / 2, level)
        return best_maximum(self.evaluate, (np.append(one, np.ones(self.extra)) for one in starts))
