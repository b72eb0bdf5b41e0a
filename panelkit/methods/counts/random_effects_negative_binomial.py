"""The random-effects negative binomial of Hausman, Hall and Griliches.

Each count is negative binomial with shape λ = exp(x'β), mean δλ and variance δλ(1 + δ), where
1/(1 + δ) is drawn once for each entity from a beta distribution with the parameters `a` and `b`.
The draw must be independent of the regressors. The slopes are effects on the log of the mean,
which is λ·b/(a - 1) over all entities. A row's `fitted` is its mean given the entity's counts.

Statistics: `a` and `b` with their standard errors, and `log_likelihood`. The likelihood may be
highest in a limit: the gamma `random_effects_poisson` as λ and `a` grow, the pooled `nb1`
model as `a` and `b` grow, or the pooled Poisson. The result is then that simpler model, with a
warning, and `a` and `b` are null.
"""

from typing import ClassVar

import numpy as np

from panelkit.data.panel import Panel
from panelkit.estimators.counts import CountData, CountOptions, formula_data
from panelkit.estimators.mixtures import SharedEffect, dispersed_maximum
from panelkit.estimators.solution import (
    OVER_EFFECTS,
    WITH_EFFECTS,
    EntityLikelihoodOptions,
    Solution,
    at_boundary,
    held,
    logged,
)
from panelkit.inference.fit import Fit
from panelkit.methods.counts._hausman_hall_griliches import PanelNegativeBinomial, beta_terms
from panelkit.methods.declaration import Evidence, model
from panelkit.numerics.optimize import Maximum

# A maximum at a larger `a` is compared with the limits in which it is infinite.
_LARGE = 1e3


class Options(EntityLikelihoodOptions, CountOptions):
    stata: ClassVar[str] = "xtnbreg, re: nothing differs"


@model(
    title="Random-effects negative binomial regression",
    response="beta_count",
    scale="log_ratio",
    draw="beta_counts",
    references=("Hausman, Hall and Griliches (1984), Econometrica 52",),
    evidence=Evidence("package", "the likelihood of R pglm 0.2-4, maximised with maxLik"),
    example="""
        data: {dataset: patents_rd_us, entity: firm, time: year}
        models:
          patents: {method: random_effects_negative_binomial, formula: patents ~ logr + logk}
    """,
)
def random_effects_negative_binomial(panel: Panel, options: Options) -> Fit:
    data = formula_data(options.sample(panel), options)
    options.warn_of_feedback(data.sample)
    maximum = PanelNegativeBinomial(data, beta_terms, 2).maximum()
    a, b = np.exp(maximum.parameters[-2:])
    level = data.basis.matrix @ data.basis.nearest(np.ones(len(data.y)))
    # Only a constant, or terms that add up to one, can carry λ to a limit.
    if (a > _LARGE or not maximum.converged) and np.allclose(level, 1):
        name, limit = _best_limit(data)
        if limit.value > maximum.value - 1e-3:
            return _limit_fit(data, options, name, limit)
    shape, entities = data.mean(maximum.parameters), data.sample.entities
    remaining = a + entities.sums(shape) - 1
    scale = (b + entities.sums(data.y)) / np.where(remaining > 0, remaining, np.nan)
    mean = shape * entities.expand(scale)
    solution = Solution(data.sample, maximum, data.basis.coefficients(), logged(a=-2, b=-1))
    by_row = {"fitted": mean, WITH_EFFECTS: mean}
    return solution.at_limits().fit(
        options.formula.outcome.name, data.y, by_row, details={"effects": "random, beta"}
    )


def _best_limit(data: CountData) -> tuple[str, Maximum]:
    shared = SharedEffect(data.sample, data.poisson, data.y, data.pooled)
    limits = {
        "gamma random-effects Poisson": shared.gamma_maximum(),
        "pooled negative binomial (NB1)": dispersed_maximum(data, "nb1"),
    }
    name = max(limits, key=lambda one: limits[one].value)
    if at_boundary(limits[name], data.pooled.value):
        return "pooled Poisson", data.pooled
    return name, limits[name]


def _limit_fit(data: CountData, options: Options, name: str, limit: Maximum) -> Fit:
    data.sample.warn(
        f"The likelihood is highest at a boundary, where `a` is infinite, so this is the {name} "
        "fit, whose constant is that of the mean."
    )
    alpha = held(alpha=0.0) if limit is data.pooled else logged(alpha=-1)
    solution = Solution(data.sample, limit, data.basis.coefficients(), alpha).at_limits()
    return solution.fit(
        options.formula.outcome.name,
        data.y,
        dict.fromkeys(("fitted", OVER_EFFECTS), data.mean(limit.parameters)),
        statistics={"a": np.nan, "b": np.nan, "n_parameters": data.basis.width + 2},
    )
