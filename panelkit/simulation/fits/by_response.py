"""Draws from a model's `Response`, with its regressors as they are."""

from dataclasses import replace

import numpy as np

from panelkit.methods.predicting import outcome_draws, predictors
from panelkit.responses.draws import OutcomeDraws
from panelkit.responses.families import Linear
from panelkit.responses.scene import Scene
from panelkit.simulation.fits.family import Drawn
from panelkit.simulation.fits.linear import LinearDrawn
from panelkit.simulation.fits.source import Redraw, Source
from panelkit.simulation.subject import cannot_draw

_INSTRUMENTED = ("endogenous", "predetermined", "instruments", "mismeasured")


def by_response(source: Source) -> Redraw:
    require_exogenous(source)
    draws = outcome_draws(source.panel, source.model, own_coefficients(source))
    if not isinstance(draws.predictor.response.family, Linear):
        return Drawn(source, draws).redraw
    if draws.predictor.response.source == "levels":
        draws = _with_earlier_rows(source, draws)
    return LinearDrawn(source, draws).redraw


def observed_past(source: Source) -> Redraw:
    """For distributed lags that may reach back before the data."""
    if source.options.structure == "process":
        own = predictors(source.panel, source.model)[0]
        if own.scene.is_complete(own.columns).all():
            return by_response(source)
    raise cannot_draw(
        "The outcome depends on values of the regressor from before the data, and the model "
        "leaves their distribution open."
    )


def own_coefficients(source: Source) -> dict[str, float]:
    """Those that differ from the estimates."""
    own = source.model.estimate
    return {
        key: value for key, value in source.coefficients.items() if value != own.get(key, value)
    }


def require_exogenous(source: Source) -> None:
    options = source.options
    named = [key for key in _INSTRUMENTED if getattr(options, key, None)]
    own = set(options.formula.outcome.columns())
    named += [
        "gmm" for node in getattr(options, "gmm", None) or () if not own & set(node.columns())
    ]
    if named and not source.changes.exogenous:
        raise cannot_draw(
            f"The model does not say how the regressors that `{named[0]}` concerns follow the "
            "errors, and draws that kept them as they are would make them exogenous."
        )


def _with_earlier_rows(source: Source, draws: OutcomeDraws) -> OutcomeDraws:
    """The first difference of an entity also holds the error of the row before it."""
    whole = predictors(source.panel, source.model, own_rows=False)[0]
    earlier = draws.sample.layout.shifted(1)[draws.rows]
    usable = np.flatnonzero(whole.scene.is_complete(whole.columns) & np.isfinite(whole.shift))
    rows = np.union1d(draws.rows, np.intersect1d(earlier, usable))
    scene = Scene(whole.scene.evaluator, rows, whole.scene.columns)
    return replace(draws, predictor=replace(whole, scene=scene))
