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
the observed Hessian over all parameters or, with `vcov: cluster`, its sandwich. `gls`, and
`conditional_gls` (which adds y[0]'s residual as a regressor), take one step from Anderson and
Hsiao's residuals and have bootstrap errors. `first_stage_f` is the strength of that first step,
which can be very weak.

Statistics: `log_likelihood` (of y[0..T], or y[1..T] for `fixed`), `n_parameters`, `aic`, `bic`, and
with error components `sigma_error` and `sigma_entity`. The part `initial` is the equation for y[0],
with its error's `variance` and mean `covariance` with later errors. Residuals include the effects.
"""

from dataclasses import dataclass
from functools import partial
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.inference.scores import Scores
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.dynamic._first_order import LikelihoodOptions, balanced_sample, path_weights
from panelkit.methods.dynamic._path_likelihood import Initial
from panelkit.methods.dynamic._paths import InitialMean, PathFit, Paths, Structure
from panelkit.methods.dynamic._paths_gls import conditional_gls, first_covariance, joint_gls
from panelkit.numerics.arrays import Floats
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
    statistics: dict[str, float]
    likelihood: PathFit | None = None


@model(
    title="Dynamic random effects",
    response="random_linear",
    draw="modelled_start",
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
def dynamic_random_effects(panel: Panel, options: Options) -> Fit:
    sample = balanced_sample(panel, options, "dynamic_random_effects")
    paths = Paths(sample, options)
    found = _likelihood(paths, options) if options.estimator == "ml" else _gls(paths, options)
    parts = {} if options.initial == "fixed" else {"initial": _initial(paths, found, options)}
    table = estimates(
        [paths.columns.names[place] for place in paths.term_order],
        found.coefficients[paths.term_order],
        outcome=options.formula.outcome.name,
        converged=found.likelihood is None or found.likelihood.maximum.converged,
        statistics=found.statistics,
        parts=parts,
        details=_details(options),
    )
    roots = sample.entities.expand(np.sqrt(path_weights(sample)))
    fitted = paths.columns.matrix @ found.coefficients[: paths.columns.width] / roots
    residuals = sample.numbers(options.formula.outcome) - fitted
    fit = found.likelihood
    return Fit(
        sample,
        table,
        None if fit is None else partial(_scores, paths, fit, options),
        jacobian=None if fit is None else _jacobian(paths, fit, options),
        equations=list(parts),
        ancillary=_components(paths, found.errors, options),
        by_row={"residual": residuals, "fitted": fitted},
    )


def _details(options: Options) -> dict[str, str]:
    mean = "" if options.initial == "fixed" else f", with a {options.initial_mean} mean"
    return {
        "estimator": _ESTIMATORS[options.estimator],
        "first outcome": options.initial + mean,
        "errors": "an effect plus shocks" if options.covariance == "components" else "unrestricted",
    }


def _likelihood(paths: Paths, options: Options) -> _Estimate:
    fit = paths.maximize(options.initial, options.initial_mean, options.covariance)
    errors = fit.error_covariance
    if fit.has_no_effects:
        errors[-1, -2] = 0.0
    statistics = {"log_likelihood": fit.maximum.value, "n_parameters": fit.n_parameters}
    coefficients = fit.likelihood.system.coefficients(fit.maximum.parameters)
    return _Estimate(coefficients, errors, statistics, fit)


def _scores(paths: Paths, fit: PathFit, options: Options) -> Scores:
    bread = definite_inverse(
        fit.maximum.information,
        "The likelihood has no clear maximum, so this model is not identified on the sample. "
        "Use more periods, a regressor that varies over time, or another `initial`.",
    )
    initial_mean = None if options.initial == "fixed" else options.initial_mean
    values = None if options.vcov.type == "classical" else paths.scores(fit, initial_mean)
    words = "classical (inverse information)"
    return Scores(paths.sample, values, bread, unit="entity", classical_words=words)


def _jacobian(paths: Paths, fit: PathFit, options: Options) -> Floats:
    """After the coefficients, the search has log σu² and σα, in the system's unit."""
    system, point = fit.likelihood.system, fit.maximum.parameters
    size = len(system.origin)
    order = [*paths.term_order, *range(paths.columns.width, size)]
    rows = np.pad(system.basis[order], ((0, 0), (0, len(point) - size)))
    if options.covariance == "unrestricted":
        return rows
    effect = np.nan if fit.has_no_effects else np.sign(point[size + 1])
    slopes = system.unit * np.array([np.exp(point[size] / 2) / 2, effect])
    return np.vstack([rows, slopes[:, None] * np.eye(2, len(point), size)])


def _gls(paths: Paths, options: Options) -> _Estimate:
    system = paths.system(options.initial_mean)
    errors, strength = first_covariance(paths, options.initial_mean, options.covariance)
    if options.estimator == "gls":
        return _Estimate(joint_gls(system, errors), errors, strength)
    coefficients = conditional_gls(paths, options.initial_mean, options.covariance, errors)
    return _Estimate(coefficients, errors, strength)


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
        found.coefficients[paths.columns.width :],
        title="Equation for the first outcome",
        outcome=options.formula.outcome.name,
        statistics={"variance": found.errors[0, 0], "covariance": found.errors[0, 1:].mean()},
    )
