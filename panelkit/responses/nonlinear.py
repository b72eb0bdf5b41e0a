"""The responses of discrete, count, censored and duration models."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from panelkit.errors import SpecError
from panelkit.estimators.tobit import Limits
from panelkit.numerics.arrays import Floats
from panelkit.numerics.links import CLOGLOG, LINKS, PROBIT
from panelkit.responses import families
from panelkit.responses.building import (
    UNSPECIFIED,
    index_of,
    part_index,
    part_of,
    single_index,
    variance_of,
    with_fixed_effects,
)
from panelkit.responses.families import Family, Input, Linear
from panelkit.responses.response import (
    RandomEffect,
    Response,
    additive_effect,
    gamma_frailty,
    log_gamma,
    normal_effect,
)
from panelkit.results import ModelResult
from panelkit.sample.nodes import Number

# Discrete outcomes


def by_family(model: ModelResult, options: Any) -> Response:
    """What `family` names, with a normal entity effect if the model has `sigma_entity`."""
    name = getattr(options, "family", "probit")
    if name == "multinomial_logit":
        labels = _levels(model)
        indices = [index_of(model, f"{label}:") for label in labels[1:]]
        return Response(options.formula.outcome, families.Multinomial(labels), indices)
    if name == "multinomial_probit":
        return _normal_choice(model, options)
    response = single_index(model, options, _family(name, model))
    is_share = getattr(options, "fractional", False) or getattr(options, "trials", None) is not None
    if is_share or hasattr(options, "correlation"):
        return replace(response, no_draw=UNSPECIFIED)
    if getattr(options, "serial", "none") != "none":
        response = replace(response, no_draw="Its errors are serial.")
    return _with_normal_effect(response, model)


def _normal_choice(model: ModelResult, options: Any) -> Response:
    labels = _levels(model)
    indices = {label: index_of(model, f"{label}:") for label in labels}
    for attribute, columns in options.attributes.items():
        for level, node in columns.items():
            indices[str(level)][node.name] = attribute
    family = families.NormalChoice(labels, options.errors == "correlated" and len(labels) > 2)
    return Response(options.formula.outcome, family, list(indices.values()))


def _levels(model: ModelResult) -> tuple[str, ...]:
    return tuple(model.recipe.get("outcome_levels", ()))


def _family(name: str, model: ModelResult) -> Family:
    if name.startswith("ordered_"):
        return families.Ordered(_levels(model), LINKS[name.removeprefix("ordered_")])
    if name == "gaussian":
        return Linear(model.statistics.get("sigma_error", np.nan))
    return families.Count() if name == "poisson" else families.Binary(LINKS[name])


def _with_normal_effect(response: Response, model: ModelResult) -> Response:
    if "sigma_entity" not in model.statistics:
        return response
    effect = normal_effect(variance_of(model, "sigma_entity"))
    return replace(response, random=effect, source="column")


def fixed_binary(model: ModelResult, options: Any) -> Response:
    return with_fixed_effects(
        single_index(model, options, families.Binary(LINKS[options.family])), "column"
    )


def drifting(model: ModelResult, options: Any) -> Response:
    """In any one period, an effect that drifts is as normal as one that does not."""
    response = _with_normal_effect(
        single_index(model, options, _family(options.family, model)), model
    )
    return replace(response, source=None, no_draw="Its effects drift over time.")


def serial_latent(model: ModelResult, options: Any) -> Response:
    """A probit or Tobit whose error is a normal effect plus a stationary autoregression."""
    is_probit, is_serial = options.family == "probit", options.serial != "none"
    family = families.Binary(PROBIT) if is_probit else families.Censored(Limits(options.left))
    constant = normal_effect(variance_of(model, "sigma_entity"))
    if not is_serial:
        return single_index(model, options, family, random=constant)

    def average(family: Family, inputs: Sequence[Input], own: Sequence[float]) -> Floats:
        innovation = 1.0 if is_probit else inputs[1]
        spread = np.sqrt(own[0] ** 2 + innovation**2 / (1 - own[1] ** 2))
        return family.mean(inputs[0] / spread) if is_probit else family.mean(inputs[0], spread)

    effect = RandomEffect(("sigma_entity", "rho"), average, constant.draw)
    return single_index(model, options, family, random=effect, no_draw="Its errors are serial.")


# Counts


def count(model: ModelResult, options: Any) -> Response:
    power = 1 if getattr(options, "variance", "nb2") == "nb1" else 2
    response = single_index(model, options, families.Count(variance_of(model, "alpha"), power))
    return (
        response
        if getattr(options, "effects", "none") == "none"
        else with_fixed_effects(response, "fitted")
    )


def random_count(model: ModelResult, options: Any) -> Response:
    response = single_index(model, options, families.Count())
    if options.distribution == "normal":
        return _with_normal_effect(response, model)
    effect = additive_effect(log_gamma(variance_of(model, "alpha")))
    return replace(response, random=effect, source="column")


def beta_count(model: ModelResult, options: Any) -> Response:
    """The mean is δ·exp(index), and that of δ over the entities b/(a - 1)."""
    no_draw = "An entity's effect sets its dispersion as well as its mean."
    response = single_index(model, options, families.Count(), no_draw=no_draw)
    a, b = model.statistics["a"], model.statistics["b"]
    if np.isnan(a):
        return response

    def average(family: Family, inputs: Sequence[Input], own: Sequence[float]) -> Floats:
        return family.mean(*inputs) * (own[1] / (own[0] - 1) if own[0] > 1 else np.nan)

    effect = RandomEffect(("a", "b"), average, lambda rng, n: np.log(1 / rng.beta(a, b, n) - 1))
    return replace(response, random=effect, source="fitted", fitted_with="estimated")


def excess_zeros(model: ModelResult, options: Any) -> Response:
    alpha, zero = variance_of(model, "alpha"), part_of(model, "zero")
    if options.form == "inflated" and np.isnan(zero.coefficients).all():
        return single_index(model, options, families.Count(alpha))
    response = single_index(model, options, families.ExcessZeros(options.form == "hurdle", alpha))
    return replace(response, indices=[*response.indices, part_index(model, "zero")])


# Censored outcomes and durations


def censored(model: ModelResult, options: Any) -> Response:
    if getattr(options, "estimator", "ml") == "two_step":
        raise SpecError(
            "The two-step estimator does not tie the selection to the outcome, as the mean of a "
            "censored outcome needs. Use `estimator: ml`."
        )
    response = single_index(model, options, families.Censored(options.limits))
    if "sigma_entity" in model.statistics:
        return replace(_with_normal_effect(response, model), fitted_with="estimated")
    return (
        response
        if getattr(options, "effects", "none") == "none"
        else with_fixed_effects(response, "fitted")
    )


def hazard(model: ModelResult, options: Any) -> Response:
    """The probability of exit in a period, for an entity that is at risk."""
    no_draw = "A later exit would need terms in periods that the data do not have."
    if hasattr(options, "link"):
        return single_index(model, options, families.Binary(LINKS[options.link]), no_draw=no_draw)
    length = Number(float(np.log(options.dt)))
    return single_index(model, options, families.Binary(CLOGLOG), offset=length, no_draw=no_draw)


def duration(model: ModelResult, options: Any) -> Response:
    has_shape = options.baseline == "weibull" and options.estimator == "ml"
    response = single_index(
        model,
        options,
        families.Duration(has_shape),
        notes=["The mean is that of a spell's whole length, as if none were censored."],
        no_draw="It does not say when spells are censored.",
    )
    if options.frailty != "gamma":
        return _with_normal_effect(response, model)
    effect = gamma_frailty(variance_of(model, "frailty_variance"))
    return replace(response, random=effect, source="column")
