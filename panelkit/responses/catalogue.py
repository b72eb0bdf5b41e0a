"""The responses that a method can declare, by name.

Each takes a fitted model and its validated options, and gives a `Response` for each equation.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from panelkit.responses import linear, nonlinear
from panelkit.responses.building import (
    with_fixed_effects,
)
from panelkit.responses.response import (
    Response,
)
from panelkit.results import ModelResult

Builder = Callable[[ModelResult, Any], Response | list[Response]]
_BUILDERS: tuple[Builder, ...] = (
    linear.linear,
    linear.random_linear,
    linear.within,
    linear.differenced,
    linear.between,
    linear.by_estimator,
    linear.system,
    linear.own_slopes,
    linear.quantiles,
    linear.selected,
    linear.latent,
    nonlinear.by_family,
    nonlinear.fixed_binary,
    nonlinear.drifting,
    nonlinear.serial_latent,
    nonlinear.count,
    nonlinear.random_count,
    nonlinear.beta_count,
    nonlinear.excess_zeros,
    nonlinear.censored,
    nonlinear.hazard,
    nonlinear.duration,
)
RESPONSES = {builder.__name__: builder for builder in _BUILDERS}


def responses_of(name: str, model: ModelResult, options: Any) -> list[Response]:
    found = RESPONSES[name](model, options)
    return [_with_absorbed(one, options) for one in (found if isinstance(found, list) else [found])]


def _with_absorbed(response: Response, options: Any) -> Response:
    holds_all = response.has_fixed_effects and response.source != "column"
    if not getattr(options, "absorb", ()) or holds_all:
        return response
    return with_fixed_effects(response, "fitted")
