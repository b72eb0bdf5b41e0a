"""The responses of models whose mean is their index."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from panelkit.responses.building import (
    UNSPECIFIED,
    index_of,
    part_index,
    single_index,
    with_fixed_effects,
)
from panelkit.responses.families import Linear
from panelkit.responses.response import (
    Response,
    Source,
    additive_effect,
    normal_effect,
)
from panelkit.results import ModelResult
from panelkit.sample.formula import INTERCEPT


def linear(model: ModelResult, options: Any) -> Response:
    """No effects, or random ones that the fit does not estimate."""
    return single_index(model, options, Linear(model.statistics.get("sigma_error", np.nan)))


def random_linear(model: ModelResult, options: Any) -> Response:
    response, sigma = linear(model, options), model.statistics.get("sigma_entity")
    if sigma is None or getattr(options, "effects", "entity") != "entity":
        return replace(response, no_draw="Its errors have more structure than an entity effect.")
    effect = additive_effect(normal_effect(sigma).draw)
    return replace(response, random=effect, source="shrunk")


def within(model: ModelResult, options: Any) -> Response:
    """Fixed effects, and whatever else the residuals are net of, such as factors."""
    return with_fixed_effects(linear(model, options), "residual")


def differenced(model: ModelResult, options: Any) -> Response:
    """The model in levels. A constant of the differences, and its period dummies, are effects."""
    columns, time = model.recipe.get("columns", {}), model.recipe.get("time")
    aside = [INTERCEPT]
    if INTERCEPT in model.terms and getattr(options, "time_dummies", False):
        aside += [name for name, own in columns.items() if [*own] == [time] and own[time]]
    # Effects that are absorbed from the differences leave the levels open.
    source: Source = "unknown" if getattr(options, "absorb", ()) else "levels"
    response = with_fixed_effects(linear(model, options), source)
    return replace(response, indices=[index_of(model, without=aside)], fitted_with=None)


def between(model: ModelResult, options: Any) -> Response:
    """The fitted values are those of groups, and a prediction is that of a row."""
    return replace(linear(model, options), fitted_with=None, no_draw=UNSPECIFIED)


def by_estimator(model: ModelResult, options: Any) -> Response:
    """A linear model whose `estimator` or `effects` says what becomes of the effects."""
    return _chosen(model, options, linear(model, options))


def _chosen(model: ModelResult, options: Any, response: Response) -> Response:
    estimator, effects = getattr(options, "estimator", None), getattr(options, "effects", "none")
    if estimator == "within" or (estimator is None and effects != "none"):
        return with_fixed_effects(response, "residual")
    if estimator in ("first_difference", "between"):
        return (differenced if estimator == "first_difference" else between)(model, options)
    return response


def system(model: ModelResult, options: Any) -> list[Response]:
    responses = []
    for label, formula in options.equations.items():
        index = index_of(model, f"{label}.")
        response = Response(formula.outcome, Linear(), [index], label=label, suffix=f"_{label}")
        note = "Each equation takes its right side as given: this is not the reduced form."
        response = replace(response, no_draw="It has several outcomes.", notes=[note])
        responses.append(_chosen(model, options, response))
    return responses


def own_slopes(model: ModelResult, options: Any) -> Response:
    """Coefficients that differ by entity or period. A unit's own trend joins its effects."""
    response = within(model, options)
    added = ["trend"] if getattr(options, "trend", False) else []
    response = replace(response, indices=[index_of(model, without=added)])
    if getattr(options, "estimator", None) == "pooled":
        return response
    return replace(response, own_slopes=True, notes=["Slopes are those of the mean coefficients."])


def quantiles(model: ModelResult, options: Any) -> list[Response]:
    first = replace(
        linear(model, options),
        no_draw="It specifies quantiles of the outcome, and not its distribution.",
        notes=["These are conditional quantiles of the outcome, and not its mean."],
    )
    if options.effects != "none":
        first = with_fixed_effects(first, "residual")
    labels = {f"q{quantile:.10g}": quantile for quantile in options.quantiles}
    if len(labels) == 1:
        return [first]
    # The rows hold the effects of the first quantile only.
    is_plain = options.estimator == "joint" and not (options.penalty or options.common_effects)
    source: Source = "quantile" if is_plain else "unknown"
    other = replace(first, fitted_with=None, source=first.source and source)
    (label, _), *rest = labels.items()
    return [replace(first, label=label)] + [
        replace(other, indices=[part_index(model, one)], label=one, suffix=f"_{one}", quantile=at)
        for one, at in rest
    ]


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


def latent(model: ModelResult, options: Any) -> Response:
    note = "These concern the latent outcome, before it is censored or truncated."
    no_draw = "It leaves the distribution of the errors open."
    return replace(linear(model, options), notes=[note], no_draw=no_draw)
