"""The spatial error model by the moments of Kapoor, Kelejian and Prucha, then GLS.

The model is y = Xβ + v with v = θWv + effects + u. θ, the term `spatial_error`, and σ² fit three
moments of the residuals' deviations from their entity means, by unweighted least squares. The
residuals are those of the within fit, or of the pooled fit with `random_effects`. β then comes from
the filtered and (quasi-)demeaned data. Normal errors are not needed.

θ has no standard error: use `spatial_ml` or `spatial_lm` to test it. The panel must be balanced,
and weights are as in `spatial_ml`. Statistics: `sigma_error` and, with random effects,
`sigma_entity`, a negative variance being set to zero with a warning.
"""

import numpy as np

from panelkit.data.panel import Panel
from panelkit.estimators.linear_fit import fit_linear
from panelkit.inference.estimates import effect_details, estimates
from panelkit.inference.fit import Fit
from panelkit.inference.scores import Scores
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.methods.spatial._spatial_likelihood import refuse_reserved_names
from panelkit.methods.spatial._weights import SPATIAL_ERROR, SpatialModelOptions, Weights
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import least_squares
from panelkit.numerics.optimize import maximize_scalar
from panelkit.sample.design import regressors
from panelkit.sample.requirements import require_residual_variation
from panelkit.sample.sample import Sample


class Options(SpatialModelOptions):
    random_effects: bool = False
    """Take the entity effects as random, and as spatially correlated like the errors."""


@model(
    title="Spatial error model by moments",
    no_response="A row's mean depends on its neighbours' outcomes and terms too.",
    draw="spatial",
    references=(
        "Kapoor, Kelejian and Prucha (2007), Panel data models with spatially correlated error "
        "components, Journal of Econometrics",
        f"{HSIAO}, chapter 9",
    ),
    evidence=Evidence("package", "R splm 1.6-5, spgm with the initial moments"),
    example="""
        data: {dataset: produc, entity: state, time: year}
        models:
          moments:
            method: spatial_moments
            formula: log(gsp) ~ log(pcap) + log(emp) + unemp
            spatial_weights: {path: us48_neighbours.csv}
    """,
)
def spatial_moments(panel: Panel, options: Options) -> Fit:
    sample, random = options.balanced_sample(panel), options.random_effects
    weights, entities = Weights.read(options.spatial_weights, sample), sample.entities
    columns = regressors(sample, options.formula, absorbed=not random)
    refuse_reserved_names(columns)
    y = sample.numbers(options.formula.outcome)
    first = fit_linear(sample, columns, y, Absorber([] if random else [entities]))
    deviations = entities.demean(first.residuals)
    require_residual_variation(deviations, y)
    theta, variance = _match_moments(deviations, weights)
    weights.warn_at_bound(sample, SPATIAL_ERROR, theta)
    statistics, share = {"sigma_error": np.sqrt(variance)}, 1.0
    if random:
        total = _mean_variance(sample, first.residuals, weights, theta, variance)
        share = 1 - np.sqrt(variance / total)
        statistics["sigma_entity"] = np.sqrt((total - variance) / sample.times.count)
    data = np.column_stack([first.columns.matrix, first.y])
    filtered = data - theta * weights.lag(data)
    swept = filtered - share * entities.expand(entities.means(filtered))
    fit = least_squares(swept[:, :-1], swept[:, -1])
    table = estimates(
        [*first.columns.names, SPATIAL_ERROR],
        np.append(fit.coefficients, theta),
        outcome=options.formula.outcome.name,
        statistics=statistics,
        details=effect_details(panel, "entity", random=random),
    )
    residuals = filtered @ np.append(-fit.coefficients, 1.0)
    scores = Scores(sample, None, np.pad(variance * fit.bread, (0, 1), constant_values=np.nan))
    return Fit(sample, table, scores, by_row={"residual": residuals, "fitted": y - residuals})


def _match_moments(deviations: Floats, weights: Weights) -> tuple[float, float]:
    """θ and σ². Each moment is a quadratic in θ, and σ² enters linearly."""
    once = weights.lag(deviations)
    series = np.array([deviations, once, weights.lag(once)])
    unit = float(deviations @ deviations)
    products = series @ series.T / unit
    targets = np.array([1.0, float(weights.matrix.power(2).sum()) / weights.count, 0.0])

    def fitted(theta: float) -> tuple[float, float]:
        error, lagged = np.array([1, -theta, 0]), np.array([0, 1, -theta])
        pairs = ((error, error), (lagged, lagged), (error, lagged))
        moments = np.array([left @ products @ right for left, right in pairs])
        variance = float(moments @ targets / (targets @ targets))
        return variance, float(((moments - variance * targets) ** 2).sum())

    theta, _ = maximize_scalar(lambda theta: -fitted(theta)[1], weights.grid)
    return theta, fitted(theta)[0] * unit / (len(deviations) - weights.count)


def _mean_variance(
    sample: Sample, residuals: Floats, weights: Weights, theta: float, variance: float
) -> float:
    """σ² + Tσ²_α."""
    means = sample.entities.means(residuals - theta * weights.lag(residuals))
    total = sample.times.count * float(np.mean(means**2))
    if total < variance:
        sample.warn("The variance of the effects came out negative, and is set to zero.")
    return max(total, variance)
