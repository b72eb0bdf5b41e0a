"""The scaled outcome equation of a selection likelihood, and the search over its correlation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelkit.estimators.solution import Coefficients
from panelkit.estimators.tobit import outcome_unit
from panelkit.inference.likelihood import scaled
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import least_squares, triangular_factor
from panelkit.numerics.optimize import Maximum, Objective, maximize
from panelkit.sample.design import Design
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.sample import Sample

# The atanh of a correlation within 1e-4 of one.
PERFECT_CORRELATION = 5.0


@dataclass(frozen=True)
class Regression:
    """Orthogonal regressors, and an outcome whose `unit` is its least-squares residuals' size."""

    x: Floats
    y: Floats
    start: Floats
    unit: float
    equation: Coefficients
    weights: Floats | None

    @classmethod
    def of(cls, columns: Design, y: Floats, outcome: str, weights: Floats | None) -> "Regression":
        scaling, constant = scaled(columns), columns.of(INTERCEPT)
        centre = float(y.mean()) if constant.any() else 0.0
        # Differenced gradients could not tell nearly collinear terms apart.
        turn = np.sqrt(len(y)) * np.linalg.inv(triangular_factor(scaling.matrix))
        x = scaling.matrix @ turn
        linear = least_squares(x, y - centre)
        unit = outcome_unit(linear.residuals, y, outcome)
        unscale = unit * scaling.unscale @ turn
        equation = Coefficients(columns.names, unscale, centre * constant.astype(float))
        return cls(x, (y - centre) / unit, linear.coefficients / unit, unit, equation, weights)

    def in_own_units(self, maximum: Maximum) -> Maximum:
        """With the log-likelihood of the outcome as it was measured."""
        size = len(self.y) if self.weights is None else self.weights.sum()
        return replace(maximum, value=maximum.value - size * np.log(self.unit))


def highest_peak(sample: Sample, objective: Objective, starts: Sequence[Floats]) -> Maximum:
    """The last parameter is the atanh of ρ. An interior peak is preferred to its boundary."""
    ends = [maximize(objective, start) for start in starts]
    best = max(ends, key=lambda end: end.value)
    peaks = [end for end in ends if end.converged and abs(end.parameters[-1]) < PERFECT_CORRELATION]
    peak = max(peaks, key=lambda end: end.value, default=best)
    if best.value > peak.value + 1e-6:
        sample.warn(
            "This is a local maximum. The log-likelihood is higher by "
            f"{best.value - peak.value:.2g} towards a rho of {np.tanh(best.parameters[-1]):.3f}, "
            "where it has no peak. Add a term that explains selection and not the outcome."
        )
    return peak


def checked_correlation(sample: Sample, maximum: Maximum) -> Maximum:
    """A last parameter, the atanh of ρ, that runs off has not converged."""
    if abs(maximum.parameters[-1]) < PERFECT_CORRELATION:
        return maximum
    sample.warn(
        "The search took rho, the correlation of the two errors, to its boundary of 1 or -1 and "
        "found no maximum. Add a term that explains selection and not the outcome."
    )
    return replace(maximum, converged=False)
