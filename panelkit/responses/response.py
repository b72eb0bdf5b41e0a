"""A `Response`: which columns and parameters make a model's indices, and what follows from them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.random import Generator
from scipy import special

from panelkit.numerics.arrays import Floats
from panelkit.responses.families import Duration, Family, Input, Integrated, over_normal_effect
from panelkit.sample.nodes import Node

# What stands for a row's effects in a prediction.
EffectChoice = Literal["estimated", "integrated", "zero"]
# How the estimates of the effects are had from a fit:
#   column     its rows hold them as `entity_effect`
#   fitted     they are what its fitted values hold beyond the index
#   residual   they are the outcome less the residual and the index
#   levels     the fit differenced them away, so they are means of the outcome less the index
#   shrunk     they are the entities' mean residuals, shrunk towards zero
#   quantile   they are the entities' quantiles of the outcome less the index
#   unknown    they cannot be had
Source = Literal["column", "fitted", "residual", "levels", "shrunk", "quantile", "unknown"]


@dataclass(frozen=True)
class RandomEffect:
    """The distribution of an entity's effect on the first index.

    `average` is as for `Integrated`, with the family first. `draw` takes the number of entities.
    """

    parameters: tuple[str, ...]
    average: Callable[[Family, Sequence[Input], Sequence[float]], Floats]
    draw: Callable[[Generator, int], Floats]

    def integrated(self, family: Family) -> Family:
        if not self.parameters:
            return family
        return Integrated(family, self.parameters, lambda *both: self.average(family, *both))


def additive_effect(draw: Callable[[Generator, int], Floats]) -> RandomEffect:
    """One that leaves the mean as it is."""
    return RandomEffect((), lambda family, inputs, _: family.mean(*inputs), draw)


def normal_effect(sigma: float) -> RandomEffect:
    return RandomEffect(
        ("sigma_entity",) if sigma > 0 else (),
        lambda family, inputs, own: over_normal_effect(family, inputs, own[0], sigma),
        lambda generator, count: sigma * generator.standard_normal(count),
    )


def log_gamma(variance: float) -> Callable[[Generator, int], Floats]:
    """Draws the log of a gamma variable with mean one."""
    if not variance > 0:
        return lambda generator, count: np.zeros(count)
    return lambda generator, count: np.log(generator.gamma(1 / variance, variance, count))


def gamma_frailty(variance: float) -> RandomEffect:
    """The mean duration is infinite unless the variance is below the shape."""

    def average(family: Family, inputs: Sequence[Input], own: Sequence[float]) -> Floats:
        assert isinstance(family, Duration)
        power, theta = 1 / inputs[1] if family.has_shape else 1.0, own[0]
        moment = theta**-power / special.poch(1 / theta - power, power)
        return np.asarray(family.mean(*inputs) * (moment if power * theta < 1 else np.nan))

    return RandomEffect(("frailty_variance",) * int(variance > 0), average, log_gamma(variance))


@dataclass(frozen=True)
class Response:
    """One equation of a fitted model.

    Each of `indices` gives the parameter that multiplies each column. `offset` joins the first.
    Effects are `random` if that is given, and otherwise fixed if they have a `source`.

    `label` names the equation among several, and `suffix` ends the names of its values by row.
    `fitted_with` is the choice of effects that gives the model's fitted values, if any does.
    With `own_slopes`, the parts named after entities or periods hold their own coefficients.
    `no_draw` says why the fit implies no distribution.
    """

    outcome: Node
    family: Family
    indices: Sequence[Mapping[str, str]]
    offset: Node | None = None
    source: Source | None = None
    random: RandomEffect | None = None
    fitted_with: EffectChoice | None = "integrated"
    own_slopes: bool = False
    quantile: float = 0.5
    label: str = ""
    suffix: str = ""
    no_draw: str = ""
    notes: Sequence[str] = field(default=())

    @property
    def has_fixed_effects(self) -> bool:
        return self.source is not None and self.random is None

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for index in self.indices for name in index))
