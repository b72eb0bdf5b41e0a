"""Orthogonal pieces of the data, each with its own covariance of the errors across equations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from panelkit.errors import EstimationError
from panelkit.methods.iv._system import Equation, System
from panelkit.methods.iv._two_stage import (
    MORE_INSTRUMENTS,
    cragg_donald,
    instrument_basis,
    projected,
    two_stage,
)
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import (
    COLLINEAR,
    column_norms,
    independent_columns,
    least_squares,
)
from panelkit.numerics.weighted import weighted_means
from panelkit.sample.sample import Sample


@dataclass(frozen=True)
class Piece:
    """`count` is the rank of `transform`. `remedy` is advice should the piece fail to fit."""

    name: str
    count: int
    transform: Callable[[Floats], Floats]
    remedy: str = ""

    def of(self, matrix: Floats) -> Floats:
        """The transformed columns, exactly zero where they have no variation here."""
        values = self.transform(matrix)
        return values * (column_norms(values) > COLLINEAR * column_norms(matrix))


def within_piece(sample: Sample, absorber: Absorber, remedy: str = "") -> Piece:
    """With an absorber of no factors, this is all the data. Rows carry their weights' roots."""
    name = "the variation left by the effects" if absorber.factors else "the data"
    repeated = sample.count(sample.entities) - sample.entities.count

    def swept(values: Floats) -> Floats:
        values = absorber.sweep(values)
        return values if sample.weights is None else values * np.sqrt(sample.weights)[:, None]

    return Piece(name, sample.size - absorber.rank - repeated, swept, remedy)


def between_piece(sample: Sample, groups: Groups, kind: str, remedy: str) -> Piece:
    weights = sample.weights
    roots = np.sqrt(groups.sizes if weights is None else groups.sums(weights))

    def centred_means(values: Floats) -> Floats:
        centred = values - weighted_means(values, weights)
        return np.asarray(groups.means(centred, weights) * roots[:, None])

    return Piece(f"the variation between {kind}", sample.count(groups) - 1, centred_means, remedy)


@dataclass(frozen=True)
class PieceFit:
    """Separate fits in one piece. `x` holds every equation's (projected) columns side by side.

    `strengths` are the equations' Cragg-Donald statistics, NaN where there is none.
    """

    piece: Piece
    x: Floats
    y: Floats
    sigma: Floats
    strengths: list[float]

    def scores(self, system: System, residuals: Floats) -> Floats:
        """Those of GLS, for each row of the piece, at the whole system's `residuals`."""
        weighted = np.linalg.solve(self.sigma, self.piece.transform(residuals).T).T
        return np.asarray(self.x * weighted[:, system.owners])


def fit_piece(system: System, piece: Piece) -> PieceFit:
    """Each equation by 2SLS, or by least squares if it has no endogenous term."""
    basis = _basis(system, piece)
    y = piece.of(system.outcomes)
    fits = [
        _fit_equation(system, equation, piece, basis, outcome)
        for equation, outcome in zip(system.equations, y.T, strict=True)
    ]
    columns, by_equation, strengths = zip(*fits, strict=True)
    residuals = np.column_stack(by_equation)
    if len(independent_columns(residuals, column_norms(system.outcomes))) < y.shape[1]:
        raise EstimationError(
            f"The covariance of the errors is singular in {piece.name} ({piece.count:,} degrees "
            "of freedom): an equation fits exactly there, or follows from the others. "
            f"{piece.remedy or 'Remove that equation, or use more rows or fewer terms.'}"
        )
    sigma = residuals.T @ residuals / piece.count
    return PieceFit(piece, np.hstack(columns), y, sigma, list(strengths))


def _basis(system: System, piece: Piece) -> Floats | None:
    if not any(equation.endogenous.any() for equation in system.equations):
        return None
    basis = instrument_basis(piece.of(system.instruments), column_norms(system.instruments))
    if piece.count <= basis.shape[1]:
        system.sample.warn(
            f"There are no more rows than instruments in {piece.name}, so 2SLS there is least "
            f"squares and is biased. {piece.remedy or 'Use fewer instruments.'}"
        )
    return basis


def _fit_equation(
    system: System, equation: Equation, piece: Piece, basis: Floats | None, y: Floats
) -> tuple[Floats, Floats, float]:
    """The projected columns, the residuals and the strength of the instruments."""
    x, norms = piece.of(equation.columns.matrix), column_norms(equation.columns.matrix)
    strength = np.nan
    if basis is None:
        fit = least_squares(x, y, norms)
    else:
        subject = f"In {piece.name}, the {equation.label}"
        fit = two_stage(x, y, basis, subject, norms, f"{MORE_INSTRUMENTS} {piece.remedy}".strip())
        strength = cragg_donald(x[:, fit.kept], equation.endogenous[fit.kept], basis, piece.count)
        x = projected(basis, x)
    if fit.rank < piece.count <= 2 * fit.rank:
        system.sample.warn(
            f"The {equation.label} spends {fit.rank} of the {piece.count} degrees of freedom in "
            f"{piece.name}, so its variance there and the standard errors may be far too small. "
            f"{piece.remedy}".strip()
        )
    return x, fit.residuals, strength
