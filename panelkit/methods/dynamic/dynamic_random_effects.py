"""A first-order dynamic model with random effects, under a stated view of the first observation.

With few periods the estimates depend on how the first outcome, y[0], relates to the effect. The
model needs a balanced panel, and regressors that are strictly exogenous and uncorrelated with the
effects; they may be constant over time. `initial_conditions` compares the choices:

| `initial` | variance of y[0] | its covariance with later errors |
| --- | --- | --- |
| `fixed` | not modelled | |
| `independent` | free | 0 |
| `stationary` | σu²/(1 - γ²) + σα²/(1 - γ)² | σα²/(1 - γ) |
| `equilibrium` | free | σα²/(1 - γ) |
| `correlated` | free | free |

The mean of y[0] is `common` to all entities, or `projected` on a constant and the regressors of
all periods. `covariance: unrestricted` frees the whole covariance of the errors, but for the zeros
of `independent`; the lag is then identified mainly by the regressors that vary over time, and a
warning says if the likelihood has a higher peak towards a unit root.

`ml` maximises the normal likelihood, starting from within and pooled estimates, with errors from
the observed Hessian over all parameters. `gls`, and `conditional_gls` (which adds y[0]'s residual
as a regressor), take one step from Anderson and Hsiao's residuals and have bootstrap errors.

Statistics: `log_likelihood` (of y[0..T], or y[1..T] for `fixed`), `n_parameters`, and with error
components `sigma_error` and `sigma_entity`. The part `initial` is the equation for y[0], with its
error's `variance` and mean `covariance` with later errors. Residuals include the effects.
"""

from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.inference.estimates import estimates, on_sample
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.dynamic._first_order import LikelihoodOptions, balanced_sample
from panelkit.methods.dynamic._path_likelihood import Initial
from panelkit.methods.dynamic._paths import InitialMean, Paths, Structure
from panelkit.methods.dynamic._paths_gls import conditional_gls, first_covariance, joint_gls
from panelkit.numerics.arrays import Floats
from panelkit.numerics.sandwich import sandwich
from panelkit.numerics.symmetric import definite_inverse
from panelkit.results import ModelResult
from panelkit.spec import Fault

_ESTIMATORS = {"ml": "maximum likelihood", "gls": "GLS", "conditional_gls": "conditional GLS"}


class Options(LikelihoodOptions):
    initial: Initial = "correlated"
    """How the first outcome relates to the effect."""
    initial_mean: InitialMean = "projected"
    """Whether the first outcome has one mean, or is regressed on all periods' regressors."""
    covariance: Structure = "components"
    """The errors' covariance: an effect plus shocks of one variance, or unrestricted."""
    estimator: Literal["ml", "gls", "conditional_gls"] = "ml"
    """Maximum likelihood, or one GLS step on the joint or the conditional model."""

    @model_validator(mode="after")
    def _choices_agree(self) -> Self:
        self.only_with(self.initial != "fixed", "a modelled first outcome", "initial_mean")
        untied = self.initial not in ("stationary", "equilibrium")
        self.only_with(untied, "`initial: fixed`, `independent` or `correlated`", "covariance")
        if self.estimator != "ml" and self.initial != "correlated":
            raise Fault(f"`{self.estimator}` needs `initial: correlated`.", "estimator")
        self.require_bootstrap(self.estimator)
        return self


@dataclass(frozen=True)
class _Estimate:
    """The model's coefficients and then y[0]'s; `errors` is the covariance of the errors."""

    coefficients: Floats
    errors: Floats
    covariance: Floats | None = None
    statistics: dict[str, float] = field(default_factory=dict)
    converged: bool = True

    def block(self, places: list[int]) -> tuple[Floats, Floats | None]:
        covariance = None if self.covariance is None else self.covariance[np.ix_(places, places)]
        return self.coefficients[places], covariance


@model(
    title="Dynamic random effects",
    references=(
        "Anderson and Hsiao (1982), Journal of Econometrics 18",
        "Bhargava and Sargan (1983), Econometrica 51",
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, section 4.3",
    ),
    evidence=Evidence(
        "package",
        "R lavaan 0.6-14; `stationary`, `equilibrium` and the GLS forms against dense computations",
        differences=(
            "Errors come from the full Hessian: the GLS formula is too small in a dynamic model.",
            "Hsiao's cases III, IVc and IVd have a parameter for each entity and are not offered.",
        ),
    ),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        models:
          wages:
            method: dynamic_random_effects
            formula: lwage ~ lag(lwage, 1) + union + educ
    """,
)
def dynamic_random_effects(panel: Panel, options: Options) -> ModelResult:
    sample = balanced_sample(panel, options, "dynamic_random_effects")
    paths = Paths(sample, options)
    found = _likelihood(paths, options) if options.estimator == "ml" else _gls(paths, options)
    result = estimates(
        [paths.columns.names[place] for place in paths.term_order],
        *found.block(paths.term_order),
        outcome=options.formula.outcome.name,
        converged=found.converged,
        statistics=found.statistics | _components(paths, found.errors, options),
        parts={} if options.initial == "fixed" else {"initial": _initial(paths, found, options)},
        details=_details(options),
    )
    fitted = paths.columns.matrix @ found.coefficients[: paths.columns.width]
    return on_sample(result, sample, residual=paths.outcome[:, 1:].ravel() - fitted, fitted=fitted)


def _details(options: Options) -> dict[str, str]:
    mean = "" if options.initial == "fixed" else f", with a {options.initial_mean} mean"
    return {
        "covariance": "classical (inverse information)",
        "estimator": _ESTIMATORS[options.estimator],
        "first outcome": options.initial + mean,
        "errors": "an effect plus shocks" if options.covariance == "components" else "unrestricted",
    }


def _likelihood(paths: Paths, options: Options) -> _Estimate:
    fit = paths.maximize(options.initial, options.initial_mean, options.covariance)
    system, maximum, covariance = fit.likelihood.system, fit.maximum, None
    if options.analytic_covariance:
        inverse = definite_inverse(
            maximum.information,
            "The likelihood has no clear maximum, so this model is not identified on the sample. "
            "Use more periods, a regressor that varies over time, or another `initial`.",
        )
        size = len(system.origin)
        covariance = sandwich(system.basis, inverse[:size, :size])
    errors = fit.error_covariance
    if fit.has_no_effects:
        errors[-1, -2] = 0.0
    statistics = {"log_likelihood": maximum.value, "n_parameters": fit.n_parameters}
    coefficients = system.coefficients(maximum.parameters)
    return _Estimate(coefficients, errors, covariance, statistics, maximum.converged)


def _gls(paths: Paths, options: Options) -> _Estimate:
    system = paths.system(options.initial_mean)
    errors = first_covariance(paths, options.initial_mean, options.covariance)
    if options.estimator == "gls":
        return _Estimate(joint_gls(system, errors), errors)
    return _Estimate(
        conditional_gls(paths, options.initial_mean, options.covariance, errors), errors
    )


def _components(paths: Paths, errors: Floats, options: Options) -> dict[str, float]:
    if options.covariance == "unrestricted":
        return {}
    effect = errors[-1, -2]
    if effect == 0:
        paths.sample.warn(
            "The variance of the effects is at its bound of zero, so the standard errors are "
            "unreliable. There may be no effects, or the first outcome is modelled wrongly."
        )
    return {"sigma_error": np.sqrt(errors[-1, -1] - effect), "sigma_entity": np.sqrt(effect)}


def _initial(paths: Paths, found: _Estimate, options: Options) -> ModelResult:
    return estimates(
        paths.initial_terms(options.initial_mean).names,
        *found.block(list(range(paths.columns.width, len(found.coefficients)))),
        title="Equation for the first outcome",
        outcome=options.formula.outcome.name,
        statistics={"variance": found.errors[0, 0], "covariance": found.errors[0, 1:].mean()},
    )
