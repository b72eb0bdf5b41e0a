"""A balanced first-order model, y[t] = γy[t-1] + x[t]'β + effect + shock, as arrays by entity."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import DataError, EstimationError
from panelkit.inference.options import CovarianceOptions, VcovType
from panelkit.methods.dynamic._terms import outcome_lag, require_first_order
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import least_squares, project
from panelkit.sample.formula import Formula
from panelkit.sample.options import FormulaOptions, TimeDummyOptions
from panelkit.sample.sample import Sample
from panelkit.spec import Fault


class FirstOrderOptions(TimeDummyOptions, FormulaOptions):
    # Whether the lagged outcome must be the only term.
    lag_alone: ClassVar[bool] = False

    @model_validator(mode="after")
    def _is_first_order(self) -> Self:
        require_first_order(self.formula, alone=self.lag_alone)
        return self


class LikelihoodOptions(CovarianceOptions, FirstOrderOptions):
    """For methods whose `estimator` is `ml` or else has only bootstrap errors."""

    @classmethod
    def default_covariance(cls, values: Mapping[str, Any]) -> VcovType:
        return "classical" if values.get("estimator", "ml") == "ml" else "bootstrap"

    def require_bootstrap(self, estimator: str) -> None:
        if estimator != "ml" and self.analytic_covariance:
            raise Fault(f"`estimator: {estimator}` has only `bootstrap` or `none`.", "vcov")


def balanced_sample(panel: Panel, options: FormulaOptions, method: str) -> Sample:
    """The periods 1 to T, for which the lag exists."""
    sample = options.sample(panel)
    sample.require_balanced(method, consecutive=True)
    if sample.times.count < 2 or sample.entities.count < 2:
        raise DataError(
            f"{method} needs several entities, and at least three periods including the one that "
            "only supplies the lag. Use more data."
        )
    return sample


def by_entity(sample: Sample, values: NDArray[Any]) -> NDArray[Any]:
    """Values by row of a balanced sample, as entities by periods (by columns)."""
    return values.reshape(sample.entities.count, sample.times.count, *values.shape[1:])


def outcome_paths(sample: Sample, formula: Formula) -> Floats:
    """y[0..T] for each entity."""
    initial = by_entity(sample, sample.numbers(outcome_lag(formula).factors[0]))[:, :1]
    return np.hstack([initial, by_entity(sample, sample.numbers(formula.outcome))])


@dataclass(frozen=True)
class FirstEstimate:
    """Anderson and Hsiao's estimate, with y[t-2] as the instrument. The lag comes first.

    `residuals` are in levels, entities by periods, and include the effects.
    """

    coefficients: Floats
    residuals: Floats

    @classmethod
    def of(cls, paths: Floats, x: Floats) -> FirstEstimate:
        terms = np.concatenate([paths[:, :-1, None], x], axis=2)
        changes = np.diff(terms, axis=1).reshape(-1, terms.shape[2])
        instruments = np.column_stack([paths[:, :-2].ravel(), changes[:, 1:]])
        fit = least_squares(project(instruments, changes), np.diff(paths[:, 1:], axis=1).ravel())
        if fit.rank < terms.shape[2]:
            raise EstimationError(
                "The first step, by instrumental variables, is not identified on this sample. "
                "Use `estimator: ml`."
            )
        return cls(fit.coefficients, paths[:, 1:] - terms @ fit.coefficients)
