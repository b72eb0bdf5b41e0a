"""Common correlated effects: period means of the data stand in for unobserved common factors.

Each entity gets its own constant and its own coefficients on the period means of the outcome and
of the regressors. `mean_group` averages the entities' slopes, and `pooled` fits one set of slopes.
Both take their covariance from the spread of the entities' slopes, which allows
for heterogeneous slopes and serial correlation. Inference is normal and needs many entities.

With a lag of the outcome among the terms, ⌊T^(1/3)⌋ lags of the means are added by default (Chudik
and Pesaran 2015). The means are over the rows that pass `where` and have the outcome and the other
regressors, before any row is lost to lags of the outcome. A lagged mean for a period that `where`
excludes is taken over the same entities. A lag of the outcome beyond `average_lags` has a mean of
its own, so `average_lags: 0` is Pesaran's estimator. A lagged outcome leaves a bias of order 1/T,
most of which `bias_correction: jackknife` removes, at the price of much noise in a short panel.

`weights`, one for each entity, enter the period means, the average of the slopes and the pooled
fit.

An entity with too few rows or with collinear terms is dropped with a warning, though it still
counts in the means. Each entity's own fit is a part.
"""

from contextlib import suppress
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from panelkit.data.panel import Panel
from panelkit.errors import PanelkitError, listing
from panelkit.estimators.feedback import warn_of_short_dynamics
from panelkit.estimators.half_panel import (
    DHAENE_JOCHMANS,
    HALF_PANEL,
    jackknifed_units,
    later_halves,
)
from panelkit.estimators.unit_fits import UnitFits, fit_units, spread_figures
from panelkit.inference.entity_means import spread_scores
from panelkit.inference.estimates import drawing, estimates, in_draw
from panelkit.inference.fit import Fit
from panelkit.inference.options import MOST_CLUSTER_ITEMS, CovarianceOptions, VcovType
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.batched import grouped_least_squares, inverses, times_vectors
from panelkit.numerics.groups import take_rows
from panelkit.numerics.least_squares import COLLINEAR
from panelkit.results import ModelResult
from panelkit.sample.design import independent, regressors
from panelkit.sample.formula import Formula
from panelkit.sample.options import FormulaOptions, WeightOptions
from panelkit.sample.outcome_lags import holds_outcome, lag_order
from panelkit.sample.sample import Sample

_FEW_ENTITIES = 10
_CLEAR_FACTOR = 2
# From this many periods for each entity on, a bias of order 1/N can rival the standard errors.
_LONG = 1.5


class Options(CovarianceOptions, WeightOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("classical", "cluster", "bootstrap", "none")
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS
    weights_by_entity: ClassVar[bool] = True
    no_absorb: ClassVar[str] = (
        "Each entity has a regression of its own, in which the period means stand for common "
        "effects. `trend: true` adds a trend to each."
    )

    estimator: Literal["mean_group", "pooled"] = "mean_group"
    """Average the entities' slopes, or fit common slopes."""
    trend: bool = False
    """Give each entity a linear trend too."""
    average_lags: int | None = Field(None, ge=0, le=100)
    """Lags of the period means: by default 0, or ⌊T^(1/3)⌋ with a lag of the outcome."""
    bias_correction: Literal["none", "jackknife"] = "none"
    """`jackknife` takes twice the fit less the mean of those to each half of the periods."""


@model(
    title="Common correlated effects",
    response="own_slopes",
    references=(
        "Pesaran (2006), Estimation and inference in large heterogeneous panels with a "
        "multifactor error structure, Econometrica",
        "Chudik and Pesaran (2015), Common correlated effects estimation of heterogeneous dynamic "
        "panel data models with weakly exogenous regressors, Journal of Econometrics",
        f"{HSIAO}, chapter 9",
    ),
    evidence=Evidence(
        "package",
        "R plm 2.6-2, pcce and pmg; the jackknife by simulation",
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
def cce(panel: Panel, options: Options) -> Fit:
    sample, proxies, lags = _with_proxies(panel, options)
    columns = regressors(sample, options.formula, absorbed=True)
    if columns.width:
        swept = sample.entities.demean(columns.matrix)
        columns = independent(sample, columns, swept, "collinear with the effects or other terms")
    fits = fit_units(sample, columns, sample.numbers(options.formula.outcome), nuisance=proxies)
    corrects = options.bias_correction == "jackknife"
    fits = jackknifed_units(fits, proxies) if corrects else fits
    sample, proxies, residuals = fits.sample, proxies[fits.used], fits.residuals
    slopes, influence = _average(fits, np.eye(columns.width))
    figures = spread_figures(columns.names, fits.coefficients, slopes)
    if options.estimator == "pooled":
        slopes, influence = _corrected_pooled(fits, proxies) if corrects else _pooled(fits)
        left = fits.y - fits.columns.matrix @ slopes
        residuals = grouped_least_squares(proxies, left, fits.units).residuals
    count = sample.count(sample.entities)
    if count < _FEW_ENTITIES:
        sample.warn(f"The means of only {count} entities stand in poorly for factors.")
    table = estimates(
        columns.names,
        slopes,
        title=f"Common correlated effects, {options.estimator.replace('_', ' ')}",
        outcome=options.formula.outcome.name,
        statistics={
            "rss": float(residuals**2 @ _ones_or(sample.weights, sample.n_obs)),
            "average_lags": lags,
        },
        parts={} if in_draw() else fits.parts(),
        figures=figures if options.estimator == "mean_group" else (),
        details={"effects": panel.entity} | ({"bias correction": HALF_PANEL} if corrects else {}),
        references=(DHAENE_JOCHMANS,) if corrects else (),
    )
    scores = spread_scores(sample, influence)
    if not in_draw():
        assert scores.classical is not None
        _warn_of_biases(fits, table, np.sqrt(np.diag(scores.classical)), options)
    return Fit(sample, table, scores, by_row={"residual": residuals, "fitted": fits.y - residuals})


def _warn_of_biases(fits: UnitFits, table: ModelResult, errors: Floats, options: Options) -> None:
    """A lagged outcome leaves one of order 1/T, and the noise in the means one of order 1/N."""
    sample, count = fits.sample, fits.units.count
    are_lags = [holds_outcome(one, options.formula.outcome) for one in fits.columns.sources]
    if any(are_lags):
        _warn_of_remaining_factor(fits)
    if options.bias_correction == "none":
        remedy = "Compare `bias_correction: jackknife`."
        # In simulations the loadings on the means add this much to an intercept's bias.
        warn_of_short_dynamics(sample, are_lags, table, errors, remedy, times=1.75)
    if count < _FEW_ENTITIES or sample.n_obs < _LONG * count**2:
        return
    # The second bias doubles in each half of the entities.
    layout, used = sample.layout, np.unique(sample.layout.entities[sample.rows])
    panels = (layout.filtered(np.isin(layout.entities, used[start::2])) for start in (0, 1))
    with suppress(PanelkitError), drawing():
        halves = [cce.function(panel, options).table.estimate for panel in panels]
        drawn = [[half.get(term, np.nan) for term in table.terms] for half in halves]
        if (biased := np.abs(np.mean(drawn, axis=0) - table.coefficients) > errors).any():
            sample.warn(
                f"With {count} entities for so many periods, noise in the period means biases "
                f"{listing(np.array(table.terms)[biased])} by about a standard error or more. "
                "Compare interactive_effects, or use more entities."
            )


def _warn_of_remaining_factor(fits: UnitFits) -> None:
    """Loadings that average zero hide a factor from the means. It then moves every entity's lag
    and error together, and so their estimates, whose spread cannot show that.
    """
    table = fits.sample.wide(fits.residuals, 0.0)
    table /= np.maximum(np.linalg.norm(table, axis=1, keepdims=True), np.finfo(float).tiny)
    (count, periods), is_wide = table.shape, table.shape[0] > table.shape[1]
    share = np.linalg.eigvalsh(table.T @ table if is_wide else table @ table.T)[-1] / count
    # The largest share that independent residuals give, by Marchenko and Pastur's law.
    by_chance = (count**-0.5 + min(periods, fits.df_residual.mean()) ** -0.5) ** 2
    if share > _CLEAR_FACTOR * by_chance:
        fits.sample.warn(
            f"The period means leave a common factor with {share:.0%} of the residuals' variance, "
            "so the lag's standard error is too small. Compare interactive_effects."
        )


def _ones_or(weights: Floats | None, count: int) -> Floats:
    return np.ones(count) if weights is None else weights


def _with_proxies(panel: Panel, options: Options) -> tuple[Sample, Floats, int]:
    """The sample, the columns on which each entity has free coefficients, and the lags used."""
    formula, lags = options.formula, options.average_lags
    dynamic = [one for one in formula.terms if holds_outcome(one, formula.outcome)]
    static = formula if lags == 0 else formula.minus(*dynamic)
    base = options.weighted(Sample.select(panel, static, where=options.where))
    if lags is None:
        lags = int(np.cbrt(base.times.count) + 1e-9) if dynamic else 0
    averaged = _averaged_rows(base, static, lags, options)
    means, dates = _period_means(averaged, static), averaged.periods[averaged.times.first]
    sample = base.require(*options.needs())
    wanted = sample.periods[sample.times.first, None] - np.arange(lags + 1)
    places = np.where(np.isin(wanted, dates), np.searchsorted(dates, wanted), -1)
    by_period = [take_rows(means, column) for column in places.T]
    if beyond := [one for one in dynamic if 0 < lags < lag_order(one, formula.outcome)]:
        own = formula.minus(*(one for one in formula.terms if one not in beyond))
        by_period.append(_period_means(sample, own)[:, 1:])
    trend = [wanted[:, 0] - wanted[0, 0]] if options.trend else []
    proxies = sample.times.expand(np.column_stack([np.ones(len(wanted)), *trend, *by_period]))
    complete = ~np.isnan(proxies).any(axis=1)
    hint = f"Lower `average_lags`. {sample.calendar_hint}"
    return sample.keep(complete, "missing a lag of the period means", hint), proxies[complete], lags


def _averaged_rows(base: Sample, static: Formula, lags: int, options: Options) -> Sample:
    """`base`, and its entities' rows in the earlier periods that only lags reach."""
    if not lags:
        return base
    whole, owners = Sample.select(base.panel, static), base.layout.entities
    dates = np.unique(base.periods)
    earlier = np.setdiff1d(dates[:, None] - np.arange(1, lags + 1), dates)
    reached = np.isin(whole.periods, earlier) & np.isin(owners[whole.rows], owners[base.rows])
    return options.weighted(Sample(whole.evaluator, np.union1d(base.rows, whole.rows[reached])))


def _period_means(sample: Sample, static: Formula) -> Floats:
    """The means of data already centred by period are rounding error, and count as zero."""
    columns = regressors(sample, static, absorbed=True).matrix
    values = np.column_stack([sample.numbers(static.outcome), columns])
    means = sample.times.means(values, sample.weights)
    return np.where(np.abs(means).max(axis=0) > COLLINEAR * np.abs(values).max(axis=0), means, 0.0)


def _average(fits: UnitFits, moments: Floats) -> tuple[Floats, Floats]:
    """The entities' slopes averaged by their weights times `moments`, and each one's influence.

    Slopes deviate from their plain mean, as in Pesaran's covariance of the pooled fit.
    """
    weights = _ones_or(fits.sample.entity_weights, fits.units.count)
    weighted = weights[:, None, None] * moments
    bread, mean = inverses(weighted.sum(axis=0)), weights @ fits.coefficients / weights.sum()
    influence = times_vectors(weighted, fits.coefficients - mean) @ bread
    return mean + influence.sum(axis=0), influence


def _pooled(fits: UnitFits) -> tuple[Floats, Floats]:
    return _average(fits, inverses(fits.bread))


def _corrected_pooled(fits: UnitFits, proxies: Floats) -> tuple[Floats, Floats]:
    """Twice the pooled fit, less the mean of those to each half of the entities' rows."""

    def pooled(rows: Mask) -> tuple[Floats, Floats]:
        sample, columns = fits.sample.keep(rows, "other half"), fits.columns
        part = columns.with_matrix(columns.matrix[rows])
        return _pooled(fit_units(sample, part, fits.y[rows], nuisance=proxies[rows]))

    later = later_halves(fits.units)
    whole, first, second = (pooled(rows) for rows in (later | ~later, ~later, later))
    return 2 * whole[0] - (first[0] + second[0]) / 2, 2 * whole[1] - (first[1] + second[1]) / 2
