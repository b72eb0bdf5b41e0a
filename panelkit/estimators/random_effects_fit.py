"""Feasible GLS with random effects: estimate the variances, transform, and solve."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.errors import EstimationError, listing
from panelkit.estimators.components_likelihood import entity_effect_derivatives, maximum_likelihood
from panelkit.estimators.error_components import QuasiDemeaner, Variances
from panelkit.estimators.linear_fit import (
    EFFECT_WORDS,
    LinearFit,
    effect_groups,
    fit_linear,
)
from panelkit.estimators.linear_model import (
    entity_share,
    linear_model,
    panel_r2,
)
from panelkit.estimators.variance_components import MOMENT_ESTIMATORS, ComponentData
from panelkit.inference.estimates import with_statistics
from panelkit.inference.fit import Fit
from panelkit.inference.likelihood import inverse_information
from panelkit.inference.linear_covariance import LinearCovarianceOptions
from panelkit.inference.scores import Scores
from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import EXACT_FIT, independent_columns, triangular_factor
from panelkit.sample.design import Design
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.options import WeightOptions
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


class VarianceOptions(LinearCovarianceOptions, WeightOptions):
    weights_by_entity: ClassVar[bool] = True
    no_absorb: ClassVar[str] = (
        "Swept effects would not be orthogonal to the random one. Add the category to the formula."
    )
    stata: ClassVar[str] = (
        "xtreg, re: `variance` defaults to `swamy_arora_harmonic`. xtreg, mle: errors from the "
        "observed information of all parameters"
    )

    variance: VarianceEstimator = "swamy_arora"
    """How the variances are estimated. `swamy_arora_harmonic` is Stata's default."""

    @property
    def random(self) -> RandomEffects:
        effects: RandomEffects = getattr(self, "effects", "entity")
        return effects

    @property
    def chosen_variance(self) -> VarianceEstimator:
        is_free = "variance" not in self.model_fields_set and self.random != "twoway"
        return "swamy_arora_harmonic" if self.as_stata and is_free else self.variance

    @model_validator(mode="after")
    def _settings_suit_the_variances(self) -> Self:
        has_scores = self.variance == "ml" and self.random == "entity"
        own = ("classical", "cluster") if has_scores else ("classical",)
        if self.variance in ("ml", "reml") and self.vcov.is_analytic and self.vcov.type not in own:
            raise Fault(
                f"`variance: {self.variance}` has only the {' and '.join(own)} covariance and the "
                "bootstrap. Change `vcov` or `variance`.",
                "vcov",
            )
        self.only_with(self.random == "entity", "`effects: entity`", "weights")
        is_weighted = self.variance not in ("wallace_hussain", "amemiya", "nerlove")
        self.only_with(is_weighted, "Swamy-Arora or likelihood variances", "weights")
        return self


@dataclass(frozen=True)
class Components:
    """Estimated variances, none negative, with the transformation that they imply.

    `data` are those that they were estimated from, where their group means can serve again.
    """

    effects: RandomEffects
    variances: Variances
    transform: QuasiDemeaner
    log_likelihood: float | None = None
    converged: bool = True
    data: ComponentData | None = None

    @property
    def statistics(self) -> dict[str, float]:
        statistics = {"sigma_error": np.sqrt(self.variances.error)}
        for role, variance in zip(effect_roles(self.effects), self.variances.effects, strict=True):
            statistics[f"sigma_{role}"] = np.sqrt(variance)
        if self.effects == "entity":
            statistics |= entity_share(statistics["sigma_entity"], statistics["sigma_error"])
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
    x, weights = columns.matrix, sample.entity_weights
    if sample.weights is not None:
        x, y = x * np.sqrt(sample.weights)[:, None], y * np.sqrt(sample.weights)
    is_balanced = variance in ("wallace_hussain", "amemiya") and sample.is_balanced
    data = ComponentData(effect_groups(sample, effects), x, y, is_balanced, weights)
    require_variation(data)
    if variance in ("amemiya", "nerlove"):
        _check_within_slopes(sample, columns, data, variance)
    if variance in MOMENT_ESTIMATORS:
        components = components_of(sample, effects, MOMENT_ESTIMATORS[variance](data))
        return components if effects == "twoway" else replace(components, data=data)
    found = maximum_likelihood(
        data.factors, data.x, y, restricted=variance == "reml", weights=weights
    )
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
    require_error(data.factors, data.within_df, data.within.rss, data.y)


def require_error(
    factors: Sequence[Groups], within_df: float, within_rss: float, y: Floats
) -> None:
    """As `require_variation`, given the within regression's figures."""
    if min(factor.count for factor in factors) < 2 or within_df <= 0:
        raise EstimationError(
            "Random effects need several groups, and residual degrees of freedom inside them. "
            "Use more entities and periods, fewer terms, or the method `pooled`."
        )
    if within_rss <= EXACT_FIT * (y @ y):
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
    data, transform = components.data, components.transform
    x_means = y_means = None
    if data is not None and data.x is columns.matrix and data.y is y:
        x_means, y_means = data.means(data.factors[0])
    transformed = columns.with_matrix(transform(columns.matrix, x_means))
    return fit_linear(sample, transformed, transform(y, y_means), overwrite=True)


def random_effects_model(
    sample: Sample,
    columns: Design,
    y: Floats,
    components: Components,
    options: VarianceOptions,
    outcome: str,
) -> Fit:
    """The GLS estimates. A row's residual holds the effects as well as the error."""
    fit = fit_gls(sample, columns, y, components)
    fitted = fit.predict(columns)
    statistics = components.statistics | {"outcome_mean": np.average(y, weights=sample.weights)}
    if options.variance == "ml":
        statistics["n_parameters"] = fit.columns.width + 1 + len(components.variances.effects)
    found = linear_model(
        fit,
        student=False,
        outcome=outcome,
        converged=components.converged,
        statistics=statistics | panel_r2(sample, y, fitted),
        details={
            "effects": f"random ({EFFECT_WORDS[components.effects]})",
            "variances": VARIANCE_WORDS[options.chosen_variance],
        },
        by_row={"residual": y - fitted, "fitted": fitted, "fitted_without_effects": fitted},
    )
    if options.variance not in ("ml", "reml"):
        return found
    found = replace(found, table=with_statistics(found.table, df_inference=fit.df_residual))
    if options.variance == "ml" and components.effects == "entity":
        x = columns.matrix[:, np.isin(columns.names, fit.columns.names)]
        return _with_likelihood_scores(found, x, components.variances, options)
    classical = fit.regression.bread * components.variances.error
    return replace(found, scores=Scores(sample, None, classical=classical))


def _with_likelihood_scores(
    fit: Fit, x: Floats, variances: Variances, options: VarianceOptions
) -> Fit:
    """The two standard deviations become parameters; that of an effect of zero has no error."""
    sample, sigmas = fit.sample, np.sqrt([variances.error, *variances.effects])
    whitening = np.linalg.inv(triangular_factor(x))
    width, free = len(whitening), len(whitening) + int(np.count_nonzero(sigmas))
    jacobian = np.zeros((width + 2, width + 2))
    jacobian[:width, :width] = whitening
    jacobian[width:, width:] = np.diag(1 / (2 * np.where(sigmas > 0, sigmas, np.nan)))
    jacobian[free:] = np.nan

    def scores() -> Scores:
        information, values = entity_effect_derivatives(
            sample.entities, x @ whitening, fit.by_row["residual"], variances, sample.entity_weights
        )
        if options.vcov.type == "classical" and not options.as_stata:
            # In expectation the slopes and the variances are orthogonal.
            information[:width, width:] = information[width:, :width] = 0
        bread = inverse_information(information[:free, :free])
        return Scores(sample, values[:, :free], bread, unit="entity")

    ancillary = {"sigma_error": float(sigmas[0]), "sigma_entity": float(sigmas[1])}
    return replace(fit, scores=scores, jacobian=jacobian[:, :free], ancillary=ancillary)
