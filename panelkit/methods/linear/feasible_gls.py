"""One GLS step, with an error covariance estimated from the residuals of `pooled` or `within`.

| `errors` | the covariance | needs |
| --- | --- | --- |
| `heteroscedastic` | a variance for each entity | many periods |
| `heteroscedastic_components` | the same, plus a random effect | many periods; no `effects` |
| `serial` | any matrix over periods, shared by the entities | N far above T |
| `cross_sectional` | any matrix over entities, shared by the periods | T far above N |

In an unbalanced panel each element of a free matrix is averaged over the pairs that exist. The
result need not be positive definite, and is then refused. With `effects: entity` the last two need
a balanced panel, and `serial` is Kiefer's estimator.

With `heteroscedastic` or `cross_sectional` errors, `ar1` first removes AR(1) errors by the
Prais-Winsten transformation, as Stata's `xtgls` does. `iterate` repeats the covariance and the GLS
step until they settle; without `ar1` that is maximum likelihood, and gives `log_likelihood`.

The covariance is (X'Ω⁻¹X)⁻¹, with normal p-values. It treats Ω as known, so it is too small when Ω
has many elements for the data; a warning says so. `heteroscedastic_components` reports
`sigma_entity`.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, listing
from panelkit.estimators.error_components import Effect
from panelkit.estimators.feedback import warn_of_lagged_outcome
from panelkit.estimators.linear_fit import LinearFit, effect_groups, fit_linear
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.inference.options import CovarianceOptions
from panelkit.inference.scores import Scores
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.linear._prais_winsten import PraisWinsten, PraisWinstenOptions
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import EXACT_FIT, LeastSquares, least_squares
from panelkit.numerics.symmetric import NEGLIGIBLE, scaled_eigenvalues
from panelkit.sample.design import regressors
from panelkit.sample.options import FormulaOptions, TimeDummyOptions
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

Errors = Literal["heteroscedastic", "heteroscedastic_components", "serial", "cross_sectional"]
# Rows of [X, y] with uncorrelated errors of variance one, and statistics of the covariance.
Whitened = tuple[Floats, dict[str, float]]
_ERROR_WORDS = {
    "heteroscedastic": "a variance for each entity",
    "heteroscedastic_components": "a variance for each entity, and a random effect",
    "serial": "freely correlated over periods",
    "cross_sectional": "freely correlated across entities",
}
_FEW_PERIODS = 20
_MOST_ROUNDS = 2000
_DRAWS_PER_DIMENSION = 10


class Options(CovarianceOptions, PraisWinstenOptions, TimeDummyOptions, FormulaOptions):
    no_weights: ClassVar[str] = (
        "The estimated error covariance sets the weights already. For weights of your own use "
        "`pooled` or `within`."
    )
    stata: ClassVar[str] = (
        "xtgls: an autocorrelation beyond 1 is kept, and that entity loses its first row"
    )

    errors: Errors = "heteroscedastic"
    """The form of the error covariance."""
    effects: Literal["none", "entity"] = "none"
    """`entity` sweeps out fixed effects first."""
    iterate: bool = False
    """Estimate the covariance again from the GLS residuals, until the coefficients settle."""

    @model_validator(mode="after")
    def _settings_suit_the_errors(self) -> Self:
        self.only_with(self.errors != "heteroscedastic_components", "other `errors`", "effects")
        is_xtgls = self.errors in ("heteroscedastic", "cross_sectional") and self.effects == "none"
        self.only_with(is_xtgls, "`heteroscedastic` or `cross_sectional` and no effects", "ar1")
        self.only_with(self.errors != "heteroscedastic_components", "other `errors`", "iterate")
        if self.errors == "cross_sectional" and self.vcov.refits:
            raise Fault("Correlated entities cannot be resampled. Use `classical`.", "vcov")
        return self


@model(
    title="Feasible GLS",
    response="by_estimator",
    is_static_linear=True,
    references=(
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, chapter 3",
        "Kiefer (1980), Journal of Econometrics 14",
        "Parks (1967), Journal of the American Statistical Association 62",
    ),
    evidence=Evidence(
        "package",
        "R plm 2.6-2 for the free matrices; weighted lm for the heteroscedastic forms",
        ("plm's pggls goes on with a matrix that is not positive definite; here it is an error.",),
    ),
    example="""
        data: {dataset: grunfeld, entity: firm, time: year}
        models:
          gls:
            method: feasible_gls
            formula: inv ~ value + capital
    """,
)
def feasible_gls(panel: Panel, options: Options) -> Fit:
    sample, has_effects = options.sample(panel), options.effects == "entity"
    if has_effects:
        warn_of_lagged_outcome(sample, options.formula)
    y = sample.numbers(options.formula.outcome)
    columns = regressors(
        sample, options.formula, time_dummies=options.time_dummies, absorbed=has_effects
    )
    absorber = Absorber(effect_groups(sample, options.effects))
    first = fit_linear(sample, columns, y, absorber)
    if not first.columns.width or first.df_residual <= 0 or first.rss <= EXACT_FIT * (y @ y):
        raise EstimationError(
            "The first step has no term, or leaves no residuals from which to estimate the "
            "covariance. Check the formula, and that the outcome varies."
        )
    details = {
        "errors": _ERROR_WORDS[options.errors],
        "effects": panel.entity if has_effects else "none",
    }
    stepped, statistics = first, {}
    if options.ar1:
        transform = PraisWinsten.of(sample, first.residuals, options, explosive=options.as_stata)
        stepped = _without_autocorrelation(first, transform)
        statistics, details = transform.statistics, details | transform.details
    fit, own, converged = _gls(stepped, options)
    residuals = first.y - first.columns.matrix @ fit.coefficients
    if options.iterate and not (options.ar1 or has_effects):
        own |= _likelihood(sample, residuals, options.errors, fit.rank)
    if options.analytic_covariance:
        _warn_if_overconfident(sample, options.errors)
    table = estimates(
        first.columns.names,
        fit.coefficients,
        outcome=options.formula.outcome.name,
        converged=converged,
        statistics=statistics | own,
        details=details,
    )
    scores = Scores(sample, None, fit.bread, classical_words="GLS")
    fitted, which = y - residuals, "with" if has_effects else "without"
    by_row = {"residual": residuals, "fitted": fitted, f"fitted_{which}_effects": fitted}
    return Fit(sample, table, scores, by_row=by_row)


def _without_autocorrelation(first: LinearFit, transform: PraisWinsten) -> LinearFit:
    usable = transform.usable
    sample = transform.sample.keep(usable, "first row of an entity with explosive errors")
    columns = first.columns.with_matrix(transform(first.columns.matrix)[usable])
    return fit_linear(sample, columns, transform(first.y)[usable])


def _gls(first: LinearFit, options: Options) -> tuple[LeastSquares, dict[str, float], bool]:
    """The last step, its statistics, and whether any iteration settled."""
    x, coefficients = first.columns.matrix, first.coefficients
    for rounds in range(1, _MOST_ROUNDS + 1):
        current = replace(
            first, regression=replace(first.regression, residuals=first.y - x @ coefficients)
        )
        data, statistics = _WHITENERS[options.errors](current, np.column_stack([x, first.y]))
        fit = least_squares(data[:, :-1], data[:, -1])
        if fit.rank < len(coefficients):
            raise EstimationError("The GLS weights make the terms collinear. Use simpler `errors`.")
        if not options.iterate:
            return fit, statistics, True
        moved, coefficients = np.abs(fit.coefficients - coefficients), fit.coefficients
        if (moved <= 1e-9 * np.sqrt(np.diag(fit.bread))).all():
            return fit, {**statistics, "iterations": rounds}, True
    return fit, statistics, False


def _likelihood(sample: Sample, residuals: Floats, errors: Errors, width: int) -> dict[str, float]:
    """With the covariance concentrated out. Unbalanced pairs' averages are no maximum."""
    if errors == "heteroscedastic":
        sizes = sample.entities.sizes
        logs, free = sizes @ np.log(sample.entities.sums(residuals**2) / sizes), len(sizes)
    elif sample.is_balanced:
        draws = sample.wide(residuals) if errors == "serial" else sample.wide(residuals).T
        logs = len(draws) * np.linalg.slogdet(draws.T @ draws / len(draws))[1]
        free = draws.shape[1] * (draws.shape[1] + 1) // 2
    else:
        return {}
    value = -(logs + sample.n_obs * (1 + np.log(2 * np.pi))) / 2
    return {"log_likelihood": value, "n_parameters": width + free}


def _warn_if_overconfident(sample: Sample, errors: Errors) -> None:
    entities, periods = sample.entities.count, sample.times.count
    is_thin = {
        "serial": entities < _DRAWS_PER_DIMENSION * periods,
        "cross_sectional": periods < _DRAWS_PER_DIMENSION * entities,
    }.get(errors, sample.n_obs < _FEW_PERIODS * entities)
    if is_thin:
        remedy = "`panel_corrected`" if errors == "cross_sectional" else "`cluster`"
        sample.warn(
            "Each element of the error covariance rests on few residuals, so the standard errors "
            f"are likely too small. Compare least squares with the `vcov` {remedy}."
        )


def _entity_variances(fit: LinearFit, residuals: Floats, lost: int) -> Floats:
    sample = fit.regression.sample
    squares = sample.entities.sums(residuals**2)
    empty = np.flatnonzero((sample.entities.sizes <= lost) | (squares <= 1e-24 * fit.rss))
    if len(empty):
        raise EstimationError(
            f"The error variance is zero for {listing(map(sample.entity_name, empty[:100]))}: too "
            "few rows, or an exact fit. Leave these entities out with `where`."
        )
    return squares / (sample.entities.sizes - lost)


def _heteroscedastic(fit: LinearFit, data: Floats) -> Whitened:
    variances = _entity_variances(fit, fit.residuals, int(fit.regression.has_entity_effects))
    return data / fit.regression.sample.entities.expand(np.sqrt(variances))[:, None], {}


def _heteroscedastic_components(fit: LinearFit, data: Floats) -> Whitened:
    sample = fit.regression.sample
    entities, effect = sample.entities, Effect(sample.entities)
    variances = _entity_variances(fit, entities.demean(fit.residuals), 1)
    shared = float(np.mean(entities.means(fit.residuals) ** 2 - variances / entities.sizes))
    if shared < 0:
        sample.warn("The estimated variance of the entity effect was negative and is set to zero.")
        shared = 0.0
    data = effect.subtract(data, effect.theta(shared / variances))
    return data / entities.expand(np.sqrt(variances))[:, None], {"sigma_entity": np.sqrt(shared)}


def _serial(fit: LinearFit, data: Floats) -> Whitened:
    sample = fit.regression.sample
    residuals, table, present = _wide(fit, data)
    if fit.regression.has_entity_effects:  # demeaned errors sum to zero, so one period is spare
        residuals, table, present = residuals[:, :-1], table[:, :-1], present[:, :-1]
    if sample.is_balanced and sample.entities.count < present.shape[1]:
        raise _not_definite("periods", "entities")
    return _whiten(residuals, table, present, _not_definite("periods", "entities")), {}


def _cross_sectional(fit: LinearFit, data: Floats) -> Whitened:
    sample, failure = fit.regression.sample, _not_definite("entities", "periods")
    if sample.times.count <= sample.entities.count:
        raise failure
    residuals, table, present = _wide(fit, data)
    return _whiten(residuals.T, table.swapaxes(0, 1), present.T, failure), {}


def _not_definite(over: str, draws: str) -> EstimationError:
    return EstimationError(
        f"The estimated covariance over {over} is not positive definite. It needs more {draws} "
        f"than {over}, and can fail in an unbalanced panel. Use simpler `errors`, a balanced "
        "sample, or least squares with a robust `vcov`."
    )


def _wide(fit: LinearFit, data: Floats) -> tuple[Floats, Floats, Mask]:
    """Residuals, data and presence, as entities by periods."""
    sample = fit.regression.sample
    if fit.regression.has_entity_effects:
        sample.require_balanced("A free error covariance with `effects: entity`")
    present = sample.wide(np.ones(sample.n_obs), 0.0) > 0
    return sample.wide(fit.residuals, 0.0), sample.wide(data, 0.0), present


def _whiten(residuals: Floats, table: Floats, present: Mask, failure: EstimationError) -> Floats:
    """The first axis holds independent draws of the vector on the second."""
    counts = present.astype(np.float64)
    covariance = residuals.T @ residuals / np.maximum(counts.T @ counts, 1)
    packed = np.ascontiguousarray(np.packbits(present, axis=1))
    patterns = Groups.of(packed.view(f"V{packed.shape[1]}").ravel())
    blocks = []
    for members in np.split(np.argsort(patterns.codes, kind="stable"), patterns.offsets[1:-1]):
        seen = np.flatnonzero(present[members[0]])
        block = covariance[np.ix_(seen, seen)]
        if scaled_eigenvalues(block)[0] <= NEGLIGIBLE:
            raise failure
        whitened = np.linalg.inv(np.linalg.cholesky(block)) @ table[np.ix_(members, seen)]
        blocks.append(whitened.reshape(-1, table.shape[2]))
    return np.vstack(blocks)


_WHITENERS: dict[Errors, Callable[[LinearFit, Floats], Whitened]] = {
    "heteroscedastic": _heteroscedastic,
    "heteroscedastic_components": _heteroscedastic_components,
    "serial": _serial,
    "cross_sectional": _cross_sectional,
}
