"""The response of a fitted model, found by its method's name."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from panelkit.data.panel import Panel
from panelkit.errors import SpecError
from panelkit.methods.examined import options_of
from panelkit.methods.registry import get_method
from panelkit.responses.catalogue import responses_of
from panelkit.responses.draws import OutcomeDraws
from panelkit.responses.predictor import Predictor, recipe_of
from panelkit.responses.response import EffectChoice
from panelkit.results import ModelResult
from panelkit.sample.fitted_rows import model_name
from panelkit.sample.nodes import Node

# The response of a result that only changes another model's estimates.
INHERITED = "inherited"


def inherited_recipe(model: ModelResult) -> dict[str, Any]:
    """For such a result: the recipe of `model`, with the method that first made the estimates."""
    if not model.method:
        return {}
    return {"fit": {"method": model.method, "options": dict(model.options)}, **model.recipe}


def _as_fitted(model: ModelResult) -> ModelResult:
    recipe = dict(model.recipe)
    fit = recipe.pop("fit", None)
    return model if fit is None else replace(model, recipe=recipe, **fit)


def require_response(model: ModelResult) -> str:
    """The name of the model's response. A placeholder will do."""
    method = get_method(model.method, "model") if model.method else None
    if method is None or (method.response == INHERITED and model.estimate):
        raise SpecError(
            "This comes from a part of a result, which has no rows. Give a whole model."
        )
    if not method.response:
        raise SpecError(
            f"The model {model_name(model)} ({model.method}) gives no mean of an outcome. "
            f"{method.no_response} `combine` works on its estimates."
        )
    return method.response


def predictors(
    panel: Panel, model: ModelResult, effects: EffectChoice | None = None, *, own_rows: bool = True
) -> list[Predictor]:
    """One for each equation: on the model's own rows, or on all those of any panel."""
    model = _as_fitted(model)
    name = require_response(model)
    recipe_of(model)
    options = options_of(model)
    return [
        Predictor.on(panel, model, options, response, effects, own_rows=own_rows)
        for response in responses_of(name, model, options)
    ]


def linear_outcome(model: ModelResult) -> Node:
    """The outcome of a model with one linear equation; any other is refused."""
    model = _as_fitted(model)
    first, *others = responses_of(require_response(model), model, options_of(model))
    if (
        others
        or first.family.form != "linear"
        or getattr(options_of(model), "left", None) is not None
    ):
        kind = "has several equations" if others else "is not linear"
        raise SpecError(
            f"The model {model_name(model)} {kind}, so its coefficients do not add up to one path. "
            "Use `combine`, or `margins` for the effect within a period."
        )
    return first.outcome


def outcome_draws(
    panel: Panel, model: ModelResult, coefficients: Mapping[str, float] | None = None
) -> OutcomeDraws:
    """What draws the model's outcome again, or an error that says why nothing can."""
    return OutcomeDraws.of(predictors(panel, model)[0], coefficients or {})
