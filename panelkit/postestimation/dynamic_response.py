"""The path of the outcome after a lasting rise of one unit in a variable, in a linear model.

With β_j the coefficient of the variable's lag j and ρ_l that of the outcome's lag l,

    step[h] = β_0 + ... + β_h + ρ_1·step[h - 1] + ρ_2·step[h - 2] + ...
    long_run = Σβ / (1 - Σρ)

`step[0]` is the effect on impact, and the difference of two steps is the response to a passing
rise. Lags count under any name, such as the column `y_lag1`, and `diff(x)` counts as `x` less its
lag. In an error-correction model, whose outcome is `diff(y)` and whose terms hold the level, the
path is that of `y`. The variable may be an expression, such as `log(price)`, but must enter
linearly and without interactions. Other variables stay put.

Errors are by the delta method, or from the model's bootstrap samples. A warning says when the
path does not settle, or when a unit root cannot be ruled out, since `long_run` then means little.
The statistic `persistence` is Σρ.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pydantic import Field

from panelkit.data.panel import Panel
from panelkit.figures import Figure, Series
from panelkit.inference.parameters import NamedParameters, Parameters
from panelkit.methods.declaration import Evidence, model
from panelkit.numerics.arrays import Floats
from panelkit.postestimation._derived import ModelOptions, derived, lacking_errors
from panelkit.postestimation._lag_polynomials import LagPolynomials, lag_polynomials
from panelkit.results import ModelResult


class Options(ModelOptions):
    variable: str
    """The variable that rises, spelled as in the model's terms but without their lags."""
    horizon: int = Field(10, ge=0, le=1000)
    """The last period of the path."""


@model(
    title="Dynamic response",
    no_response="It holds functions of another model's estimates.",
    references=("Hsiao (2014), Analysis of Panel Data, 3rd edition, chapter 4",),
    evidence=Evidence("computation", "the recursion, on fits by R fixest 0.14.2 and plm 2.6-2"),
    example="""
        data: {dataset: cigar, entity: state, time: year}
        models:
          demand:
            method: within
            formula: log(sales) ~ lag(log(sales), 1) + log(price / cpi) + log(ndi / cpi)
            effects: twoway
            vcov: cluster
          price_rise:
            method: dynamic_response
            model: demand
            variable: log(price / cpi)
            horizon: 15
    """,
)
def dynamic_response(panel: Panel, options: Options) -> ModelResult:
    lags = lag_polynomials(panel, options.model, options.variable)
    parameters = NamedParameters(options.model).take(lags.terms)
    values, jacobian = _path(lags, parameters.values, options.horizon)
    result = derived(
        panel,
        options.model,
        [*(f"step[{period}]" for period in range(options.horizon + 1)), "long_run"],
        values,
        parameters.delta(jacobian),
        parameters.drawn(lambda drawn: _path(lags, drawn, options.horizon)[0]),
        statistics={"persistence": lags.feedback(parameters.values).sum()},
        details={"response": f"of {lags.outcome} to a lasting unit rise in {options.variable}"},
        warnings=[*lacking_errors(parameters, jacobian), *_doubts(lags, parameters)],
    )
    return replace(result, figures=[_figure(result, lags.outcome, options.variable)])


def _path(lags: LagPolynomials, values: Floats, horizon: int) -> tuple[Floats, Floats]:
    """The steps and the long run, with their derivatives by the same recursion."""
    beta, rho = lags.of_variable @ values, lags.feedback(values)
    steps, slopes = np.zeros(horizon + 1), np.zeros((horizon + 1, len(values)))
    for period in range(horizon + 1):
        back = np.arange(1, min(period + 1, len(rho)))
        earlier = period - back
        steps[period] = beta[: period + 1].sum() + rho[back] @ steps[earlier]
        slopes[period] = lags.of_variable[: period + 1].sum(axis=0) + rho[back] @ slopes[earlier]
        slopes[period] += steps[earlier] @ lags.of_outcome[back]
    long_run = beta.sum() / (1 - rho.sum())
    slope = (lags.of_variable.sum(axis=0) + long_run * lags.of_outcome.sum(axis=0)) / (
        1 - rho.sum()
    )
    return np.append(steps, long_run), np.vstack([slopes, slope])


def _doubts(lags: LagPolynomials, parameters: Parameters) -> Iterator[str]:
    rho = lags.feedback(parameters.values)
    variance = parameters.delta(lags.of_outcome.sum(axis=0)[None])
    if np.isfinite(rho).all() and (np.abs(np.roots(np.append(1, -rho[1:]))) >= 1).any():
        yield "The outcome's lags are not stable, so the path never settles: ignore `long_run`."
    elif variance is not None and (1 - rho.sum()) ** 2 < 4 * variance[0, 0]:
        yield (
            f"The outcome's lags add up to {rho.sum():.3g}, within two standard errors of 1, so "
            "`long_run` may be of any size and its error misleads. Report the early steps."
        )


def _figure(result: ModelResult, outcome: str, variable: str) -> Figure:
    *steps, long_run = result.coefficients
    lower, upper = np.array(list(result.intervals().values()))[:-1].T
    band = {} if result.covariance is None else {"lower": lower, "upper": upper}
    series = [Series("Response", range(len(steps)), steps, **band)]
    if np.isfinite(long_run) and abs(long_run) <= 3 * np.abs(steps).max():
        series.append(Series("Long run", (0, len(steps) - 1), (long_run,) * 2, role="dashed"))
    return Figure(
        f"Response of {outcome} to a lasting unit rise in {variable}",
        "Periods since the rise",
        f"Change in {outcome}",
        series,
        horizontal=0.0,
        note="The band holds a 95% confidence interval for each period." if band else "",
    )
