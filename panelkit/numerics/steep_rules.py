"""Quadrature for a normal density that a near step cuts off, where Gauss-Hermite rules fail.

The trapezoid rule in u, at the points centre + width·sinh u, is dense at the step and still
reaches the far tail.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.effect_fit import EffectFit
from panelkit.numerics.optimize import Evaluation, maximize
from panelkit.numerics.quadrature import NormalEffect, Placement

# In standard deviations: how far a rule reaches, and beyond which a step cuts off nothing.
REACH, HARMLESS = 7.0, 5.5
# Of the effect's deviation to the error's. Above it Gauss-Hermite nodes can misjudge the
# standard errors even where they give the log-likelihood well.
STEEP_RATIO = 3.0
STEEP_NODES = 100
_LOG_HALF = float(np.log(0.5))


def stretched_rule(
    centres: Floats, widths: Floats, lows: Floats, highs: Floats, nodes: int
) -> tuple[Floats, Floats]:
    """A line of points from each low to its high, and log weights for a standard normal."""
    first, last = (np.arcsinh((end - centres) / widths) for end in (lows, highs))
    places, gaps = np.linspace(first, last, nodes, axis=1, retstep=True)
    points = centres[:, None] + widths[:, None] * np.sinh(places)
    weights = (gaps * widths)[:, None] * np.cosh(places) / np.sqrt(2 * np.pi)
    return points, np.log(weights) - points**2 / 2


@dataclass(frozen=True)
class Stretched(Placement):
    """`modes` are the centres of stretched rules, and `spreads` their widths."""

    def rule(self, members: Integers, nodes: int) -> tuple[Floats, Floats]:
        centres = self.modes[members]
        ends = np.minimum(centres, 0) - REACH, np.maximum(centres, 0) + REACH
        return stretched_rule(centres, self.spreads[members], *ends, nodes)


def place_at_steps(integral: NormalEffect, error_spread: float, parameters: Floats) -> Placement:
    """For discrete outcomes: centre each rule where the entity's probability passes one half.

    That is a step for an entity always in the first or last category. Others keep their mode.
    """

    def is_likely(effects: Floats) -> Mask:
        return integral.given_effects(parameters, effects) > _LOG_HALF

    usual = integral.place(parameters)
    centres = np.zeros(integral.entities.count)
    rises = is_likely(centres + HARMLESS)
    cut = rises != is_likely(centres - HARMLESS)
    for halving in range(1, 13):
        centres += np.where(is_likely(centres) == rises, -HARMLESS, HARMLESS) / 2**halving
    width = error_spread / np.abs(parameters[integral.model.size :]).max()
    return Stretched(np.where(cut, centres, usual.modes), np.where(cut, width, usual.spreads))


def refined_fit(
    integral: NormalEffect,
    fit: EffectFit,
    place: Callable[[Floats], Placement],
    nodes: int = STEEP_NODES,
) -> EffectFit:
    """Go on from `fit`, with the rules that `place` gives at each value of the parameters."""
    sigma_at = integral.model.size

    def objective(parameters: Floats) -> Evaluation:
        if not parameters[sigma_at] > 0:
            return Evaluation(-np.inf, parameters)
        return integral.evaluate(parameters, place(parameters), nodes)

    found = maximize(objective, fit.maximum.parameters, tolerance=1e-6, most_iterations=50)
    point = found.parameters
    error = abs(integral.log_likelihoods(point, place(point), 2 * nodes).sum() - found.value)
    # Nodes that follow the parameters can stall the search a negligible step from the top.
    close = 0 <= found.shortfall < 1e-4
    found = replace(found, converged=found.converged or (close and not found.flat))
    effects = point[sigma_at] * integral.place(point).modes
    return EffectFit(found, float(point[sigma_at]), effects, nodes, float(error))
