"""Fitting a constant normal effect, with its boundaries named."""

from dataclasses import replace
from functools import partial

import numpy as np

from panelkit.errors import EstimationError
from panelkit.methods.discrete._equation import Equation, Estimate, estimate_result
from panelkit.methods.discrete._options import LikelihoodOptions
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.effect_fit import EffectFit, fit_normal_effect
from panelkit.numerics.groups import Groups
from panelkit.numerics.optimize import Maximum
from panelkit.numerics.quadrature import NormalEffect
from panelkit.numerics.steep_rules import STEEP_NODES, STEEP_RATIO, place_at_steps, refined_fit
from panelkit.results import ModelResult
from panelkit.sample.sample import Sample

_AT_ZERO = (
    "The variance of the entity effect is estimated at its boundary of zero, so this is the "
    "pooled fit."
)
# In standard deviations of the error: the effect then makes 99.9% of the latent variance.
_LARGEST_SIGMA = 32.0


def require_changes(entities: Groups, y: Floats | Integers, outcome: str) -> None:
    if entities.sizes.max() < 2:
        raise EstimationError(
            "No entity has two usable periods, so an entity effect cannot be told from the "
            "error. Use more periods, or `discrete_pooled`."
        )
    if (y == entities.expand(y[entities.first])).all():
        raise EstimationError(
            f"{outcome} never changes within an entity, so the variance of the entity effect is "
            "infinite. Use `discrete_pooled` on one row for each entity."
        )


def fit_effect(
    equation: Equation, entities: Groups, nodes: int, loadings: Floats | None = None
) -> EffectFit:
    """Start from an effect as variable as the error, and pooled coefficients scaled to match."""
    spread, count = np.sqrt(equation.link.variance), 1 if loadings is None else loadings.shape[1]
    start = np.append(np.sqrt(2) * equation.pooled.parameters, np.full(count, spread))
    largest = _LARGEST_SIGMA * spread
    fit = fit_normal_effect(equation.model, entities, start, nodes, loadings, largest_sigma=largest)
    _refuse_unbounded(fit, largest)
    if fit.sigma > STEEP_RATIO * spread and fit.maximum.converged:
        integral = NormalEffect(equation.model, entities, loadings)
        place = partial(place_at_steps, integral, spread)
        with np.errstate(all="ignore"):
            fit = refined_fit(integral, fit, place, max(nodes, STEEP_NODES))
        _refuse_unbounded(fit, largest)
    return fit


def _refuse_unbounded(fit: EffectFit, largest: float) -> None:
    doubtful = fit.warnings or not fit.maximum.converged
    if fit.sigma > (largest / 2 if doubtful else largest):
        raise EstimationError(
            "The variance of the entity effect grows without limit: there is separation within "
            "entities, or the outcome hardly ever changes. Remove the term that predicts its "
            "changes, or use more periods."
        )


def without_effect(equation: Equation, entities: Groups) -> Maximum:
    """The pooled maximum, with the observed information and entity scores of the larger model."""
    found = equation.model.pooled(equation.pooled.parameters)
    assert found.scores is not None and found.information is not None
    return replace(
        equation.pooled, information=found.information, scores=entities.sums(found.scores)
    )


def effect_estimate(
    sample: Sample, options: LikelihoodOptions, equation: Equation, fit: EffectFit, rows: Groups
) -> Estimate:
    """The fit, or at σ = 0 the pooled one. `rows` are the entities of the equation's model."""
    if fit.at_boundary:
        sample.warn(_AT_ZERO)
        pooled = without_effect(equation, rows)
        return Estimate.of(sample, options, equation, pooled)
    sample.warnings.extend(fit.warnings)
    return Estimate.of(sample, options, equation, fit.maximum, equation.model.size)


def effect_result(
    sample: Sample, options: LikelihoodOptions, estimate: Estimate, fit: EffectFit
) -> ModelResult:
    variance = estimate.sigma**2
    statistics = {
        "sigma_entity": estimate.sigma,
        "sigma_entity_std_error": estimate.std_error(estimate.sigma_at),
        "rho": variance / (variance + estimate.equation.link.variance),
        "n_parameters": len(fit.maximum.parameters),
        "nodes": fit.nodes,
    }
    details = {"effects": f"random, by adaptive quadrature on {fit.nodes} nodes"}
    effects = fit.effects * (not fit.at_boundary)
    return estimate_result(
        sample, options, estimate, effects, statistics=statistics, details=details
    )
