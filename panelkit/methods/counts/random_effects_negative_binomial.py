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

import numpy as np

from panelkit.data.panel import Panel
from panelkit.estimators.counts import CountData, CountOptions, formula_data
from panelkit.estimators.mixtures import SharedEffect, dispersed_maximum
from panelkit.estimators.solution import LikelihoodOptions, Solution, at_boundary
from panelkit.inference.estimates import on_sample
from panelkit.methods.counts._hausman_hall_griliches import PanelNegativeBinomial, beta_terms
from panelkit.methods.declaration import Evidence, model
from panelkit.numerics.optimize import Maximum
from panelkit.results import ModelResult

# A maximum at a larger `a` is compared with the limits in which it is infinite.
_LARGE = 1e3


class Options(LikelihoodOptions, CountOptions):
    pass


@model(
    title="Random-effects negative binomial regression",
    scale="log_ratio",
    references=("Hausman, Hall and Griliches (1984), Econometrica 52",),
    evidence=Evidence("package", "the likelihood of R pglm 0.2-4, maximised with maxLik"),
    example="""
        data: {dataset: patents_rd_us, entity: firm, time: year}
        models:
          patents: {method: random_effects_negative_binomial, formula: patents ~ logr + logk}
    """,
)
def random_effects_negative_binomial(panel: Panel, options: Options) -> ModelResult:
    data = formula_data(options.sample(panel), options)
    options.warn_of_feedback(data.sample)
    maximum = PanelNegativeBinomial(data, beta_terms, 2).maximum()
    a, b = np.exp(maximum.parameters[-2:])
    level = data.basis.matrix @ data.basis.nearest(np.ones(len(data.y)))
    # Only a constant, or terms that add up to one, can carry λ to a limit.
    if (a > _LARGE or not maximum.converged) and np.allclose(level, 1):
        name, limit = _best_limit(data)
        if limit.value > maximum.value - 1e-3:
            return _limit_result(data, options, name, limit)
    solution = Solution.of(data.sample, options.vcov, maximum)
    statistics = solution.ancillary("a", -2) | solution.ancillary("b", -1)
    shape, entities = data.mean(maximum.parameters), data.sample.entities
    remaining = a + entities.sums(shape) - 1
    scale = (b + entities.sums(data.y)) / np.where(remaining > 0, remaining, np.nan)
    mean = shape * entities.expand(scale)
    result = solution.result(
        data.basis, options, statistics=statistics, details={"effects": "random, beta"}
    )
    return on_sample(result, data.sample, fitted=mean, residual=data.y - mean)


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


def _limit_result(data: CountData, options: Options, name: str, limit: Maximum) -> ModelResult:
    data.sample.warn(
        f"The likelihood is highest at a boundary, where `a` is infinite, so this is the {name} "
        "fit, whose constant is that of the mean."
    )
    solution = Solution.of(data.sample, options.vcov, limit)
    alpha = {"alpha": 0.0} if limit is data.pooled else solution.ancillary("alpha", -1)
    result = solution.result(data.basis, options, statistics={"a": np.nan, "b": np.nan} | alpha)
    mean = data.mean(limit.parameters)
    return on_sample(result, data.sample, fitted=mean, residual=data.y - mean)
