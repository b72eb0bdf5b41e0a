"""Row likelihoods that add a logit for zeros to a count's. Its index is the last form."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.count_likelihoods import CountFamily
from panelkit.numerics.index_model import RowLikelihood, RowTerms
from panelkit.numerics.links import LOGIT


def hurdle(family: CountFamily, y: Floats) -> RowLikelihood:
    """The logit decides whether the count is zero; if not, it is drawn truncated at zero."""
    of_count, of_zero = family(y), family(np.zeros(len(y)))

    def likelihood(rows: Integers, index: Floats, others: Sequence[Floats]) -> RowTerms:
        positive = y[rows, None] > 0
        index = np.where(positive, index, 0.0)  # a zero's mean is never used, and may overflow
        count, zero = of_count(rows, index, others[:-1]), of_zero(rows, index, others[:-1])
        odds = 1 / np.expm1(-zero.value)
        logit = LOGIT.terms(np.where(positive, 0.0, 1.0), others[-1])
        first = [own + odds * lost for own, lost in zip(count.first, zero.first, strict=True)]
        second: list[list[Floats]] = [[] for _ in first]
        for one, other, bend in count.pairs():
            outer = (1 + odds) * zero.first[one] * zero.first[other]
            second[one].append(positive * (bend + odds * (zero.second[one][other] + outer)))
        return RowTerms(
            logit.value + positive * (count.value - np.log(-np.expm1(zero.value))),
            [*(positive * slope for slope in first), logit.first[0]],
            [*second, [*[np.zeros(index.shape)] * len(first), logit.second[0][0]]],
        )

    return likelihood


def inflated(family: CountFamily, y: Floats) -> RowLikelihood:
    """The logit decides whether the row is a structural zero; if not, any count may be drawn."""
    of_count = family(y)

    def likelihood(rows: Integers, index: Floats, others: Sequence[Floats]) -> RowTerms:
        count, log_odds = of_count(rows, index, others[:-1]), others[-1]
        structural = np.where(y[rows, None] == 0, log_odds, -np.inf)
        prior, posterior = special.expit(log_odds), special.expit(structural - count.value)
        drawn = special.expit(count.value - structural)
        doubt = posterior * drawn
        second: list[list[Floats]] = [[] for _ in count.first]
        for one, other, bend in count.pairs():
            second[one].append(drawn * bend + doubt * count.first[one] * count.first[other])
        return RowTerms(
            np.logaddexp(structural, count.value) - np.logaddexp(0, log_odds),
            [*(drawn * slope for slope in count.first), posterior - prior],
            [*second, [*(-doubt * slope for slope in count.first), doubt - prior * (1 - prior)]],
        )

    return likelihood
