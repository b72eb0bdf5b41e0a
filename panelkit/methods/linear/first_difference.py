"""Least squares on changes from one period to the next, which removes entity effects.

It is more precise than `within` when the errors are near a random walk. Terms keep their names.
`Intercept` is a trend in levels; `- 1` removes it. No difference spans a gap. As with any lag,
the earlier row of a difference may lie outside `where`.

With `time_dummies`, a dummy is the period's mean change relative to the first one. Under `- 1` the
dummies are differenced like the terms, and so are period effects in levels. The slopes are the
same.

Statistics: `rss`, `df_residual`, `sigma_error`. Residuals and fitted values are changes.
"""

from panelkit.data.panel import Panel
from panelkit.estimators.least_squares_result import LeastSquaresOptions, least_squares_result
from panelkit.estimators.linear_fit import LinearFit, fit_linear
from panelkit.inference.estimates import on_sample
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.linear._feedback import warn_of_lagged_outcome
from panelkit.results import ModelResult
from panelkit.sample.changes import changes
from panelkit.sample.options import FormulaOptions, TimeDummyOptions


class Options(LeastSquaresOptions, TimeDummyOptions, FormulaOptions):
    pass


@model(
    title="First differences",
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
def first_difference(panel: Panel, options: Options) -> ModelResult:
    fit = first_difference_fit(panel, options)
    details = {"effects": f"{panel.entity} (differenced)"}
    result = least_squares_result(
        fit, options, outcome=options.formula.outcome.name, details=details
    )
    sample = fit.regression.sample
    warn_of_lagged_outcome(sample, options.formula, at_any_length=True)
    return on_sample(result, sample, residual=fit.residuals, fitted=fit.y - fit.residuals)


def first_difference_fit(panel: Panel, options: Options) -> LinearFit:
    data = changes(
        options.sample(panel),
        options.formula,
        constant=options.formula.intercept,
        time_dummies=options.time_dummies,
    )
    return fit_linear(data.sample, data.columns, data.y, norms=data.norms, overwrite=True)
