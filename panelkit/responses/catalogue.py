"""The responses that a method can declare, by name.

Each takes a fitted model and its validated options, and gives a `Response` for each equation.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from panelkit.errors import SpecError
from panelkit.estimators.tobit import Limits
from panelkit.numerics.arrays import Floats
from panelkit.numerics.links import CLOGLOG, LINKS, PROBIT
from panelkit.responses import families
from panelkit.responses.families import Family, Input, Linear
from panelkit.responses.response import (
    RandomEffect,
    Response,
    Source,
    additive_effect,
    gamma_frailty,
    log_gamma,
    normal_effect,
)
from panelkit.results import ModelResult
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.nodes import Call, Node, Number

Builder = Callable[[ModelResult, Any], Response | list[Response]]
Declared = TypeVar("Declared", bound=Builder)
RESPONSES: dict[str, Builder] = {}
_UNSPECIFIED = "It specifies the outcome's mean, and not its distribution."


def _declared(builder: Declared) -> Declared:
    RESPONSES[builder.__name__] = builder
    return builder


def responses_of(name: str, model: ModelResult, options: Any) -> list[Response]:
    found = RESPONSES[name](model, options)
    return [_with_absorbed(one, options) for one in (found if isinstance(found, list) else [found])]


def _with_absorbed(response: Response, options: Any) -> Response:
    holds_all = response.has_fixed_effects and response.source != "column"
    if not getattr(options, "absorb", ()) or holds_all:
        return response
    return _fixed(response, "fitted")


def _index(model: ModelResult, prefix: str = "", without: Collection[str] = ()) -> dict[str, str]:
    terms = (term for term in model.terms if term.startswith(prefix) and term not in without)
    return {term.removeprefix(prefix): term for term in terms}


def _part_index(model: ModelResult, label: str) -> dict[str, str]:
    return {term: f"{label}.{term}" for term in _part(model, label).terms}


def _part(model: ModelResult, label: str) -> ModelResult:
    part = model.parts.get(label)
    if not isinstance(part, ModelResult):
        raise SpecError(f"The mean needs the part `{label}`, which is missing. Give the whole fit.")
    return part


def _simple(model: ModelResult, options: Any, family: Family, **fields: Any) -> Response:
    exposure: Node | None = getattr(options, "exposure", None)
    fields.setdefault("offset", exposure and Call("log", (exposure,)))
    index = _index(model, without=family.ancillary)
    return Response(options.formula.outcome, family, [index], **fields)


def _fixed(response: Response, source: Source) -> Response:
    return replace(response, source=source, random=None, fitted_with="estimated")


def _statistic(model: ModelResult, name: str) -> float:
    """Zero for a variance that the model lacks, or has at its boundary."""
    return float(np.nan_to_num(model.statistics.get(name, 0.0)))


# Linear models


@_declared
def linear(model: ModelResult, options: Any) -> Response:
    """No effects, or random ones that the fit does not estimate."""
    return _simple(model, options, Linear(model.statistics.get("sigma_error", np.nan)))


@_declared
def random_linear(model: ModelResult, options: Any) -> Response:
    response, sigma = linear(model, options), model.statistics.get("sigma_entity")
    if sigma is None or getattr(options, "effects", "entity") != "entity":
        return replace(response, no_draw="Its errors have more structure than an entity effect.")
    effect = additive_effect(normal_effect(sigma).draw)
    return replace(response, random=effect, source="shrunk")


@_declared
def within(model: ModelResult, options: Any) -> Response:
    """Fixed effects, and whatever else the residuals are net of, such as factors."""
    return _fixed(linear(model, options), "residual")


@_declared
def differenced(model: ModelResult, options: Any) -> Response:
    """The model in levels. A constant of the differences, and its period dummies, are effects."""
    columns, time = model.recipe.get("columns", {}), model.recipe.get("time")
    aside = [INTERCEPT]
    if INTERCEPT in model.terms and getattr(options, "time_dummies", False):
        aside += [name for name, own in columns.items() if [*own] == [time] and own[time]]
    # Effects that are absorbed from the differences leave the levels open.
    source: Source = "unknown" if getattr(options, "absorb", ()) else "levels"
    response = _fixed(linear(model, options), source)
    return replace(response, indices=[_index(model, without=aside)], fitted_with=None)


@_declared
def between(model: ModelResult, options: Any) -> Response:
    """The fitted values are those of groups, and a prediction is that of a row."""
    return replace(linear(model, options), fitted_with=None, no_draw=_UNSPECIFIED)


@_declared
def by_estimator(model: ModelResult, options: Any) -> Response:
    """A linear model whose `estimator` or `effects` says what becomes of the effects."""
    return _chosen(model, options, linear(model, options))


def _chosen(model: ModelResult, options: Any, response: Response) -> Response:
    estimator, effects = getattr(options, "estimator", None), getattr(options, "effects", "none")
    if estimator == "within" or (estimator is None and effects != "none"):
        return _fixed(response, "residual")
    if estimator in ("first_difference", "between"):
        return (differenced if estimator == "first_difference" else between)(model, options)
    return response


@_declared
def system(model: ModelResult, options: Any) -> list[Response]:
    responses = []
    for label, formula in options.equations.items():
        index = _index(model, f"{label}.")
        response = Response(formula.outcome, Linear(), [index], label=label, suffix=f"_{label}")
        note = "Each equation takes its right side as given: this is not the reduced form."
        response = replace(response, no_draw="It has several outcomes.", notes=[note])
        responses.append(_chosen(model, options, response))
    return responses


@_declared
def own_slopes(model: ModelResult, options: Any) -> Response:
    """Coefficients that differ by entity or period. A unit's own trend joins its effects."""
    response = within(model, options)
    added = ["trend"] if getattr(options, "trend", False) else []
    response = replace(response, indices=[_index(model, without=added)])
    if getattr(options, "estimator", None) == "pooled":
        return response
    return replace(response, own_slopes=True, notes=["Slopes are those of the mean coefficients."])


@_declared
def quantiles(model: ModelResult, options: Any) -> list[Response]:
    first = replace(
        linear(model, options),
        no_draw="It specifies quantiles of the outcome, and not its distribution.",
        notes=["These are conditional quantiles of the outcome, and not its mean."],
    )
    if options.effects != "none":
        first = _fixed(first, "residual")
    labels = {f"q{quantile:.10g}": quantile for quantile in options.quantiles}
    if len(labels) == 1:
        return [first]
    # The rows hold the effects of the first quantile only.
    is_plain = options.estimator == "joint" and not (options.penalty or options.common_effects)
    source: Source = "quantile" if is_plain else "unknown"
    other = replace(first, fitted_with=None, source=first.source and source)
    (label, _), *rest = labels.items()
    return [replace(first, label=label)] + [
        replace(other, indices=[_part_index(model, one)], label=one, suffix=f"_{one}", quantile=at)
        for one, at in rest
    ]


@_declared
def selected(model: ModelResult, options: Any) -> Response:
    """The outcome equation of a selection model."""
    note = "This is the outcome that a row would have, whether or not it is selected."
    if any(term.startswith("inverse_mills") for term in model.terms):
        note = (
            "Predictions are those of selected rows. The inverse Mills ratio stays put, so slopes "
            "are effects on the outcome and leave out any effect on who is selected."
        )
    no_draw = "Which rows are selected would have to be drawn too."
    return replace(linear(model, options), notes=[note], no_draw=no_draw)


# Discrete outcomes


@_declared
def by_family(model: ModelResult, options: Any) -> Response:
    """What `family` names, with a normal entity effect if the model has `sigma_entity`."""
    name = getattr(options, "family", "probit")
    if name == "multinomial_logit":
        labels = _levels(model)
        indices = [_index(model, f"{label}:") for label in labels[1:]]
        return Response(options.formula.outcome, families.Multinomial(labels), indices)
    if name == "multinomial_probit":
        return _normal_choice(model, options)
    response = _simple(model, options, _family(name, model))
    is_share = getattr(options, "fractional", False) or getattr(options, "trials", None) is not None
    if is_share or hasattr(options, "correlation"):
        return replace(response, no_draw=_UNSPECIFIED)
    if getattr(options, "serial", "none") != "none":
        response = replace(response, no_draw="Its errors are serial.")
    return _with_normal_effect(response, model)


def _normal_choice(model: ModelResult, options: Any) -> Response:
    labels = _levels(model)
    indices = {label: _index(model, f"{label}:") for label in labels}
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
    effect = normal_effect(_statistic(model, "sigma_entity"))
    return replace(response, random=effect, source="column")


@_declared
def fixed_binary(model: ModelResult, options: Any) -> Response:
    return _fixed(_simple(model, options, families.Binary(LINKS[options.family])), "column")


@_declared
def drifting(model: ModelResult, options: Any) -> Response:
    """In any one period, an effect that drifts is as normal as one that does not."""
    response = _with_normal_effect(_simple(model, options, _family(options.family, model)), model)
    return replace(response, source=None, no_draw="Its effects drift over time.")


@_declared
def serial_latent(model: ModelResult, options: Any) -> Response:
    """A probit or Tobit whose error is a normal effect plus a stationary autoregression."""
    is_probit, is_serial = options.family == "probit", options.serial != "none"
    family = families.Binary(PROBIT) if is_probit else families.Censored(Limits(options.left))
    constant = normal_effect(_statistic(model, "sigma_entity"))
    if not is_serial:
        return _simple(model, options, family, random=constant)

    def average(family: Family, inputs: Sequence[Input], own: Sequence[float]) -> Floats:
        innovation = 1.0 if is_probit else inputs[1]
        spread = np.sqrt(own[0] ** 2 + innovation**2 / (1 - own[1] ** 2))
        return family.mean(inputs[0] / spread) if is_probit else family.mean(inputs[0], spread)

    effect = RandomEffect(("sigma_entity", "rho"), average, constant.draw)
    return _simple(model, options, family, random=effect, no_draw="Its errors are serial.")


# Counts


@_declared
def count(model: ModelResult, options: Any) -> Response:
    power = 1 if getattr(options, "variance", "nb2") == "nb1" else 2
    response = _simple(model, options, families.Count(_statistic(model, "alpha"), power))
    return response if getattr(options, "effects", "none") == "none" else _fixed(response, "fitted")


@_declared
def random_count(model: ModelResult, options: Any) -> Response:
    response = _simple(model, options, families.Count())
    if options.distribution == "normal":
        return _with_normal_effect(response, model)
    effect = additive_effect(log_gamma(_statistic(model, "alpha")))
    return replace(response, random=effect, source="column")


@_declared
def beta_count(model: ModelResult, options: Any) -> Response:
    """The mean is δ·exp(index), and that of δ over the entities b/(a - 1)."""
    no_draw = "An entity's effect sets its dispersion as well as its mean."
    response = _simple(model, options, families.Count(), no_draw=no_draw)
    a, b = model.statistics["a"], model.statistics["b"]
    if np.isnan(a):
        return response

    def average(family: Family, inputs: Sequence[Input], own: Sequence[float]) -> Floats:
        return family.mean(*inputs) * (own[1] / (own[0] - 1) if own[0] > 1 else np.nan)

    effect = RandomEffect(("a", "b"), average, lambda rng, n: np.log(1 / rng.beta(a, b, n) - 1))
    return replace(response, random=effect, source="fitted", fitted_with="estimated")


@_declared
def excess_zeros(model: ModelResult, options: Any) -> Response:
    alpha, zero = _statistic(model, "alpha"), _part(model, "zero")
    if options.form == "inflated" and np.isnan(zero.coefficients).all():
        return _simple(model, options, families.Count(alpha))
    response = _simple(model, options, families.ExcessZeros(options.form == "hurdle", alpha))
    return replace(response, indices=[*response.indices, _part_index(model, "zero")])


# Censored outcomes and durations


@_declared
def censored(model: ModelResult, options: Any) -> Response:
    if getattr(options, "estimator", "ml") == "two_step":
        raise SpecError(
            "The two-step estimator does not tie the selection to the outcome, as the mean of a "
            "censored outcome needs. Use `estimator: ml`."
        )
    response = _simple(model, options, families.Censored(options.limits))
    if "sigma_entity" in model.statistics:
        return replace(_with_normal_effect(response, model), fitted_with="estimated")
    return response if getattr(options, "effects", "none") == "none" else _fixed(response, "fitted")


@_declared
def latent(model: ModelResult, options: Any) -> Response:
    note = "These concern the latent outcome, before it is censored or truncated."
    no_draw = "It leaves the distribution of the errors open."
    return replace(linear(model, options), notes=[note], no_draw=no_draw)


@_declared
def hazard(model: ModelResult, options: Any) -> Response:
    """The probability of exit in a period, for an entity that is at risk."""
    no_draw = "A draw would change which rows are at risk."
    if hasattr(options, "link"):
        return _simple(model, options, families.Binary(LINKS[options.link]), no_draw=no_draw)
    length = Number(float(np.log(options.dt)))
    return _simple(model, options, families.Binary(CLOGLOG), offset=length, no_draw=no_draw)


@_declared
def duration(model: ModelResult, options: Any) -> Response:
    has_shape = options.baseline == "weibull" and options.estimator == "ml"
    response = _simple(
        model,
        options,
        families.Duration(has_shape),
        notes=["The mean is that of a spell's whole length, as if none were censored."],
        no_draw="It does not say when spells are censored.",
    )
    if options.frailty != "gamma":
        return _with_normal_effect(response, model)
    effect = gamma_frailty(_statistic(model, "frailty_variance"))
    return replace(response, random=effect, source="column")
