"""Probabilities and average partial effects, with a normal effect integrated out."""

import numpy as np

from panelkit.inference.estimates import estimates
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.links import PROBIT, Link
from panelkit.numerics.sandwich import sandwich
from panelkit.results import ModelResult
from panelkit.sample.design import Design
from panelkit.sample.formula import INTERCEPT

TITLE = "Average partial effects"
NOTE = (
    "A column of zeros and ones has the change in probability from 0 to 1, and any other the "
    "slope. Each column moves alone: powers, interactions and other levels of a category stay put."
)


def normal_grid(sigma: float, periods: int = 1) -> tuple[Floats, Floats]:
    """Points z and weights that integrate a product of `periods` probabilities F(index + σ·z).

    Equal spacing stays accurate for a large σ, where Gauss-Hermite rules do not.
    """
    if sigma == 0:
        return np.zeros(1), np.ones(1)
    half = int(np.ceil(7 * np.sqrt(1 + periods * sigma**2) / 0.8))
    points = np.linspace(-7, 7, 2 * half + 1)
    weights = np.exp(-(points**2) / 2)
    return points, weights / weights.sum()


def mean_probability(link: Link, index: Floats, sigma: float) -> Floats:
    if link is PROBIT:
        return link.cdf(index / np.sqrt(1 + sigma**2))
    total = np.zeros(len(index))
    for point, weight in zip(*normal_grid(sigma), strict=True):
        total += weight * link.cdf(index + sigma * point)
    return total


def dummy_columns(matrix: Floats) -> Mask:
    return np.asarray(((matrix == 0) | (matrix == 1)).all(axis=0))


def effects_at(
    x: Floats, dummies: Mask, link: Link, coefficients: Floats, index: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each column's mean effect, and its derivatives in the coefficients and in a shifted index."""
    density = link.density(index)
    bend = density * link.density_slope(index)
    effects, by_shift = density.mean() * coefficients, bend.mean() * coefficients
    slopes = np.outer(coefficients, bend @ x / len(x)) + density.mean() * np.eye(len(effects))
    for column in np.flatnonzero(dummies):
        without = index - coefficients[column] * x[:, column]
        with_it = without + coefficients[column]
        effects[column] = np.mean(link.cdf(with_it) - link.cdf(without))
        above = link.density(with_it)
        change = above - link.density(without)
        slopes[column], by_shift[column] = change @ x / len(x), change.mean()
        slopes[column, column] = above.mean()
    return effects, slopes, by_shift


def partial_effects(
    columns: Design, link: Link, parameters: Floats, covariance: Floats | None
) -> ModelResult:
    """`parameters` are the coefficients and then σ. Errors are by the delta method, given x."""
    coefficients, sigma, x = parameters[:-1], float(parameters[-1]), columns.matrix
    shown = ~columns.of(INTERCEPT)
    index, dummies = x @ coefficients, dummy_columns(x) & shown
    effects, jacobian = np.zeros(columns.width), np.zeros((columns.width, len(parameters)))
    for point, weight in zip(*normal_grid(sigma), strict=True):
        values, slopes, by_shift = effects_at(x, dummies, link, coefficients, index + sigma * point)
        effects += weight * values
        jacobian += weight * np.column_stack([slopes, point * by_shift])
    spread = None if covariance is None else sandwich(jacobian[shown], covariance)
    return estimates(columns.take(shown).names, effects[shown], spread, title=TITLE, notes=[NOTE])
