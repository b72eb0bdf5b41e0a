"""Row likelihoods of counts, with every constant, for an `IndexModel` whose index is the log mean.

The negative binomial's ancillary form is log α. All stay accurate as α goes to zero.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.index_model import RowLikelihood, RowTerms

# From the counts to their likelihood.
CountFamily = Callable[[Floats], RowLikelihood]

_STIRLING_FROM = 30.0
# Stirling's series for log Γ(z) ends in Σ coefficient / z^power.
_STIRLING = ((1, 1 / 12), (3, -1 / 360), (5, 1 / 1260), (7, -1 / 1680))


def log_factorial(counts: Floats) -> Floats:
    if counts.size and counts.min() >= 0 and counts.max() < counts.size / 10:
        whole = counts.astype(np.int64)
        if (whole == counts).all():  # a table is several times as fast
            return np.asarray(special.gammaln(np.arange(whole.max() + 1) + 1.0)).take(whole)
    return np.asarray(special.gammaln(counts + 1))


def trigamma(values: Floats | float) -> Floats:
    return np.asarray(special.zeta(2, values))


def rising_excess(base: Floats | float, count: Floats | float) -> Floats:
    """log Γ(base + count) - log Γ(base) - count·log(base), then two derivatives in log(base).

    All three vanish as the base grows, where differences of gamma functions leave only rounding.
    """
    bases, counts = np.broadcast_arrays(base, count)
    excess = np.zeros((3, *bases.shape))
    large = bases >= _STIRLING_FROM
    for chosen, formula in ((large, _by_stirling), (~large, _by_gamma_functions)):
        used = chosen & (counts != 0)
        excess[:, used] = formula(bases[used], counts[used])
    return excess


def _by_gamma_functions(base: Floats, count: Floats) -> tuple[Floats, Floats, Floats]:
    top = base + count
    slope = base * (special.digamma(top) - special.digamma(base))
    value = special.gammaln(top) - special.gammaln(base) - count * np.log(base)
    return value, slope - count, slope + base**2 * (trigamma(top) - trigamma(base))


def _by_stirling(base: Floats, count: Floats) -> tuple[Floats, Floats, Floats]:
    top, growth = base + count, np.log1p(count / base)
    share = base / top
    value = (top - 0.5) * growth - count
    slope = base * growth - count + count / (2 * top)
    bend = base * growth - count * share * (1 + 1 / (2 * top))
    for power, coefficient in _STIRLING:
        upper, lower = coefficient * top**-power, coefficient * base**-power
        value += upper - lower
        slope -= power * (share * upper - lower)
        bend += power * (((power + 1) * share - 1) * share * upper - power * lower)
    return value, slope, bend


def gamma_mixture(count: Floats, log_mean: Floats, log_variance: Floats) -> RowTerms:
    """log E[u^count·exp(-u·mean)] for a gamma u of mean one; the forms are the two logs."""
    shape = np.exp(-log_variance)
    excess, excess_slope, excess_bend = rising_excess(shape, count)
    log_odds = log_mean + log_variance
    growth, share = np.logaddexp(0, log_odds), special.expit(log_odds)
    pull = (shape + count) * share
    bend = pull * special.expit(-log_odds)
    return RowTerms(
        excess - (shape + count) * growth,
        [-pull, shape * growth - pull - excess_slope],
        [[-bend], [shape * share - bend, excess_bend + shape * (2 * share - growth) - bend]],
    )


def poisson(y: Floats) -> RowLikelihood:
    """Measured from its peak: y·index - μ would lose the digits that a quadrature needs."""
    centres = np.maximum(y, 1.0)
    logs = np.log(centres)
    constant = y * logs - centres - log_factorial(y)

    def likelihood(rows: Integers, index: Floats, _: Sequence[Floats]) -> RowTerms:
        count, centre, gap = y[rows, None], centres[rows, None], index - logs[rows, None]
        value, mean = count * gap - centre * np.expm1(gap) + constant[rows, None], np.exp(index)
        return RowTerms(np.where(count > 0, value, -mean), [count - mean], [[-mean]])

    return likelihood


def quadratic_negative_binomial(y: Floats) -> RowLikelihood:
    """NB2: the variance is μ + αμ²."""
    constant = log_factorial(y)

    def likelihood(rows: Integers, index: Floats, others: Sequence[Floats]) -> RowTerms:
        count = y[rows, None]
        mixed = gamma_mixture(count, index, others[0])
        value = mixed.value + count * index - constant[rows, None]
        return RowTerms(value, [mixed.first[0] + count, mixed.first[1]], mixed.second)

    return likelihood


def linear_negative_binomial(y: Floats) -> RowLikelihood:
    """NB1: the variance is μ + αμ."""
    constant = log_factorial(y)

    def likelihood(rows: Integers, index: Floats, others: Sequence[Floats]) -> RowTerms:
        count, log_alpha = y[rows, None], others[0]
        shape = np.exp(index - log_alpha)
        growth, share = np.logaddexp(0, log_alpha), special.expit(log_alpha)
        excess, excess_slope, excess_bend = rising_excess(shape, count)
        slope, bend = excess_slope - shape * growth, excess_bend - shape * growth
        pull = (shape + count) * share
        return RowTerms(
            excess + count * index - (shape + count) * growth - constant[rows, None],
            [slope + count, -slope - pull],
            [[bend], [-bend - shape * share, bend + 2 * shape * share - pull * (1 - share)]],
        )

    return likelihood
