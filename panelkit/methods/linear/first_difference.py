"""Least squares on changes from one period to the next, which removes entity effects.

It is more precise than `within` when the errors are near a random walk. Terms keep their names.
`Intercept` is a trend in levels; `- 1` removes it. No difference spans a gap. As with any lag,
the earlier row of a difference may lie outside `where`.

With `time_dummies`, a dummy is the period's mean change relative to the first one. Under `- 1` the
dummies are differenced like the terms, and so are period effects in levels. The slopes are the
same.

A difference has the weight of its later row, and `absorb` takes effects out of the differences, so
that absorbing the entity gives each a trend of its own.

Statistics are those of `pooled`. They, the residuals and the fitted values are about changes.
"""

from typing import ClassVar

from panelkit.data.panel import Panel
from panelkit.estimators.feedback import warn_of_lagged_outcome
from panelkit.estimators.linear_fit import LinearFit, fit_linear
from panelkit.estimators.linear_model import (
    LeastSquaresOptions,
    explained,
    gaussian_criteria,
    linear_model,
)
from panelkit.inference.fit import Fit
from panelkit.methods.declaration import Evidence, model
from panelkit.sample.absorbed import Absorbed, AbsorbOptions, absorber_for
from panelkit.sample.changes import Changes, changes
from panelkit.sample.options import FormulaOptions, TimeDummyOptions


class Options(LeastSquaresOptions, AbsorbOptions, TimeDummyOptions, FormulaOptions):
    stata: ClassVar[str] = "regress on differences: nothing differs"

    def effects_of_levels(self) -> None:
        return None


@model(
    title="First differences",
    response="differenced",
    is_static_linear=True,
    references=(
        "Wooldridge (2010), Econometric Analysis of Cross Section and Panel Data, 2nd edition, "
        "chapter 10",
    ),
    evidence=Evidence("package", "R plm 2.6-2 and fixest 0.14.2"),
    example="""
        data: {dataset: grunfeld, entity: firm, time: year}
        models:
          changes:
            method: first_difference
            formula: inv ~ value + capital
    """,
)
def first_difference(panel: Panel, options: Options) -> Fit:
    data, absorbed = _changes(panel, options), options.absorbed(panel)
    fit = _fit(data, absorbed)
    warn_of_lagged_outcome(data.sample, options.formula, at_any_length=True)
    centred = options.formula.intercept or bool(absorbed)
    residuals = fit.unweighted_residuals
    return linear_model(
        fit,
        is_plain=True,
        outcome=options.formula.outcome.name,
        statistics=explained(fit, data.y, centred=centred) | gaussian_criteria(fit),
        details={"effects": ", ".join([f"{panel.entity} (differenced)", *map(str, absorbed)])},
        by_row={"residual": residuals, "fitted": data.y - residuals},
    )


def first_difference_fit(panel: Panel, options: Options) -> LinearFit:
    return _fit(_changes(panel, options), options.absorbed(panel))


def _changes(panel: Panel, options: Options) -> Changes:
    constant = options.formula.intercept and not options.absorb
    sample = options.sample(panel)
    return changes(sample, options.formula, constant=constant, time_dummies=options.time_dummies)


def _fit(data: Changes, absorbed: list[Absorbed]) -> LinearFit:
    absorber = absorber_for(data.sample, absorbed)
    return fit_linear(data.sample, data.columns, data.y, absorber, norms=data.norms, overwrite=True)
