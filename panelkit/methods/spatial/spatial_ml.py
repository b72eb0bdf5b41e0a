"""Spatial lag and spatial error models by maximum likelihood, for a balanced panel.

The model is y = ρWy + Xβ + effects + v. The error is v = θWv + u, or v = θWu + u with
`error_form: ma`. ρ is the term `spatial_lag` and θ is `spatial_error`. Standard errors come from
the expected information of all parameters together, and inference is normal. There is no entity
bootstrap, as linked entities are not independent.

**Weights.** The file has a row for each link: `from`, `to` and optionally `weight`, the entry of W
in row `from` and column `to`. List both directions of a mutual link. A square table, with the
entities as its header and its first column, serves too. Names are matched to the entities, and
those outside the sample are dropped before rows are normalised. ρ and θ are sought between the
reciprocals of W's extreme eigenvalues. Beyond 2,000 entities sparse factors replace the
eigenvalues, and the range is ± the reciprocal of the largest.

**Effects.** With fixed entity effects `lee_yu` counts T − 1 periods, which makes σ² and the errors
consistent in short panels and leaves the coefficients alone. Period effects are plain dummies,
which bias ρ and θ downwards when entities are few. `random_effects` makes the entity effects random
and adds the statistics `variance_ratio` (σ²_α/σ²_u) and `sigma_entity`.

**Impacts.** With a spatial lag, β is not a marginal effect. The parts `direct`, `indirect` and
`total` give the mean effect of a regressor on the entity itself, on all others, and their sum, with
delta-method errors. Statistics: `sigma_error`, `log_likelihood`, and `aic` and `bic`, which do not
count the effects that `lee_yu` eliminates. The residuals are the filtered u, plus any random
effect.
"""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.inference.estimates import effect_details, estimates
from panelkit.inference.fit import Fit
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.methods.spatial._spatial_errors import ErrorStructure
from panelkit.methods.spatial._spatial_likelihood import SpatialFit, fit_spatial
from panelkit.methods.spatial._weights import SpatialModelOptions, Weights, traces
from panelkit.numerics.arrays import Floats
from panelkit.results import ModelResult
from panelkit.sample.design import Design, design, regressors
from panelkit.sample.entity_weights import WeightsFile
from panelkit.sample.fields import Terms
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.options import Effects
from panelkit.sample.sample import Need, Sample

_TITLES = {"lag": "Spatial lag", "error": "Spatial error", "both": "Spatial lag and error"}


class Options(SpatialModelOptions):
    spatial: Literal["lag", "error", "both"] = "lag"
    """Where the neighbours enter: through their outcomes, their errors or both."""
    effects: Effects = "entity"
    """The effects in the model."""
    error_form: Literal["ar", "ma"] = "ar"
    """Autoregressive or moving-average spatial errors."""
    error_weights: WeightsFile | None = None
    """Other weights for the errors; by default `spatial_weights`."""
    durbin: Terms = ()
    """Terms whose spatial lags are added, as `W[x]`."""
    lee_yu: bool = True
    """With fixed entity effects, count T − 1 periods in σ², the likelihood and the errors.
    Other models always count T, which is what `false` asks for."""
    random_effects: bool = False
    """Take the entity effects as random."""
    correlated_effects: bool = False
    """Let the random effects share the errors' spatial correlation."""

    @model_validator(mode="after")
    def _settings_agree(self) -> Self:
        has_error = self.spatial != "lag"
        self.only_with(has_error, "`spatial: error` or `both`", "error_form")
        both_used = self.spatial == "both" or (has_error and bool(self.durbin))
        self.only_with(both_used, "`spatial: both`, or `error` and `durbin`", "error_weights")
        self.only_with(self.effects == "entity", "`effects: entity`", "random_effects")
        filtered = has_error and self.random_effects
        self.only_with(filtered, "`random_effects` and spatial errors", "correlated_effects")
        return self

    def needs(self) -> tuple[Need, ...]:
        return (*super().needs(), *self.durbin)


@model(
    title="Spatial model by maximum likelihood",
    no_response="A row's mean depends on its neighbours' outcomes and terms too.",
    draw="spatial",
    references=(
        "Lee and Yu (2010), Estimation of spatial autoregressive panel data models with fixed "
        "effects, Journal of Econometrics",
        "LeSage and Pace (2009), Introduction to Spatial Econometrics",
        f"{HSIAO}, chapter 9",
    ),
    evidence=Evidence(
        "package",
        "R spatialreg 1.2-6 and splm 1.6-5; a dense Gaussian likelihood and its information",
        (
            "With period effects we demean Wy; splm lags the demeaned y, which is not the MLE.",
            "With random effects and a lag, the errors of β allow for ρ; splm's do not.",
            "Hsiao's (9.2.32) lacks a factor 1/σ², and (9.2.16) presumes real eigenvalues.",
        ),
    ),
    example="""
        data: {dataset: produc, entity: state, time: year}
        models:
          spillovers:
            method: spatial_ml
            formula: log(gsp) ~ log(pcap) + log(emp) + unemp
            spatial_weights: {path: us48_neighbours.csv}
    """,
)
def spatial_ml(panel: Panel, options: Options) -> Fit:
    sample = options.balanced_sample(panel)
    weights = Weights.read(options.spatial_weights, sample)
    structure = _structure(sample, weights, options)
    columns = regressors(sample, options.formula, absorbed=structure.effects != "none")
    spread = design(sample, options.durbin)
    lagged = Design.added(weights.lag(spread.matrix), [f"W[{name}]" for name in spread.names])
    y = sample.numbers(options.formula.outcome)
    lag = None if options.spatial == "error" else weights
    fit = fit_spatial(sample, columns.plus(lagged), y, lag, structure)
    table = estimates(
        fit.names,
        fit.coefficients,
        title=f"{_TITLES[options.spatial]} model",
        outcome=options.formula.outcome.name,
        statistics=fit.statistics,
        parts=_impacts(fit, [*columns.names, *spread.names], options) if fit.lag else {},
        details=effect_details(panel, options.effects, random=options.random_effects),
    )
    return fit.model(sample, table, fit.residuals)


def _structure(sample: Sample, weights: Weights, options: Options) -> ErrorStructure:
    if options.error_weights:
        weights = Weights.read(options.error_weights, sample)
    return ErrorStructure(
        sample.entities.count,
        sample.times.count,
        effects="none" if options.random_effects else options.effects,
        weights=None if options.spatial == "lag" else weights,
        moving_average=options.error_form == "ma",
        random=options.random_effects,
        correlated=options.correlated_effects,
        lee_yu=options.lee_yu,
    )


def _impacts(fit: SpatialFit, offered: list[str], options: Options) -> dict[str, ModelResult]:
    """(I - ρW)⁻¹(βI + δW) is βI + (ρβ + δ)G, and the derivative of G in ρ is G²."""
    terms = [
        name
        for name in dict.fromkeys(offered)
        if name != INTERCEPT and {name, f"W[{name}]"} & set(fit.columns.names)
    ]
    if not terms:
        return {}
    names, ones = np.array(fit.names), np.ones(fit.spillover.shape[0])
    own = np.array([names == term for term in terms], dtype=np.float64)
    lagged = np.array([names == f"W[{term}]" for term in terms], dtype=np.float64)
    powers = [fit.spillover, fit.spillover @ fit.spillover]
    diagonals = traces(powers) / len(ones)
    row_sums = np.array([power.matvec(ones).mean() for power in powers])

    def impact(title: str, share: float, means: Floats) -> ModelResult:
        weights = own * (share + fit.rho * means[0]) + lagged * means[0]
        values, derivative = weights @ fit.coefficients, weights.copy()
        by_rho = own * (means[0] + fit.rho * means[1]) + lagged * means[1]
        derivative[:, fit.columns.width] = by_rho @ fit.coefficients
        covariance = derivative @ fit.covariance @ derivative.T
        return estimates(
            terms, values, covariance if options.analytic_covariance else None, title=title
        )

    return {
        "direct": impact("Direct effects", 1.0, diagonals),
        "indirect": impact("Indirect effects", 0.0, row_sums - diagonals),
        "total": impact("Total effects", 1.0, row_sums),
    }
