"""The random-effects Tobit where the effect dwarfs the error."""

import numpy as np

from panelkit.estimators.tobit import Limits
from panelkit.numerics.arrays import Floats
from panelkit.numerics.effect_fit import EffectFit
from panelkit.numerics.quadrature import NormalEffect, Placement
from panelkit.numerics.steep_rules import HARMLESS, STEEP_NODES, Stretched, refined_fit


def refined_tobit(integral: NormalEffect, y: Floats, limits: Limits, fit: EffectFit) -> EffectFit:
    """Go on from `fit`, whose effect dwarfs the error. `y` and `limits` are in the model's units.

    The likelihood of an entity that is always at one limit is then a step in its effect.
    """
    # The information is a difference of terms that grow with the ratio of the two deviations.
    is_extreme = fit.sigma > 100 * np.exp(fit.maximum.parameters[-2])
    entities, nodes = integral.entities, STEEP_NODES * (2 if is_extreme else 1)

    def place(parameters: Floats) -> Placement:
        usual, sigma = integral.place(parameters), parameters[-1]
        centres, widths = usual.modes, usual.spreads
        index = integral.model.forms(parameters)[0][:, 0]
        for side, limit in ((1, limits.left), (-1, limits.right)):
            step = side * np.minimum.reduceat(side * (limit - index), entities.first) / sigma
            cut = (entities.sums(side * y > side * limit) == 0) & (np.abs(step) < HARMLESS)
            centres = np.where(cut, step, centres)
            widths = np.where(cut, np.exp(parameters[-2]) / abs(sigma), widths)
        return Stretched(centres, widths)

    return refined_fit(integral, fit, place, nodes)
