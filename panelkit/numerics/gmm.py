"""The generalised method of moments: linear in one or two steps, and nonlinear by Gauss-Newton.

Moments are sums over entities, g = Σ g_i. The criterion is g'Wg, and the efficient W inverts the
uncentred Ω = Σ g_i g_i', so its minimum is Hansen's statistic. No small-sample factor is applied.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from panelkit.errors import EstimationError, counted
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.groups import Groups
from panelkit.numerics.instruments import Block, BlockInstruments, DenseInstruments, Instruments
from panelkit.numerics.least_squares import column_norms, least_squares
from panelkit.numerics.optimize import Evaluation, maximize
from panelkit.numerics.sandwich import score_sums

# After scaling to a unit diagonal, an eigenvalue below this share of the largest is rounding.
_NEGLIGIBLE = 1e-13
# Beyond this many moments an eigendecomposition takes seconds, and a pivoted factor serves.
_MANY_MOMENTS = 500
_FEW_MOMENTS = 30
_NEGLIGIBLE_PIVOT = 1e-11


@dataclass(frozen=True)
class Weight:
    """W = `root` @ `root`.T; working with the root avoids squaring the condition number."""

    root: Floats

    @classmethod
    def inverse_of(cls, covariance: Floats) -> Weight:
        """The generalised inverse after scaling to a unit diagonal, so units do not matter."""
        scale = _scale(covariance, np.abs(np.diag(covariance)))
        scaled = covariance / np.outer(scale, scale)
        if len(scaled) > _FEW_MOMENTS and (root := _root_if_regular(scaled)) is not None:
            return cls(root / scale[:, None])
        values, vectors = np.linalg.eigh(scaled)
        kept = values > _NEGLIGIBLE * values.max(initial=0)
        return cls(vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None])

    @classmethod
    def of_moments(cls, moments: Floats) -> Weight:
        """As `inverse_of` Σ g_i g_i', which is not formed if the entities are the fewer."""
        if len(moments) >= moments.shape[1]:
            return cls.inverse_of(moments.T @ moments)
        scale = _scale(moments, column_norms(moments) ** 2)
        _, roots, vectors = np.linalg.svd(moments / scale, full_matrices=False)
        kept = roots**2 > _NEGLIGIBLE * roots.max(initial=0) ** 2
        return cls(vectors[kept].T / roots[kept] / scale[:, None])

    @classmethod
    def of_gram(cls, gram: Floats) -> Weight:
        """An inverse of Z'HZ. Moments lie in its range, so every generalised one gives one fit."""
        if len(gram) <= _MANY_MOMENTS:
            return cls.inverse_of(gram)
        from scipy.linalg import lapack

        scale = _scale(gram, np.abs(np.diag(gram)))
        scaled = (gram / scale / scale[:, None]).T
        factor, pivots, rank, _ = lapack.dpstrf(scaled, tol=_NEGLIGIBLE_PIVOT, overwrite_a=True)
        root = np.zeros((len(gram), rank))
        root[pivots[:rank] - 1] = np.triu(lapack.dtrtri(factor[:rank, :rank])[0])
        root /= scale[:, None]
        return cls(root)

    @property
    def rank(self) -> int:
        return int(self.root.shape[1])

    def times(self, values: Floats) -> Floats:
        return self.root @ (self.root.T @ values)

    def total_criterion(self, moments: Floats) -> float:
        """Σ g_i'Wg_i over the rows of `moments`."""
        if len(moments) > moments.shape[1]:
            return float(np.vdot(self.root, moments.T @ moments @ self.root))
        whitened = moments @ self.root
        return float(np.vdot(whitened, whitened))


def _root_if_regular(scaled: Floats) -> Floats | None:
    """The inverse of Cholesky's factor, where traces show that no eigenvalue is negligible."""
    from scipy.linalg import lapack

    factor, failure = lapack.dpotrf(scaled)
    if failure:
        return None
    root: Floats = lapack.dtrtri(factor)[0]
    return root if np.sum(root**2) * len(scaled) * _NEGLIGIBLE < 1e-2 else None


def _scale(values: Floats, variances: Floats) -> Floats:
    if not np.isfinite(values).all():
        raise np.linalg.LinAlgError("the moments hold undefined values")
    return np.where(variances > 0, np.sqrt(variances), 1.0)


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


@dataclass(frozen=True)
class Units:
    """The independent units: `clusters` of entities, each standing for `copies` of itself."""

    clusters: Groups | None = None
    copies: Floats | None = None

    def pooled(self, by_entity: Floats) -> Floats:
        """A row for each unit, whose cross-product is the variance of the sum over entities."""
        sums = by_entity if self.clusters is None else self.clusters.sums(by_entity)
        return sums if self.copies is None else (sums.T / np.sqrt(self.copies)).T

    def shared(self, pooled: Floats) -> Floats:
        """The transpose of `pooled`: a row for each entity."""
        rows = pooled if self.copies is None else (pooled.T / np.sqrt(self.copies)).T
        return rows if self.clusters is None else self.clusters.expand(rows)


class LinearGmm:
    """GMM on Z'(y - Xβ); each figure is computed when it is first asked for.

    The first step weights by the inverse of `gram`; the default, Z'Z, makes it 2SLS.
    """

    def __init__(
        self,
        instruments: Instruments,
        x: Floats,
        y: Floats,
        gram: Floats | None = None,
        units: Units | None = None,
    ) -> None:
        self.instruments, self.x, self.y, self.units = instruments, x, y, units or Units()
        products = instruments.cross(np.vstack([x.T, y]).T)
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
        return minimize_linear(self.slopes, self.constants, Weight.of_gram(self.gram))

    @property
    def n_instruments(self) -> int:
        """The rank of the instruments."""
        return self.one_step.weight.rank

    @property
    def n_units(self) -> int:
        clusters = self.units.clusters
        return self.instruments.count if clusters is None else clusters.count

    @property
    def surplus(self) -> int:
        """The number of overidentifying restrictions."""
        return self.n_instruments - int(self.x.shape[1])

    @cached_property
    def _first_residuals(self) -> Floats:
        return self.residuals(self.one_step)

    @cached_property
    def _owners(self) -> Groups:
        return Groups(self.instruments.owners, self.instruments.count)

    @cached_property
    def moments(self) -> Floats:
        """Each entity's moments at the one-step estimate."""
        return self.instruments.moments(self._first_residuals)

    @cached_property
    def omega(self) -> Floats:
        return self._pooled.T @ self._pooled

    @cached_property
    def _pooled(self) -> Floats:
        return self.units.pooled(self.moments)

    def _efficient_weight(self, used: Mask) -> Weight:
        if len(self._pooled) < used.sum():
            return Weight.of_moments(self._pooled[:, used])
        return Weight.inverse_of(self.omega[np.ix_(used, used)])

    @cached_property
    def two_step(self) -> Step:
        """Its `criterion` is Hansen's statistic and its `bread` the uncorrected covariance."""
        return self.subset(np.ones(len(self.constants), dtype=bool))

    @property
    def is_singular(self) -> bool:
        """Whether Ω has a lower rank than the instruments, as it does with too few entities."""
        return self.two_step.weight.rank < self.n_instruments

    @cached_property
    def one_step_covariance(self) -> Floats:
        return self.one_step.sandwich(self._pooled)

    @cached_property
    def _weight_effect(self) -> Floats:
        """The derivative of the two-step estimate in the one-step estimate (Windmeijer 2005)."""
        step, instruments, units = self.two_step, self.instruments, self.units
        direction = step.weight.times(self.constants - self.slopes @ step.coefficients)
        # -dΩ/dβ times `direction`, by the product rule, without forming any dΩ/dβ.
        along = units.shared(self._pooled @ direction)[instruments.owners]
        fitted = instruments.times(direction)
        by_entity = score_sums(self.x, fitted, self._owners)
        change = instruments.cross(self.x * along[:, None])
        return step.influence @ (change + self._pooled.T @ units.pooled(by_entity))

    @cached_property
    def windmeijer_covariance(self) -> Floats:
        """The two-step covariance, allowing for the estimated weight."""
        bread, effect = self.two_step.bread, self._weight_effect
        shift = effect @ bread
        return bread + shift + shift.T + effect @ self.one_step_covariance @ effect.T

    def influence(self, steps: int) -> Floats:
        """Each entity's influence on the estimate.

        For two steps its cross-product is `windmeijer_covariance`, unless Ω is singular.
        """
        first = self.one_step.influence
        whole = first if steps == 1 else self.two_step.influence + self._weight_effect @ first
        return self.moments @ whole.T

    def subset(self, moments: Mask, terms: Mask | None = None) -> Step:
        """The second step on some moments (and terms), weighted by their own block of Ω."""
        slopes = self.slopes[moments] if terms is None else self.slopes[moments][:, terms]
        return minimize_linear(slopes, self.constants[moments], self._efficient_weight(moments))

    def extended(self, moments: Mask, further: Floats) -> Step:
        """As `subset`, with `further` instruments, a column each, at the same first step."""
        added = DenseInstruments(further, self._owners)
        own = self.units.pooled(added.moments(self._first_residuals))
        if len(own) < moments.sum():
            weight = Weight.of_moments(np.hstack([self._pooled[:, moments], own]))
        else:
            cross = (own.T @ self._pooled)[:, moments]
            block = self.omega[np.ix_(moments, moments)]
            weight = Weight.inverse_of(np.block([[block, cross.T], [cross, own.T @ own]]))
        slopes = np.vstack([self.slopes[moments], added.cross(self.x)])
        return minimize_linear(slopes, np.append(self.constants[moments], self.y @ further), weight)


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
    if not found.converged:
        # Where the moments stay far from zero, their own curvature makes these steps overshoot.
        exact = maximize(lambda at: replace(objective(at), information=None), found.parameters)
        found = exact if exact.converged else found
    estimate = start + found.parameters * units
    moments, derivative = function(estimate)
    total = moments.sum(axis=0)
    local = minimize_linear(-derivative, total, weight)
    criterion = float(total @ weight.times(total))
    return NonlinearStep(
        estimate, criterion, local.bread, local.influence, weight, moments, found.converged
    )
