"""Outcomes and their products, less their means averaged over draws of the entity effect."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from panelkit.methods.simulated._latent import Latent
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.links import PROBIT


@dataclass(frozen=True)
class Residuals:
    """Entities by residuals: the levels, the products of two periods, and for a Tobit the squares.

    `slopes` has a further axis, with the derivative of the simulated mean in each parameter.
    """

    values: Floats
    slopes: Floats


@dataclass(frozen=True)
class _Given:
    """A moment given the effect, by entity, period and draw, and its derivatives."""

    value: Floats
    by_index: Floats
    by_log_sigma: Floats | None = None


def simulated_residuals(
    latent: Latent, parameters: Floats, rows: Integers, draws: Floats
) -> Residuals:
    """For entities with equally many `rows`. `draws` are standard normal: entities by 1 by H."""
    x, y = latent.x[rows], latent.y[rows]
    centre = latent.centre + x @ parameters[: latent.width]
    index = centre[:, :, None] + parameters[latent.width] * draws
    mean, *square = _closed_forms(index, latent.left, latent.sigma(parameters))
    pieces = [
        _of_one_period(y, mean, x, draws),
        _of_two_periods(y, mean, x, draws),
        *(_of_one_period(y**2, one, x, draws) for one in square),
    ]
    values = np.concatenate([piece.values for piece in pieces], axis=1)
    return Residuals(values, np.concatenate([piece.slopes for piece in pieces], axis=1))


def _closed_forms(index: Floats, left: float | None, sigma: float) -> list[_Given]:
    """The mean and, for a Tobit, the mean square."""
    if left is None:
        return [_Given(special.ndtr(index), PROBIT.density(index))]
    z = (index - left) / sigma
    share, density = special.ndtr(z), sigma * PROBIT.density(z)
    excess = (index - left) * share + density
    square = left**2 + (index + left) * excess + sigma**2 * share
    return [
        _Given(left + excess, share, density),
        _Given(square, 2 * (left * share + excess), 2 * (left * density + sigma**2 * share)),
    ]


def _by_spreads(given: _Given, draws: Floats) -> list[Floats]:
    scale = [] if given.by_log_sigma is None else [given.by_log_sigma]
    return [given.by_index * draws, *scale]


def _of_one_period(observed: Floats, given: _Given, x: Floats, draws: Floats) -> Residuals:
    spreads = [one.mean(axis=2) for one in _by_spreads(given, draws)]
    slopes = np.dstack([given.by_index.mean(axis=2)[:, :, None] * x, *spreads])
    return Residuals(observed - given.value.mean(axis=2), slopes)


def _of_two_periods(y: Floats, mean: _Given, x: Floats, draws: Floats) -> Residuals:
    """Given the effect the periods are independent, so the product of their means is averaged."""
    first, second = np.triu_indices(y.shape[1], 1)
    other = mean.value.transpose(0, 2, 1) / draws.shape[2]
    by_index = (mean.by_index @ other)[..., None] * x[:, :, None, :]
    spreads = [(one @ other)[..., None] for one in _by_spreads(mean, draws)]
    half = np.concatenate([by_index, *spreads], axis=3)
    values = y[:, first] * y[:, second] - (mean.value @ other)[:, first, second]
    return Residuals(values, half[:, first, second] + half[:, second, first])
