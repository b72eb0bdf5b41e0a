"""Corrections for the bias of order 1/T that estimated entity effects put on the slopes."""

from collections.abc import Iterator

import numpy as np

from panelkit.errors import EstimationError, listing
from panelkit.inference.likelihood import inverse_information
from panelkit.methods.discrete._concentrated import TINY, Concentrated, changing_rows
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.groups import Groups
from panelkit.numerics.index_model import weighted
from panelkit.numerics.least_squares import column_norms, independent_columns
from panelkit.sample.sample import Sample

_SHIFT = 1e-4


def analytical(model: Concentrated, sample: Sample, slopes: Floats, lags: int) -> Floats:
    """Fernández-Val (2009). `sample` has the model's rows."""
    at, entities = model.profile(slopes), model.entities
    by_row = at.weights * model.link.density_slope(at.index) / 2
    lengths = entities.expand(entities.sizes)
    for lag in range(1, min(lags, int(entities.sizes.max()) - 1) + 1):
        earlier = sample.shifted(lag)
        factor = ((earlier >= 0) & (lengths > lag)) * lengths / np.maximum(lengths - lag, 1)
        by_row += factor * at.weights * at.residuals[earlier]
    bias = weighted(by_row / entities.expand(entities.sums(at.weights)), model.counts) @ at.centred
    return np.asarray(slopes + inverse_information(at.information) @ bias)


def leave_one_out(periods: int) -> tuple[float, Iterator[tuple[float, Mask]]]:
    """The weight of the whole panel's estimate, and each sub-panel's weight and periods."""
    times = np.arange(periods)
    return periods, ((-(periods - 1) / periods, times != left_out) for left_out in times)


def half_panels(periods: int) -> tuple[float, Iterator[tuple[float, Mask]]]:
    times, cuts = np.arange(periods), sorted({periods // 2, (periods + 1) // 2})
    halves = [half for cut in cuts for half in (times < cut, times >= cut)]
    return 2.0, ((-float(half.mean()) / len(cuts), half) for half in halves)


def sub_panel_slopes(model: Concentrated, rows: Mask, names: list[str], dummies: Mask) -> Floats:
    """The fit on `rows`. Period `dummies` are refitted as far as they can be, but not returned."""
    chosen = np.flatnonzero(rows)
    chosen = chosen[changing_rows(model.y[chosen], Groups.of(model.entities.codes[chosen]))]
    if not len(chosen):
        raise EstimationError("No entity is informative there.")
    entities, x = Groups.of(model.entities.codes[chosen]), model.x[chosen]
    order = np.argsort(~dummies, kind="stable")
    kept = order[independent_columns(entities.demean(x[:, order]), column_norms(x[:, order]))]
    if lost := [names[one] for one in np.flatnonzero(~dummies) if one not in kept]:
        raise EstimationError(f"{listing(lost)} does not vary within entities there.")
    counts = None if model.counts is None else model.counts[chosen]
    part = Concentrated(x[:, kept], model.y[chosen], entities, model.link, counts)
    maximum = part.fit([names[one] for one in kept])
    if not maximum.converged:
        raise EstimationError("It did not converge.")
    return maximum.parameters[~dummies[kept]]


def modified(
    model: Concentrated, sample: Sample, slopes: Floats, lag: int | None
) -> tuple[Floats, bool]:
    """The root of Carro's (2007) score from `slopes`, and whether it was found.

    `lag` is the column of the lagged outcome, which must be its unscaled zeros and ones.
    """
    from scipy.optimize import root

    bread = inverse_information(model.profile(slopes).information)
    starts = sample.shifted(1) < 0
    depth = np.arange(len(starts)) - np.flatnonzero(starts)[np.cumsum(starts) - 1]
    steps = [np.flatnonzero(depth == step) for step in range(1, depth.max() + 1)]

    def newton_step(point: Floats) -> Floats:
        return bread @ _modified_score(model, point, lag, steps)

    found = root(newton_step, slopes, options={"xtol": 1e-9, "eps": 1e-10})
    return found.x, bool(np.abs(found.fun).max() < 1e-6)


def _modified_score(
    model: Concentrated, slopes: Floats, lag: int | None, steps: list[Integers]
) -> Floats:
    """The derivatives in the effect beyond the second are central differences."""
    index, entities = model.index(slopes), model.entities
    terms, above, below = (model.link.terms(model.y, index + one) for one in (0, _SHIFT, -_SHIFT))
    weights = TINY - terms.second[0][0]
    third = (above.second[0][0] - below.second[0][0]) / (2 * _SHIFT)
    by_row = terms.first[0] + third / entities.expand(entities.sums(weights)) / 2
    higher, lower = (
        _expected_means(model, index + one, slopes, lag, steps) for one in (_SHIFT, -_SHIFT)
    )
    counts = None if model.counts is None else model.counts[entities.first]
    drift = weighted(higher - lower, counts).sum(axis=0) / (2 * _SHIFT)
    return np.asarray(weighted(by_row, model.counts) @ model.centred(weights) + drift)


def _expected_means(
    model: Concentrated, index: Floats, slopes: Floats, lag: int | None, steps: list[Integers]
) -> Floats:
    """E[Σ w·x]/E[Σ w] for each entity, over the lagged outcomes given the initial one."""
    link, entities = model.link, model.entities
    if lag is None:
        return entities.means(model.x, link.weight(index) + TINY)
    after_zero = index - slopes[lag] * model.x[:, lag]
    after_one = after_zero + slopes[lag]
    enter, stay, chance = link.cdf(after_zero), link.cdf(after_one), model.x[:, lag].copy()
    for rows in steps:
        before = rows - 1
        chance[rows] = chance[before] * stay[before] + (1 - chance[before]) * enter[before]
    of_one = chance * link.weight(after_one)
    weights = of_one + (1 - chance) * link.weight(after_zero) + TINY
    means = entities.means(model.x, weights)
    means[:, lag] = entities.sums(of_one) / entities.sums(weights)
    return means
