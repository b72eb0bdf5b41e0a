"""The regression that a test examines, given as a formula or as a fitted model."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, listing
from panelkit.methods.examined import FittedModel
from panelkit.methods.registry import get_method
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import EXACT_FIT, column_norms, least_squares
from panelkit.results import ModelResult
from panelkit.sample.design import design, regressors
from panelkit.sample.fields import FormulaField
from panelkit.sample.fitted_rows import model_name, sample_of
from panelkit.sample.formula import Formula, parse_formula
from panelkit.sample.options import SampleOptions
from panelkit.sample.sample import Sample
from panelkit.spec import Fault


@dataclass(frozen=True)
class Residuals:
    values: Floats
    df: int

    @property
    def rss(self) -> float:
        return float(self.values @ self.values)


@dataclass(frozen=True)
class Specification:
    sample: Sample
    formula: Formula
    time_dummies: bool = False

    @property
    def y(self) -> Floats:
        return self.sample.numbers(self.formula.outcome)

    def pooled(self) -> Residuals:
        """Of least squares on the formula as it is written."""
        x = regressors(self.sample, self.formula, time_dummies=self.time_dummies).matrix
        return residuals_of(x, self.y, self.y, column_norms(x))

    def within(self, *factors: Groups) -> Residuals:
        """With an intercept for each level of the factors, or a common one if there are none."""
        absorber = Absorber(factors)
        x = design(
            self.sample, self.formula.terms, intercept=not factors, time_dummies=self.time_dummies
        ).matrix
        norms = column_norms(x)
        swept = absorber.sweep(x, in_place=True)
        return residuals_of(swept, absorber.sweep(self.y), self.y, norms, absorber.rank)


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

    def specification(self, panel: Panel, *, period_dummies: bool = True) -> Specification:
        """Without `period_dummies` a model's are left out, for tests that they would empty."""
        if self.model is None:
            assert self.formula is not None
            return Specification(self.sample(panel, self.formula), self.formula)
        formula = parse_formula(self.model.options["formula"])
        sample = sample_of(panel, self.model).require(formula)
        if ignored := _beyond_formula(self.model, period_dummies):
            sample.warn(
                f"This test refits the formula of {model_name(self.model)} by least squares, "
                f"without the model's {listing(ignored)}."
            )
        if not get_method(self.model.method).is_static_linear:
            sample.warn(
                f"This test examines a static linear regression, not the {self.model.method} fit: "
                f"of {model_name(self.model)} it takes only the formula and the rows."
            )
        has_dummies = period_dummies and bool(self.model.options.get("time_dummies"))
        return Specification(sample, formula, has_dummies)


def _beyond_formula(model: ModelResult, period_dummies: bool) -> list[str]:
    keys = ["weights", "absorb", "instruments", "endogenous"]
    ignored = [f"`{key}`" for key in keys if model.options.get(key)]
    if model.options.get("time_dummies") and not period_dummies:
        ignored.append("period dummies")
    if model.options.get("effects") in ("time", "twoway") and period_dummies:
        ignored.append("period effects")
    return ignored


def consecutive_pairs(sample: Sample, values: Floats) -> tuple[Floats, Floats]:
    """The values of the rows that follow their entity's previous period, and of those periods."""
    earlier = sample.shifted(1)
    later = np.flatnonzero(earlier >= 0)
    if not len(later):
        raise EstimationError(f"No entity has two consecutive periods. {sample.calendar_hint}")
    return values[later], values[earlier[later]]
