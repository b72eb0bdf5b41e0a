"""Least squares when each cluster is taken some number of times, without building the data again.

The rows are swept already, so a refit regresses the residuals on the terms and adds that to the
coefficients. It gives None where a term would be lost.
"""

from collections.abc import Callable, Sequence

import numpy as np

from panelkit.inference.linear_covariance import Regression
from panelkit.numerics.absorb import Absorber, columns_of, without_redundant
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.effect_columns import blocks_of, width_of
from panelkit.numerics.groups import Groups
from panelkit.numerics.index_model import equal_length_blocks
from panelkit.numerics.least_squares import cross_products, triangular_factor
from panelkit.numerics.sparse_columns import SparseColumns

_MOST_PRODUCTS = 1 << 25
_MOST_DUMMIES = 60
_STACKED_ROWS = 4096
# The share of a column's squares that the others must leave for cross-products to keep its digits.
_LEAST_PIVOT = 1e-7
# Each takes how often the clusters are taken, a row for each sample, and answers for each sample.
Reweighted = Callable[[Floats], Sequence[Floats | None]]
_Products = Callable[[Floats], Floats]


def reweighted(regression: Regression, coefficients: Floats, clusters: Groups) -> Reweighted | None:
    """The coefficients as a function of how often each of `clusters` is taken.

    A resampling holds group functions fixed, so `mean(x, by=year)` is reweighted as any column.
    None where a refit, which keeps the columns sparse, is the quicker.
    """
    sample = regression.sample
    if isinstance(regression.columns, SparseColumns) and sample.entities.nested_in(clusters):
        return None
    whitening = np.linalg.inv(triangular_factor(regression.x))
    data = np.empty((len(regression.x), len(coefficients) + 1), order="F")
    np.matmul(regression.x, whitening, out=data[:, :-1])
    data[:, -1] = regression.residuals
    given = data, regression.absorber, clusters
    products = _by_cluster(*given) or _when_balanced(*given) or _by_sweeping(*given)

    def refit(counts: Floats) -> list[Floats | None]:
        tables = products(counts)
        is_regular = np.linalg.eigvalsh(tables[:, :-1, :-1])[:, 0] >= _LEAST_PIVOT
        regular = tables[is_regular, :-1]
        moves = iter(np.linalg.solve(regular[..., :-1], regular[..., -1:])[..., 0] @ whitening.T)
        return [coefficients + next(moves) if one else None for one in is_regular]

    return refit


def _by_cluster(data: Floats, absorber: Absorber, clusters: Groups) -> _Products | None:
    """From each cluster's cross-products. Effects that cut across clusters enter as dummies."""
    factors = without_redundant(absorber.factors)
    crossing = [factor for factor in factors if not factor.nested_in(clusters)]
    extra = sum(map(width_of, crossing))
    width = extra + data.shape[1]
    cells = max(clusters.count * (width + 1) // 2, len(data)) * width
    if extra > _MOST_DUMMIES or cells > _MOST_PRODUCTS:
        return None
    if crossing:
        inside = Absorber([one for one in factors if one not in crossing], absorber.weights)
        dummies = inside.sweep(_dummies(crossing), in_place=True)
        if absorber.weights is not None:
            dummies *= np.sqrt(absorber.weights)[:, None]
        data = np.hstack([dummies, data])
    upper = np.triu_indices(width)
    tables = _cluster_products(data, clusters, upper)
    total = tables.sum(axis=0)

    def products(counts: Floats) -> Floats:
        changed = np.flatnonzero((counts != 1).any(axis=0))
        few = len(changed) < clusters.count / 10
        flat = total + (counts[:, changed] - 1) @ tables[changed] if few else counts @ tables
        stack = np.empty((len(counts), width, width))
        stack[:, upper[0], upper[1]] = stack[:, upper[1], upper[0]] = flat
        if not extra:
            return stack
        inverse = np.linalg.pinv(stack[:, :extra, :extra], rtol=1e-10, hermitian=True)
        explained = stack[:, extra:, :extra] @ inverse @ stack[:, :extra, extra:]
        left: Floats = stack[:, extra:, extra:] - explained
        return left

    return products


def _when_balanced(data: Floats, absorber: Absorber, clusters: Groups) -> _Products | None:
    """In a full table of two factors, a sample only moves the means of the one that cuts across."""
    factors = sorted(absorber.factors, key=lambda factor: not factor.nested_in(clusters))
    if absorber.weights is not None or [type(one) for one in factors] != [Groups, Groups]:
        return None
    inside, across = factors
    is_full = len(data) == inside.count * across.count == inside.crossed(across).count
    if not (is_full and inside.nested_in(clusters)):
        return None
    if (own := _by_cluster(data, Absorber([]), clusters)) is None:
        return None
    sums = clusters.crossed(across).sums(data).reshape(clusters.count, -1)

    def products(counts: Floats) -> Floats:
        totals = (counts @ sums).reshape(len(counts), across.count, -1)
        rows = counts @ clusters.sizes / across.count
        left: Floats = own(counts) - totals.mT @ totals / rows[:, None, None]
        return left

    return products


def _dummies(factors: list[Groups]) -> Floats:
    blocks = [block for factor in factors for block in blocks_of(factor)]
    rows = np.arange(len(factors[0].codes))
    dummies, first = np.zeros((len(rows), sum(map(width_of, factors))), order="F"), 0
    for block in blocks:
        scale = np.sqrt(block.totals(None)) + np.finfo(float).tiny
        values = 1.0 if block.loading is None else block.loading
        dummies[rows, first + block.groups.codes] = values / block.groups.expand(scale)
        first += block.groups.count
    return dummies


def _cluster_products(data: Floats, clusters: Groups, cells: tuple[Integers, ...]) -> Floats:
    """Those `cells` of each cluster's Z'Z. Clusters of one size are multiplied as a stack."""
    tables = np.empty((clusters.count, len(cells[0])))
    rows = min(_STACKED_ROWS, _MOST_PRODUCTS // 8 // data.shape[1] ** 2)
    for alike in equal_length_blocks(clusters.sizes, rows):
        places = clusters.offsets[alike, None] + np.arange(clusters.sizes[alike[0]])
        stack = data[clusters.order[places]]
        tables[alike] = (stack.transpose(0, 2, 1) @ stack)[:, cells[0], cells[1]]
    return tables


def _by_sweeping(data: Floats, absorber: Absorber, clusters: Groups) -> _Products:
    own = 1.0 if absorber.weights is None else absorber.weights
    data = np.asfortranarray((data.T / np.sqrt(own)).T)
    swept = np.empty(data.shape, order="F")

    def table(counts: Floats) -> Floats:
        weights = clusters.expand(counts) * own
        absorber.reweighted(weights).remove(columns_of(data), columns_of(swept))
        return cross_products(swept, weights=weights)

    return lambda counts: np.array([table(one) for one in counts])
