"""The wild cluster bootstrap-t for least squares, with the null imposed.

No regression is refitted: a draw's t ratio is a function of cluster sums (Roodman, MacKinnon,
Nielsen and Webb 2019), and of the hypothesised value, so inverting the test costs little.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from panelkit.inference.clusters import cluster_groups
from panelkit.inference.linear_covariance import Regression
from panelkit.inference.options import CovarianceOptions
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import orthonormal_basis
from panelkit.numerics.sandwich import score_sums
from panelkit.results import ModelResult

DEFAULT_REPLICATIONS = 9999
# With fewer clusters, signs alone give too few distinct samples.
_WEBB_BELOW = 12
_WEBB = np.sqrt([0.5, 1.0, 1.5, 0.5, 1.0, 1.5]) * np.repeat([-1, 1], 3)
_SIGNS = np.array([-1.0, 1.0])
_BLOCK_CELLS = 1 << 20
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
            yield generator.choice(values, (min(step, self.replications - start), self.clusters))


@dataclass(frozen=True)
class _Scores:
    """One coefficient's cluster scores, when some residuals are multiplied by weights v.

    Its estimate moves by v'`own`, and the refitted scores are v·`own` - v·`right`·`left`'.
    """

    own: Floats
    left: Floats
    right: Floats

    def refitted(self, weights: Floats) -> Floats:
        return weights * self.own - weights @ self.right @ self.left.T


@dataclass(frozen=True)
class _Ratios:
    """The draws' t ratios when the null lies `gap` below the estimate: a line over a parabola."""

    numerator: Floats
    variance: Floats
    std_error: float

    def p_value(self, gap: float) -> float:
        powers = np.array([1.0, gap, gap**2])
        drawn = (self.numerator @ powers[:2] * self.std_error) ** 2
        # A draw of equal weights repeats the sample's ratio, and rounding must not decide the tie.
        extreme = drawn >= gap**2 * (self.variance @ powers) * (1 - 1e-9)
        return (1 + int(extreme.sum())) / (1 + len(extreme))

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


def _ratios(
    regression: Regression,
    basis: Floats,
    absorber: Absorber,
    clusters: Groups,
    draws: Draws,
    index: int,
) -> _Ratios:
    """Refits project on the orthonormal `basis` of X, so nearly collinear terms do no harm."""
    influence = regression.x @ regression.bread[index]
    leverage = score_sums(basis, influence, clusters)

    def scores(residuals: Floats) -> _Scores:
        left, right = absorber.projection_between(influence, residuals, clusters)
        sums = score_sums(basis, residuals, clusters)
        own = clusters.sums(influence * residuals)
        return _Scores(own, np.hstack([leverage, left]), np.hstack([sums, right]))

    # Under the null the residuals are the fit's own plus gap times the partialled regressor.
    base, slope = scores(regression.residuals), scores(influence / regression.bread[index, index])
    numerator, variance = [], []
    for weights in draws:
        first, second = base.refitted(weights), slope.refitted(weights)
        numerator.append(weights @ np.column_stack([base.own, slope.own]))
        pairs = ((first, first), (first, 2 * second), (second, second))
        variance.append(np.column_stack([np.einsum("bg,bg->b", *pair) for pair in pairs]))
    return _Ratios(np.vstack(numerator), np.vstack(variance), float(np.linalg.norm(base.own)))


def with_wild_bootstrap(
    result: ModelResult, regression: Regression, options: CovarianceOptions
) -> ModelResult:
    """A clustered `result` with bootstrap p-values, and the 95% limits that agree with them."""
    (clusters,) = cluster_groups(regression.sample, options.vcov).values()
    is_given = "replications" in options.model_fields_set
    replications = options.replications if is_given else DEFAULT_REPLICATIONS
    absorber, draws = regression.absorber, Draws(clusters.count, replications, options.seed)
    p_values, limits, basis = {}, {}, orthonormal_basis(regression.x)
    for index, (term, estimate) in enumerate(result.estimate.items()):
        p_values[term] = below = above = np.nan
        if result.std_error[term] > 0:
            ratios = _ratios(regression, basis, absorber, clusters, draws, index)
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
