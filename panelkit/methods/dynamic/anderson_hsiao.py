"""Anderson and Hsiao's estimator: first differences, instrumented by values two periods back.

It is exactly identified and consistent whatever the initial conditions, but less precise than
`difference_gmm`. The instrument for the lagged outcome is its `level` two periods back or, at the
cost of a period and usually of precision, its `difference`. Variables under `endogenous`, and other
terms built from them or from the outcome, are instrumented likewise, going further back where a
lag is already taken. Other terms are strictly exogenous. The panel may be unbalanced or have gaps.

The differenced equation has no constant. Period dummies are defined in levels. Errors are clustered
by entity, with no small-sample factor; `classical` and `robust` ignore the correlation that
differencing creates. `n_obs`, residuals and fitted values refer to the differences.

The part `levels` regresses each entity's mean residual on `Intercept` and the terms that are
constant over time, which must be uncorrelated with the effects. Its errors are clustered by entity
and allow for the estimated slopes. Statistics: `sigma_error`, and `sigma_entity` (floored at 0).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.lag_instruments import History
from panelkit.inference.estimates import estimates, on_sample
from panelkit.inference.linear_covariance import Regression, linear_covariance
from panelkit.inference.options import SandwichOptions
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.dynamic._terms import (
    REMOVED,
    survives,
    variable_of,
    warn_if_exact,
)
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.least_squares import least_squares, project
from panelkit.numerics.sandwich import score_sandwich
from panelkit.results import ModelResult
from panelkit.sample.design import Design, independent, regressors
from panelkit.sample.fields import Terms
from panelkit.sample.formula import INTERCEPT, Term
from panelkit.sample.nodes import Node
from panelkit.sample.options import FormulaOptions, TimeDummyOptions
from panelkit.sample.outcome_lags import depends_on
from panelkit.sample.sample import Sample
from panelkit.spec import Fault


class Options(SandwichOptions, TimeDummyOptions, FormulaOptions):
    instrument: Literal["level", "difference"] = "level"
    """Whether the value two periods back enters as a level or as a difference."""
    endogenous: Terms = ()
    """Variables correlated with the current error, instrumented as the lagged outcome is."""

    @model_validator(mode="after")
    def _has_something_to_instrument(self) -> Self:
        for term in self.endogenous:
            if not any(depends_on(one, variable_of(term)[0]) for one in self.formula.terms):
                raise Fault(f"The formula has no {term}. Add it, or remove it here.", "endogenous")
        if not self.instrumented():
            raise Fault("No term needs an instrument. Add the outcome's first lag.", "formula")
        return self

    def instrumented(self) -> list[Term]:
        """The terms whose differences are correlated with the differenced error."""
        variables = [self.formula.outcome, *(variable_of(term)[0] for term in self.endogenous)]
        return [
            term
            for term in self.formula.terms
            if variable_of(term)[1] < 2 and any(depends_on(term, one) for one in variables)
        ]


@dataclass(frozen=True)
class _Slopes:
    """The fit in differences. `columns` and `invariant` are in levels."""

    columns: Design
    invariant: Design
    coefficients: Floats
    regression: Regression
    changes: Floats


@model(
    title="Anderson-Hsiao instrumental variables",
    references=(
        "Anderson and Hsiao (1981), Journal of the American Statistical Association 76",
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, section 4.3.3.3",
    ),
    evidence=Evidence("package", "R AER 1.2-10 with sandwich 3.0-2; `levels` by simulation"),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        models:
          wages:
            method: anderson_hsiao
            formula: lwage ~ lag(lwage, 1) + union + educ
            time_dummies: true
    """,
)
def anderson_hsiao(panel: Panel, options: Options) -> ModelResult:
    levels = options.sample(panel)
    instruments = np.column_stack(list(_lagged_instruments(levels, options)))
    has_previous, observed = levels.shifted(1) >= 0, np.isfinite(instruments.sum(axis=1))
    sample = levels.keep(has_previous, "lost to differencing", levels.calendar_hint)
    sample = sample.keep(observed[has_previous], "missing instrument", levels.calendar_hint)
    used = has_previous & observed
    instruments = instruments[used]
    if options.time_dummies:  # a period outside every difference has no estimable dummy
        linked = used | np.roll(used, -1)
        levels, used = levels.keep(linked, "in no difference"), used[linked]
    fit = _slopes(levels, used, sample, instruments, options)
    residuals = fit.regression.residuals
    variance = float(np.mean(residuals**2)) / 2
    part, effect = _levels(levels, used, fit, variance, options)
    covariance, description = _covariance(fit.regression, options)
    result = estimates(
        fit.columns.names,
        fit.coefficients,
        covariance,
        outcome=options.formula.outcome.name,
        statistics={"sigma_error": np.sqrt(variance), "sigma_entity": np.sqrt(max(effect, 0.0))},
        parts={"levels": part} if part.estimate else {},
        details={
            "covariance": description,
            "effects": panel.entity,
            "instrument": f"the {options.instrument} two periods back",
        },
    )
    return on_sample(result, sample, residual=residuals, fitted=fit.changes - residuals)


def _lagged_instruments(sample: Sample, options: Options) -> Iterator[Floats]:
    """One instrument for each instrumented column, at the nearest lags that add information."""
    history, in_levels = History(sample), options.instrument == "level"
    present = set(map(variable_of, options.formula.terms))
    variables: list[Node] = [variable_of(term)[0] for term in options.instrumented()]
    for variable in dict.fromkeys(variables):
        # The difference at lag k ≥ 2 instruments itself, and spans the level at k + 1.
        taken = {lag + in_levels for one, lag in present if one == variable and lag >= 2}
        lags = list(
            islice((lag for lag in count(2) if lag not in taken), variables.count(variable))
        )
        for table in history.tables(variable):
            for lag in lags:
                values = history.earlier(table, lag)
                yield values if in_levels else values - history.earlier(table, lag + 1)


def _slopes(
    levels: Sample, used: Mask, sample: Sample, excluded: Floats, options: Options
) -> _Slopes:
    rows = np.flatnonzero(used)
    whole = regressors(levels, options.formula, time_dummies=options.time_dummies)
    varying = survives(levels.entities.demean(whole.matrix), whole.matrix)
    columns = whole.take(varying)
    columns = independent(levels, columns, columns.matrix[rows] - columns.matrix[rows - 1], REMOVED)
    x, y = columns.matrix[rows] - columns.matrix[rows - 1], levels.numbers(options.formula.outcome)
    changes = y[rows] - y[rows - 1]
    projected = project(np.hstack([x[:, ~columns.of(*options.instrumented())], excluded]), x)
    fit = least_squares(projected, changes)
    if fit.rank < columns.width or not columns.width:
        raise EstimationError(
            "The instruments do not identify the model on this sample. Check that the terms vary "
            "over time, or use more periods."
        )
    residuals = changes - x @ fit.coefficients
    warn_if_exact(sample, residuals, y)
    regression = Regression(sample, projected, residuals, fit.bread)
    return _Slopes(columns, whole.take(~varying), fit.coefficients, regression, changes)


def _covariance(regression: Regression, options: Options) -> tuple[Floats | None, str]:
    found = linear_covariance(regression, options.vcov, "plm")
    if options.vcov.type in ("classical", "robust"):
        regression.sample.warn(
            "Differenced errors are serially correlated, which this covariance ignores. "
            "Prefer `vcov: cluster`."
        )
    if options.vcov.type == "classical":
        return regression.bread * np.mean(regression.residuals**2), found.description
    return found.matrix, found.description


def _levels(
    levels: Sample, used: Mask, fit: _Slopes, variance: float, options: Options
) -> tuple[ModelResult, float]:
    """The regression of the entities' mean residuals, and the variance of the effects."""
    entities, x = levels.entities, levels.entities.means(fit.columns.matrix)
    means = entities.means(levels.numbers(options.formula.outcome)) - x @ fit.coefficients
    invariant = fit.invariant.with_matrix(entities.means(fit.invariant.matrix))
    invariant = independent(levels, invariant)
    between = least_squares(invariant.matrix, means)
    slope_errors = np.zeros_like(x)
    np.add.at(slope_errors, entities.codes[used], fit.regression.scores @ fit.regression.bread)
    scores = invariant.matrix * between.residuals[:, None] - slope_errors @ (x.T @ invariant.matrix)
    part = estimates(
        invariant.names,
        between.coefficients,
        score_sandwich(between.bread, scores) if options.analytic_covariance else None,
        title="Terms that are constant over time" if invariant.names != [INTERCEPT] else "Constant",
        outcome=options.formula.outcome.name,
    )
    return part, float(np.mean(between.residuals**2 - variance / entities.sizes))
