"""Quadrature for a normal density that a near step cuts off, where Gauss-Hermite rules fail.

The trapezoid rule in u, at the points centre + width·sinh u, is dense at the step and still
reaches the far tail.
"""

from dataclasses import dataclass, replace

import numpy as np

from panelkit.methods._shared.tobit import Limits
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.optimize import Evaluation, maximize
from panelkit.numerics.quadrature import EffectFit, NormalEffect, Placement

# In standard deviations: how far a rule reaches, and beyond which a step cuts off nothing.
REACH, HARMLESS = 7.0, 5.5
_TOBIT_NODES = 100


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
class _Stretched(Placement):
    def rule(self, members: Integers, nodes: int) -> tuple[Floats, Floats]:
        centres = self.modes[members]
        ends = np.minimum(centres, 0) - REACH, np.maximum(centres, 0) + REACH
        return stretched_rule(centres, self.spreads[members], *ends, nodes)


def refined_tobit(integral: NormalEffect, y: Floats, limits: Limits, fit: EffectFit) -> EffectFit:
    """Go on from `fit`, whose effect dwarfs the error. `y` and `limits` are in the model's units.

    The likelihood of an entity that is always at one limit is then a step in its effect.
    """
    # The information is a difference of terms that grow with the ratio of the two deviations.
    is_extreme = fit.sigma > 100 * np.exp(fit.maximum.parameters[-2])
    entities, nodes = integral.entities, _TOBIT_NODES * (2 if is_extreme else 1)

    def place(parameters: Floats) -> Placement:
        usual, sigma = integral.place(parameters), parameters[-1]
        centres, widths = usual.modes, usual.spreads
        index = integral.model.forms(parameters)[0][:, 0]
        for side, limit in ((1, limits.left), (-1, limits.right)):
            step = side * np.minimum.reduceat(side * (limit - index), entities.first) / sigma
            cut = (entities.sums(side * y > side * limit) == 0) & (np.abs(step) < HARMLESS)
            centres = np.where(cut, step, centres)
            widths = np.where(cut, np.exp(parameters[-2]) / abs(sigma), widths)
        return _Stretched(centres, widths)

    def objective(parameters: Floats) -> Evaluation:
        if not parameters[-1] > 0:
            return Evaluation(-np.inf, parameters)
        return integral.evaluate(parameters, place(parameters), nodes)

    found = maximize(objective, fit.maximum.parameters, tolerance=1e-6, most_iterations=50)
    point = found.parameters
    error = abs(integral.log_likelihoods(point, place(point), 2 * nodes).sum() - found.value)
    # Nodes that follow the parameters can stall the search a negligible step from the top.
    close = 0 <= found.step @ found.information @ found.step < 1e-4
    found = replace(found, converged=found.converged or bool(close and not found.flat))
    effects = point[-1] * integral.place(point).modes
    return EffectFit(found, float(point[-1]), effects, nodes, float(error))
