"""From a likelihood in scaled units to coefficients, scales and correlations in the data's."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from panelkit.estimators.binary import BinaryFit
from panelkit.estimators.tobit import outcome_unit
from panelkit.inference.estimates import estimates
from panelkit.inference.likelihood import likelihood_covariance, scaled
from panelkit.inference.options import Vcov
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import least_squares, triangular_factor
from panelkit.numerics.optimize import Maximum, Objective, jacobian, maximize
from panelkit.numerics.sandwich import sandwich
from panelkit.results import ModelResult
from panelkit.sample.design import Design
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.sample import Sample

# The atanh of a correlation within 1e-4 of one.
PERFECT_CORRELATION = 5.0


@dataclass(frozen=True)
class Equation:
    """Its coefficients are `offset` + `unscale` @ θ."""

    names: list[str]
    unscale: Floats
    offset: Floats | float = 0.0
    title: str = ""

    @classmethod
    def of_probit(cls, fit: BinaryFit, title: str) -> "Equation":
        return cls(fit.names, fit.unscale, title=title)

    def coefficients(self, parameters: Floats) -> Floats:
        """From parameters that begin with this equation's."""
        return self.offset + self.unscale @ parameters[: len(self.names)]


@dataclass(frozen=True)
class Regression:
    """Orthogonal regressors, and an outcome whose `unit` is its least-squares residuals' size."""

    x: Floats
    y: Floats
    start: Floats
    unit: float
    equation: Equation

    @classmethod
    def of(cls, columns: Design, y: Floats, outcome: str) -> "Regression":
        scaling, constant = scaled(columns), columns.of(INTERCEPT)
        centre = float(y.mean()) if constant.any() else 0.0
        # Differenced gradients could not tell nearly collinear terms apart.
        turn = np.sqrt(len(y)) * np.linalg.inv(triangular_factor(scaling.matrix))
        x = scaling.matrix @ turn
        linear = least_squares(x, y - centre)
        unit = outcome_unit(linear.residuals, y, outcome)
        unscale = unit * scaling.unscale @ turn
        equation = Equation(columns.names, unscale, centre * constant.astype(float))
        return cls(x, (y - centre) / unit, linear.coefficients / unit, unit, equation)

    def in_own_units(self, maximum: Maximum) -> Maximum:
        """With the log-likelihood of the outcome as it was measured."""
        return replace(maximum, value=maximum.value - len(self.y) * np.log(self.unit))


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


@dataclass(frozen=True)
class Estimate:
    """The parameters are those of `outcome`, then of each of `others`, then ancillary ones.

    `scalars` turns them all into the scales and correlations to report. Those `at_boundary`
    get no standard error.
    """

    maximum: Maximum
    outcome: Equation
    scalars: Callable[[Floats], dict[str, float]]
    others: Mapping[str, Equation] = field(default_factory=dict)
    at_boundary: Collection[str] = ()

    @property
    def coefficients(self) -> Floats:
        return self.outcome.coefficients(self.maximum.parameters)

    def result(self, sample: Sample, vcov: Vcov, **fields: Any) -> ModelResult:
        """A search that did not converge gets no standard errors."""
        maximum = self.maximum
        covariance, description = likelihood_covariance(
            sample,
            vcov if maximum.converged else Vcov(type="none"),
            maximum.information,
            maximum.scores,
            cluster_factor=True,
        )
        first, parts = len(self.outcome.names), {}
        for name, equation in self.others.items():
            parts[name] = self._table(equation, first, covariance, title=equation.title)
            first += len(equation.names)
        statistics = {"log_likelihood": maximum.value, **self._scalars_with_errors(covariance)}
        return self._table(
            self.outcome,
            0,
            covariance,
            parts=parts,
            converged=maximum.converged,
            statistics=statistics | fields.pop("statistics", {}),
            details={"covariance": description} | fields.pop("details", {}),
            **fields,
        )

    def _table(
        self, equation: Equation, first: int, covariance: Floats | None, **fields: Any
    ) -> ModelResult:
        own = slice(first, first + len(equation.names))
        block = None if covariance is None else sandwich(equation.unscale, covariance[own, own])
        values = equation.coefficients(self.maximum.parameters[own])
        return estimates(equation.names, values, block, **fields)

    def _scalars_with_errors(self, covariance: Floats | None) -> dict[str, float]:
        point = self.maximum.parameters
        values = self.scalars(point)
        if covariance is None:
            return values
        slopes = jacobian(lambda nearby: np.array(list(self.scalars(nearby).values())), point)
        errors = zip(values, np.sqrt(np.diag(sandwich(slopes, covariance))), strict=True)
        return values | {
            f"{name}_std_error": error for name, error in errors if name not in self.at_boundary
        }
