"""Feasible GLS with random effects: estimate the variances, transform, and solve."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.errors import EstimationError, listing
from panelkit.estimators.components_likelihood import maximum_likelihood
from panelkit.estimators.error_components import QuasiDemeaner, Variances
from panelkit.estimators.linear_fit import (
    EFFECT_WORDS,
    LinearFit,
    effect_groups,
    fit_linear,
    linear_result,
)
from panelkit.estimators.variance_components import MOMENT_ESTIMATORS, ComponentData
from panelkit.inference.estimates import on_sample, with_covariance
from panelkit.inference.linear_covariance import LinearCovarianceOptions
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import EXACT_FIT, independent_columns
from panelkit.results import ModelResult
from panelkit.sample.design import Design
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

RandomEffects = Literal["entity", "time", "twoway"]
VarianceEstimator = Literal[
    "swamy_arora", "swamy_arora_harmonic", "wallace_hussain", "amemiya", "nerlove", "ml", "reml"
]
VARIANCE_WORDS = {
    "swamy_arora": "Swamy-Arora",
    "swamy_arora_harmonic": "Swamy-Arora, harmonic",
    "wallace_hussain": "Wallace-Hussain",
    "amemiya": "Amemiya",
    "nerlove": "Nerlove",
    "ml": "maximum likelihood",
    "reml": "restricted likelihood",
}


class VarianceOptions(LinearCovarianceOptions):
    variance: VarianceEstimator = "swamy_arora"
    """How the variances are estimated. `swamy_arora_harmonic` is Stata's default."""

    @model_validator(mode="after")
    def _likelihood_has_its_own_covariance(self) -> Self:
        own = self.vcov.type == "classical" or not self.analytic_covariance
        if self.variance in ("ml", "reml") and not own:
            raise Fault(
                f"`variance: {self.variance}` has only the classical covariance and the "
                "bootstrap. Change `vcov` or `variance`.",
                "vcov",
            )
        return self


@dataclass(frozen=True)
class Components:
    """Estimated variances, none negative, with the transformation that they imply."""

    effects: RandomEffects
    variances: Variances
    transform: QuasiDemeaner
    log_likelihood: float | None = None
    converged: bool = True

    @property
    def statistics(self) -> dict[str, float]:
        statistics = {"sigma_error": np.sqrt(self.variances.error)}
        for role, variance in zip(effect_roles(self.effects), self.variances.effects, strict=True):
            statistics[f"sigma_{role}"] = np.sqrt(variance)
        if self.effects != "twoway" and np.ptp(self.transform.theta) == 0:
            statistics["theta"] = self.transform.theta[0]
        if self.log_likelihood is not None:
            statistics["log_likelihood"] = self.log_likelihood
        return statistics


def effect_roles(effects: RandomEffects) -> list[str]:
    return ["entity", "time"] if effects == "twoway" else [effects]


def components_of(sample: Sample, effects: RandomEffects, variances: Variances) -> Components:
    """From raw estimates of the variances: a negative one becomes zero, with a warning."""
    if not variances.error > 0:
        raise EstimationError(
            "The estimated variance of the error is zero or negative. Check that the outcome "
            "varies, or use another `variance`."
        )
    for role, variance in zip(effect_roles(effects), variances.effects, strict=True):
        if variance < 0:
            sample.warn(
                f"The estimated variance of the {role} effect was negative ({variance:.3g}) and "
                "is set to zero, so the model has no such effect."
            )
    floored = Variances(variances.error, tuple(max(one, 0.0) for one in variances.effects))
    return Components(
        effects, floored, QuasiDemeaner(effect_groups(sample, effects), floored.ratios)
    )


def estimate_components(
    sample: Sample,
    columns: Design,
    y: Floats,
    effects: RandomEffects = "entity",
    variance: VarianceEstimator = "swamy_arora",
) -> Components:
    data = ComponentData(effect_groups(sample, effects), columns.matrix, y, sample.is_balanced)
    require_variation(data)
    if variance in ("amemiya", "nerlove"):
        _check_within_slopes(sample, columns, data, variance)
    if variance in MOMENT_ESTIMATORS:
        return components_of(sample, effects, MOMENT_ESTIMATORS[variance](data))
    found = maximum_likelihood(data.factors, data.x, y, restricted=variance == "reml")
    warn_at_boundary(sample, effect_roles(effects), found.variances)
    return replace(
        components_of(sample, effects, found.variances),
        log_likelihood=found.log_likelihood if variance == "ml" else None,
        converged=found.converged,
    )


def warn_at_boundary(sample: Sample, roles: Sequence[str], variances: Variances) -> None:
    for role, variance in zip(roles, variances.effects, strict=True):
        if variance == 0:
            sample.warn(
                f"The likelihood is highest where the variance of the {role} effect is zero (it "
                "cannot be negative), so the model has no such effect."
            )


def require_variation(data: ComponentData) -> None:
    """Refuse a sample in which the effects cannot be told from the error."""
    if min(factor.count for factor in data.factors) < 2 or data.within_df <= 0:
        raise EstimationError(
            "Random effects need several groups, and residual degrees of freedom inside them. "
            "Use more entities and periods, fewer terms, or the method `pooled`."
        )
    if data.within.rss <= EXACT_FIT * (data.y @ data.y):
        raise EstimationError(
            "The effects and the terms fit the outcome exactly, so the error has no variance. "
            "Check that the outcome varies inside the groups, or use the method `between`."
        )


def _check_within_slopes(
    sample: Sample, columns: Design, data: ComponentData, variance: VarianceEstimator
) -> None:
    """These estimators count a term that the within regression loses as part of the effect."""
    lost = np.setdiff1d(independent_columns(data.x), data.within.kept)
    names = [columns.names[one] for one in lost if columns.sources[one] != INTERCEPT]
    if names and variance == "amemiya":
        raise EstimationError(
            f"`variance: amemiya` needs within variation in every term, and {listing(names)} "
            "has none. Use `variance: swamy_arora`."
        )
    if names:
        sample.warn(
            f"`variance: nerlove` counts {listing(names)}, without within variation, as part of "
            "the effect, whose variance is then too large."
        )


def fit_gls(sample: Sample, columns: Design, y: Floats, components: Components) -> LinearFit:
    transformed = columns.with_matrix(components.transform(columns.matrix))
    return fit_linear(sample, transformed, components.transform(y), overwrite=True)


def random_effects_result(
    sample: Sample,
    columns: Design,
    y: Floats,
    components: Components,
    options: VarianceOptions,
    outcome: str,
) -> ModelResult:
    """The GLS estimates. A row's residual holds the effects as well as the error."""
    fit = fit_gls(sample, columns, y, components)
    result = linear_result(
        fit,
        options.vcov,
        options.small_sample,
        outcome=outcome,
        student=False,
        statistics=components.statistics,
        details={
            "effects": f"random ({EFFECT_WORDS[components.effects]})",
            "variances": VARIANCE_WORDS[options.variance],
        },
    )
    if options.variance in ("ml", "reml") and options.analytic_covariance:
        result = with_covariance(result, fit.regression.bread * components.variances.error)
    fitted = fit.predict(columns)
    result = replace(result, converged=components.converged)
    return on_sample(result, sample, residual=y - fitted, fitted=fitted)
