"""A separate least-squares regression for each entity, or for each period.

Each fit is a part, such as `firm[1]` or `year[1935]`, with classical errors and t inference. A
unit with no more rows than coefficients, or with collinear regressors, is dropped with a warning.
The main estimate is the plain mean of the fits, without errors: `mean_group` supplies those.
By period, weights make each fit weighted least squares. By entity they must be constant within
entities, and weight the mean and the statistics.

Statistics: `rss`, and for each term `lower_quartile[x]`, `median[x]`, `upper_quartile[x]` and
the share of units in which it is significant at 5%: `share_significant[x]` (two-sided),
`share_positive[x]` and `share_negative[x]` (each one-sided).
"""

from dataclasses import replace
from functools import partial
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.estimators.feedback import warn_of_lagged_outcome
from panelkit.estimators.unit_fits import By, UnitFits, fit_units, path_figures, spread_figures
from panelkit.figures import Figure
from panelkit.inference.estimates import estimates, on_sample
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.varying_coefficients._common import (
    HSIAO,
    OWN_COEFFICIENTS,
    fitted_rows,
    regression_data,
    warn_of_exact_fits,
)
from panelkit.numerics.arrays import Floats
from panelkit.numerics.weighted import weighted_quantiles
from panelkit.results import ModelResult
from panelkit.sample.options import FormulaOptions, WeightOptions
from panelkit.spec import Fault


class Options(WeightOptions, FormulaOptions):
    no_absorb: ClassVar[str] = OWN_COEFFICIENTS
    stata: ClassVar[str] = "statsby: regress: nothing differs"

    by: By = "entity"
    """Whether each entity or each period gets its own regression."""

    @model_validator(mode="after")
    def _errors_suit_the_weights(self) -> Self:
        if self.by == "time" and self.weight_type == "sampling":
            raise Fault(
                "With sampling weights each period's classical errors are wrong. Use `pooled` "
                "with `where`, or `fama_macbeth`.",
                "weight_type",
            )
        return self

    def ties_entities(self) -> bool:
        return self.by == "entity"


@model(
    title="Separate regressions",
    response="own_slopes",
    references=(HSIAO,),
    evidence=Evidence("package", "R plm 2.6-2, pvcm"),
    example="""
        data: {dataset: grunfeld, entity: firm, time: year}
        models:
          by_firm:
            method: unit_regressions
            formula: inv ~ value + capital
    """,
)
def unit_regressions(panel: Panel, options: Options) -> ModelResult:
    sample, columns, y = regression_data(panel, options)
    if options.by == "entity":
        warn_of_lagged_outcome(sample, options.formula)
    roots = np.ones(len(y))
    if options.by == "time" and sample.weights is not None:
        roots = np.sqrt(sample.weights)
    weighted = columns.with_matrix(columns.matrix * roots[:, None])
    fits = fit_units(sample, weighted, y * roots, by=options.by)
    warn_of_exact_fits(fits)
    sample, y, residuals = fits.sample, y[fits.used], fits.residuals / roots[fits.used]
    if options.by == "time" and sample.copies is not None:
        rows = sample.times.sums(sample.copies).astype(np.int64)
        fits = replace(fits, df_residual=rows - columns.width)
    parts, weights = fits.parts(), sample.entity_weights if options.by == "entity" else None
    mean = np.average(fits.coefficients, axis=0, weights=weights)
    statistics = {
        "rss": fits.rss.sum() if weights is None else fits.rss @ weights,
        "outcome_mean": np.average(y, weights=sample.weights),
    }
    result = estimates(
        columns.names,
        mean,
        outcome=options.formula.outcome.name,
        statistics=statistics | _summaries(fits, parts, weights),
        parts=parts,
        figures=_figures(fits, mean),
        details={"estimate": f"mean of the fits by {options.by}"},
    )
    return on_sample(result, sample, **fitted_rows(y, residuals))


def _summaries(
    fits: UnitFits, parts: dict[str, ModelResult], weights: Floats | None
) -> dict[str, float]:
    p_values = np.array([list(part.p_value.values()) for part in parts.values()])
    lower, median, upper = weighted_quantiles(fits.coefficients, [0.25, 0.5, 0.75], weights)
    share = partial(np.average, axis=0, weights=weights)
    by_kind = {
        "lower_quartile": lower,
        "median": median,
        "upper_quartile": upper,
        "share_significant": share(p_values < 0.05),
        "share_positive": share((p_values < 0.1) & (fits.coefficients > 0)),
        "share_negative": share((p_values < 0.1) & (fits.coefficients < 0)),
    }
    return {
        f"{kind}[{term}]": values[index]
        for index, term in enumerate(fits.columns.names)
        for kind, values in by_kind.items()
    }


def _figures(fits: UnitFits, mean: Floats) -> list[Figure]:
    terms, sample = fits.columns.names, fits.sample
    if fits.by == "entity":
        return spread_figures(terms, fits.coefficients, mean)
    variances = np.diagonal(fits.covariances, axis1=1, axis2=2)
    return path_figures(
        sample.panel.time, sample.time_labels, terms, fits.coefficients, variances, fits.df_residual
    )
