"""The likelihood of an ordered outcome: P(y ≤ level j) = F(cut_j - index)."""

from collections.abc import Sequence

import numpy as np

from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.index_model import IndexModel, RowTerms
from panelkit.numerics.links import Link

# Stands for the infinite cut beyond the first or last level, and keeps 0·∞ out of the derivatives.
_FAR = 1e8


def ordered_model(
    x: Floats, levels: Integers, link: Link, weights: Floats | None = None
) -> IndexModel:
    """The ancillary parameters are the cuts; their two forms are a row's upper and lower cut."""
    cuts = np.arange(levels.max())
    beyond, before = _FAR * (levels == len(cuts))[:, None], _FAR * (levels == 0)[:, None]

    def limits(rows: Integers, index: Floats, forms: Sequence[Floats]) -> tuple[Floats, Floats]:
        return forms[0] + beyond[rows] - index, forms[1] - before[rows] - index

    return IndexModel(
        x,
        lambda rows, index, forms: _terms(link, *limits(rows, index, forms)),
        [1.0 * (levels[:, None] == cuts), 1.0 * (levels[:, None] == cuts + 1)],
        values=lambda rows, index, forms: _log_probability(link, *limits(rows, index, forms)),
        weights=weights,
    )


def _log_probability(link: Link, upper: Floats, lower: Floats) -> Floats:
    """log(F(upper) - F(lower)), mirrored into the left tail, where F keeps its digits."""
    larger, smaller = np.minimum(upper, -lower), np.minimum(lower, -upper)
    top = link.log_cdf(larger)
    return top + np.log(-np.expm1(link.log_cdf(smaller) - top))


def _terms(link: Link, upper: Floats, lower: Floats) -> RowTerms:
    value = _log_probability(link, upper, lower)
    up = np.exp(link.log_density(upper) - value)
    down = -np.exp(link.log_density(lower) - value)
    up_up = up * (link.density_slope(upper) - up)
    down_down = down * (link.density_slope(lower) - down)
    up_down = -up * down
    up_index, down_index = -up_up - up_down, -down_down - up_down
    second = [[-up_index - down_index], [up_index, up_up], [down_index, up_down, down_down]]
    return RowTerms(value, [-up - down, up, down], second)
