"""Groen and Kleibergen's maximum likelihood for error-correction models of several entities.

Arrays are (groups, members, ...). Shocks are correlated inside a group and independent between
groups, so dependent entities form one group, and independent ones a group each.
"""

from dataclasses import dataclass

import numpy as np

from panelkit.errors import DataError
from panelkit.methods.time_series._johansen import ErrorCorrection
from panelkit.methods.time_series._series import PanelSeries
from panelkit.methods.time_series._system_gls import (
    diagonal_blocks,
    inverse,
    normal_matrix,
    on_diagonal,
    solve_blocks,
    summed_blocks,
)
from panelkit.numerics.arrays import Floats

_MOST_ITERATIONS = 5000


@dataclass(frozen=True)
class JointFit:
    """`loadings` and `relations` have a column for each relation; `log_likelihood` is by group."""

    loadings: Floats
    relations: Floats
    log_likelihood: Floats
    converged: bool = True


def check_joint_size(series: PanelSeries, model: ErrorCorrection) -> None:
    """With too few periods some residuals can be made collinear, and no maximum exists."""
    equations = series.count * model.n_variables
    needed = equations + series.count * model.n_levels + 1
    if model.rows < needed:
        raise DataError(
            f"`cross_dependence` needs at least {needed} usable periods for {equations} "
            f"equations, and there are {model.rows}. Use fewer entities or variables, or "
            "`global_var`."
        )
    if 5 * equations > model.rows:
        series.sample.warn(
            f"The covariance of {equations} equations rests on only {model.rows} periods, so "
            "errors are too small and tests may reject too often."
        )


class JointSystem:
    """The mean products of each group's concentrated differences and levels."""

    def __init__(self, model: ErrorCorrection) -> None:
        columns = model.concentrated().columns.mT
        self.groups, self.members, _, self.rows = columns.shape
        self.n_levels, self.n_variables = model.n_levels, model.n_variables
        levels, changes = (
            side.reshape(self.groups, -1, self.rows)
            for side in np.split(columns, [model.n_levels], axis=2)
        )
        self.changes = changes @ changes.mT / self.rows
        self.cross = changes @ levels.mT / self.rows
        self.levels = levels @ levels.mT / self.rows

    def covariance(self, loadings: Floats, relations: Floats) -> Floats:
        impact = on_diagonal(loadings @ relations.mT)
        shared = impact @ self.cross.mT
        covariance: Floats = self.changes - shared - shared.mT + impact @ self.levels @ impact.mT
        return covariance

    def at(self, loadings: Floats, relations: Floats, converged: bool = True) -> JointFit:
        determinant = np.linalg.slogdet(self.covariance(loadings, relations)).logabsdet
        constant = self.members * self.n_variables * (1 + np.log(2 * np.pi))
        return JointFit(loadings, relations, -self.rows / 2 * (determinant + constant), converged)

    def loading_equations(self, precision: Floats, relations: Floats) -> tuple[Floats, Floats]:
        stacked = on_diagonal(relations)
        normal = normal_matrix(precision, stacked.mT @ self.levels @ stacked, self.members)
        return normal, diagonal_blocks(precision @ self.cross @ stacked, self.members)

    def relation_equations(self, precision: Floats, loadings: Floats) -> tuple[Floats, Floats]:
        stacked = on_diagonal(loadings)
        weighted = stacked.mT @ precision
        normal = normal_matrix(weighted @ stacked, self.levels, self.members)
        return normal, diagonal_blocks(weighted @ self.cross, self.members)

    def _relations(self, precision: Floats, loadings: Floats, common: bool) -> Floats:
        normal, right = self.relation_equations(precision, loadings)
        if not common:
            return solve_blocks(normal, right).mT
        shared = solve_blocks(summed_blocks(normal, self.members).sum(axis=0), right.sum((0, 1)))
        return np.broadcast_to(shared, right.shape).mT

    def climb(
        self,
        relations: Floats,
        *,
        common: bool = False,
        tolerance: float = 1e-14,
        most_iterations: int = _MOST_ITERATIONS,
    ) -> JointFit:
        """Alternate GLS from `relations`, until a step is worth under `tolerance` in likelihood.

        They stay unnormalised: a fixed normalisation stalls when its variable hardly enters.
        """
        relations = np.broadcast_to(relations, (self.groups, self.members, *relations.shape[-2:]))
        unweighted = on_diagonal(inverse(diagonal_blocks(self.changes, self.members)))
        loadings = solve_blocks(*self.loading_equations(unweighted, relations))
        for _ in range(most_iterations):
            before = loadings @ relations.mT
            precision = inverse(self.covariance(loadings, relations))
            if relations.shape[-1] < self.n_levels:
                relations = self._relations(precision, loadings, common)
            loadings = solve_blocks(*self.loading_equations(precision, relations))
            step = on_diagonal(loadings @ relations.mT - before)
            gains = self.rows * ((precision @ step) * (step @ self.levels)).sum(axis=(-2, -1))
            if gains.max() <= tolerance:
                return self.at(loadings, relations)
        return self.at(loadings, relations, converged=False)

    def without_relations(self) -> JointFit:
        shape = (self.groups, self.members)
        return self.at(
            np.zeros((*shape, self.n_variables, 0)), np.zeros((*shape, self.n_levels, 0))
        )

    def unrestricted(self, tolerance: float = 1e-14) -> JointFit:
        return self.climb(np.eye(self.n_levels), tolerance=tolerance)
