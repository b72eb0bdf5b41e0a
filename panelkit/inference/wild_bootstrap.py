"""The wild cluster bootstrap-t, with the null imposed.

No regression is refitted: a draw's t ratio is a function of cluster sums (Roodman, MacKinnon,
Nielsen and Webb 2019), and of the hypothesised value, so inverting the test costs little. In 2SLS
the outcome is redrawn and the first stage held fixed. An average of units' own effects redraws
their deviations from the null.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from panelkit.inference.clusters import cluster_groups
from panelkit.inference.linear_covariance import Regression
from panelkit.inference.options import CovarianceOptions
from panelkit.inference.scores import Scores
from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import orthonormal_basis
from panelkit.numerics.sandwich import score_sums
from panelkit.numerics.sparse_columns import SparseColumns, as_array
from panelkit.results import ModelResult

DEFAULT_REPLICATIONS = 9999
# With fewer clusters, signs alone give too few distinct samples.
_WEBB_BELOW = 12
_WEBB = np.sqrt([0.5, 1.0, 1.5, 0.5, 1.0, 1.5]) * np.repeat([-1, 1], 3)
_SIGNS = np.array([-1.0, 1.0])
_BLOCK_CELLS = 1 << 20
# The products of so many draws stay in the processor's cache.
_CACHED_DRAWS = 2048
_LEVEL = 0.05


@dataclass(frozen=True)
class Draws:
    """The cluster weights. Each pass over them yields the same blocks of draws by clusters."""

    clusters: int
    replications: int
    seed: int

    @property
    def are_webb(self) -> bool:
        return self.clusters < _WEBB_BELOW

    def __iter__(self) -> Iterator[Floats]:
        generator = np.random.default_rng(self.seed)
        values = _WEBB if self.are_webb else _SIGNS
        step = max(1, _BLOCK_CELLS // self.clusters)
        for start in range(0, self.replications, step):
            shape = (min(step, self.replications - start), self.clusters)
            yield values.take(generator.integers(len(values), size=shape), mode="wrap")


@dataclass(frozen=True)
class _Sums:
    """One coefficient's cluster sums, for the fit's residuals and for their slope in the null.

    When either is multiplied by weights v, the estimate moves by v'`own` and the refitted scores
    are v·`own` - `left`·`right`'v. Each field has the pair; `left` may be one matrix for both.
    """

    own: tuple[Floats, Floats]
    left: tuple[Floats, Floats]
    right: tuple[Floats, Floats]

    @cached_property
    def linear(self) -> Floats:
        """What the weights multiply, so that no draw needs its scores cluster by cluster."""
        crossed = [own[:, None] * left for own in self.own for left in self._distinct_left]
        return np.column_stack([*self.own, *self.right, *crossed])

    @cached_property
    def _distinct_left(self) -> tuple[Floats, ...]:
        return self.left[:1] if self.left[0] is self.left[1] else self.left

    @cached_property
    def _pairs(self) -> list[tuple[int, int, Floats, Floats]]:
        return [
            (one, other, self.own[one] * self.own[other], self.left[one].T @ self.left[other])
            for one, other in ((0, 0), (0, 1), (1, 1))
        ]

    def moments(self, weights: Floats, squares: Floats | None) -> Floats:
        """For each draw, the two moves of the estimate and the three sums of scores' products."""
        products, lefts = weights @ self.linear, len(self._distinct_left)
        pieces = np.split(products[:, 2:], 2 + 2 * lefts, axis=1)

        def crossed(own: int, left: int) -> Floats:
            return pieces[2 + own * lefts + min(left, lefts - 1)] * pieces[left]

        sums = [
            (own.sum() if squares is None else squares @ own)
            + np.sum(
                pieces[one] @ gram * pieces[other] - crossed(one, other) - crossed(other, one), 1
            )
            for one, other, own, gram in self._pairs
        ]
        return np.column_stack([products[:, :2], sums[0], 2 * sums[1], sums[2]])


class _FewClusters(_Sums):
    """With more terms or effects than clusters, the scores themselves are the cheaper to draw."""

    @cached_property
    def linear(self) -> Floats:
        parts = zip(self.own, self.left, self.right, strict=True)
        return np.column_stack(
            [*self.own, *(np.diag(own) - right @ left.T for own, left, right in parts)]
        )

    def moments(self, weights: Floats, squares: Floats | None) -> Floats:
        found, count = np.empty((5, len(weights))), weights.shape[1]
        for start in range(0, len(weights), _CACHED_DRAWS):
            draws = slice(start, start + _CACHED_DRAWS)
            products = self.linear.T @ weights[draws].T
            found[:2, draws], base, slope = products[:2], products[2:-count], products[-count:]
            for line, pair in zip(
                found[2:], ((base, base), (base, slope), (slope, slope)), strict=True
            ):
                np.einsum("ij,ij->j", *pair, out=line[draws])
        found[3] *= 2
        return found.T


@dataclass(frozen=True)
class _Ratios:
    """The draws' t ratios when the null lies `gap` below the estimate: a line over a parabola."""

    numerator: Floats
    variance: Floats
    std_error: float

    @cached_property
    def _excess(self) -> Floats:
        """A quartic in gap/`std_error`, not negative where a draw's ratio reaches the sample's."""
        units = self.std_error ** np.arange(-2.0, 1.0)[:, None]
        level, slope = self.numerator.T * units[1:]
        quartic = np.zeros((5, len(level)))
        quartic[:3] = level**2, 2 * level * slope, slope**2
        # A draw of equal weights repeats the sample's ratio, and rounding must not decide the tie.
        quartic[2:] -= self.variance.T * units * (1 - 1e-9)
        return quartic

    def p_value(self, gap: float) -> float:
        extreme = (gap / self.std_error) ** np.arange(5) @ self._excess >= 0
        return (1 + int(np.count_nonzero(extreme))) / (1 + len(extreme))

    def margin(self, direction: int) -> float:
        """How far the null can move before it is rejected; NaN if it never is."""
        inside, outside = 0.0, self.std_error
        while self.p_value(direction * outside) > _LEVEL:
            inside, outside = outside, 2 * outside
            if not 0 < outside < 1e4 * self.std_error:
                return np.nan
        for _ in range(30):
            middle = (inside + outside) / 2
            accepted = self.p_value(direction * middle) > _LEVEL
            inside, outside = (middle, outside) if accepted else (inside, middle)
        return inside


class _Coefficient(NamedTuple):
    """One coefficient's `influence`, and the residuals' `slope` in its null value, by row.

    Under the null the residuals are the fit's own plus gap times the partialled regressor. The
    rest are as in `_Sums`, but for what the effects take.
    """

    influence: Floats
    slope: Floats
    own: tuple[Floats, Floats]
    left: Floats
    right: tuple[Floats, Floats]


def _dense_coefficients(regression: Regression, clusters: Groups) -> Iterator[_Coefficient]:
    x, bread, residuals = regression.x, regression.bread, regression.residuals
    actual = None if regression.actual is None else as_array(regression.actual)
    basis = orthonormal_basis(x)  # so that nearly collinear terms do no harm
    moved = basis if actual is None else actual @ np.linalg.inv(basis.T @ x)
    of_residuals = score_sums(basis, residuals, clusters)
    for line, variance in zip(bread, np.diag(bread), strict=True):
        influence = x @ line
        slope = (influence if actual is None else actual @ line) / variance
        sums = score_sums(moved, influence, clusters)
        of_slope = sums / variance if actual is None else score_sums(basis, slope, clusters)
        own = clusters.sums(influence * residuals), clusters.sums(influence * slope)
        yield _Coefficient(influence, slope, own, sums, (of_residuals, of_slope))


def _sparse_coefficients(
    regression: Regression, x: SparseColumns, clusters: Groups
) -> Iterator[_Coefficient]:
    """A block of coefficients shares each pass over the columns."""
    bread, actual = regression.bread, regression.actual
    of_residuals = score_sums(x, regression.residuals, clusters)
    step = max(1, 4 * _BLOCK_CELLS // max(len(x), clusters.count * len(bread)))
    for start in range(0, len(bread), step):
        lines, variances = bread[start : start + step], np.diag(bread)[start : start + step]
        if isinstance(actual, SparseColumns):
            influences, sums = _combined(x, lines, actual, clusters)
            slopes, of_slopes = _combined(actual, lines, x, clusters)
        else:
            influences, sums = slopes, of_slopes = _combined(x, lines, x, clusters)
        leverages = np.tensordot(sums, bread, axes=1)
        for at, (line, variance) in enumerate(zip(lines, variances, strict=True)):
            right = of_residuals, of_slopes[at] / variance
            own = right[0] @ line, right[1] @ line
            yield _Coefficient(influences[at], slopes[at] / variance, own, leverages[at], right)


def _combined(
    x: SparseColumns, lines: Floats, other: SparseColumns, clusters: Groups
) -> tuple[Floats, Floats]:
    """For each of `lines`, x times it, and the cluster sums of `other` times that.

    It goes cluster by cluster, so that the rows stay in the cache.
    """
    combined = np.empty((len(lines), len(x)))
    sums = np.empty((len(lines), clusters.count, other.shape[1]))
    for cluster, rows in enumerate(np.split(clusters.order, clusters.offsets[1:-1])):
        own = x.at_rows(rows)
        combined[:, rows] = values = (own @ lines.T).T
        sums[:, cluster] = values @ (own if other is x else other.at_rows(rows))
    return combined, sums


def _regression_sums(regression: Regression, clusters: Groups) -> Iterator[_Sums]:
    x, absorber = regression.columns, regression.absorber
    coefficients = (
        _sparse_coefficients(regression, x, clusters)
        if isinstance(x, SparseColumns)
        else _dense_coefficients(regression, clusters)
    )
    for one in coefficients:
        sides = regression.residuals, one.slope
        firsts, seconds = zip(
            *absorber.projections_between(one.influence, sides, clusters), strict=True
        )
        left = [np.hstack([one.left, first]) for first in firsts]
        right = [np.hstack(pair) for pair in zip(one.right, seconds, strict=True)]
        other = left[0] if np.array_equal(left[0], left[1]) else left[1]
        kind = _FewClusters if clusters.count <= 3 * other.shape[1] else _Sums
        yield kind(one.own, (left[0], other), (right[0], right[1]))


def _average_sums(scores: Scores, clusters: Groups) -> Iterator[_Sums]:
    assert scores.values is not None and scores.shares is not None
    owners = clusters.codes[scores.rows]
    for influence, shares in zip(scores.influence(scores.values).T, scores.shares.T, strict=True):
        own, share = (
            np.bincount(owners, one, clusters.count).astype(float) for one in (influence, shares)
        )
        left = share[:, None]
        yield _Sums((own, share), (left, left), (own[:, None], left))


def _ratios(every: Iterator[_Sums], draws: Draws) -> Iterator[_Ratios]:
    """Coefficients share a pass over the draws, as far as memory allows."""
    while batch := list(_batch(every, draws.replications)):
        found: list[list[Floats]] = [[] for _ in batch]
        for weights in draws:
            squares = weights**2 if draws.are_webb else None
            for sums, moments in zip(batch, found, strict=True):
                moments.append(sums.moments(weights, squares))
        for sums, table in zip(batch, map(np.vstack, found), strict=True):
            yield _Ratios(table[:, :2], table[:, 2:], float(np.linalg.norm(sums.own[0])))


def _batch(every: Iterator[_Sums], replications: int) -> Iterator[_Sums]:
    cells = 0
    for sums in every:
        yield sums
        cells += sums.linear.size + 4 * sums.left[0].size + 5 * replications
        if cells > 32 * _BLOCK_CELLS:
            return


def with_wild_bootstrap(
    result: ModelResult, scores: Regression | Scores, options: CovarianceOptions
) -> ModelResult:
    """A clustered `result` with bootstrap p-values, and the 95% limits that agree with them."""
    (clusters,) = cluster_groups(scores.sample, options.vcov).values()
    is_given = "replications" in options.model_fields_set
    replications = options.replications if is_given else DEFAULT_REPLICATIONS
    draws = Draws(clusters.count, replications, options.seed)
    every = (
        _regression_sums(scores, clusters)
        if isinstance(scores, Regression)
        else _average_sums(scores, clusters)
    )
    p_values, limits = {}, {}
    for (term, estimate), ratios in zip(
        result.estimate.items(), _ratios(every, draws), strict=False
    ):
        p_values[term] = below = above = np.nan
        if result.std_error[term] > 0:
            p_values[term] = ratios.p_value(estimate)
            below, above = ratios.margin(1), ratios.margin(-1)
        limits[f"wild_lower[{term}]"] = estimate - below
        limits[f"wild_upper[{term}]"] = estimate + above
    kind = "Webb" if draws.are_webb else "Rademacher"
    how = f"wild cluster bootstrap, {draws.replications:,} draws of {kind} weights"
    intervals = (
        "at 95% they invert that test; standard errors and other levels are the ordinary "
        "clustered ones, and can disagree with the p-values"
    )
    warnings = list(result.warnings)
    if np.isnan(list(limits.values())).any():
        warnings.append(
            "Some confidence limits are infinite, and so left out: the wild bootstrap has too few "
            "clusters or draws to reject any value."
        )
    return replace(
        result,
        p_value=p_values,
        statistics={**result.statistics, **limits},
        details={**result.details, "p-values": how, "intervals": intervals},
        warnings=warnings,
        references=(
            "Cameron, Gelbach and Miller (2008), Review of Economics and Statistics 90",
            "Roodman, MacKinnon, Nielsen and Webb (2019), Stata Journal 19",
        ),
    )
