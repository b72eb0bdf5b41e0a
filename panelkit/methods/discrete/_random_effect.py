"""Fitting a constant normal effect, with its boundaries named."""

from dataclasses import replace
from functools import partial

import numpy as np

from panelkit.errors import EstimationError
from panelkit.estimators.mixtures import NO_EFFECT
from panelkit.estimators.solution import Solution, held
from panelkit.inference.fit import Fit
from panelkit.methods.discrete._equation import Equation, equation_fit
from panelkit.methods.discrete._options import ChoiceOptions
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.effect_fit import EffectFit, fit_normal_effect
from panelkit.numerics.groups import Groups
from panelkit.numerics.quadrature import NormalEffect
from panelkit.numerics.steep_rules import STEEP_NODES, STEEP_RATIO, place_at_steps, refined_fit
from panelkit.sample.sample import Sample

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


def effect_solution(sample: Sample, equation: Equation, fit: EffectFit, rows: Groups) -> Solution:
    """The fit, or at σ = 0 the pooled one. `rows` are the entities of the equation's model."""
    if fit.at_boundary:
        sample.warn(NO_EFFECT)
        pooled = equation.observed
        assert pooled.scores is not None
        pooled = replace(pooled, scores=rows.sums(pooled.scores))
        at_zero = held(sigma_entity=0.0, entity_share=0.0)
        return Solution(sample, pooled, equation.coefficients, at_zero, rho="entity_share")

    def spread(point: Floats) -> dict[str, float]:
        sigma = point[equation.model.size]
        share = sigma**2 / (sigma**2 + equation.link.variance)
        return {"sigma_entity": sigma, "entity_share": share}

    sample.warnings.extend(fit.warnings)
    return Solution(sample, fit.maximum, equation.coefficients, spread, rho="entity_share")


def effect_fit(
    solution: Solution, equation: Equation, options: ChoiceOptions, fit: EffectFit
) -> Fit:
    return equation_fit(
        solution,
        equation,
        options,
        solution.sample.entities.expand(fit.effects * (not fit.at_boundary)),
        statistics={"sigma_entity_std_error": np.nan, "nodes": fit.nodes},
        details={"effects": f"random, by adaptive quadrature on {fit.nodes} nodes"},
    )
