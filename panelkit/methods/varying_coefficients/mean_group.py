"""The mean-group estimator: the plain average of one regression for each entity.

It estimates the mean coefficients even where they are related to the regressors, and in dynamic
models, where pooled estimators fail, as T grows. The covariance is Σ(b_i − b)(b_i − b)'/(N(N − 1)),
with normal inference. Entities too short or collinear for their own regression are dropped with
a warning; the others' fits are the parts, with the classical errors of the uncorrected fit.
`vcov: cluster` sums the deviations in groups of entities. Weights must be constant within entities,
and weight the mean and any period means.

With lags of the outcome among the terms, the part `long_run` averages each entity's ratio of the
sum of a regressor's coefficients to one less the sum of the lag coefficients.
"""

from typing import ClassVar, Literal

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import SpecError, listing
from panelkit.estimators.half_panel import jackknifed_units
from panelkit.estimators.unit_fits import UnitFits, fit_units, spread_figures
from panelkit.inference.entity_means import entity_mean
from panelkit.inference.estimates import estimates, in_draw
from panelkit.inference.fit import Fit
from panelkit.inference.options import MOST_CLUSTER_ITEMS, CovarianceOptions, VcovType
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.varying_coefficients._common import (
    HSIAO,
    OWN_COEFFICIENTS,
    fitted_rows,
    warn_of_exact_fits,
    without_rounding,
)
from panelkit.methods.varying_coefficients._long_run import (
    lag_sums,
    outcome_lags,
    short_panel_bias,
    warn_of_bias,
)
from panelkit.numerics.arrays import Floats
from panelkit.results import ModelResult
from panelkit.sample.design import Design, independent, regressors
from panelkit.sample.formula import INTERCEPT, Term
from panelkit.sample.options import FormulaOptions, WeightOptions
from panelkit.sample.sample import Sample


class Options(CovarianceOptions, WeightOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("classical", "cluster", "bootstrap", "none")
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS
    weights_by_entity: ClassVar[bool] = True
    no_absorb: ClassVar[str] = OWN_COEFFICIENTS
    stata: ClassVar[str] = "xtmg: nothing differs"

    trend: bool = False
    """Add the term `trend`, which counts each entity's rows 1, 2, ..., as R's plm does. Across
    gaps that is not the calendar: put the time column in the formula instead."""
    demean: bool = False
    """First subtract each period's mean from the outcome and terms."""
    bias_correction: Literal["none", "jackknife"] = "none"
    """`jackknife` takes twice each fit less the mean of the fits to its two halves, which removes
    most of the bias that a lagged outcome causes. An odd row goes to the second half."""


@model(
    title="Mean group",
    response="own_slopes",
    references=(
        "Pesaran and Smith (1995), Estimating long-run relationships from dynamic heterogeneous "
        "panels, Journal of Econometrics",
        HSIAO,
    ),
    evidence=Evidence(
        "package",
        "R plm 2.6-2, pmg; the jackknife by simulation",
        ("The half-panel jackknife stands in for Kiviet's correction, which Hsiao only names.",),
    ),
    example="""
        data: {dataset: gasoline, entity: country, time: year}
        models:
          average:
            method: mean_group
            formula: lgaspcar ~ lag(lgaspcar, 1) + lincomep + lrpmg
    """,
)
def mean_group(panel: Panel, options: Options) -> Fit:
    sample = options.sample(panel)
    fits = fit_units(sample, *_regression(sample, options))
    if options.bias_correction == "jackknife":
        fits = jackknifed_units(fits)
    warn_of_exact_fits(fits)
    terms = fits.columns.names
    mean, scores = entity_mean(fits.sample, fits.coefficients)
    lags = outcome_lags(fits.columns, options.formula.outcome)
    if lags.any() and options.bias_correction == "none":
        assert scores.classical is not None
        bias, error = short_panel_bias(fits, lags), float(np.sqrt(lags @ scores.classical @ lags))
        warn_of_bias(fits, "the lagged outcome", bias, error, "Use `bias_correction: jackknife`.")
    long_run, of_long_run = _long_run(fits, options)
    table = estimates(
        terms,
        mean,
        outcome=options.formula.outcome.name,
        parts=long_run | ({} if in_draw() else fits.parts()),
        figures=spread_figures(terms, fits.coefficients, mean),
        details=({"period means": "removed"} if options.demean else {})
        | ({"bias correction": "jackknife"} if options.bias_correction != "none" else {}),
    )
    y = fits.sample.numbers(options.formula.outcome)
    _, joint = entity_mean(fits.sample, np.hstack([fits.coefficients, of_long_run]))
    by_row = fitted_rows(y, fits.residuals)
    return Fit(fits.sample, table, joint, equations=list(long_run), by_row=by_row)


def _regression(sample: Sample, options: Options) -> tuple[Design, Floats]:
    columns, y = regressors(sample, options.formula), sample.numbers(options.formula.outcome)
    if options.demean:
        swept = sample.times.demean(columns.matrix, sample.weights)
        swept = without_rounding(swept, columns.matrix, sample.entities)
        swept[:, columns.of(INTERCEPT)] = 1.0
        columns, y = columns.with_matrix(swept), sample.times.demean(y, sample.weights)
    if options.trend:
        if "trend" in columns.names:
            raise SpecError("The formula already has a term `trend`. Drop it, or `trend: true`.")
        columns = columns.plus(_trend(sample))
    why = "collinear with the period means or the terms before" if options.demean else ""
    return (independent(sample, columns, why=why) if columns.width else columns), y


def _trend(sample: Sample) -> Design:
    starts = sample.entities.expand(sample.entities.first)
    earlier = np.arange(sample.n_obs) - starts
    if (sample.periods - sample.periods[starts] != earlier).any():
        sample.warn(
            "`trend` counts each entity's rows, so it falls behind the calendar at every gap. For "
            f"a trend in time, put {sample.panel.time} in the formula instead."
        )
    return Design.added(earlier + 1.0, ["trend"])


def _long_run(fits: UnitFits, options: Options) -> tuple[dict[str, ModelResult], Floats]:
    """The part, if there is one, and each entity's long-run effects."""
    lags, none = outcome_lags(fits.columns, options.formula.outcome), fits.coefficients[:, :0]
    if not lags.any():
        return {}, none
    sources = fits.columns.take(lags).sources
    if any(isinstance(source, Term) and len(source.factors) > 1 for source in sources):
        fits.sample.warn("There are no long-run effects, as a lag of the outcome is in a product.")
        return {}, none
    persistence = fits.coefficients[:, lags].sum(axis=1)
    if (persistence >= 1).any():
        fits.sample.warn(
            f"The lag coefficients sum to 1 or more for "
            f"{listing(np.array(fits.names)[persistence >= 1])}: these have no long run, and "
            "make the mean long-run effects unreliable."
        )
    names, sums = lag_sums(fits.columns, lags)
    effects = fits.coefficients @ sums / (1 - persistence)[:, None]
    part = estimates(names, entity_mean(fits.sample, effects)[0], title="Long-run effects")
    return {"long_run": part} if names else {}, effects
