"""Least squares on splines of single terms, or of indices whose coefficients are profiled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelkit.errors import EstimationError
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import column_norms, least_squares
from panelkit.numerics.optimize import Evaluation, Maximum, Objective, maximize
from panelkit.numerics.smoothing import spline_basis
from panelkit.numerics.weighted import weighted_means

Transform = Callable[[Floats], Floats]
# Knots follow the index's extremes, which gives the sum of squares slight kinks. A search that
# stops at one has settled if its next step is below a tenth of a standard error.
_SETTLED = 0.01
# A standardised ratio beyond this says that the first term's weight is zero.
_INFINITE = 1e6
# Standardised ratios whose indices point in evenly spaced directions.
_SCAN = np.tan(np.pi * (np.arange(24) - 11.5) / 24)


@dataclass(frozen=True)
class Smooth:
    """An unknown function of `variables` @ (1, `ratios`), centred under the rows' `weights`."""

    names: list[str]
    variables: Floats
    ratios: Floats
    degree: int
    knots: int
    weights: Floats | None = None

    @property
    def index(self) -> Floats:
        index: Floats = self.variables @ np.append(1.0, self.ratios)
        return index

    @property
    def width(self) -> int:
        return self.degree + self.knots

    @property
    def label(self) -> str:
        return self.names[0] if len(self.names) == 1 else f"index of {', '.join(self.names)}"

    def _positions(self) -> Floats:
        index = self.index
        positions: Floats = (index - index.min()) / np.ptp(index)
        return positions

    def basis(self) -> Floats:
        """Centred columns: a line, then the splines that bend it. With 1 they span all splines."""
        positions = self._positions()
        splines = spline_basis(positions, self.degree, self.knots)
        columns = np.column_stack([positions, splines[:, 2:]])
        centred: Floats = columns - weighted_means(columns, self.weights)
        return centred

    def derivative(self, coefficients: Floats) -> Floats:
        """Of the centred curve at each row, with a column for each ratio."""
        positions, others = self._positions(), self.variables[:, 1:]
        bends = spline_basis(positions, self.degree, self.knots, derivative=1)[:, 2:]
        low, high = others[positions.argmin()], others[positions.argmax()]
        moves = (others - low - np.outer(positions, high - low)) / np.ptp(self.index)
        changes = (coefficients[0] + bends @ coefficients[1:])[:, None] * moves
        centred: Floats = changes - weighted_means(changes, self.weights)
        return centred


@dataclass(frozen=True)
class Series:
    """y on the bases of `smooths` and then `linear`, all after `transform`."""

    smooths: Sequence[Smooth]
    linear: Floats
    y: Floats
    transform: Transform

    def with_ratios(self, ratios: Floats) -> "Series":
        pieces = np.split(ratios, np.cumsum([len(one.ratios) for one in self.smooths])[:-1])
        smooths = [replace(one, ratios=own) for one, own in zip(self.smooths, pieces, strict=True)]
        return replace(self, smooths=smooths)

    @property
    def ratios(self) -> Floats:
        return np.concatenate([one.ratios for one in self.smooths])

    def columns(self) -> Floats:
        return np.hstack([*(one.basis() for one in self.smooths), self.linear])

    def _solve(self, columns: Floats) -> tuple[Floats, Floats]:
        """The coefficients, zero for a collinear column, and the residuals."""
        fit = least_squares(self.transform(columns), self.transform(self.y), column_norms(columns))
        coefficients = np.zeros(columns.shape[1])
        coefficients[fit.kept] = fit.coefficients
        return coefficients, fit.residuals

    def derivative(self, coefficients: Floats) -> Floats:
        """Of the fit in each ratio, before the transformation."""
        pieces = np.split(coefficients, np.cumsum([one.width for one in self.smooths]))
        pairs = zip(self.smooths, pieces[:-1], strict=True)
        return np.hstack([one.derivative(piece) for one, piece in pairs])

    def from_linear_fit(self) -> "Series":
        """With the ratios that a linear function of each index would have."""
        variables = [one.variables for one in self.smooths]
        slopes, _ = self._solve(np.hstack([*variables, self.linear]))
        pieces = np.split(slopes, np.cumsum([one.shape[1] for one in variables]))[:-1]
        for smooth, piece in zip(self.smooths, pieces, strict=True):
            if not piece.all():
                raise EstimationError(
                    f"The smooth term {smooth.label} has no variation beyond the effects and the "
                    "smooth terms before it, or none that moves the outcome. Remove it, or check "
                    "`effects` and the outcome."
                )
        return self.with_ratios(np.concatenate([piece[1:] / piece[0] for piece in pieces]))

    def profiled(self) -> tuple["Series", bool]:
        """At the ratios with the least sum of squares, and whether the search converged."""
        if not len(self.ratios):
            return self, True
        spreads = [one.variables.std(axis=0) for one in self.smooths]
        units = np.concatenate([spread[0] / spread[1:] for spread in spreads])

        def objective(point: Floats) -> Evaluation:
            series = self.with_ratios(point * units)
            columns = series.columns()
            coefficients, residuals = series._solve(columns)
            moves = self.transform(series.derivative(coefficients) * units)
            net = least_squares(self.transform(columns), moves, column_norms(columns)).residuals
            variance = np.mean(residuals**2)
            value = -len(residuals) / 2 * float(np.log(variance))
            return Evaluation(value, residuals @ net / variance, net.T @ net / variance)

        found = _search(objective, self.ratios / units)
        settled = not found.flat and found.shortfall < _SETTLED
        return self.with_ratios(found.parameters * units), found.converged or bool(settled)


def _search(objective: Objective, start: Floats) -> Maximum:
    """The profile can have several peaks, so scan each ratio and climb again from a better one."""
    found = _climb(objective, start)
    for position in range(len(start)):
        points = np.tile(found.parameters, (len(_SCAN), 1))
        points[:, position] = _SCAN
        values = [objective(point).value for point in points]
        if max(values) > found.value or abs(found.parameters[position]) > _INFINITE:
            other = _climb(objective, points[np.argmax(values)])
            found = max(found, other, key=lambda one: one.value)
    if np.abs(found.parameters).max() > _INFINITE:
        raise EstimationError(
            "The first term of an index has a weight of about zero, so the others cannot be "
            "measured against it. Put a term that matters first."
        )
    return found


def _climb(objective: Objective, start: Floats) -> Maximum:
    return maximize(objective, start, tolerance=1e-8, most_iterations=60, most_halvings=12)
