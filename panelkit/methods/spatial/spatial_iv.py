"""The spatial lag model y = ρWy + Xβ + effects + u by two-stage least squares.

The neighbours' regressors instrument the neighbours' outcomes, so normal errors are not needed, but
the regressors must matter: a first-stage F below 10 draws a warning. ρ is the term `spatial_lag`.
The panel must be balanced, and weights are as in `spatial_ml`.

Inference is normal. Errors are classical by default; `conley` and `driscoll_kraay` allow for errors
that are themselves spatially correlated. σ² divides the residual sum of squares by the rows less
the coefficients, ρ and any entity effects. Statistics: `sigma_error`, `rss`, `first_stage_f`.
"""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.linear_fit import effect_groups, fit_linear
from panelkit.estimators.strength import report_strength
from panelkit.inference.estimates import effect_details, estimates
from panelkit.inference.fit import Fit
from panelkit.inference.linear_covariance import Regression
from panelkit.inference.options import MOST_CLUSTER_ITEMS, VcovType
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.methods.spatial._spatial_likelihood import refuse_reserved_names
from panelkit.methods.spatial._weights import SPATIAL_LAG, SpatialModelOptions, Weights, each_period
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import LeastSquares, least_squares
from panelkit.sample.design import regressors
from panelkit.sample.requirements import require_residual_variation


class Options(SpatialModelOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = (
        "classical",
        "robust",
        "cluster",
        "conley",
        "driscoll_kraay",
        "none",
    )
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS

    effects: Literal["entity", "none"] = "entity"
    """Fixed entity effects, or a pooled model."""
    powers: int = Field(2, ge=1, le=10)
    """The instruments are X, WX and so on up to this power of W."""
    optimal: bool = False
    """Refit with the instruments X and W(I − ρW)⁻¹Xβ, taken from the first fit."""


@model(
    title="Spatial lag model by 2SLS",
    no_response="A row's mean depends on its neighbours' outcomes and terms too.",
    draw="spatial",
    references=(
        "Kelejian and Prucha (1998), A generalized spatial two-stage least squares procedure for "
        "estimating a spatial autoregressive model with autoregressive disturbances, Journal of "
        "Real Estate Finance and Economics",
        f"{HSIAO}, chapter 9",
    ),
    evidence=Evidence(
        "package",
        "R AER 1.2-10, ivreg; coefficients also splm 1.6-5",
        (
            "σ² counts the entity effects among the parameters; splm does not.",
            "Hsiao's instruments are those of `powers: 1`.",
        ),
    ),
    example="""
        data: {dataset: produc, entity: state, time: year}
        models:
          spillovers:
            method: spatial_iv
            formula: log(gsp) ~ log(pcap) + log(emp) + unemp
            spatial_weights: {path: us48_neighbours.csv}
    """,
)
def spatial_iv(panel: Panel, options: Options) -> Fit:
    sample = options.balanced_sample(panel)
    weights = Weights.read(options.spatial_weights, sample)
    absorber = Absorber(effect_groups(sample, options.effects))
    columns = regressors(sample, options.formula, absorbed=options.effects == "entity")
    refuse_reserved_names(columns)
    y = sample.numbers(options.formula.outcome)
    plain = fit_linear(sample, columns, y, absorber)
    require_residual_variation(plain.residuals, y)
    x, lagged = plain.columns.matrix, weights.lag(plain.y)
    first, second = _stages(x, plain.y, lagged, weights, options)
    residuals = plain.y - np.column_stack([x, lagged]) @ second.coefficients
    first_df = sample.n_obs - absorber.rank - first.rank
    if first_df <= 0:
        raise EstimationError("There are as many instruments as rows. Lower `powers`.")
    rss, without = float(residuals @ residuals), least_squares(x, lagged)
    gain = (without.rss - first.rss) / (first.rank - without.rank)
    strength = {SPATIAL_LAG: float(np.divide(gain, first.rss / first_df))}
    rho = float(second.coefficients[-1])
    if abs(rho) * weights.matrix.sum(axis=1).max() >= 1:  # otherwise it is surely admissible
        weights.warn_at_bound(sample, SPATIAL_LAG, rho)
    table = estimates(
        [*plain.columns.names, SPATIAL_LAG],
        second.coefficients,
        outcome=options.formula.outcome.name,
        statistics={"sigma_error": np.sqrt(rss / (plain.df_residual - 1)), "rss": rss}
        | report_strength(sample, strength, "Prefer spatial_ml."),
        details=effect_details(panel, options.effects),
    )
    projected = np.column_stack([x, lagged - first.residuals])
    regression = Regression(sample, projected, residuals, second.bread, absorber)
    return Fit(sample, table, regression, by_row={"residual": residuals, "fitted": y - residuals})


def _stages(
    x: Floats, y: Floats, lagged: Floats, weights: Weights, options: Options
) -> tuple[LeastSquares, LeastSquares]:
    powers = [x]
    for _ in range(options.powers):
        powers.append(weights.lag(powers[-1]))
    first, second = _two_stages(x, y, lagged, np.hstack(powers))
    if not options.optimal:
        return first, second
    slopes, rho = second.coefficients[:-1], float(second.coefficients[-1])
    expected = weights.lag(each_period(weights.multiplier(rho), x @ slopes))
    return _two_stages(x, y, lagged, np.column_stack([x, expected]))


def _two_stages(
    x: Floats, y: Floats, lagged: Floats, instruments: Floats
) -> tuple[LeastSquares, LeastSquares]:
    first = least_squares(instruments, lagged)
    second = least_squares(np.column_stack([x, lagged - first.residuals]), y)
    if first.rank <= x.shape[1] or second.rank <= x.shape[1]:
        raise EstimationError(
            "The spatial lag has no instrument. Add a regressor that differs between neighbours, "
            "or use spatial_ml."
        )
    return first, second
