"""Entity effects with errors that follow a stationary AR(1) process, as Stata's `xtregar`.

The data are transformed so that the errors become their innovations, across gaps too (Baltagi and
Wu 1999). `estimator: within` then drops each entity's first row and removes fixed effects.
`random_effects` is feasible GLS on all rows; with `first_observation: drop` it is Swamy and Arora's
estimator on the later rows, and allows no gaps. `ml` maximises the exact Gaussian likelihood with a
random effect.

| `ar1` | the autocorrelation |
| --- | --- |
| `durbin_watson` | one less half the Durbin-Watson statistic of the within residuals, iterated |
| `regression` | the slope of those residuals on their lag, iterated |
| `durbin` | the lagged outcome's slope in `within` on the terms and their lags |
| a number | that number, for `ml` too |

The three estimates are biased in short panels, and the bias does not shrink with more entities;
`ml` has no such bias. P-values are normal, and the classical covariance takes the autocorrelation
as known.

Statistics: `autocorrelation`, also called `ar1`; `sigma_error`, of the innovation; `sigma_entity`,
which for `within` is the spread of the estimated effects. After `ml` these three have errors,
and there are `log_likelihood`, `aic` and `bic`.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import DataError, EstimationError
from panelkit.estimators.components_likelihood import LikelihoodFit, ProfiledLikelihood
from panelkit.estimators.error_components import Effect, Variances
from panelkit.estimators.feedback import warn_of_lagged_outcome
from panelkit.estimators.linear_fit import LinearFit, fit_linear
from panelkit.estimators.linear_model import linear_model
from panelkit.estimators.random_effects_fit import (
    components_of,
    estimate_components,
    fit_gls,
    require_variation,
    warn_at_boundary,
)
from panelkit.estimators.variance_components import ComponentData
from panelkit.estimators.variance_errors import with_variance_parameters
from panelkit.inference.estimates import with_statistics
from panelkit.inference.fit import Fit
from panelkit.inference.options import CovarianceOptions
from panelkit.inference.scores import Scores
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.linear._autocorrelation import (
    Ar1Estimator,
    Ar1Transform,
    estimate_ar1,
    likelihood_covariance,
)
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.least_squares import column_norms, least_squares
from panelkit.numerics.optimize import maximize_scalar
from panelkit.sample.design import Design, regressors
from panelkit.sample.options import FormulaOptions, TimeDummyOptions
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

_AR1_WORDS = {
    "durbin_watson": "from the Durbin-Watson statistic",
    "regression": "from the residuals' slope on their lag",
    "durbin": "from Durbin's regression",
}
_SHORT_PANEL = 10
# Of the inverse hyperbolic tangent of the autocorrelation.
_GRID = np.array([-5, -3, -2, -1.3, -0.8, -0.4, 0, 0.4, 0.8, 1.3, 2, 3, 5])


class Options(CovarianceOptions, TimeDummyOptions, FormulaOptions):
    no_weights: ClassVar[str] = (
        "Its autocorrelation and variances are estimated from entities that count equally. Use "
        "`within` or `random_effects` with weights and `vcov: cluster`."
    )
    stata: ClassVar[str] = (
        "xtregar: after `within`, the effects' spread is taken without first rows"
    )

    estimator: Literal["random_effects", "within", "ml"] = "random_effects"
    """How the effects are treated."""
    ar1: Ar1Estimator | Annotated[float, Field(gt=-1, lt=1)] = "durbin_watson"
    """The autocorrelation, or how to estimate it. For `ml`, a number or nothing."""
    first_observation: Literal["keep", "drop"] = "keep"
    """For `random_effects`: whether each entity's first row is used."""

    @model_validator(mode="after")
    def _settings_suit_the_estimator(self) -> Self:
        is_gls = self.estimator == "random_effects"
        self.only_with(is_gls, "`estimator: random_effects`", "first_observation")
        if self.estimator == "ml" and "ar1" in self.model_fields_set and isinstance(self.ar1, str):
            raise Fault("`ml` estimates `ar1` itself. Remove it, or give a number.", "ar1")
        return self


@dataclass(frozen=True)
class _Fit:
    """`rows` marks the rows that were used; `variance` replaces the regression's own."""

    linear: LinearFit
    rows: Mask
    statistics: dict[str, float]
    converged: bool = True
    variance: float | None = None


@model(
    title="Effects with AR(1) errors",
    response="by_estimator",
    is_static_linear=True,
    references=(
        "Baltagi and Wu (1999), Econometric Theory 15",
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, chapter 3",
    ),
    evidence=Evidence(
        "package",
        "statspai 1.40.2 (a port of Stata's xtregar), R nlme 3.1-162 and plm 2.6-2",
        (
            "`within` projects out the transformed constant. Stata demeans instead, which leaves "
            "part of the effect in when there are gaps.",
            "The bracket in Hsiao's (3.7.12) is misprinted; the exact inverse is used.",
            "`first_observation: drop` has unbiased divisors in place of (3.7.9) and (3.7.10), and "
            "`ar1: durbin` includes the current terms, which Hsiao's Step 2 omits.",
        ),
    ),
    example="""
        data: {dataset: grunfeld, entity: firm, time: year}
        models:
          ar1:
            method: ar1_errors
            formula: inv ~ value + capital
    """,
)
def ar1_errors(panel: Panel, options: Options) -> Fit:
    sample, is_within = options.sample(panel), options.estimator == "within"
    warn_of_lagged_outcome(sample, options.formula)
    y = sample.numbers(options.formula.outcome)
    columns = regressors(
        sample, options.formula, time_dummies=options.time_dummies, absorbed=is_within
    )
    rho, converged = _autocorrelation(sample, columns, y, options)
    estimator = "later_rows" if options.first_observation == "drop" else options.estimator
    fit = _ESTIMATORS[estimator](sample, columns, y, rho)
    used = fit.linear.regression.sample
    residuals = y - fit.linear.predict(columns)
    statistics = {**fit.linear.statistics, "ar1": rho, "autocorrelation": rho, **fit.statistics}
    if is_within and options.as_stata:
        statistics["sigma_entity"] = float(np.std(used.entities.means(residuals[fit.rows]), ddof=1))
    residuals = (sample.entities.demean(residuals) if is_within else residuals)[fit.rows]
    fitted, which = y[fit.rows] - residuals, "with" if is_within else "without"
    found = linear_model(
        fit.linear,
        student=False,
        outcome=options.formula.outcome.name,
        converged=converged and fit.converged,
        statistics=statistics,
        details={
            "effects": panel.entity if is_within else "random (entity)",
            "errors": f"AR(1), {_source_of_ar1(options)}",
        },
        by_row={"residual": residuals, "fitted": fitted, f"fitted_{which}_effects": fitted},
    )
    if fit.variance is None:
        return found
    scores = Scores(used, None, classical=fit.linear.regression.bread * fit.variance)
    table = with_statistics(found.table, df_inference=fit.linear.df_residual)
    names = ["sigma_error", "sigma_entity", "autocorrelation"][: 2 + isinstance(options.ar1, str)]
    ratio = statistics["sigma_entity"] / statistics["sigma_error"]
    return with_variance_parameters(
        replace(found, table=table, scores=scores),
        {name: statistics[name] for name in names},
        partial(likelihood_covariance, sample, columns.matrix, y, ratio, rho, len(names)),
        options.vcov,
    )


def _source_of_ar1(options: Options) -> str:
    if not isinstance(options.ar1, str):
        return "with a given coefficient"
    return "by maximum likelihood" if options.estimator == "ml" else _AR1_WORDS[options.ar1]


def _autocorrelation(
    sample: Sample, columns: Design, y: Floats, options: Options
) -> tuple[float, bool]:
    data = ComponentData([sample.entities], columns.matrix, y)
    require_variation(data)
    if not isinstance(options.ar1, str):
        return options.ar1, True
    if sample.entities.sizes.max() < 3:
        raise EstimationError(
            "Two periods cannot tell autocorrelation from an effect. Give `ar1` as a number."
        )
    if options.estimator == "ml":
        best, _ = maximize_scalar(
            lambda point: _likelihood(sample, columns, y, np.tanh(point)).log_likelihood,
            _GRID,
            1e-8,
        )
        if abs(best) > _GRID[-1] - 0.01:
            sample.warn("The autocorrelation is at its bound. Consider `first_difference`.")
        return float(np.tanh(best)), True
    if sample.entities.sizes.mean() < _SHORT_PANEL:
        sample.warn(
            f"With fewer than {_SHORT_PANEL} periods the estimate of `ar1` is biased, mostly "
            "downward. Prefer `estimator: ml`."
        )
    return estimate_ar1(sample, data, options.ar1)


def _later_rows(sample: Sample) -> tuple[Sample, Mask]:
    later = np.ones(sample.n_obs, dtype=bool)
    later[sample.entities.first] = False
    return sample.keep(later, "first row of its entity"), later


def _within(sample: Sample, columns: Design, y: Floats, rho: float) -> _Fit:
    transform = Ar1Transform.of(sample, rho)
    used, later = _later_rows(sample)
    effect = Effect(used.entities, transform.constant[later])
    x, outcome = transform(columns.matrix)[later], transform(y)[later]
    swept = columns.with_matrix(effect.subtract(x))
    fit = fit_linear(used, swept, effect.subtract(outcome), norms=column_norms(columns.matrix))
    fit = replace(fit, regression=replace(fit.regression, concentrated=used.entities.count))
    effects = sample.entities.means(y - fit.predict(columns))
    return _Fit(fit, later, {"sigma_entity": float(np.std(effects, ddof=1))})


def _gls(sample: Sample, columns: Design, y: Floats, rho: float, variances: Variances) -> _Fit:
    transform = Ar1Transform.of(sample, rho)
    effect = Effect(sample.entities, transform.constant)
    theta = effect.theta(variances.ratios[0])
    x, outcome = (effect.subtract(transform(values), theta) for values in (columns.matrix, y))
    statistics = {"sigma_error": variances.error**0.5, "sigma_entity": variances.effects[0] ** 0.5}
    fit = fit_linear(sample, columns.with_matrix(x), outcome, overwrite=True)
    return _Fit(fit, np.ones(len(y), dtype=bool), statistics)


def _random_effects(sample: Sample, columns: Design, y: Floats, rho: float) -> _Fit:
    transform, count = Ar1Transform.of(sample, rho), sample.entities.count
    effect = Effect(sample.entities, transform.constant)
    pooled = least_squares(transform(columns.matrix), transform(y))
    between = float(effect.sizes @ effect.means(pooled.residuals) ** 2)
    error = (pooled.rss - between) / (sample.n_obs - count)
    variances = Variances(error, ((between - count * error) / effect.sizes.sum(),))
    return _gls(sample, columns, y, rho, components_of(sample, "entity", variances).variances)


def _without_first_rows(sample: Sample, columns: Design, y: Floats, rho: float) -> _Fit:
    used, later = _later_rows(sample)
    if (sample.shifted(1)[later] < 0).any():
        raise DataError("`first_observation: drop` allows no gaps in time. Use `keep`.")
    transform = Ar1Transform.of(sample, rho)
    changed, outcome = columns.with_matrix(transform(columns.matrix)[later]), transform(y)[later]
    components = estimate_components(used, changed, outcome)
    statistics = components.statistics
    statistics["sigma_entity"] /= 1 - rho
    return _Fit(fit_gls(used, changed, outcome, components), later, statistics)


def _likelihood(sample: Sample, columns: Design, y: Floats, rho: float) -> LikelihoodFit:
    transform = Ar1Transform.of(sample, rho)
    effect = Effect(sample.entities, transform.constant)
    found = ProfiledLikelihood(effect, transform(columns.matrix), transform(y)).maximize()
    return replace(found, log_likelihood=found.log_likelihood + np.log(transform.scale).sum())


def _maximum_likelihood(sample: Sample, columns: Design, y: Floats, rho: float) -> _Fit:
    found = _likelihood(sample, columns, y, rho)
    warn_at_boundary(sample, ["entity"], found.variances)
    fit = _gls(sample, columns, y, rho, found.variances)
    statistics = fit.statistics | {"log_likelihood": found.log_likelihood}
    return _Fit(fit.linear, fit.rows, statistics, found.converged, found.variances.error)


_ESTIMATORS = {
    "within": _within,
    "random_effects": _random_effects,
    "later_rows": _without_first_rows,
    "ml": _maximum_likelihood,
}
