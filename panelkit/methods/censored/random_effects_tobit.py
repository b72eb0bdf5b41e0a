"""A censored or truncated outcome with a normal entity effect, static or dynamic.

The latent outcome is x'β + α + u, with α and u normal and independent of the terms and of each
other. The effect is integrated out by Gauss-Hermite quadrature, centred and scaled at each entity's
posterior mode; the nodes are doubled for as long as that moves the log-likelihood by more than
0.01. If the effect's standard deviation is over three times the error's, censoring cuts its
posterior off sharply, and the search ends on a rule that is dense at the cut. In a truncated sample
each row's density is divided by its probability of being seen given the effect, so it is among the
sampled entities that the effect is taken to be normal.

`means` lets the effect depend on the entity means of terms. With `lag(y, 1)` in the formula and
`initial: wooldridge` it depends on the first outcome too, which is the dynamic Tobit model of
Wooldridge (2005): the lag is the outcome as it was observed, not the latent one.

Statistics: `sigma_entity`, `sigma_error` and `entity_share` (the effect's share of the latent
variance) with their standard errors, `log_likelihood`, `n_left` and `n_right`. The rows hold each
entity's posterior mode as `entity_effect`, and fitted values given it. If the effect's variance is
estimated at zero, or no entity has two rows, the result is the pooled fit with a warning.
"""

from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from panelkit.data.panel import Panel
from panelkit.estimators.solution import Coefficients, EntityLikelihoodOptions, Solution
from panelkit.estimators.tobit import TobitFit, fit_tobit, refuse_vanished_scale
from panelkit.inference.fit import Fit
from panelkit.methods.censored._options import TwoLimitOptions
from panelkit.methods.censored._steep_tobit import refined_tobit
from panelkit.methods.censored._tobit_fits import (
    LARGEST_SIGMA,
    checked_drift,
    pooled_solution,
    tobit_fit,
)
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.numerics.arrays import Floats
from panelkit.numerics.effect_fit import MOST_NODES, EffectFit, fit_normal_effect
from panelkit.numerics.quadrature import NormalEffect
from panelkit.numerics.steep_rules import STEEP_RATIO
from panelkit.sample.design import independent
from panelkit.sample.effect_terms import EffectTermOptions, with_effect_terms
from panelkit.sample.sample import Sample


class Options(EntityLikelihoodOptions, TwoLimitOptions, EffectTermOptions):
    stata: ClassVar[str] = "xttobit: nothing differs"

    nodes: int = Field(25, ge=2, le=MOST_NODES)
    """The quadrature nodes to start with."""


@model(
    title="Random-effects Tobit",
    response="censored",
    references=(f"{HSIAO}, section 8.3", "Wooldridge (2005), Journal of Applied Econometrics 20"),
    evidence=Evidence(
        "package",
        "R pglm 0.2-4 with 80 nodes; for a truncated sample, the likelihood maximised directly",
    ),
    example="""
        data: {dataset: job_training, entity: fcode, time: year}
        models:
          training:
            method: random_effects_tobit
            formula: hrsemp ~ grant + grant_1 + lemploy + union
    """,
)
def random_effects_tobit(panel: Panel, options: Options) -> Fit:
    sample, y = options.limited(options.sample(panel))
    columns = independent(sample, with_effect_terms(sample, options.columns(sample), options))
    pooled = fit_tobit(columns, y, options.limits, options.outcome, sample.weights)
    fit = _fit_effect(sample, pooled, y, options)
    if fit is None:
        solution = _without_effect(pooled_solution(sample, pooled, options.limits))
        effects = np.zeros(sample.n_obs)
    else:
        solution = _with_effect(sample, pooled, fit, options)
        effects = sample.entities.expand(pooled.unit * fit.effects)
    described = "random" if fit is None else f"random, by adaptive quadrature on {fit.nodes} nodes"
    return tobit_fit(solution, options, columns, y, {"entity_effect": effects}, described)


def _fit_effect(sample: Sample, pooled: TobitFit, y: Floats, options: Options) -> EffectFit | None:
    """Start by sharing the pooled variance equally. None stands for the pooled fit."""
    if sample.entities.sizes.max() < 2:
        sample.warn(
            "No entity has two usable periods, so an entity effect cannot be told from the error. "
            "This is the pooled fit, and sigma_error holds both."
        )
        return None
    *slopes, log_sigma = pooled.maximum.parameters
    if not pooled.maximum.converged:  # the effect may give a truncated likelihood its maximum
        *slopes, log_sigma = np.zeros(pooled.model.size)
    half = np.exp(log_sigma) / np.sqrt(2)
    start = np.array([*slopes, np.log(half), half])
    fit = fit_normal_effect(
        pooled.model, sample.entities, start, options.nodes, largest_sigma=LARGEST_SIGMA * 2 * half
    )
    refuse_vanished_scale(fit.maximum.parameters[-2], options.outcome)
    if fit.at_boundary:
        sample.warn(
            "The variance of the entity effect is estimated at its boundary of zero, so this is "
            "the pooled fit."
        )
        return None
    steep = fit.sigma > STEEP_RATIO * np.exp(fit.maximum.parameters[-2])
    if steep and not options.limits.inside(y).all():
        limits = options.limits.rescaled(pooled.centre, pooled.unit)
        integral = NormalEffect(pooled.model, sample.entities)
        fit = refined_tobit(integral, (y - pooled.centre) / pooled.unit, limits, fit)
    sample.warnings.extend(fit.warnings)
    return fit


def _without_effect(pooled: Solution) -> Solution:
    at_zero = {"sigma_entity": 0.0, "entity_share": 0.0}
    return replace(pooled, ancillary=lambda point: at_zero | pooled.ancillary(point))


def _with_effect(sample: Sample, pooled: TobitFit, fit: EffectFit, options: Options) -> Solution:
    def ancillary(point: Floats) -> dict[str, float]:
        effect, error = pooled.unit * point[-1], pooled.unit * np.exp(point[-2])
        share = effect**2 / (effect**2 + error**2)
        return {"sigma_entity": effect, "sigma_error": error, "entity_share": share}

    maximum = replace(fit.maximum, value=fit.maximum.value + pooled.jacobian)
    maximum = checked_drift(sample, maximum, np.exp(maximum.parameters[-2]), options.limits)
    equation = Coefficients(pooled.columns.names, pooled.unscale, pooled.offset)
    return Solution(sample, maximum, equation, ancillary)
