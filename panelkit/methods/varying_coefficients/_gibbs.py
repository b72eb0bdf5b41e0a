"""The Gibbs sampler of the hierarchical random-coefficient model."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from panelkit.estimators.unit_fits import UnitFits
from panelkit.numerics.arrays import Floats
from panelkit.numerics.batched import inverses, row_products, times_vectors


@dataclass(frozen=True)
class Posterior:
    """`means` and `variances` (the diagonal of Δ) have a row for each draw."""

    means: Floats
    variances: Floats
    dispersion: Floats
    unit_means: Floats
    unit_covariances: Floats


@dataclass(frozen=True)
class _Units:
    """All that the sampler needs of the data, in coordinates where the prior matrix is I."""

    coefficients: Floats
    products: Floats
    rss: Floats
    sizes: Floats


def sample_posterior(
    fits: UnitFits, prior: Floats, prior_df: float, draws: int, burn_in: int, seed: int
) -> Posterior:
    # Random numbers go to entities in an order that their labels do not affect.
    order = np.argsort(fits.rss, kind="stable")
    root, centre = np.linalg.cholesky(prior), fits.coefficients.mean(axis=0)
    own = np.linalg.solve(root, (fits.coefficients - centre)[order].T).T
    products = root.T @ inverses(fits.bread[order]) @ root
    units = _Units(own, products, fits.rss[order], fits.units.sizes[order].astype(float))
    means, variances = np.empty((2, draws, len(prior)))
    total, sums, squares = np.zeros_like(prior), np.zeros_like(own), np.zeros_like(products)
    chain = _chain(units, prior_df, np.random.default_rng(seed))
    for index, (mean, dispersion, drawn) in enumerate(islice(chain, burn_in, burn_in + draws)):
        natural = root @ dispersion @ root.T
        means[index], variances[index] = mean, natural.diagonal()
        total += natural
        sums += drawn
        squares += drawn[:, :, None] * drawn[:, None, :]
    spread = (squares - sums[:, :, None] * sums[:, None, :] / draws) / (draws - 1)
    back = np.argsort(order)
    unit_means = centre + sums[back] @ root.T / draws
    covariances = root @ spread[back] @ root.T
    return Posterior(centre + means @ root.T, variances, total / draws, unit_means, covariances)


def _chain(
    units: _Units, prior_df: float, random: np.random.Generator
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Endless draws of the mean, the dispersion and the entities' coefficients."""
    count, width = units.coefficients.shape
    identity, below = np.eye(width), np.tri(width, k=-1)
    precision, variances = identity, units.rss / (units.sizes - width)
    shapes = (prior_df + count - np.arange(width)) / 2
    while True:
        mean, drawn = _draw_coefficients(units, precision, variances, random)
        deviations = drawn - mean
        scale = np.linalg.inv(deviations.T @ deviations + prior_df * identity)
        bartlett = below * random.standard_normal((width, width))
        bartlett += identity * np.sqrt(2 * random.standard_gamma(shapes))
        factor = np.linalg.cholesky(scale) @ bartlett
        precision = factor @ factor.T
        misses = drawn - units.coefficients
        rss = units.rss + row_products(misses, times_vectors(units.products, misses))
        variances = rss / (2 * random.standard_gamma(units.sizes / 2))
        yield mean, np.asarray(np.linalg.inv(precision), dtype=np.float64), drawn


def _draw_coefficients(
    units: _Units, precision: Floats, variances: Floats, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """The mean from its GLS distribution given the variances, then all entities given it."""
    information = units.products / variances[:, None, None]
    conditional = np.linalg.inv(information + precision)
    trust = conditional @ information
    covariance = np.linalg.inv(precision @ trust.sum(axis=0))
    mean = covariance @ precision @ np.einsum("ikl,il->k", trust, units.coefficients)
    mean += np.linalg.cholesky(covariance) @ random.standard_normal(len(mean))
    noise = random.standard_normal(units.coefficients.shape)
    centres = mean + times_vectors(trust, units.coefficients - mean)
    return mean, centres + times_vectors(np.linalg.cholesky(conditional), noise)
