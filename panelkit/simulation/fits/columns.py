"""Several columns that are drawn together: their correlated errors, and their way into a panel."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator

from panelkit.data.panel import Panel
from panelkit.inference.clusters import cluster_groups
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups
from panelkit.sample.formula import Term
from panelkit.sample.nodes import Node
from panelkit.sample.sample import Sample
from panelkit.simulation.disturbances import signs, single_rows
from panelkit.simulation.fits.linear import BY_PERIOD, FEWEST_FLIPPED
from panelkit.simulation.fits.source import Source
from panelkit.simulation.outcome import Outcome

# How they are drawn, in words, and the draw: one column for each equation.
Errors = tuple[str, Callable[[Generator], Floats]]


def writer(
    sample: Sample, nodes: Sequence[Node], kept: Sequence[Term]
) -> Callable[[Floats], Panel]:
    """Puts one column of values into each of `nodes`, and leaves the `kept` terms as they are."""
    terms = [Term.of(node) for node in nodes]
    first, *others = (
        Outcome(sample, node, [*kept, *terms[:place], *terms[place + 1 :]], follows_lags=False)
        for place, node in enumerate(nodes)
    )
    return lambda values: first.panel(
        values[:, 0], *(one.columns(own) for one, own in zip(others, values.T[1:], strict=True))
    )


def signed_errors(
    source: Source, sample: Sample, residuals: Floats, absorber: Absorber, *, has_effects: bool
) -> Errors:
    """With the signs that suit the model's covariance."""
    vcov, groups, unit = source.options.vcov, sample.entities, "entity"
    is_plain = vcov.type in ("classical", "robust") and source.changes.errors != "sample"
    if vcov.by:
        groups = min(cluster_groups(sample, vcov).values(), key=lambda one: one.count)
        unit = "cluster"
    elif vcov.type in BY_PERIOD:
        groups, unit = sample.times, "period"
    if not has_effects and (is_plain or groups.count < FEWEST_FLIPPED):
        groups, unit = single_rows(sample), "row"
        residuals = residuals * np.sqrt(sample.n_obs / (sample.n_obs - absorber.rank))
    return flipped_errors(residuals, groups, unit)


def normal_errors(
    sample: Sample, residuals: Floats, absorber: Absorber, random: list[Groups]
) -> Errors:
    """Error components whose covariances across equations are those of the residuals."""
    rows, left = single_rows(sample), absorber.sweep(residuals)
    within = left.T @ left / (sample.n_obs - absorber.rank)
    covariances = [within]
    for groups in random:
        means = groups.means(residuals)
        covariances.append((means.T @ means - within * np.sum(1 / groups.sizes)) / groups.count)
    roots = [root_of(one, np.sqrt(np.diag(within))) for one in covariances]

    def draw(generator: Generator) -> Floats:
        parts = [
            groups.expand(generator.standard_normal((groups.count, len(root))) @ root)
            for groups, root in zip([rows, *random], roots, strict=True)
        ]
        return np.asarray(np.sum(parts, axis=0))

    return "normal errors" + " and new random effects" * bool(random), draw


def flipped_errors(residuals: Floats, groups: Groups, unit: str) -> Errors:
    """All equations share a sign, which keeps the correlation of their errors."""
    words = f"residuals, with one random sign for each {unit}"
    return words, lambda generator: signs(generator, groups)[:, None] * residuals


def own_errors(sample: Sample, residuals: Floats, width: int, *, by_period: bool = False) -> Errors:
    """From the residuals of a fit with `width` coefficients for each entity."""
    sizes = sample.entities.sizes
    factors = sample.entities.expand(np.sqrt(sizes / np.maximum(sizes - width, 1)))
    groups, unit = (sample.times, "period") if by_period else (single_rows(sample), "row")
    return flipped_errors(residuals * factors[:, None], groups, unit)


def root_of(covariance: Floats, spreads: Floats) -> Floats:
    """R with R'R the covariance, less any negative part, which is judged in units of `spreads`."""
    values, vectors = np.linalg.eigh(covariance / np.outer(spreads, spreads))
    return np.asarray((spreads[:, None] * vectors * np.sqrt(np.maximum(values, 0))).T)
