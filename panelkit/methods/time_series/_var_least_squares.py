"""Panel VARs for long panels: within, mean group and seemingly unrelated regressions."""

from dataclasses import replace
from functools import partial

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import DataError, EstimationError
from panelkit.estimators.half_panel import half_panel_corrected, jackknifed_units
from panelkit.estimators.linear_fit import LinearFit, effect_groups, fit_linear
from panelkit.estimators.unit_fits import fit_units, mean_of_units, unit_parts
from panelkit.inference.linear_covariance import linear_covariance
from panelkit.inference.scores import Scores, score_covariance
from panelkit.methods.time_series._series import load_series, refuse_gaps, refuse_short
from panelkit.methods.time_series._system_gls import (
    diagonal_blocks,
    normal_matrix,
    on_diagonal,
    summed_blocks,
)
from panelkit.methods.time_series._var import (
    VarFit,
    VarOptions,
    max_modulus,
    stated,
    system_terms,
    warn_of_short_series,
)
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats
from panelkit.numerics.symmetric import definite_inverse
from panelkit.sample.design import Design
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.sample import Sample

_SHORT = 20
_SHORT_PANEL = "Prefer `gmm` or `transformed_likelihood`."


def _warn_of_bias(fit: VarFit, variances: Floats, options: VarOptions) -> VarFit:
    sample, size = fit.sample, len(fit.coefficients)
    is_corrected, periods = options.bias_correction != "none", sample.entities.sizes.mean()
    if periods < _SHORT / (1 + is_corrected):
        sample.warn(
            f"With {periods:.3g} periods for each entity, least squares has a bias of order 1/T "
            f"that matters{', even after the jackknife' * is_corrected}. {_SHORT_PANEL}"
        )
    elif periods < _SHORT and options.estimator == "within" and options.analytic_covariance:
        sample.warn(
            f"With only {periods:.3g} periods the jackknife adds noise that these errors leave "
            "out. Use `vcov: bootstrap`."
        )
    elif not is_corrected:
        errors = np.sqrt(np.diagonal(variances.reshape(size, -1)))
        remedy = "Set `bias_correction: jackknife`" + ", with `mean_group`" * bool(fit.by_entity)
        pooled = options.estimator == "within"
        own_lags = np.diagonal(fit.coefficients)
        warn_of_short_series(sample, own_lags, errors, pooled=pooled, remedy=f"{remedy}.")
    return fit


def fit_within(panel: Panel, options: VarOptions) -> VarFit:
    sample = options.sample(panel, *options.terms, *options.lag_terms, *options.exogenous)
    columns, outcomes = options.arrays(sample)
    fits = _within_fits(sample, columns, outcomes, options)
    first, coefficients = fits[0], np.array([fit.coefficients for fit in fits])
    options.require_lags(first.columns.names)
    conventions = linear_covariance(first.regression, options.vcov)
    if options.bias_correction == "jackknife":
        kept = columns.take(np.isin(columns.names, first.columns.names))
        half = partial(_within_half, sample, kept, outcomes, options)
        coefficients = half_panel_corrected(coefficients, sample.times.count, half)
    x, bread = first.columns.matrix, first.regression.bread
    residuals = np.column_stack([fit.y for fit in fits]) - x @ coefficients.T
    shocks = residuals.T @ residuals / first.df_residual
    matrix = classical = np.asarray(np.kron(shocks, bread), dtype=np.float64)
    if options.vcov.type == "cluster":
        influence = (residuals[:, :, None] * (x @ bread)[:, None]).reshape(len(x), -1)
        found = score_covariance(Scores(sample, influence, unit="row"), options.vcov, "none").matrix
        assert found is not None
        matrix = conventions.factor * found
    fit = VarFit(
        sample,
        first.columns.names,
        coefficients,
        replace(conventions, matrix=matrix),
        shocks,
        residuals if sample.weights is None else residuals / np.sqrt(sample.weights)[:, None],
        t_df=conventions.df,
    )
    return _warn_of_bias(fit, np.diag(classical), options)


def _within_fits(
    sample: Sample, columns: Design, outcomes: Floats, options: VarOptions
) -> list[LinearFit]:
    effects = effect_groups(sample, "twoway" if options.time_dummies else "entity")
    absorber = Absorber(effects, sample.weights)
    return [fit_linear(sample, columns, outcome, absorber) for outcome in outcomes.T]


def _within_half(
    sample: Sample, columns: Design, outcomes: Floats, options: VarOptions, periods: slice
) -> Floats:
    rows = (sample.times.codes >= periods.start) & (sample.times.codes < periods.stop)
    half = sample.keep(rows, "in the other half")
    fits = _within_fits(half, columns.with_matrix(columns.matrix[rows]), outcomes[rows], options)
    if fits[0].columns.width < columns.width:
        raise EstimationError(
            "Half of the periods do not identify every term, so the jackknife fails. Use fewer "
            "terms, or `gmm`."
        )
    return np.array([fit.coefficients for fit in fits])


def _entity_arrays(
    panel: Panel, options: VarOptions, balanced: str = ""
) -> tuple[Sample, Design, Floats]:
    """Unbroken rows for a regression in each entity, with the intercept as the last column."""
    lags = options.lags
    shortest = lags + len(options.lag_terms) + 2
    series = load_series(panel, options, options.terms, shortest=shortest, margins=(lags, 0))
    sample = series.inner_sample(lags).require(*options.exogenous)
    refuse_gaps(sample)
    if balanced:
        sample.require_balanced(balanced)
    columns, outcomes = options.arrays(sample)
    refuse_short(sample, columns.width + 2)
    if options.time_dummies:
        columns = columns.with_matrix(sample.times.demean(columns.matrix))
        outcomes = sample.times.demean(outcomes)
    return sample, columns.plus(Design.added(np.ones(sample.n_obs), [INTERCEPT])), outcomes


def fit_mean_group(panel: Panel, options: VarOptions) -> VarFit:
    sample, columns, outcomes = _entity_arrays(panel, options)
    fits = [fit_units(sample, columns, outcome) for outcome in outcomes.T]
    if options.bias_correction == "jackknife":
        fits = [jackknifed_units(fit) for fit in fits]
    first = fits[0]
    mean, covariance = mean_of_units(np.hstack([fit.coefficients for fit in fits]))
    residuals = np.column_stack([fit.residuals for fit in fits])
    shares = first.units.expand(1 / (first.df_residual * first.units.count))
    fit = VarFit(
        first.sample,
        columns.names,
        mean.reshape(len(fits), -1),
        stated(covariance, "spread of the entities' coefficients"),
        (residuals.T * shares) @ residuals,
        residuals,
    )
    return _warn_of_bias(fit, np.diag(covariance), options)


def fit_sur(panel: Panel, options: VarOptions) -> VarFit:
    sample, columns, outcomes = _entity_arrays(panel, options, "sur")
    count, rows, size = sample.entities.count, sample.times.count, outcomes.shape[1]
    _check_sur_size(sample, count * size)
    first_step = [fit_units(sample, columns, outcome, fewest=1) for outcome in outcomes.T]
    if not first_step[0].used.all():
        raise EstimationError(f"sur needs every entity. {sample.warnings[-1]} Use `where`.")
    errors = _by_equation(np.column_stack([fit.residuals for fit in first_step]), count)
    shocks = errors @ errors.T / rows
    failure = "The equations' residuals are collinear. Use more periods, or fewer entities."
    x = columns.matrix.reshape(count, rows, -1)
    coefficients, covariance = _gls(
        x, _by_equation(outcomes, count), definite_inverse(shocks, failure)
    )
    terms = system_terms([term.name for term in options.terms], columns.names)
    blocks = diagonal_blocks(covariance, count) if options.analytic_covariance else None
    flat, sizes = coefficients.reshape(count, -1), sample.entities.sizes
    of_mean = summed_blocks(covariance, count) / count**2
    fit = VarFit(
        sample,
        columns.names,
        coefficients.mean(axis=0),
        stated(of_mean, "feasible GLS"),
        diagonal_blocks(shocks, count).mean(axis=0),
        outcomes - (x @ coefficients.mT).reshape(-1, size),
        statistics={"max_modulus": max_modulus(coefficients[..., : len(options.lag_terms)])},
        by_entity=unit_parts(sample.entity_labels, terms, flat, blocks, sizes=sizes),
    )
    return _warn_of_bias(fit, np.diag(of_mean), options)


def _check_sur_size(sample: Sample, equations: int) -> None:
    rows = sample.times.count
    if equations >= rows:
        raise DataError(
            f"sur needs more usable periods than equations, and there are {rows} periods for "
            f"{equations}. Use `mean_group` or `global_var`, or fewer entities."
        )
    if 5 * equations > rows:
        sample.warn(
            f"The covariance of {equations} equations rests on only {rows} periods, so the "
            "errors are too small."
        )


def _by_equation(values: Floats, count: int) -> Floats:
    """Rows of the panel as one series for each entity and variable."""
    return values.reshape(count, -1, values.shape[1]).mT.reshape(count * values.shape[1], -1)


def _gls(x: Floats, outcomes: Floats, precision: Floats) -> tuple[Floats, Floats]:
    """Solved on orthonormal regressors, so that persistent series lose no digits."""
    count, rows, width = x.shape
    size = len(outcomes) // count
    basis, triangle = np.linalg.qr(x)
    stacked = basis.mT.reshape(-1, rows)
    inverse = np.linalg.inv(normal_matrix(precision, stacked @ stacked.T, count))
    solution = inverse @ diagonal_blocks(precision @ outcomes @ stacked.T, count).ravel()
    back = on_diagonal(np.repeat(np.linalg.inv(triangle), size, axis=0))
    return (back @ solution).reshape(count, size, width), back @ inverse @ back.T
