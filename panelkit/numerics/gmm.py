"""The generalised method of moments: linear in one or two steps, and nonlinear by Gauss-Newton.

Moments are sums over entities, g = Σ g_i. The criterion is g'Wg, and the efficient W inverts the
uncentred Ω = Σ g_i g_i', so its minimum is Hansen's statistic. No small-sample factor is applied.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelkit.errors import EstimationError, counted
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.instruments import Block, BlockInstruments, Instruments
from panelkit.numerics.least_squares import column_norms, least_squares
from panelkit.numerics.optimize import Evaluation, maximize

# After scaling to a unit diagonal, an eigenvalue below this share of the largest is rounding.
_NEGLIGIBLE = 1e-13


@dataclass(frozen=True)
class Weight:
    """W = `root` @ `root`.T; working with the root avoids squaring the condition number."""

    root: Floats

    @classmethod
    def inverse_of(cls, covariance: Floats) -> Weight:
        """The generalised inverse after scaling to a unit diagonal, so units do not matter."""
        if not np.isfinite(covariance).all():
            raise np.linalg.LinAlgError("the moments hold undefined values")
        scale = np.sqrt(np.abs(np.diag(covariance)))
        scale[scale == 0] = 1.0
        values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
        kept = values > _NEGLIGIBLE * values.max(initial=0)
        return cls(vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None])

    @property
    def rank(self) -> int:
        return int(self.root.shape[1])

    def times(self, values: Floats) -> Floats:
        return self.root @ (self.root.T @ values)


@dataclass(frozen=True)
class Step:
    """A minimum of g'Wg. With G = -dg/dβ, `bread` is (G'WG)⁻¹ and `influence` is (G'WG)⁻¹G'W."""

    coefficients: Floats
    criterion: float
    bread: Floats
    influence: Floats
    weight: Weight

    def sandwich(self, moments: Floats) -> Floats:
        """The covariance under any weight, from a row of moments for each entity."""
        scores = moments @ self.influence.T
        return scores.T @ scores


def minimize_linear(slopes: Floats, constants: Floats, weight: Weight) -> Step:
    """Minimise g'Wg for g = `constants` - `slopes` @ β, as in Z'y - Z'Xβ."""
    size = slopes.shape[1]
    whitened, target = weight.root.T @ slopes, weight.root.T @ constants
    if not size:
        return Step(np.zeros(0), float(target @ target), np.zeros((0, 0)), slopes.T, weight)
    if weight.rank < size:
        raise EstimationError(
            f"The instruments give {counted(weight.rank, 'independent moment')} for "
            f"{counted(size, 'coefficient')}. Add instruments or entities, or remove terms."
        )
    solved = least_squares(whitened, target)
    if solved.rank < size:
        raise EstimationError(
            f"The instruments identify only {solved.rank} of {counted(size, 'coefficient')}. "
            "Add instruments that are related to the terms, or remove terms."
        )
    influence = solved.bread @ whitened.T @ weight.root.T
    return Step(solved.coefficients, solved.rss, solved.bread, influence, weight)


class LinearGmm:
    """GMM on Z'(y - Xβ); each figure is computed when it is first asked for.

    The first step weights by the inverse of `gram`; the default, Z'Z, makes it 2SLS.
    """

    def __init__(
        self, instruments: Instruments, x: Floats, y: Floats, gram: Floats | None = None
    ) -> None:
        self.instruments, self.x, self.y = instruments, x, y
        products = instruments.cross(np.column_stack([x, y]))
        self.slopes, self.constants = products[:, :-1], products[:, -1]
        self.gram = instruments.gram() if gram is None else gram

    @classmethod
    def of_moments(cls, slopes: Floats, constants: Floats, gram: Floats | None = None) -> LinearGmm:
        """For g_i = constants[i] - slopes[i] @ β; the first weight is the identity by default."""
        count, width = constants.shape
        rows = np.arange(count * width).reshape(count, width)
        ones = np.ones((1, count))
        blocks = [Block(rows[:, index], np.array([index]), ones) for index in range(width)]
        instruments = BlockInstruments(blocks, rows.ravel() // width, count, width)
        gram = np.eye(width) if gram is None else gram
        return cls(instruments, slopes.reshape(count * width, -1), constants.ravel(), gram)

    def residuals(self, step: Step) -> Floats:
        return self.y - self.x @ step.coefficients

    @cached_property
    def one_step(self) -> Step:
        return minimize_linear(self.slopes, self.constants, Weight.inverse_of(self.gram))

    @property
    def n_instruments(self) -> int:
        """The rank of the instruments."""
        return self.one_step.weight.rank

    @property
    def surplus(self) -> int:
        """The number of overidentifying restrictions."""
        return self.n_instruments - int(self.x.shape[1])

    @cached_property
    def moments(self) -> Floats:
        """Each entity's moments at the one-step estimate."""
        return self.instruments.moments(self.residuals(self.one_step))

    @cached_property
    def omega(self) -> Floats:
        return self.moments.T @ self.moments

    @cached_property
    def two_step(self) -> Step:
        """Its `criterion` is Hansen's statistic and its `bread` the uncorrected covariance."""
        return minimize_linear(self.slopes, self.constants, Weight.inverse_of(self.omega))

    @property
    def is_singular(self) -> bool:
        """Whether Ω has a lower rank than the instruments, as it does with too few entities."""
        return self.two_step.weight.rank < self.n_instruments

    @cached_property
    def one_step_covariance(self) -> Floats:
        return self.one_step.sandwich(self.moments)

    @cached_property
    def windmeijer_covariance(self) -> Floats:
        """The two-step covariance, allowing for the estimated weight (Windmeijer 2005)."""
        step, instruments = self.two_step, self.instruments
        direction = step.weight.times(self.constants - self.slopes @ step.coefficients)
        # -dΩ/dβ times `direction`, by the product rule, without forming any dΩ/dβ.
        along = (self.moments @ direction)[instruments.owners]
        fitted = instruments.times(direction)
        by_entity = [
            np.bincount(instruments.owners, column * fitted, instruments.count)
            for column in self.x.T
        ]
        change = instruments.cross(self.x * along[:, None]) + (np.array(by_entity) @ self.moments).T
        derivative = step.influence @ change
        shift = derivative @ step.bread
        return step.bread + shift + shift.T + derivative @ self.one_step_covariance @ derivative.T

    def subset(self, moments: Mask, terms: Mask | None = None) -> Step:
        """The second step on some moments (and terms), weighted by their own block of Ω."""
        slopes = self.slopes[moments] if terms is None else self.slopes[moments][:, terms]
        weight = Weight.inverse_of(self.omega[np.ix_(moments, moments)])
        return minimize_linear(slopes, self.constants[moments], weight)


# From parameters to each entity's moments, and the derivative of their sum (moments by parameters).
MomentFunction = Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class NonlinearStep(Step):
    """`moments` has a row for each entity, at the estimate."""

    moments: Floats
    converged: bool

    @property
    def efficient_weight(self) -> Weight:
        """The weight for a further step."""
        return Weight.inverse_of(self.moments.T @ self.moments)


def gauss_newton(function: MomentFunction, start: Floats, weight: Weight) -> NonlinearStep:
    """Minimise g'Wg from `start`. For two steps, call it again with `efficient_weight`."""
    moments, derivative = function(start)
    # Rescale the criterion to the size of a χ², and the parameters to order one.
    spread = float(np.sum((moments @ weight.root) ** 2)) / max(weight.rank, 1)
    root = weight.root / np.sqrt(spread if spread > 0 else 1.0)
    pace = column_norms(root.T @ derivative) / np.sqrt(len(moments))
    units = 1 / np.where(pace > 0, pace, 1.0)

    def objective(point: Floats) -> Evaluation:
        moments, derivative = function(start + point * units)
        gap, slopes = moments.sum(axis=0) @ root, root.T @ derivative * units
        return Evaluation(-float(gap @ gap) / 2, -gap @ slopes, slopes.T @ slopes)

    found = maximize(objective, np.zeros(len(start)), most_iterations=500)
    estimate = start + found.parameters * units
    moments, derivative = function(estimate)
    total = moments.sum(axis=0)
    local = minimize_linear(-derivative, total, weight)
    criterion = float(total @ weight.times(total))
    return NonlinearStep(
        estimate, criterion, local.bread, local.influence, weight, moments, found.converged
    )
