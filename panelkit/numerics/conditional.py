"""Conditional likelihoods in closed form, and the centring that all conditional ones share.

Regressors are given as terms by rows, and rows are sorted by entity.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.compiled import filling_kernel, inner_kernel, kernel
from panelkit.numerics.groups import Groups
from panelkit.numerics.optimize import Evaluation
from panelkit.numerics.symmetric import generalized_inverse


def centred(x: Floats, entities: Groups, chosen: Mask) -> Floats:
    """Deviations from the entity's mean in the `chosen` entities, and zero in the others."""
    deviations = np.array(x, order="C")
    _centre(deviations, entities.offsets, chosen)
    return deviations


@filling_kernel
def _centre(x: Floats, offsets: Integers, chosen: Mask) -> None:
    for term in range(len(x)):
        for entity in range(len(chosen)):
            start, stop = offsets[entity], offsets[entity + 1]
            # Measuring from the first row leaves a constant exactly zero, however large it is.
            origin, total = x[term, start], 0.0
            for row in range(start, stop):
                total += x[term, row] - origin
            mean = total / (stop - start)
            for row in range(start, stop):
                x[term, row] = (x[term, row] - origin - mean) * chosen[entity]


def changing(values: Floats | Integers, entities: Groups) -> Mask:
    """The entities whose values are not all the same."""
    differs = np.concatenate(([False], values[1:] != values[:-1]))
    differs[entities.first] = False
    return np.logical_or.reduceat(differs, entities.first)


def cross_products(left: Floats, right: Floats) -> Floats:
    """left @ right.T. BLAS would split a lone dot product over threads, and so change its sum."""
    products: Floats = np.einsum("ir,jr->ij", left, right) if len(left) == 1 else left @ right.T
    return products


def log_factorial_sum(counts: Floats, weights: Floats | None = None) -> float:
    if weights is not None:
        return float((gammaln(counts + 1) * weights).sum())
    whole = counts.astype(np.int64)
    if counts.max() < 1e5 and (whole == counts).all():
        frequencies = np.bincount(whole)
        present = np.flatnonzero(frequencies > 0)
        return float((frequencies[present] * gammaln(present + 1.0)).sum())
    return float(gammaln(counts + 1).sum())


@dataclass(frozen=True)
class BinomialLikelihood:
    """A logit without a constant or binomial coefficients. `owners` are the rows' entities."""

    x: Floats
    successes: Floats
    failures: Floats
    owners: Integers
    n_entities: int
    offset: Floats | float = 0.0

    def __call__(self, parameters: Floats) -> Evaluation:
        index = np.einsum("j,jr->r", parameters, self.x) + self.offset
        values, residuals, weights = _binomial(index, self.successes, self.failures)
        information = cross_products(self.x * weights, self.x)
        return Evaluation.of_scores(values.sum(), (self.x * residuals).T, information)

    def start(self) -> Floats:
        """The linear discriminant, which is usually within a few percent of the maximum."""
        trials = self.successes + self.failures
        moments = np.einsum("jr,r->j", self.x, self.successes - self.failures)
        slopes = generalized_inverse(cross_products(self.x * trials, self.x))[0] @ moments
        unexplained = 1 - float(slopes @ moments / trials.sum())
        discriminant: Floats = 2 * slopes / max(unexplained, 0.1)
        return discriminant

    def by_entity(self, scores: Floats) -> Floats:
        return np.column_stack([np.bincount(self.owners, one, self.n_entities) for one in scores.T])


@kernel
def _binomial(index: Floats, successes: Floats, failures: Floats) -> tuple[Floats, Floats, Floats]:
    """Each row's log-likelihood, and its first and minus its second derivative in the index."""
    values, residuals, weights = np.empty(len(index)), np.empty(len(index)), np.empty(len(index))
    # The calls to exp have a loop of their own, so that the other loop can be vectorised.
    for row in range(len(index)):
        weights[row] = math.exp(-abs(index[row]))
    for row in range(len(index)):
        likelier = 1 / (1 + weights[row])
        rarer = weights[row] * likelier
        up, down = (likelier, rarer) if index[row] > 0 else (rarer, likelier)
        trials = successes[row] + failures[row]
        surprise = failures[row] * max(index[row], 0.0) - successes[row] * min(index[row], 0.0)
        values[row] = -trials * _log_one_plus(weights[row]) - surprise
        residuals[row] = successes[row] * down - failures[row] * up
        weights[row] = trials * up * down
    return values, residuals, weights


@inner_kernel
def _log_one_plus(share: float) -> float:
    """log1p on [0, 1] as the series of 2·atanh, which unlike a library call can be vectorised."""
    ratio, series = share / (2 + share), 0.0
    for power in range(33, 0, -2):  # the ratio is at most 1/3, so the rest is below rounding
        series = series * (ratio * ratio) + 1 / power
    return 2 * ratio * series


@dataclass(frozen=True)
class MultinomialLikelihood:
    """Each entity's counts given their total, with shares ∝ exp(x'θ), without the factorials."""

    x: Floats
    counts: Floats
    entities: Groups
    offset: Floats | None = None

    def __call__(self, parameters: Floats) -> Evaluation:
        index = np.einsum("j,jr->r", parameters, self.x)
        if self.offset is not None:
            index += self.offset
        values, shares, totals = _shares(index, self.counts, self.entities.offsets)
        scores, deviations, weighted = _moments(
            self.x, self.counts, shares, totals, self.entities.offsets
        )
        return Evaluation.of_scores(values.sum(), scores.T, cross_products(weighted, deviations))

    def by_entity(self, scores: Floats) -> Floats:
        return scores


@kernel
def _shares(index: Floats, counts: Floats, offsets: Integers) -> tuple[Floats, Floats, Floats]:
    """Each entity's log-likelihood, each row's share, and each entity's total."""
    values, totals = np.empty(len(offsets) - 1), np.empty(len(offsets) - 1)
    shares = np.empty(len(index))
    for entity in range(len(values)):
        rows = range(offsets[entity], offsets[entity + 1])
        top, weight, total, value = -np.inf, 0.0, 0.0, 0.0
        for row in rows:
            top = max(top, index[row])
        for row in rows:
            shares[row] = math.exp(index[row] - top)
            weight += shares[row]
            total += counts[row]
            value += counts[row] * (index[row] - top)
        for row in rows:
            shares[row] /= weight
        values[entity], totals[entity] = value - total * math.log(weight), total
    return values, shares, totals


@kernel
def _moments(
    x: Floats, counts: Floats, shares: Floats, totals: Floats, offsets: Integers
) -> tuple[Floats, Floats, Floats]:
    """The scores, x less its mean under the shares, and that times the expected count."""
    scores = np.empty((len(x), len(totals)))
    deviations, weighted = np.empty(x.shape), np.empty(x.shape)
    for term in range(len(x)):
        for entity in range(len(totals)):
            rows = range(offsets[entity], offsets[entity + 1])
            mean, score = 0.0, 0.0
            for row in rows:
                mean += shares[row] * x[term, row]
            for row in rows:
                deviation = deviations[term, row] = x[term, row] - mean
                weighted[term, row] = totals[entity] * shares[row] * deviation
                score += counts[row] * deviation
            scores[term, entity] = score
    return scores, deviations, weighted


@kernel
def logit_probabilities(index: Floats, totals: Floats, offsets: Integers) -> Floats:
    """Λ(α + index), with each entity's α such that its probabilities add up to its total."""
    probabilities = np.empty(len(index))
    for entity in range(len(totals)):
        rows = range(offsets[entity], offsets[entity + 1])
        share = totals[entity] / len(rows)
        lowest, highest = np.inf, -np.inf
        for row in rows:
            probabilities[row] = share
            lowest, highest = min(lowest, -index[row]), max(highest, -index[row])
        if share == 0 or share == 1:
            continue
        odds = math.log(share / (1 - share))
        lowest, highest = odds + lowest, odds + highest
        effect = min(max(odds, lowest), highest)
        # Newton's method, with bisection whenever a step leaves the bracket.
        for _ in range(200):
            excess, slope = -totals[entity], 0.0
            for row in rows:
                probabilities[row] = 1 / (1 + math.exp(-effect - index[row]))
                excess += probabilities[row]
                slope += probabilities[row] * (1 - probabilities[row])
            if abs(excess) <= 1e-13 * totals[entity]:
                break
            lowest, highest = (lowest, effect) if excess > 0 else (effect, highest)
            effect -= excess / slope
            if not lowest < effect < highest:
                effect = (lowest + highest) / 2
    return probabilities
