"""What Holtz-Eakin's two tests share: an autoregression whose lags the method adds."""

from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from panelkit.data.panel import Layout, Panel
from panelkit.errors import DataError, EstimationError, counted
from panelkit.methods.dynamic._terms import outcome_lag
from panelkit.sample.formula import Formula
from panelkit.sample.options import FormulaOptions
from panelkit.sample.outcome_lags import depends_on
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

LagOrder = Annotated[int, Field(ge=1, le=100)]
Covariances = Annotated[int, Field(le=1_000_000)] | Literal["all"]
FEWER_MOMENTS = "Lower `covariances`, or use fewer periods."


class AutoregressionOptions(FormulaOptions):
    time_dummies: bool = True
    """Give each period its own intercept."""

    @model_validator(mode="after")
    def _lags_are_left_out(self) -> Self:
        for term in self.formula.terms:
            if depends_on(term, self.formula.outcome):
                raise Fault(f"This test adds the outcome's lags itself. Remove {term}.", "formula")
        return self


def with_lags(
    panel: Panel, options: AutoregressionOptions, order: int, needed: int
) -> tuple[Formula, Sample]:
    """The formula with `order` lags first, and its rows, in a panel of `needed` periods or more."""
    if np.ptp(Layout(panel).periods) + 1 < needed:
        raise too_few_periods(order)
    lags = [outcome_lag(options.formula, distance) for distance in range(1, order + 1)]
    formula = replace(options.formula, terms=(*lags, *options.formula.terms))
    return formula, options.sample(panel, formula)


def too_few_periods(order: int) -> DataError:
    return DataError(
        f"There are too few consecutive periods to identify {counted(order, 'lag')}. "
        "Use fewer lags, more periods or more `covariances`."
    )


def singular_moments(sample: Sample, count: int) -> EstimationError:
    return EstimationError(
        f"The covariance of the {count} moments is singular with "
        f"{counted(sample.entities.count, 'entity', 'entities')}. {FEWER_MOMENTS}"
    )


def warn_if_crowded(sample: Sample, count: int) -> None:
    if 2 * count > sample.entities.count:
        sample.warn(
            f"With {count} moments for {sample.entities.count} entities the χ² distribution is a "
            f"poor guide. {FEWER_MOMENTS}"
        )
