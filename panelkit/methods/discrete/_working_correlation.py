"""The working correlations of GEE: each is estimated from residuals, and then undone."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from panelkit.errors import EstimationError
from panelkit.numerics.absorb import weighted_gram
from panelkit.numerics.arrays import Floats
from panelkit.numerics.index_model import equal_length_blocks, weighted
from panelkit.numerics.optimize import maximize_scalar
from panelkit.sample.sample import Sample

_EDGE = 1 - 1e-6
_BLOCK_CELLS = 1 << 20
_NO_CORRELATION_MATRIX = (
    "The {} working correlation is not positive definite on this sample, as happens when few "
    "entities span some periods or the residuals barely change. Use `correlation: independent`, "
    "whose clustered errors stay valid."
)


@dataclass(frozen=True)
class Working:
    """`whiten` multiplies each entity's rows of a matrix by the inverse root of the correlation."""

    whiten: Callable[[Floats], Floats]
    statistics: dict[str, float]


def independent(sample: Sample, residuals: Floats) -> Working:
    return Working(lambda matrix: matrix, {})


def exchangeable(sample: Sample, residuals: Floats) -> Working:
    """`residuals` have a mean square of one, here and below."""
    entities, weights = sample.entities, sample.entity_weights
    products = entities.sums(residuals) ** 2 - entities.sums(residuals**2)
    pairs = entities.sizes * (entities.sizes - 1.0)
    alpha = float(weighted(products, weights).sum() / weighted(pairs, weights).sum())
    of_mean = 1 + (entities.sizes - 1) * alpha
    if not (alpha < _EDGE and of_mean.min() > 1 - _EDGE):
        raise EstimationError(_NO_CORRELATION_MATRIX.format("exchangeable"))
    removed = 1 - np.sqrt((1 - alpha) / of_mean)

    def whiten(matrix: Floats) -> Floats:
        means = entities.expand(weighted(entities.means(matrix), removed))
        return np.asarray((matrix - means) / np.sqrt(1 - alpha))

    return Working(whiten, {"correlation": alpha})


def _by_periods(sample: Sample, residuals: Floats) -> tuple[Floats, Floats]:
    """For each pair of periods, the weighted sum of the products and of the entities."""
    weights = sample.entity_weights
    roots = np.ones(sample.entities.count) if weights is None else np.sqrt(weights)
    products, counts = (
        weighted_gram(sample.entities, [sample.times], roots, one) for one in (residuals, None)
    )
    return products, counts


def ar1(sample: Sample, residuals: Floats) -> Working:
    """The α whose powers come closest to the products at every distance on the calendar."""
    dates = sample.periods[sample.times.first]
    distances = np.abs(dates[:, None] - dates).ravel()
    sums, counts = (np.bincount(distances, one.ravel()) for one in _by_periods(sample, residuals))
    lags = np.flatnonzero(counts)[1:]
    sums, counts = sums[lags] / counts[lags].sum(), counts[lags] / counts[lags].sum()
    # At even distances alone the sign is unknown, and does not matter.
    grid = np.linspace(-_EDGE if (lags % 2).any() else 0, _EDGE, 41)
    alpha = maximize_scalar(lambda one: (2 * sums - counts * one**lags) @ one**lags, grid)[0]
    if abs(alpha) > _EDGE - 1e-6:
        raise EstimationError(_NO_CORRELATION_MATRIX.format("AR(1)"))
    # A search by values finds only half the digits. Gauss-Newton steps add the rest.
    for _ in range(8):
        slopes = lags * alpha ** (lags - 1)
        alpha += float((sums - counts * alpha**lags) @ slopes / max(counts @ slopes**2, 1e-300))
    carried = np.append(0.0, alpha ** np.abs(np.diff(sample.periods)))
    carried[sample.entities.first] = 0.0

    def whiten(matrix: Floats) -> Floats:
        fresh = matrix - weighted(np.roll(matrix, 1, axis=0), carried)
        return weighted(fresh, 1 / np.sqrt(1 - carried**2))

    return Working(whiten, {"autocorrelation": alpha})


def unstructured(sample: Sample, residuals: Floats) -> Working:
    products, counts = _by_periods(sample, residuals)
    table = np.divide(products, counts, out=np.zeros(counts.shape), where=counts > 0)
    np.fill_diagonal(table, 1.0)
    entities, labels = sample.entities, sample.time_labels

    def whiten(matrix: Floats) -> Floats:
        whitened = np.empty(matrix.shape)
        for members in equal_length_blocks(entities.sizes, _BLOCK_CELLS // len(table)):
            rows = entities.first[members, None] + np.arange(entities.sizes[members[0]])
            patterns, kinds = np.unique(sample.times.codes[rows], axis=0, return_inverse=True)
            try:
                roots = np.linalg.cholesky(table[patterns[:, :, None], patterns[:, None, :]])
            except np.linalg.LinAlgError:
                raise EstimationError(_NO_CORRELATION_MATRIX.format("unstructured")) from None
            whitened[rows] = np.linalg.inv(roots)[kinds.ravel()] @ matrix[rows]
        return whitened

    pairs = zip(*np.nonzero(np.triu(counts, 1)), strict=True)
    return Working(whiten, {f"correlation[{labels[s]},{labels[t]}]": table[s, t] for s, t in pairs})


STRUCTURES: dict[str, Callable[[Sample, Floats], Working]] = {
    "independent": independent,
    "exchangeable": exchangeable,
    "ar1": ar1,
    "unstructured": unstructured,
}
