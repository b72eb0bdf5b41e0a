"""Common correlated effects: period means of the data stand in for unobserved common factors.

Each entity gets its own constant and its own coefficients on the period means of the outcome and
of the regressors. `mean_group` averages the entities' slopes, and `pooled` fits one set of slopes,
with equal weights. Both take their covariance from the spread of the entities' slopes, which allows
for heterogeneous slopes and serial correlation. Inference is normal and needs many entities.

With a lag of the outcome among the terms, ⌊T^(1/3)⌋ lags of the means are added by default (Chudik
and Pesaran 2015). The means are over the rows that pass `where` and have the outcome and the other
regressors, before any row is lost to lags of the outcome. A lagged mean for a period that `where`
excludes is taken over the same entities.

An entity with too few rows or with collinear terms is dropped with a warning, though it still
counts in the means. Each entity's own fit is a part.
"""

from typing import Literal

import numpy as np
from pydantic import Field

from panelkit.data.panel import Panel
from panelkit.estimators.unit_fits import UnitFits, fit_units, mean_of_units, spread_figures
from panelkit.inference.estimates import estimates, in_draw, on_sample
from panelkit.inference.options import CovarianceOptions
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.numerics.arrays import Floats
from panelkit.numerics.batched import grouped_least_squares, inverses, times_vectors
from panelkit.numerics.groups import take_rows
from panelkit.numerics.least_squares import COLLINEAR
from panelkit.numerics.sandwich import score_sandwich
from panelkit.results import ModelResult
from panelkit.sample.design import independent, regressors
from panelkit.sample.formula import Formula
from panelkit.sample.options import FormulaOptions
from panelkit.sample.outcome_lags import holds_outcome
from panelkit.sample.sample import Sample

_FEW_ENTITIES = 10


class Options(CovarianceOptions, FormulaOptions):
    estimator: Literal["mean_group", "pooled"] = "mean_group"
    """Average the entities' slopes, or fit common slopes."""
    trend: bool = False
    """Give each entity a linear trend too."""
    average_lags: int | None = Field(None, ge=0, le=100)
    """Lags of the period means: by default 0, or ⌊T^(1/3)⌋ with a lag of the outcome."""


@model(
    title="Common correlated effects",
    references=(
        "Pesaran (2006), Estimation and inference in large heterogeneous panels with a "
        "multifactor error structure, Econometrica",
        "Chudik and Pesaran (2015), Common correlated effects estimation of heterogeneous dynamic "
        "panel data models with weakly exogenous regressors, Journal of Econometrics",
        f"{HSIAO}, chapter 9",
    ),
    evidence=Evidence(
        "package",
        "R plm 2.6-2, pcce and pmg",
        (
            "The pooled estimator weights entities equally; the weights under Hsiao's (9.4.3) "
            "are inverted.",
            "plm scales the pooled covariance wrongly in unbalanced panels, so ours differs there.",
        ),
    ),
    example="""
        data: {dataset: produc, entity: state, time: year}
        models:
          common:
            method: cce
            formula: log(gsp) ~ log(pcap) + log(emp) + unemp
    """,
)
def cce(panel: Panel, options: Options) -> ModelResult:
    sample, proxies, lags = _with_proxies(panel, options)
    columns = regressors(sample, options.formula, absorbed=True)
    if columns.width:
        swept = sample.entities.demean(columns.matrix)
        columns = independent(sample, columns, swept, "collinear with the effects or other terms")
    fits = fit_units(sample, columns, sample.numbers(options.formula.outcome), nuisance=proxies)
    slopes, covariance = mean_of_units(fits.coefficients)
    figures = spread_figures(columns.names, fits.coefficients, slopes)
    residuals = fits.residuals
    if options.estimator == "pooled":
        slopes, covariance = _pooled(fits)
        left = fits.y - fits.columns.matrix @ slopes
        residuals = grouped_least_squares(proxies[fits.used], left, fits.units).residuals
    if fits.units.count < _FEW_ENTITIES:
        sample.warn(f"The means of only {fits.units.count} entities stand in poorly for factors.")
    result = estimates(
        columns.names,
        slopes,
        covariance if options.analytic_covariance else None,
        title=f"Common correlated effects, {options.estimator.replace('_', ' ')}",
        outcome=options.formula.outcome.name,
        statistics={"rss": float(residuals @ residuals), "average_lags": lags},
        parts={} if in_draw() else fits.parts(),
        figures=figures if options.estimator == "mean_group" else (),
        details={"covariance": "spread of the entities' fits", "effects": panel.entity},
    )
    return on_sample(result, fits.sample, residual=residuals, fitted=fits.y - residuals)


def _with_proxies(panel: Panel, options: Options) -> tuple[Sample, Floats, int]:
    """The sample, the columns on which each entity has free coefficients, and the lags used."""
    formula = options.formula
    static = formula.minus(*(one for one in formula.terms if holds_outcome(one, formula.outcome)))
    base = Sample.select(panel, static, where=options.where)
    lags = options.average_lags
    if lags is None:
        lags = 0 if static == formula else int(np.cbrt(base.times.count) + 1e-9)
    averaged = _averaged_rows(base, static, lags)
    means, dates = _period_means(averaged, static), averaged.periods[averaged.times.first]
    sample = base.require(formula)
    wanted = sample.periods[sample.times.first, None] - np.arange(lags + 1)
    places = np.where(np.isin(wanted, dates), np.searchsorted(dates, wanted), -1)
    by_period = np.hstack([take_rows(means, column) for column in places.T])
    trend = [wanted[:, 0] - wanted[0, 0]] if options.trend else []
    proxies = sample.times.expand(np.column_stack([np.ones(len(wanted)), *trend, by_period]))
    complete = ~np.isnan(proxies).any(axis=1)
    hint = f"Lower `average_lags`. {sample.calendar_hint}"
    return sample.keep(complete, "missing a lag of the period means", hint), proxies[complete], lags


def _averaged_rows(base: Sample, static: Formula, lags: int) -> Sample:
    """`base`, and its entities' rows in the earlier periods that only lags reach."""
    if not lags:
        return base
    whole, owners = Sample.select(base.panel, static), base.layout.entities
    dates = np.unique(base.periods)
    earlier = np.setdiff1d(dates[:, None] - np.arange(1, lags + 1), dates)
    reached = np.isin(whole.periods, earlier) & np.isin(owners[whole.rows], owners[base.rows])
    return Sample(whole.evaluator, np.union1d(base.rows, whole.rows[reached]))


def _period_means(sample: Sample, static: Formula) -> Floats:
    """The means of data already centred by period are rounding error, and count as zero."""
    columns = regressors(sample, static, absorbed=True).matrix
    values = np.column_stack([sample.numbers(static.outcome), columns])
    means = sample.times.means(values)
    return np.where(np.abs(means).max(axis=0) > COLLINEAR * np.abs(values).max(axis=0), means, 0.0)


def _pooled(fits: UnitFits) -> tuple[Floats, Floats]:
    moments, count = inverses(fits.bread), fits.units.count
    bread = inverses(moments.sum(axis=0))
    slopes = bread @ times_vectors(moments, fits.coefficients).sum(axis=0)
    scores = times_vectors(moments, fits.coefficients - fits.coefficients.mean(axis=0))
    return slopes, count / (count - 1) * score_sandwich(bread, scores)
