"""The regression that a test examines, given as a formula or as a fitted model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, listing
from panelkit.methods.examined import FittedModel, options_of
from panelkit.methods.registry import get_method
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import EXACT_FIT, column_norms, least_squares
from panelkit.results import TestResult
from panelkit.sample.design import Design, design, regressors
from panelkit.sample.fields import FormulaField
from panelkit.sample.fitted_rows import model_name, sample_of
from panelkit.sample.formula import Formula, parse_formula
from panelkit.sample.options import SampleOptions
from panelkit.sample.sample import Sample
from panelkit.sample.weights import Weighting
from panelkit.spec import Fault

_FOLLOWED = ("weights", "absorb")


@dataclass(frozen=True)
class Residuals:
    values: Floats
    df: int

    @property
    def rss(self) -> float:
        return float(self.values @ self.values)


@dataclass(frozen=True)
class Specification:
    """`has_period_effects` is of the examined model, and `left_out` names columns to omit.

    Only a test that `follows_the_model` is given `absorbed` effects, or a sample with weights.
    """

    sample: Sample
    formula: Formula
    time_dummies: bool = False
    has_period_effects: bool = False
    left_out: tuple[str, ...] = ()
    absorbed: Sequence[Groups] = ()

    @property
    def y(self) -> Floats:
        return self.sample.numbers(self.formula.outcome)

    def columns(self, *, intercept: bool) -> Design:
        columns = design(
            self.sample, self.formula.terms, intercept=intercept, time_dummies=self.time_dummies
        )
        return columns.take(~np.isin(columns.names, self.left_out))

    def pooled(self) -> Residuals:
        """Of least squares on the formula as it is written."""
        x = regressors(self.sample, self.formula, time_dummies=self.time_dummies).matrix
        return residuals_of(x, self.y, self.y, column_norms(x))

    def within(self, *factors: Groups) -> Residuals:
        """With an intercept for each level of the factors, or a common one if there are none."""
        sample, absorber = self.sample, Absorber(factors, self.sample.weights)
        x = self.columns(intercept=not factors).matrix
        norms = column_norms(x)
        x, y = absorber.sweep(x, in_place=True), absorber.sweep(self.y)
        if sample.weights is not None:
            root = np.sqrt(sample.weights)
            x, y = x * root[:, None], y * root
        return residuals_of(x, y, self.y, norms, absorber.rank - (sample.size - sample.n_obs))


def residuals_of(
    x: Floats, y: Floats, levels: Floats, norms: Floats, absorbed: int = 0
) -> Residuals:
    """Of a transformed regression; `levels` and `norms` are y and the norms of x before that."""
    fit = least_squares(x, y, norms)
    return checked(Residuals(fit.residuals, len(y) - fit.rank - absorbed), levels)


def checked(residuals: Residuals, y: Floats) -> Residuals:
    if residuals.df <= 0:
        raise EstimationError(
            "A regression behind this test has no residual degrees of freedom. Use more rows in "
            "each group, or fewer terms."
        )
    if residuals.rss <= EXACT_FIT * (y @ y):
        raise EstimationError(
            "A regression behind this test fits the outcome exactly, so there are no residuals to "
            "examine. Check that the outcome varies."
        )
    return residuals


class SpecificationOptions(SampleOptions):
    # Whether the adjusted statistic keeps a model's weights and absorbed effects.
    follows_the_model: ClassVar[bool] = False

    formula: FormulaField | None = None
    """The outcome and the terms, as in `y ~ x1 + x2`."""
    model: FittedModel | None = None
    """In place of `formula`: a fitted model, whose formula, period dummies and rows are used."""

    @model_validator(mode="after")
    def _has_one_regression(self) -> Self:
        if (self.formula is None) == (self.model is None):
            raise Fault("Give either `formula` or `model`, and not both.")
        self.only_with(self.model is None, "`formula`", "where")
        if self.model is not None and "formula" not in self.model.options:
            raise Fault(
                f"The model {model_name(self.model)} has no single formula. Give `formula`.",
                "model",
            )
        return self

    @property
    def tests_periods(self) -> bool:
        """Whether the null is about the periods, so that their effects must stay out."""
        return False

    @property
    def takes_period_dummies(self) -> bool:
        """Whether the textbook statistic has room for a model's period dummies."""
        return not self.tests_periods

    def specification(self, panel: Panel) -> Specification:
        if self.model is None:
            assert self.formula is not None
            return Specification(self.sample(panel, self.formula), self.formula)
        written = self.model.options
        formula = parse_formula(written["formula"])
        sample = sample_of(panel, self.model).require(formula)
        keys = (*(() if self.follows_the_model else _FOLLOWED), "instruments", "endogenous")
        if ignored := [f"`{key}`" for key in keys if written.get(key)]:
            sample.warn(
                f"This test refits the formula of {model_name(self.model)} by least squares, "
                f"without the model's {listing(ignored)}."
            )
        if not get_method(self.model.method).is_static_linear:
            sample.warn(
                f"This test examines a static linear regression, not the {self.model.method} fit: "
                f"of {model_name(self.model)} it takes only the formula and the rows."
            )
        has_dummies = bool(written.get("time_dummies"))
        is_dated = has_dummies or written.get("effects") in ("time", "twoway")
        is_dated = is_dated or any(one in (panel.time, [panel.time]) for one in _absorbed(written))
        return Specification(
            sample,
            formula,
            time_dummies=has_dummies and self.takes_period_dummies,
            has_period_effects=is_dated and not self.tests_periods,
        )

    def run(self, panel: Panel, test: Callable[[Specification], TestResult]) -> TestResult:
        """The textbook test, and beside it the one that keeps what that takes from the model."""
        regression = self.specification(panel)
        result = test(regression)
        fuller, lost = self._as_fitted(regression)
        if lost:
            assert self.model is not None
            result = _adjusted(result, test(fuller))
            regression.sample.warn(
                f"The statistic refits the formula of {model_name(self.model)} without the model's "
                f"{listing(lost)}. `adjusted_statistic` keeps them: report it instead."
            )
        return replace(result, warnings=(*regression.sample.warnings, *result.warnings))

    def _as_fitted(self, regression: Specification) -> tuple[Specification, list[str]]:
        """With as much of the model as the test has room for, and what that adds."""
        written = self.model.options if self.model and self.follows_the_model else {}
        added = [f"`{key}`" for key in _FOLLOWED if written.get(key)]
        if self.model and added:
            options, sample = options_of(self.model), regression.sample
            if written.get("weights"):
                sample = sample.weighted_by(Weighting(options.weights, options.weight_type))
            further = options.further() if written.get("absorb") else ()
            absorbed = [one.groups(sample) for one in further]
            regression = replace(regression, sample=sample, absorbed=absorbed)
        if regression.has_period_effects and not regression.time_dummies:
            return replace(regression, time_dummies=True), [*added, "period effects"]
        return regression, added


def _absorbed(written: Mapping[str, Any]) -> list[Any]:
    items = written.get("absorb") or []
    return items if isinstance(items, list) else [items]


def _adjusted(textbook: TestResult, better: TestResult) -> TestResult:
    figures = {"adjusted_statistic": better.statistic}
    if not np.isnan(better.p_value):
        figures["adjusted_p_value"] = better.p_value
    parts = {
        name: _adjusted(part, other)
        for name, part in textbook.parts.items()
        if isinstance(part, TestResult) and isinstance(other := better.parts[name], TestResult)
    }
    statistics = {**textbook.statistics, **figures}
    return replace(textbook, statistics=statistics, parts=parts, verdict=better.verdict)


def consecutive_pairs(sample: Sample, values: Floats) -> tuple[Floats, Floats]:
    """The values of the rows that follow their entity's previous period, and of those periods."""
    earlier = sample.shifted(1)
    later = np.flatnonzero(earlier >= 0)
    if not len(later):
        raise EstimationError(f"No entity has two consecutive periods. {sample.calendar_hint}")
    return values[later], values[earlier[later]]
