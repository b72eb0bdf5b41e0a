"""A balanced first-order model, y[t] = γy[t-1] + x[t]'β + effect + shock, as arrays by entity."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import DataError, EstimationError, SpecError
from panelkit.estimators.strength import report_strength, two_stage_strength
from panelkit.inference.estimates import in_draw
from panelkit.inference.options import MOST_CLUSTER_ITEMS, CovarianceOptions, VcovType
from panelkit.methods.dynamic._terms import (
    NO_ABSORB,
    first_order_fault,
    may_hide_its_lag,
    outcome_lag,
)
from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import least_squares, project
from panelkit.sample.formula import Formula
from panelkit.sample.options import FormulaOptions, TimeDummyOptions, WeightOptions
from panelkit.sample.sample import Sample
from panelkit.spec import Fault


class FirstOrderOptions(TimeDummyOptions, FormulaOptions):
    # Whether the lagged outcome must be the only term.
    lag_alone: ClassVar[bool] = False

    @model_validator(mode="after")
    def _is_first_order(self) -> Self:
        if self.formula_fault and not may_hide_its_lag(self.formula):
            raise Fault(self.formula_fault, "formula")
        return self

    @property
    def formula_fault(self) -> str:
        return first_order_fault(self.formula, alone=self.lag_alone)


class EntityOptions(CovarianceOptions, WeightOptions):
    """For estimators on each entity's whole path, whose scores are by entity."""

    covariances: ClassVar[tuple[VcovType, ...]] = ("classical", "cluster", "bootstrap", "none")
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS
    weights_by_entity: ClassVar[bool] = True
    no_absorb: ClassVar[str] = NO_ABSORB


class LikelihoodOptions(EntityOptions, FirstOrderOptions):
    """For methods whose `estimator` is `ml` or else has only bootstrap errors."""

    @classmethod
    def default_covariance(cls, values: Mapping[str, Any]) -> VcovType:
        return "classical" if values.get("estimator", "ml") == "ml" else "bootstrap"

    def require_bootstrap(self, estimator: str) -> None:
        if estimator != "ml" and self.analytic_covariance:
            raise Fault(f"`estimator: {estimator}` has only `bootstrap` or `none`.", "vcov")


def balanced_sample(panel: Panel, options: FormulaOptions, method: str) -> Sample:
    """The periods 1 to T, for which the lag exists."""
    if isinstance(options, FirstOrderOptions) and options.formula_fault:
        raise SpecError(options.formula_fault)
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


def path_weights(sample: Sample) -> Floats:
    """Each entity's weight, or ones. In a balanced sample their sum is the number of entities."""
    weights = sample.entity_weights
    return np.ones(sample.entities.count) if weights is None else weights


def weighted_paths(sample: Sample, values: Floats) -> Floats:
    """`values` (entities first) times the roots of the entities' weights."""
    if sample.weights is None:
        return values
    return (values.T * np.sqrt(path_weights(sample))).T


def period_means(sample: Sample, values: Floats) -> Floats:
    """The weighted mean over entities, which are the first axis."""
    return np.asarray(np.average(values, axis=0, weights=sample.entity_weights))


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
    statistics: dict[str, float]

    @classmethod
    def of(cls, sample: Sample, paths: Floats, x: Floats) -> FirstEstimate:
        """`paths` and `x` are multiplied by the roots of any weights."""
        terms = np.concatenate([paths[:, :-1, None], x], axis=2)
        changes = np.diff(terms, axis=1).reshape(-1, terms.shape[2])
        instruments = np.column_stack([paths[:, :-2].ravel(), changes[:, 1:]])
        fit = least_squares(project(instruments, changes), np.diff(paths[:, 1:], axis=1).ravel())
        if fit.rank < terms.shape[2]:
            raise EstimationError(
                "The first step, by instrumental variables, is not identified on this sample. "
                "Use `estimator: ml`."
            )
        statistics = {} if in_draw() else _first_strength(sample, instruments, changes)
        return cls(fit.coefficients, paths[:, 1:] - terms @ fit.coefficients, statistics)


def _first_strength(sample: Sample, instruments: Floats, changes: Floats) -> dict[str, float]:
    count, width = sample.entities.count, changes.shape[1]
    owners = Groups(np.repeat(np.arange(count), len(changes) // count), count)
    names, copies = ["the lagged outcome"] * width, sample.group_copies(sample.entities)
    found = two_stage_strength(instruments, changes, names, np.arange(width) == 0, owners, copies)
    return report_strength(sample, found, "Use `estimator: ml`.", "the first step")
