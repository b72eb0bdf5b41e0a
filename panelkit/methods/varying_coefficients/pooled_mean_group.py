"""Pesaran, Shin and Smith's pooled mean group: a common long run with each entity's own dynamics.

Write the formula in levels. With `order: [p, q]` the model is Δy = φ_i(y₋₁ − θ'x) + p − 1 lags of
Δy + Δx at lags 0 to q − 1 + a constant, and all but θ, the error variance too, are specific to
the entity. It is fitted by maximum likelihood. The likelihood can have several maxima, so the
search starts from both the within and the mean-group estimates and keeps the better end.

The terms are θ, with errors from the inverse information of all mean parameters, and
`adjustment`, the mean of φ_i with error sd/√N; the covariance between the two is taken as zero.
Inference is normal. An entity with φ_i ≥ 0 does not return to the long run and gives a warning.
Each entity's part holds its `adjustment` and short-run coefficients, and `short_run` their means.
Entities too short for their own unrestricted regression are dropped with a warning. Residuals and
fitted values are those of Δy. Statistics: `log_likelihood`, `aic`, `bic`.
"""

from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, SpecError, listing
from panelkit.estimators.half_panel import HALF_PANEL, jackknifed_units
from panelkit.estimators.unit_fits import (
    UnitFits,
    entity_parts,
    fit_units,
    mean_of_units,
    spread_figures,
)
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.inference.options import CovarianceOptions
from panelkit.inference.scores import Scores
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.varying_coefficients._common import (
    OWN_COEFFICIENTS,
    fitted_rows,
    slope_columns,
    whitening,
)
from panelkit.methods.varying_coefficients._error_correction import LongRun, fit_long_run
from panelkit.methods.varying_coefficients._long_run import short_panel_bias, warn_of_bias
from panelkit.methods.varying_coefficients._mixed_model import Coefficients, beyond_entity_terms
from panelkit.numerics.arrays import Floats
from panelkit.numerics.batched import group_products, grouped_least_squares
from panelkit.numerics.least_squares import least_squares
from panelkit.sample.design import Design, design, independent
from panelkit.sample.formula import Term
from panelkit.sample.nodes import lagged
from panelkit.sample.options import FormulaOptions
from panelkit.sample.outcome_lags import holds_outcome
from panelkit.sample.sample import Need, Sample
from panelkit.spec import Fault

ADJUSTMENT = "adjustment"
# In simulations the errors of θ are a third too small at 30 periods, and a tenth at 300.
_LONG_PANEL = 150


def _earlier(term: Term, distance: int) -> Term:
    return Term(tuple(lagged(factor, distance) for factor in term.factors))


class Options(CovarianceOptions, FormulaOptions):
    no_weights: ClassVar[str] = (
        "The likelihood weights each entity by its own error variance, and the long run's errors "
        "rest on that. Use `mean_group`, whose part `long_run` takes weights."
    )
    no_absorb: ClassVar[str] = OWN_COEFFICIENTS
    stata: ClassVar[str] = "xtpmg: nothing changes"

    order: tuple[Annotated[int, Field(ge=1, le=50)], Annotated[int, Field(ge=0, le=50)]] = (1, 1)
    """The lags (p, q) of the outcome and of the regressors in the model in levels."""
    bias_correction: Literal["none", "jackknife"] = "none"
    """`jackknife` corrects each entity's adjustment and short run, given θ, by the two halves of
    its periods. Without it the adjustment is too fast by a term in 1/T."""

    def needs(self) -> tuple[Need, ...]:
        own, other = (range(1, last + 1) for last in self.order)
        outcomes = [lagged(self.formula.outcome, lag) for lag in own]
        terms = [_earlier(term, lag) for term in self.formula.terms for lag in other]
        return (*super().needs(), *outcomes, *terms)

    @model_validator(mode="after")
    def _formula_is_in_levels(self) -> Self:
        if any(holds_outcome(term, self.formula.outcome) for term in self.formula.terms):
            raise Fault("Leave lags of the outcome out, and set them with `order`.", "formula")
        if any(term.name == ADJUSTMENT for term in self.formula.terms):
            raise Fault(f"The name '{ADJUSTMENT}' is taken. Rename that column.", "formula")
        return self


@model(
    title="Pooled mean group",
    no_response="It estimates a long-run relation, and not the mean of a row.",
    scale="long_run",
    draw="common_long_run",
    references=(
        "Pesaran, Shin and Smith (1999), Pooled mean group estimation of dynamic heterogeneous "
        "panels, Journal of the American Statistical Association",
    ),
    evidence=Evidence("package", "R PooledMeanGroup 1.0; other orders by direct maximisation"),
    example="""
        data: {dataset: gasoline, entity: country, time: year}
        models:
          long_run:
            method: pooled_mean_group
            formula: lgaspcar ~ lincomep + lrpmg + lcarpcap
    """,
)
def pooled_mean_group(panel: Panel, options: Options) -> Fit:
    fits, width = _unrestricted_fits(panel, options)
    sample, long_run = fits.sample, _long_run(fits, width, options)
    if (unstable := long_run.speeds >= 0).any():
        sample.warn(
            f"The adjustment is not negative for {listing(np.array(fits.names)[unstable])}, so "
            "these entities do not return to the long run."
        )
    own, residuals = _short_run(fits, width, long_run, options)
    names, (means, spread) = (
        [ADJUSTMENT, *fits.columns.names[width + 1 :]],
        mean_of_units(own.values),
    )
    covariance = np.pad(long_run.covariance, (0, 1))
    covariance[-1, -1] = spread[0, 0]
    analytic = options.analytic_covariance
    _warn_if_short(fits, width, np.sqrt(spread[0, 0]), options)
    average = estimates(names, means, spread if analytic else None, title="Mean short run")
    # Each entity has its speed, its short run and its error variance.
    count = width + fits.units.count * (len(names) + 1)
    table = estimates(
        [*fits.columns.names[:width], ADJUSTMENT],
        np.append(long_run.coefficients, means[0]),
        outcome=options.formula.outcome.name,
        statistics={"log_likelihood": long_run.log_likelihood, "n_parameters": count},
        parts={"short_run": average} | entity_parts(sample, names, own.values, own.covariance),
        figures=spread_figures([ADJUSTMENT], own.values, means),
        converged=long_run.converged,
        details={"order": f"ARDL{options.order}"}
        | ({"bias correction": HALF_PANEL} if options.bias_correction != "none" else {}),
    )
    scores = Scores(sample, None, covariance, classical_words="inverse information")
    return Fit(sample, table, scores, by_row=fitted_rows(fits.y, residuals))


def _warn_if_short(fits: UnitFits, width: int, error: float, options: Options) -> None:
    if options.bias_correction == "none":
        bias = short_panel_bias(fits, np.arange(fits.columns.width) == width, own=1.0)
        warn_of_bias(fits, f"`{ADJUSTMENT}`", bias, error, "Use `bias_correction: jackknife`.")
    if options.analytic_covariance and np.median(fits.df_residual) < _LONG_PANEL:
        fits.sample.warn(
            "The long run's standard errors take each entity's speed and variance as known, and "
            f"with about {np.median(fits.units.sizes):.0f} periods they are too small. Use "
            "`vcov: bootstrap`."
        )


def _unrestricted_fits(panel: Panel, options: Options) -> tuple[UnitFits, int]:
    """Each entity's regression of Δy on [x, lagged y, the short run], and the width of x."""
    sample, outcome = options.sample(panel), options.formula.outcome
    for factor in (factor for term in options.formula.terms for factor in term.factors):
        if sample.is_categorical(factor):
            raise SpecError(f"{factor.name} is a category and has no differences. Use numbers.")
    levels = slope_columns(sample, options.formula)
    terms = [source for source in levels.sources if isinstance(source, Term)]
    changes = [_change(sample, Term.of(outcome), lag) for lag in range(1, options.order[0])]
    changes += [_change(sample, term, lag) for term in terms for lag in range(options.order[1])]
    short_run = design(sample, [], intercept=options.formula.intercept)
    for more in changes:
        short_run = short_run.plus(more)
    columns = levels.plus(design(sample, [Term.of(lagged(outcome, 1))]))
    if short_run.width:  # the difference of a trend is the constant
        columns = columns.plus(independent(sample, short_run))
    change = _change(sample, Term.of(outcome), 0).matrix[:, 0]
    return fit_units(sample, columns, change, drop_exact=True), levels.width


def _change(sample: Sample, term: Term, lag: int) -> Design:
    now, before = design(sample, [_earlier(term, lag), _earlier(term, lag + 1)]).matrix.T
    name = f"diff({term.name})"
    return Design.added(now - before, [f"lag({name}, {lag})" if lag else name])


def _long_run(fits: UnitFits, width: int, options: Options) -> LongRun:
    units, (levels, short_run) = fits.units, np.hsplit(fits.columns.matrix, [width + 1])
    swept = beyond_entity_terms(fits.sample, short_run, np.column_stack([levels, fits.y]))
    basis = whitening(swept[:, :width])
    swept[:, :width] = swept[:, :width] @ basis
    products = group_products(swept, swept, units)
    y = fits.sample.numbers(options.formula.outcome)
    within = least_squares(units.demean(levels[:, :width]) @ basis, units.demean(y)).coefficients
    separate = -fits.coefficients[:, :width] / fits.coefficients[:, width, None]
    starts = (within, np.linalg.solve(basis, separate.mean(axis=0)))
    ends = [fit_long_run(products, units.sizes, start) for start in starts]
    best = max(ends, key=lambda end: np.nan_to_num(end.log_likelihood, nan=-np.inf))
    heights = sorted(end.log_likelihood for end in ends if end.converged)
    if len(heights) == 2 and heights[1] - heights[0] > 1e-4:
        fits.sample.warn(
            f"The likelihood has several maxima: {heights[1]:.2f} is reported, and another start "
            f"ended at {heights[0]:.2f}."
        )
    covariance = basis @ best.covariance @ basis.T
    return replace(best, coefficients=basis @ best.coefficients, covariance=covariance)


def _short_run(
    fits: UnitFits, width: int, long_run: LongRun, options: Options
) -> tuple[Coefficients, Floats]:
    """Each entity's speed and short run, with errors that allow for the estimated θ."""
    x, rest = np.hsplit(fits.columns.matrix, [width])
    regressors = rest.copy()
    regressors[:, 0] -= x @ long_run.coefficients
    own = grouped_least_squares(regressors, fits.y, fits.units)
    shifts = own.bread @ group_products(regressors, x, fits.units) * long_run.speeds[:, None, None]
    covariance = own.bread * long_run.variances[:, None, None]
    covariance += shifts @ long_run.covariance @ shifts.transpose(0, 2, 1)
    if options.bias_correction == "none":
        return Coefficients(own.coefficients, covariance), own.residuals
    columns = Design.added(regressors, fits.columns.names[width:])
    corrected = jackknifed_units(fit_units(fits.sample, columns, fits.y))
    if not corrected.used.all():
        raise EstimationError(
            "The jackknife needs halves that can each be fitted, and some entities are too short. "
            "Leave them out with `where`, or lower `order`."
        )
    return Coefficients(corrected.coefficients, covariance), corrected.residuals
