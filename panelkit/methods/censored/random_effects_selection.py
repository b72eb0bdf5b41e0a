"""A selected outcome with a normal entity effect in each of the two equations.

The outcome is x'β + α + u, and is seen where w'a + η + v > 0. The errors u and v have the
correlation `rho`, and v has variance one; the effects α and η have the correlation `rho_entity`.
All are normal and independent of the terms. If the effects may be related to the terms, use
`correlated_effects_selection` or `fixed_effects_selection`.

The density of an entity's selected outcomes is exact. The probability of its selection history
given them is integrated over both effects by adaptive Gauss-Hermite quadrature, and the nodes are
doubled for as long as that moves the log-likelihood by more than 0.01. The search starts from
`heckman_selection`, which is also the result, with a warning, if no entity has two rows.
Beyond a `rho` of ±0.9 the integrand is almost a step, and a rule that is dense at the step takes
over. A `rho` that runs to 1 or -1 is marked as not converged.

Statistics: `sigma_entity`, `sigma_error`, `sigma_entity_selection`, `error_correlation` (which is
`rho`) and `rho_entity` with their standard errors, `log_likelihood`, `n_selected`. The part
`selection` is the probit equation.
"""

from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.solution import Solution
from panelkit.inference.fit import Fit
from panelkit.methods.censored._effect_density import BOUNDARY
from panelkit.methods.censored._heckman import Heckman, joint_solution
from panelkit.methods.censored._options import CensoredLikelihoodOptions, SelectionOptions
from panelkit.methods.censored._two_effects import MOST_NODES, two_effect_maximum
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.numerics.arrays import Floats
from panelkit.numerics.optimize import Maximum


class Options(SelectionOptions, CensoredLikelihoodOptions):
    weights_by_entity: ClassVar[bool] = True
    stata: ClassVar[str] = "xtheckman: nothing differs"

    nodes: int = Field(16, ge=2, le=MOST_NODES)
    """The quadrature nodes to start with, for each of the two effects."""


@model(
    title="Random-effects selection model",
    response="selected",
    draw="selected_outcome",
    references=(f"{HSIAO}, section 8.3",),
    evidence=Evidence(
        "computation",
        "the likelihood maximised directly in R, and integrated on a plain grid",
        ("In Hsiao's (8.3.5) the selection probabilities should depend on η, not on α.",),
    ),
    example="""
        data: {dataset: selection_sim, entity: id, time: t}
        models:
          joint:
            method: random_effects_selection
            formula: y ~ x1 + x2
            selection: d ~ w1 + w2
            where: t <= 3
            nodes: 6
    """,
)
def random_effects_selection(panel: Panel, options: Options) -> Fit:
    data = Heckman.of(options.sample(panel), options)
    sample = data.rows.sample
    options.warn_if_dynamic(sample, "Use `dynamic_selection`.")
    if sample.entities.sizes.max() < 2:
        sample.warn(
            "No entity has two usable periods, so the effects cannot be told from the errors. "
            "This is the pooled fit of `heckman_selection`."
        )
        return data.fit(joint_solution(data), effects="none")
    _require_two_effects(data)
    maximum, (along, across) = two_effect_maximum(data, options.nodes)
    described = f"random, by adaptive quadrature on {along} × {across} nodes"
    return data.fit(_solution(data, maximum), effects=described)


def _require_two_effects(data: Heckman) -> None:
    entities = data.rows.sample.entities
    times = entities.sums(data.rows.d)
    if times.max() < 2:
        raise EstimationError(
            "No entity is selected twice, so the outcome's effect cannot be told from its error. "
            "Use more periods, or `heckman_selection`."
        )
    if ((times == 0) | (times == entities.sizes)).all():
        raise EstimationError(
            f"{data.indicator} never changes within an entity, so the variance of the effect in "
            "selection is infinite. Use `heckman_selection` with `vcov: cluster`."
        )


def _solution(data: Heckman, maximum: Maximum) -> Solution:
    sample, regression = data.rows.sample, data.regression

    def ancillary(point: Floats) -> dict[str, float]:
        sigma, shared, own, log_error, angle = point[-5:]
        return {
            "sigma_entity": regression.unit * abs(sigma),
            "sigma_error": regression.unit * np.exp(log_error),
            "sigma_entity_selection": np.hypot(shared, own),
            "error_correlation": np.tanh(angle),
            "rho_entity": np.sign(sigma) * shared / np.hypot(shared, own),
        }

    at_boundary = []
    if np.abs(maximum.parameters[[-5, -3]]).min() < BOUNDARY:
        at_boundary = ["sigma_entity", "sigma_entity_selection", "rho_entity"]
        sample.warn(
            "The covariance of the two effects is estimated at its boundary: one of them has no "
            "variance, or they are perfectly correlated. Do not interpret rho_entity."
        )
    return replace(data.solution(maximum, ancillary), at_boundary=at_boundary)
