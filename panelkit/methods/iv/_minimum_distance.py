"""Minimum distance between each period's reduced form and the one that the equations imply.

With Y the endogenous variables and Z the instruments, the equations say YΓ = ZB + V, so Π = BΓ⁻¹.
Each period's gap from Π enters multiplied by its Z'Z, which leaves the criterion as it is and
allows instruments that are collinear inside a period.
"""

from dataclasses import dataclass

import numpy as np

from panelkit.errors import EstimationError
from panelkit.methods.iv._system import System
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.gmm import NonlinearStep, Units, Weight, gauss_newton
from panelkit.numerics.instruments import Instruments
from panelkit.numerics.least_squares import column_norms, independent_columns, orthonormal_basis


@dataclass(frozen=True)
class _Structure:
    """Column g of the stacked [-B; Γ] is `fixed[:, g]` less equation g's parameters' directions.

    A parameter's direction is its regressor, written in the instruments and then Y.
    """

    fixed: Floats
    directions: Floats
    owners: Integers

    def stacked(self, parameters: Floats) -> Floats:
        placed = parameters[:, None] * np.eye(self.fixed.shape[1])[self.owners]
        return self.fixed - self.directions @ placed

    def reduced_form(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Π, and its derivative as instruments by variables by parameters."""
        count = self.fixed.shape[1]
        stacked = self.stacked(parameters)
        inverse = np.linalg.inv(stacked[-count:])
        reduced = -stacked[:-count] @ inverse
        explained = self.directions[:-count] + reduced @ self.directions[-count:]
        return reduced, np.einsum("kp,pm->kmp", explained, inverse[self.owners])


def endogenous_variables(system: System) -> dict[str, Floats]:
    """The outcomes, and then the other endogenous columns."""
    variables = {equation.outcome: equation.y for equation in system.equations}
    for equation in system.equations:
        for index in np.flatnonzero(equation.endogenous):
            variables.setdefault(equation.terms[index], equation.columns.matrix[:, index])
    return variables


def minimum_distance(
    system: System, by_period: Instruments, start: Floats, units: Units
) -> tuple[NonlinearStep, Floats]:
    """The minimum, and the entities' moments that made its weight.

    The system's coefficients come first. `by_period` must be orthonormal.
    """
    variables, basis = endogenous_variables(system), orthonormal_basis(system.instruments)
    values = np.column_stack(list(variables.values()))
    structure, parameters = _structure(system, list(variables), values, basis, start)
    unrestricted, crossed = by_period.cross(values), by_period.cross(basis)
    scores = np.hstack(
        [
            by_period.moments(column - by_period.times(coefficients))
            for column, coefficients in zip(values.T, unrestricted.T, strict=True)
        ]
    )
    pooled = units.pooled(scores)
    weight = Weight.inverse_of(pooled.T @ pooled)
    unexplained = len(independent_columns(np.hstack([basis, values]))) - basis.shape[1]
    if weight.rank < scores.shape[1] or unexplained < len(variables):
        raise EstimationError(
            "The covariance of the reduced form is singular: an endogenous variable follows from "
            "the others and the instruments, or an instrument is nonzero for too few entities. "
            "Remove it, or use `estimator: moments`."
        )

    def moments(point: Floats) -> tuple[Floats, Floats]:
        reduced, derivative = structure.reduced_form(point)
        gap = (unrestricted - crossed @ reduced).T.ravel()
        slopes = np.einsum("lk,kmp->mlp", crossed, derivative).reshape(len(gap), -1)
        return scores + gap / len(scores), -slopes

    return gauss_newton(moments, parameters, weight), scores


def _structure(
    system: System, names: list[str], values: Floats, basis: Floats, start: Floats
) -> tuple[_Structure, Floats]:
    """The equations, completed by free reduced forms, with starting values for all of them."""
    width, count = basis.shape[1], len(system.equations)
    identity = np.eye(width + len(names))
    unit = dict(zip(names, identity[width:], strict=True))
    directions = [
        unit[term] if is_endogenous else (column @ basis) @ identity[:width]
        for equation in system.equations
        for term, is_endogenous, column in zip(
            equation.terms, equation.endogenous, equation.columns.matrix.T, strict=True
        )
    ]
    outcomes = [unit[equation.outcome] for equation in system.equations]
    given = _Structure(np.array(outcomes).T, np.array(directions).T, system.owners)
    free = _left_free(given.stacked(start)[width:] * column_norms(values)[:, None])
    completed = _Structure(
        np.array([*outcomes, *identity[width + free]]).T,
        np.hstack([given.directions, np.tile(identity[:, :width], len(free))]),
        np.concatenate([system.owners, np.repeat(count + np.arange(len(free)), width)]),
    )
    return completed, np.concatenate([start, (values[:, free].T @ basis).ravel()])


def _left_free(gamma: Floats) -> Integers:
    """The variables that the equations do not determine; those without an equation go first."""
    variables, equations = gamma.shape
    kept = independent_columns(np.hstack([gamma, np.eye(variables)[:, ::-1]]))
    if np.sum(kept < equations) < equations:
        raise EstimationError(
            "The equations have no reduced form: they outnumber the endogenous variables, or one "
            "follows from the others. Complete `endogenous`, or use `estimator: moments`."
        )
    free: Integers = variables - 1 - (kept[equations:] - equations)
    return free
