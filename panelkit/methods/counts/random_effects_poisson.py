"""Poisson regression with a random entity effect that multiplies the mean.

With `distribution: gamma` the effect has mean one and variance `alpha`, and the likelihood has
a closed form. With `normal` its log has mean zero and standard deviation `sigma_entity`, and it
is integrated out by adaptive Gauss-Hermite quadrature; the nodes are doubled for as long as
that moves the log-likelihood by more than 0.01.

The effect must be independent of the regressors, apart from what `means` and `initial` add.
The classical errors also need the counts to be Poisson and independent given the effect, which
real counts seldom are: compare `vcov: cluster`. A variance estimated at zero gives the pooled
fit with a warning, and separation is treated as in `poisson`.

The rows hold the mean over the effect as `fitted`, and as `entity_effect` the log of the effect's
posterior mean (gamma) or the posterior mode of its log (normal).
"""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.estimators.counts import CountOptions, count_data
from panelkit.estimators.mixtures import Nodes, SharedEffect
from panelkit.estimators.solution import (
    OVER_EFFECTS,
    WITH_EFFECTS,
    EntityLikelihoodOptions,
    Solution,
)
from panelkit.inference.fit import Fit
from panelkit.methods.declaration import Evidence, model
from panelkit.sample.effect_terms import EffectTermOptions, with_effect_terms


class Options(EntityLikelihoodOptions, EffectTermOptions, CountOptions):
    stata: ClassVar[str] = "xtpoisson, re: nothing differs"

    distribution: Literal["gamma", "normal"] = "gamma"
    """Whether the effect is gamma, or its log normal."""
    nodes: Nodes = 25
    """The quadrature nodes to start with."""

    @model_validator(mode="after")
    def _nodes_apply(self) -> Self:
        self.only_with(self.distribution == "normal", "`distribution: normal`", "nodes")
        return self


@model(
    title="Random-effects Poisson regression",
    response="random_count",
    scale="log_ratio",
    references=(
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, section 12.2",
        "Hausman, Hall and Griliches (1984), Econometrica 52",
    ),
    evidence=Evidence(
        "package",
        "R pglm 0.2-4 and lme4 1.1-31",
        ("Hsiao says that the gamma likelihood has no closed form over several periods; it has.",),
    ),
    example="""
        data: {dataset: patents_rd_us, entity: firm, time: year}
        models:
          patents: {method: random_effects_poisson, formula: patents ~ logr + logk + science}
    """,
)
def random_effects_poisson(panel: Panel, options: Options) -> Fit:
    sample = options.sample(panel)
    y = options.counts(sample)
    columns = with_effect_terms(sample, options.columns(sample), options)
    data = count_data(sample, columns, y, options.offset(sample))
    shared = SharedEffect(data.sample, data.poisson, data.y, data.pooled)
    if options.distribution == "gamma":
        found, kind = shared.gamma("alpha"), "gamma"
    else:
        found, kind = shared.lognormal(options.nodes), "lognormal"
    mean = data.mean(found.maximum.parameters)
    by_row = dict.fromkeys(("fitted", OVER_EFFECTS), found.mean * mean)
    by_row |= {"entity_effect": found.effects, WITH_EFFECTS: np.exp(found.effects) * mean}
    solution = Solution(data.sample, found.maximum, data.basis.coefficients(), found.variance)
    return solution.at_limits().fit(
        options.formula.outcome.name,
        data.y,
        by_row,
        statistics=dict(found.statistics),
        details={"effects": f"random, {kind}"},
    )
