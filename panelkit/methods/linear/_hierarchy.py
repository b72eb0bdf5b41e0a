"""Errors with an effect at each level of a hierarchy. Levels are listed from the inside out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from panelkit.errors import DataError, EstimationError
from panelkit.estimators.components_likelihood import LikelihoodFit
from panelkit.estimators.error_components import Effect, Variances
from panelkit.estimators.variance_components import between_rows
from panelkit.estimators.variance_errors import profiled_covariance
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.effect_columns import Block
from panelkit.numerics.groups import Groups
from panelkit.numerics.instruments import block_diagonal
from panelkit.numerics.least_squares import (
    column_norms,
    least_squares,
    orthonormal_basis,
    triangular_factor,
)
from panelkit.numerics.optimize import Evaluation, best_maximum
from panelkit.numerics.sparse_columns import Columns, SparseColumns, as_array, dummy_matrix
from panelkit.numerics.sparse_least_squares import norms_of, sparse_factor

_STARTS = (0.5, 2.0, 4.0)
_AT_ZERO = 1e-5
_FEW_ROWS = 2000


class Whitener:
    """Quasi-demeans level by level, which leaves uncorrelated errors of the error's variance.

    After each step the outer effects enter a row times the transformed `loading`, so the next
    step is again a one-way transformation. `ratios` are the variances over the error's.
    """

    def __init__(
        self, levels: Sequence[Groups], ratios: Sequence[float | Floats], loading: Floats
    ) -> None:
        self.steps: list[tuple[Effect, Floats]] = []
        for groups, ratio in zip(levels, ratios, strict=True):
            effect = Effect(groups, loading)
            self.steps.append((effect, effect.theta(ratio)))
            loading = effect.subtract(loading, effect.theta(ratio))
        self._ratios = ratios

    def __call__(self, values: Floats) -> Floats:
        for effect, theta in self.steps:
            values = _subtracted(effect, values, theta)
        return values

    def transposed(self, values: Floats) -> Floats:
        for effect, theta in reversed(self.steps):
            values = _subtracted(effect, values, theta)
        return values

    def log_determinant(self) -> tuple[float, Floats]:
        """Of the covariance in units of the error variance, and its derivatives in the ratios."""
        value, slopes = 0.0, np.zeros(len(self.steps))
        # The derivative of the outer levels' terms in each row's squared loading.
        passed = np.zeros(len(self.steps[0][0].groups.codes))
        for level in reversed(range(len(self.steps))):
            effect, ratio = self.steps[level][0], self._ratios[level]
            shrink, outer = 1 / (1 + ratio * effect.sizes), passed[effect.groups.first]
            value -= float(np.log(shrink).sum())
            slopes[level] = np.sum(effect.sizes * shrink * (1 - outer * effect.sizes * shrink))
            passed = effect.groups.expand(ratio * shrink + outer * shrink**2)
        return value, slopes


def _subtracted(effect: Effect, values: Floats, theta: Floats) -> Floats:
    """As `Effect.subtract`, whose pass for each column would be slow on a short, wide table."""
    if values.ndim == 1 or len(values) > _FEW_ROWS or effect.loading is None:
        return effect.subtract(values, theta)
    groups, loading = effect.groups, effect.loading[:, None]
    sums = np.add.reduceat((values * loading)[groups.order], groups.offsets[:-1])
    taken: Floats = (sums * (theta / effect.sizes)[:, None])[groups.codes]
    return values - loading * taken


def whitened(levels: Sequence[Groups], variances: Variances, values: Columns) -> Columns:
    """The GLS transformation, which takes from each row a value of its innermost group."""
    whiten = Whitener(levels, variances.ratios, np.ones(len(values)))
    if not isinstance(values, SparseColumns):
        return whiten(values)
    inner, dummies = levels[0], dummy_matrix([Block(levels[0])])
    loading = np.sqrt(inner.sizes)[:, None]
    between = (dummies.T @ values.sparse).toarray(order="F") / loading
    between -= Whitener(_among(levels, inner.first), variances.ratios, loading[:, 0])(between)
    taken = np.ascontiguousarray(between / loading)
    return SparseColumns(whiten(values.dense), values.sparse, values.is_sparse, dummies, taken)


def _among(levels: Sequence[Groups], rows: Integers) -> list[Groups]:
    return [Groups.of(level.codes[rows]) for level in levels]


class _Reduced(NamedTuple):
    """An orthonormal X and a residual y, which give the same likelihood, well conditioned.

    `within` has the cross-products of their deviations from the innermost groups' `means`.
    `log_volume` is half the log determinant of the original X'X.
    """

    within: Floats
    means: Floats
    log_volume: float


def _reduced(inner: Groups, x: Floats, y: Floats) -> _Reduced:
    basis = orthonormal_basis(x)
    data = np.column_stack([basis, least_squares(x, y).residuals])
    volume = float(np.linalg.slogdet(basis.T @ x)[1])
    return _Reduced(triangular_factor(inner.demean(data)), inner.means(data), volume)


def _reduced_sparse(inner: Groups, x: Columns, y: Floats) -> _Reduced | None:
    """None where the columns are dense, or cross-products would lose accuracy."""
    if not (whole := sparse_factor(x)) or len(whole.kept) < x.shape[1]:
        return None
    data = whole.columns.beside(np.empty((len(y), 0)), whole.solve(y).residuals[:, None])
    if not (within := sparse_factor(Absorber([inner]).sweep_sparse(data), norms_of(data))):
        return None
    rotation = block_diagonal([whole.inverse, np.ones((1, 1))])
    means = data.product_sums(1 / inner.expand(inner.sizes.astype(np.float64)), inner)
    volume = float(np.log(np.diag(whole.triangle)).sum())
    return _Reduced(within.triangle @ rotation, means @ rotation, volume)


class NestedLikelihood:
    """Profiled down to the ratios. Only the innermost groups' means change with those.

    Groups of one size in one parent form a cell. Their deviations from its mean hold no outer
    effect, and shrink by a factor of their size, so a triangle for each size stands for them.
    """

    def __init__(self, levels: Sequence[Groups], x: Columns, y: Floats, restricted: bool) -> None:
        inner = levels[0]
        reduced = _reduced_sparse(inner, x, y) or _reduced(inner, as_array(x), y)
        self._levels, self._loading = _among(levels, inner.first), np.sqrt(inner.sizes)
        self._within = reduced.within
        self._pool(inner.sizes, reduced.means * self._loading[:, None])
        self._mean_sizes = np.array([len(y) / level.count for level in levels])
        self._restricted = restricted
        self._rows = len(y) - (reduced.means.shape[1] - 1) * restricted
        self._offset = reduced.log_volume if restricted else 0.0

    def _pool(self, sizes: Integers, between: Floats) -> None:
        by_size, outer = Groups.of(sizes), self._levels[1:]
        cells = by_size.crossed(outer[0]) if outer else by_size
        deviations = cells.demean(between)
        triangles = [triangular_factor(deviations[sizes == one]) for one in sizes[by_size.first]]
        self._deviations = np.vstack(triangles)
        self._deviation_sizes = np.repeat(sizes[by_size.first], list(map(len, triangles)))
        self._members, self._cell_levels = cells.sizes, _among(self._levels, cells.first)
        self._cells = between_rows(cells, between)
        self._cell_loading = np.sqrt(cells.sums(sizes))

    def _ratios(self, point: Floats) -> Floats:
        """Zero is an inner point, and large ratios are searched on a log scale."""
        ratios: Floats = np.sinh(point) ** 2 / self._mean_sizes
        return ratios

    def _whitened(self, ratios: Floats) -> tuple[Whitener, Floats, Floats]:
        """What whitens the cells, the whitened cells, and the triangular factor of all rows."""
        # The innermost effects of a cell's members average out in its mean.
        inner = ratios[0] / self._cell_levels[0].sums(self._members)
        whiten = Whitener(self._cell_levels, [inner, *ratios[1:]], self._cell_loading)
        cells = whiten(self._cells)
        deviations = self._deviations / np.sqrt(1 + ratios[0] * self._deviation_sizes)[:, None]
        return whiten, cells, triangular_factor(np.vstack([self._within, deviations, cells]))

    def evaluate(self, point: Floats) -> Evaluation:
        ratios = self._ratios(point)
        whiten, cells, factor = self._whitened(ratios)
        logs = np.log(np.abs(np.diag(factor)))
        # How often the log of each pivot counts: X's only in REML, and y's once for each row.
        counts = np.append(np.full(len(logs) - 1, float(self._restricted)), self._rows)
        determinant, slopes = Whitener(self._levels, list(ratios), self._loading).log_determinant()
        constant = self._rows * (1 + np.log(2 * np.pi / self._rows)) / 2 + self._offset
        inverse = np.asarray(np.linalg.solve(factor, np.diag(np.sqrt(counts))[:, counts > 0]))
        gains = self._gains(ratios[0], whiten.transposed(cells @ inverse), inverse)
        gradient = (gains - slopes) / 2 * np.sinh(2 * point) / self._mean_sizes
        return Evaluation(float(-determinant / 2 - counts @ logs - constant), gradient)

    def _gains(self, ratio: float, solved: Floats, inverse: Floats) -> Floats:
        """For each level, the squares of its groups' sums of V⁻¹ times the data times `inverse`."""
        totals, sizes = solved * self._cell_loading[:, None], self._deviation_sizes
        of_deviations = np.sum((self._deviations @ inverse) ** 2, axis=1)
        inner = np.sum(totals.T**2 / self._members)
        inner += of_deviations @ (sizes / (1 + ratio * sizes) ** 2)
        outer = (np.sum(level.sums(totals) ** 2) for level in self._cell_levels[1:])
        return np.array([inner, *outer])

    def maximize(self) -> LikelihoodFit:
        best = best_maximum(self.evaluate, [np.full(len(self._levels), one) for one in _STARTS])
        point = np.where(np.abs(best.parameters) < _AT_ZERO, 0.0, best.parameters)
        return LikelihoodFit(self._variances(point), best.value, best.converged)

    def _variances(self, point: Floats) -> Variances:
        error = float(self._whitened(self._ratios(point))[2][-1, -1] ** 2 / self._rows)
        return Variances(error, tuple((error * self._ratios(point)).tolist()))

    def covariance(self, variances: Variances) -> Floats:
        """Of the standard deviations at the maximum, from the outermost level to the error."""

        def sigmas(point: Floats) -> Floats:
            found = self._variances(point)
            return np.sqrt([*reversed(found.effects), found.error])

        point = np.arcsinh(np.sqrt(np.array(variances.ratios) * self._mean_sizes))
        powers = np.full(len(point) + 1, 0.5)
        return profiled_covariance(
            lambda at: self.evaluate(at).gradient, sigmas, point, powers, self._rows
        )


def moment_variances(levels: dict[str, Groups], x: Floats, y: Floats) -> Variances:
    """From the regressions of each level's means around its parent's; some may be negative."""
    for name, groups in levels.items():
        if np.ptp(groups.sizes):
            raise DataError(
                f"`estimator: gls` needs a balanced hierarchy, but the groups of '{name}' have "
                f"from {groups.sizes.min()} to {groups.sizes.max()} rows. Use `ml` or `reml`."
            )
    data, norms = np.column_stack([x, y]), column_norms(x)
    means = [data, *(groups.expand(groups.means(data)) for groups in levels.values()), 0 * data]
    counts = [len(y), *(groups.count for groups in levels.values()), 0]
    roots = []
    for index, name in enumerate(["rows", *levels]):
        deviations = means[index] - means[index + 1]
        fit = least_squares(deviations[:, :-1], deviations[:, -1], norms)
        df = counts[index] - counts[index + 1] - fit.rank
        if df <= 0:
            raise EstimationError(
                f"The regression on the means of '{name}' has no degrees of freedom left. Use "
                "fewer terms, or `estimator: ml`."
            )
        roots.append(fit.rss / df)
    sizes = [groups.sizes[0] for groups in levels.values()]
    return Variances(roots[0], tuple((np.diff(roots) / sizes).tolist()))
