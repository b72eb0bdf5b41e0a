"""Pooled negative binomial regression.

The mean is μ = exp(x'β), times the exposure. The variance is μ + αμ² (`nb2`) or μ + αμ (`nb1`).
Rows are treated as independent, and the errors are clustered by entity by default. The `nb2`
slopes need only the mean to be right; those of `nb1` need the whole distribution.

Statistics: `alpha` with its standard error, and `log_likelihood`. `classical` inverts the
observed information of β and α together. If α is estimated at zero, the result is the Poisson
fit with a warning. Separation is treated as in `poisson`.

`absorb` gives the fit of dummies for each group. Effects of small groups fit part of the noise, so
α is then too small, which draws a warning below 50 rows for each.
"""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.estimators.absorbed_likelihood import AbsorbedEffects, finite_effects
from panelkit.estimators.counts import CountOptions, formula_data
from panelkit.estimators.mixtures import NO_OVERDISPERSION, dispersed_maximum
from panelkit.estimators.solution import (
    CLUSTER_FIRST,
    WITH_EFFECTS,
    LikelihoodOptions,
    Solution,
    at_boundary,
    held,
    logged,
)
from panelkit.inference.fit import Fit
from panelkit.inference.options import VcovType
from panelkit.methods.declaration import Evidence, model
from panelkit.numerics.count_likelihoods import poisson, quadratic_negative_binomial
from panelkit.numerics.index_model import IndexModel
from panelkit.sample.absorbed import Absorbed, AbsorbOptions, describe_absorbed
from panelkit.sample.sample import Sample

_VARIANCES = {"nb2": "quadratic (NB2)", "nb1": "linear (NB1)"}


class Options(LikelihoodOptions, AbsorbOptions, CountOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = CLUSTER_FIRST
    stata: ClassVar[str] = "nbreg: n/(n - 1) for `robust`"

    variance: Literal["nb2", "nb1"] = "nb2"
    """Whether the variance is quadratic in the mean, or proportional to it."""

    @model_validator(mode="after")
    def _effects_apply(self) -> Self:
        self.only_with(self.variance == "nb2", "`variance: nb2`", "absorb")
        return self


@model(
    title="Negative binomial regression",
    response="count",
    scale="log_ratio",
    references=(
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, section 12.2",
        "Cameron and Trivedi (1986), Journal of Applied Econometrics 1",
    ),
    evidence=Evidence(
        "package",
        "R glmmTMB 1.1.5",
        ("R's glm.nb treats α as known and uses expected information, so its errors differ.",),
    ),
    example="""
        data: {dataset: doctor_visits, entity: id, time: year}
        models:
          visits: {method: negative_binomial, formula: docvis ~ age + hhninc + female}
    """,
)
def negative_binomial(panel: Panel, options: Options) -> Fit:
    if absorbed := options.absorbed(panel):
        return _with_effects(options.sample(panel), absorbed, options)
    data = formula_data(options.sample(panel), options)
    maximum, alpha = dispersed_maximum(data, options.variance), logged(alpha=-1)
    if at_boundary(maximum, data.pooled.value):
        data.sample.warn(NO_OVERDISPERSION)
        maximum, alpha = data.pooled, held(alpha=0.0)
    solution = Solution(data.sample, maximum, data.basis.coefficients(), alpha).at_limits()
    return solution.fit(
        options.formula.outcome.name,
        data.y,
        {"fitted": data.mean(maximum.parameters)},
        details={"variance": _VARIANCES[options.variance]},
    )


def _with_effects(sample: Sample, absorbed: list[Absorbed], options: Options) -> Fit:
    finite = finite_effects(sample, absorbed, options.counts(sample) == 0)
    sample = sample.keep(finite, "in a group with only zeros")
    y, offset, weights = options.counts(sample), options.offset(sample), sample.weights
    if any(one.columns == (sample.panel.entity,) for one in absorbed):
        options.warn_of_feedback(sample)
    effects = AbsorbedEffects(sample, options.columns(sample, absorbed=True), absorbed)
    effects.warn_if_small("alpha and the classical errors are too small", "`poisson`")
    plain = IndexModel(effects.x, poisson(y), offset=offset, weights=weights)
    levels = np.log((y + y.mean()) / 2) - offset
    simple, simple_effects = effects.maximum(plain, np.zeros(plain.size), levels)
    effects.refuse_separation(simple)
    scale = [np.ones((len(y), 1))]
    dispersed = IndexModel(
        effects.x, quadratic_negative_binomial(y), scale, offset, weights=weights
    )
    maximum, found = effects.maximum(dispersed, np.append(simple.parameters, -1.0), simple_effects)
    alpha = logged(alpha=-1)
    if at_boundary(maximum, simple.value):
        sample.warn(NO_OVERDISPERSION)
        maximum, found, alpha = simple, simple_effects, held(alpha=0.0)
    solution = effects.solution(maximum, alpha)
    mean = np.exp(effects.x @ maximum.parameters[: plain.size] + found + offset)
    return solution.fit(
        options.formula.outcome.name,
        y,
        {"fitted": mean, WITH_EFFECTS: mean, **effects.by_row(found, solution)},
        details={"variance": _VARIANCES["nb2"], "effects": describe_absorbed(absorbed)},
    )
