"""A vector autoregression with entity effects, with Granger tests and impulse responses.

| estimator | for | panel | errors |
| --- | --- | --- | --- |
| `gmm` | many entities, no unit root | any | Windmeijer's, or clustered after one step |
| `transformed_likelihood` | many entities, one lag | balanced | Hessian or clustered |
| `minimum_distance` | the same | balanced | bootstrap |
| `within` | many periods | any | classical or clustered |
| `mean_group` | many periods, coefficients by entity | no gaps | spread over entities |
| `sur` | few dependent entities, coefficients by entity | balanced | feasible GLS |

Terms are named as `y:lag(x, 1)`. The statistic `max_modulus` is the largest root of the system,
which is stable below one; with `sur` it is the largest of any entity. The parts are:

- one for each equation, named by its variable. With `sur` they are the entities instead, and the
  top level, the tests and the responses concern the mean of their coefficients;
- `granger_X_to_Y`, the Wald test of all lags of X in the equation of Y;
- `shock_X`, the responses `Y[0]` to `Y[horizon]` to a Cholesky shock of one standard deviation,
  in the order of `variables`. Give `replications` for their errors and bands;
- `hansen` for `gmm`, and `relations` when `rank` imposes cointegration.

`gmm` takes lags 2 to `max_lag` of every variable as instruments, and has no constant unless
`trend` is set. `n_obs` counts its transformed rows, and the shocks' covariance is the mean product
of their residuals, halved for differences. `within` and `mean_group` divide by the residual
degrees of freedom, and `sur` by the rows.

Least squares has a bias of order 1/T, which many entities do not shrink. A warning says when it is
large beside the standard errors, and `bias_correction: jackknife` removes it from `within` and
`mean_group`. `first_stage_f` is the strength of the instruments of `gmm`.

`transformed_likelihood` fits w[t] - w[0] = Φ(w[t-1] - w[0]) + ξ + ε with a random vector ξ, and
reports the maximum that iterated GLS reaches from the within estimate. With `trend` it estimates
the slopes δ of the trends too (statistics `drift[y]`), and the term `trend` is (I - Φ)δ. At a unit
root its likelihood is nearly flat, and its standard errors are unreliable.

`minimum_distance` iterates GLS with covariances taken from the first difference and from the
differenced residuals. Where that does not settle, the variance of ξ is floored at zero, with a
warning if the floor binds. It is far noisier than the likelihood unless there are
thousands of entities.
"""

from collections.abc import Callable

from panelkit.data.panel import Panel
from panelkit.estimators.half_panel import DHAENE_JOCHMANS, HALF_PANEL
from panelkit.inference.bootstrap import with_bootstrap
from panelkit.inference.estimates import estimates, on_sample
from panelkit.inference.options import Vcov
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.time_series._responses import (
    response_parts,
    with_figures,
    with_inference,
    with_response_errors,
)
from panelkit.methods.time_series._var import (
    Estimator,
    VarFit,
    VarOptions,
    max_modulus,
    system_terms,
    warn_if_unstable,
)
from panelkit.methods.time_series._var_gmm import fit_gmm
from panelkit.methods.time_series._var_least_squares import fit_mean_group, fit_sur, fit_within
from panelkit.methods.time_series._var_likelihood import fit_short
from panelkit.numerics.arrays import Floats
from panelkit.results import ModelResult

_ESTIMATORS: dict[Estimator, tuple[str, Callable[[Panel, VarOptions], VarFit]]] = {
    "gmm": ("GMM", fit_gmm),
    "within": ("within", fit_within),
    "mean_group": ("mean group", fit_mean_group),
    "sur": ("seemingly unrelated regressions", fit_sur),
    "transformed_likelihood": ("transformed likelihood", fit_short),
    "minimum_distance": ("minimum distance", fit_short),
}
_TRANSFORMATIONS = {"difference": "first differences", "orthogonal": "orthogonal deviations"}


class Options(VarOptions):
    pass


@model(
    title="Panel vector autoregression",
    no_response="It explains several series by one another's past.",
    draw="vector_autoregression",
    calibrated_parts=("hansen",),
    references=(
        "Holtz-Eakin, Newey and Rosen (1988), Econometrica 56",
        "Binder, Hsiao and Pesaran (2005), Econometric Theory 21",
        DHAENE_JOCHMANS,
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, section 10.1",
    ),
    evidence=Evidence(
        "package",
        "R panelvar 0.5.6, lavaan 0.6-14, plm 2.6-2 and systemfit 1.1-28; simulation for "
        "`minimum_distance`, `rank` and `trend`",
        (
            "panelvar does not halve the covariance of differenced residuals, so its impulse "
            "responses are √2 too large.",
            "Hsiao (2014) omits that half in (10.1.35), and a power m of 2π in (10.1.28).",
            "The minimum-distance iteration of Hsiao (2014) has no floor on the variance of ξ, "
            "and without one it often fails in samples of a few hundred entities.",
        ),
    ),
    example="""
        data: {dataset: psid_hours_wages, entity: id, time: year}
        models:
          var:
            method: panel_var
            variables: [lnhr, lnwg]
            lags: 2
            collapse: true
    """,
    after_covariance=with_inference,
)
def panel_var(panel: Panel, options: Options) -> ModelResult:
    result = _fit(panel, options)
    if options.bootstraps_responses:
        bare = options.model_copy(update={"vcov": Vcov(type="none")})
        drawn = with_bootstrap(
            panel, result, lambda draw: _fit(draw, bare), options.replications, options.seed
        )
        result = with_response_errors(result, drawn)
    return with_figures(result)


def _fit(panel: Panel, options: Options) -> ModelResult:
    estimator, function = _ESTIMATORS[options.estimator]
    fit = function(panel, options)
    names = [term.name for term in options.terms]
    lag_coefficients = fit.coefficients[:, : len(options.lag_terms)]
    shocks = response_parts(names, lag_coefficients, fit.shocks, options.horizon)
    modulus = fit.statistics.get("max_modulus", max_modulus(lag_coefficients))
    warn_if_unstable(fit.sample, modulus)
    covariance = fit.covariance.matrix if options.analytic_covariance else None
    shape = {"max_modulus": modulus, "n_variables": len(names), "lags": options.lags}
    result = estimates(
        system_terms(names, fit.terms),
        fit.coefficients.ravel(),
        covariance,
        t_df=fit.t_df,
        outcome=", ".join(names),
        converged=fit.converged,
        parts={**(fit.by_entity or _equations(names, fit, covariance)), **fit.parts, **shocks},
        statistics={**shape, **_conventions(fit, options), **fit.statistics},
        details={"estimator": estimator, **_details(panel, options, fit)},
    )
    residuals = () if fit.residuals is None else zip(names, fit.residuals.T, strict=True)
    return on_sample(result, fit.sample, **{f"residual[{name}]": one for name, one in residuals})


def _equations(names: list[str], fit: VarFit, covariance: Floats | None) -> dict[str, ModelResult]:
    width, parts = len(fit.terms), {}
    for index, name in enumerate(names):
        own = slice(index * width, (index + 1) * width)
        parts[name] = estimates(
            fit.terms,
            fit.coefficients[index],
            None if covariance is None else covariance[own, own],
            t_df=fit.t_df,
            title=f"Equation of {name}",
            outcome=name,
        )
    return parts


def _conventions(fit: VarFit, options: Options) -> dict[str, float]:
    figures = dict(fit.covariance.statistics) if options.analytic_covariance else {}
    if fit.t_df is None:
        figures.pop("df_inference", None)
    return figures


def _details(panel: Panel, options: Options, fit: VarFit) -> dict[str, str]:
    details = {
        "effects": f"{panel.entity}, {panel.time}" if options.time_dummies else panel.entity,
        **fit.covariance.details,
    }
    if options.estimator == "gmm":
        details["transformation"] = _TRANSFORMATIONS[options.transformation]
    if options.bias_correction == "jackknife":
        details["bias correction"] = HALF_PANEL
    if fit.by_entity:
        details["estimates"] = "means over the entities, which are the parts"
    return details
