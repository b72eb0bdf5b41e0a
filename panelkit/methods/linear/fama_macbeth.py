"""A cross-sectional regression in each period, and the mean of their coefficients.

The errors come from how the coefficients vary over the periods. So they allow any correlation
between entities in a period, but none over time: an entity effect in both a term and the error
makes them far too small (Petersen 2009), and a warning says so. `vcov: newey_west` allows
coefficients that are serially correlated for a few periods. P-values use t(T - 1).

A period with too few rows, or in which a term is collinear, is dropped with a warning. Each period
is a part. Statistics: `n_periods`, and `r2`, the mean of the periods' own.
"""

from typing import ClassVar

import numpy as np

from panelkit.data.panel import Panel
from panelkit.estimators.unit_fits import UnitFits, fit_units, path_figures
from panelkit.inference.estimates import estimates, in_draw
from panelkit.inference.fit import Fit
from panelkit.inference.options import CovarianceOptions, VcovType
from panelkit.inference.scores import PeriodMeans
from panelkit.methods.declaration import Evidence, model
from panelkit.numerics.arrays import Floats
from panelkit.numerics.sandwich import score_sums
from panelkit.sample.design import independent, regressors
from panelkit.sample.options import FormulaOptions, WeightOptions

_FEW_PERIODS = 5
# How much dependence over time may inflate a variance, and how many entities can show that.
_MOST_INFLATION, _ENOUGH_ENTITIES = 1.5, 50


class Options(CovarianceOptions, WeightOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("classical", "newey_west", "none")
    no_absorb: ClassVar[str] = "Each period is fitted alone. Add the category to the formula."
    stata: ClassVar[str] = "xtfmb: nothing differs"


@model(
    title="Fama-MacBeth",
    response="linear",
    references=(
        "Fama and MacBeth (1973), Journal of Political Economy 81",
        "Petersen (2009), Review of Financial Studies 22",
    ),
    evidence=Evidence("package", "R plm 2.6-2 with sandwich 3.0-2"),
    example="""
        data: {dataset: empluk, entity: firm, time: year}
        models:
          by_year: {method: fama_macbeth, formula: log(emp) ~ log(wage) + log(capital)}
    """,
)
def fama_macbeth(panel: Panel, options: Options) -> Fit:
    offered = options.sample(panel)
    columns = independent(offered, regressors(offered, options.formula))
    y = offered.numbers(options.formula.outcome)
    root = np.ones(len(y)) if offered.weights is None else np.sqrt(offered.weights)
    weighted = columns.with_matrix(columns.matrix * root[:, None])
    fits = fit_units(offered, weighted, y * root, by="time")
    sample, y, root = fits.sample, y[fits.used], root[fits.used]
    mean, times = fits.coefficients.mean(axis=0), sample.times
    _warn_of_dependence(fits)
    centred = times.demean(y, root**2) if options.formula.intercept else y
    r2 = np.mean(1 - fits.rss / times.sums((centred * root) ** 2))
    paths = (panel.time, sample.time_labels, columns.names, fits.coefficients, _variances(fits))
    table = estimates(
        columns.names,
        mean,
        outcome=options.formula.outcome.name,
        statistics={"n_periods": times.count, "r2": r2},
        details={"effects": "none"},
        parts={} if in_draw() else fits.parts(),
        figures=() if in_draw() else path_figures(*paths, fits.df_residual),
    )
    fitted = columns.matrix[fits.used] @ mean
    by_row = {"residual": y - fitted, "fitted": fitted}
    return Fit(sample, table, PeriodMeans(sample, fits.coefficients), student=True, by_row=by_row)


def _variances(fits: UnitFits) -> Floats:
    return np.diagonal(fits.covariances, axis1=1, axis2=2)


def _warn_of_dependence(fits: UnitFits) -> None:
    """Compare the variance that is clustered by entity with the one of independent rows."""
    sample, x = fits.sample, fits.columns.matrix
    if sample.times.count < _FEW_PERIODS:
        sample.warn(f"The standard errors rest on only {sample.times.count} periods.")
    if sample.entities.count < _ENOUGH_ENTITIES:
        return
    influence = np.empty(x.shape)
    for rows, bread in zip(
        np.split(sample.times.order, sample.times.offsets[1:-1]), fits.bread, strict=True
    ):
        influence[rows] = x[rows] @ bread
    clustered = np.sum(score_sums(influence, fits.residuals, sample.entities) ** 2, axis=0)
    inflation = float(np.max(clustered / (fits.residuals**2 @ influence**2)))
    if inflation > _MOST_INFLATION:
        sample.warn(
            f"An entity's errors are correlated over time, which raises a variance up to "
            f"{inflation:.1f}-fold, and these standard errors miss that. Compare `pooled` with "
            "`vcov: cluster`."
        )
