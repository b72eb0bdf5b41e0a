"""A separate least-squares regression for each entity, or for each period.

Each fit is a part, such as `firm[1]` or `year[1935]`, with classical errors and t inference. A
unit with no more rows than coefficients, or with collinear regressors, is dropped with a warning.
The main estimate is the plain mean of the fits, without errors: `mean_group` supplies those.

Statistics: `rss`, and for each term `lower_quartile[x]`, `median[x]`, `upper_quartile[x]` and
the share of units in which it is significant at 5%: `share_significant[x]` (two-sided),
`share_positive[x]` and `share_negative[x]` (each one-sided).
"""

import numpy as np

from panelkit.data.panel import Panel
from panelkit.estimators.unit_fits import By, UnitFits, path_figures, spread_figures
from panelkit.figures import Figure
from panelkit.inference.estimates import estimates, on_sample
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.varying_coefficients._common import HSIAO, fitted_rows, formula_fits
from panelkit.results import ModelResult
from panelkit.sample.options import FormulaOptions


class Options(FormulaOptions):
    by: By = "entity"
    """Whether each entity or each period gets its own regression."""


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
    fits = formula_fits(panel, options, options.by)
    parts = fits.parts()
    result = estimates(
        fits.columns.names,
        fits.coefficients.mean(axis=0),
        outcome=options.formula.outcome.name,
        statistics={"rss": fits.rss.sum(), **_summaries(fits, parts)},
        parts=parts,
        figures=_figures(fits),
        details={"estimate": f"mean of the fits by {options.by}"},
    )
    return on_sample(result, fits.sample, **fitted_rows(fits.y, fits.residuals))


def _summaries(fits: UnitFits, parts: dict[str, ModelResult]) -> dict[str, float]:
    p_values = np.array([list(part.p_value.values()) for part in parts.values()])
    lower, median, upper = np.quantile(fits.coefficients, [0.25, 0.5, 0.75], axis=0)
    by_kind = {
        "lower_quartile": lower,
        "median": median,
        "upper_quartile": upper,
        "share_significant": (p_values < 0.05).mean(axis=0),
        "share_positive": ((p_values < 0.1) & (fits.coefficients > 0)).mean(axis=0),
        "share_negative": ((p_values < 0.1) & (fits.coefficients < 0)).mean(axis=0),
    }
    return {
        f"{kind}[{term}]": values[index]
        for index, term in enumerate(fits.columns.names)
        for kind, values in by_kind.items()
    }


def _figures(fits: UnitFits) -> list[Figure]:
    terms, sample = fits.columns.names, fits.sample
    if fits.by == "entity":
        return spread_figures(terms, fits.coefficients, fits.coefficients.mean(axis=0))
    variances = np.diagonal(fits.covariances, axis1=1, axis2=2)
    return path_figures(
        sample.panel.time, sample.time_labels, terms, fits.coefficients, variances, fits.df_residual
    )
