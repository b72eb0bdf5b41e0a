"""Sorting terms by how they vary, and instrumenting the ones that do not."""

from collections.abc import Sequence

import numpy as np

from panelkit.errors import EstimationError
from panelkit.estimators.strength import report_strength, two_stage_strength
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import (
    COLLINEAR,
    LeastSquares,
    column_norms,
    least_squares,
    project,
)
from panelkit.sample.sample import Sample


def varies_inside(matrix: Floats, *factors: Groups) -> Mask:
    """Which columns the effects of the factors do not explain."""
    return column_norms(Absorber(factors).sweep(matrix)) > COLLINEAR * column_norms(matrix)


def identified_fit(projected: Floats, actual: Floats, y: Floats) -> LeastSquares:
    """The second stage of 2SLS, with residuals from the `actual` regressors."""
    fit = least_squares(projected, y, column_norms(actual))
    if fit.rank < actual.shape[1]:
        raise EstimationError(
            "The model is not identified: it needs as many exogenous time-varying terms, with "
            "means that differ between entities, as it has endogenous time-invariant terms. "
            "Add such a term, or shorten `endogenous`."
        )
    return LeastSquares(fit.kept, fit.coefficients, fit.bread, y - actual @ fit.coefficients)


def instrumented(x: Floats, endogenous: Mask, excluded: Floats) -> Floats:
    """`x`, with its endogenous columns projected on the others and on `excluded`."""
    projected = x.copy()
    if endogenous.any():
        instruments = np.hstack([x[:, ~endogenous], excluded])
        projected[:, endogenous] = project(instruments, x[:, endogenous])
    return projected


def first_stages(
    sample: Sample,
    names: Sequence[str],
    means: Floats,
    invariant: Mask,
    endogenous: Mask,
    copies: Floats | None = None,
) -> dict[str, float]:
    """The strength of the `means` as instruments for the endogenous `invariant` terms.

    Each has its classical F. The warning follows the measure that is conditional on the others.
    `means` carry the roots of any weights, and `copies` are the groups' frequencies.
    """
    count = len(means) if copies is None else copies.sum()
    statistics = {}
    for index in np.flatnonzero(endogenous & invariant).tolist():
        small = least_squares(means[:, ~endogenous & invariant], means[:, index])
        large = least_squares(means[:, ~endogenous], means[:, index])
        added, df = large.rank - small.rank, count - large.rank
        if added <= 0 or df <= 0 or not large.rss:
            continue
        statistics[f"first_stage_f[{names[index]}]"] = (small.rss / large.rss - 1) * df / added
    if not statistics:
        return {}
    strength = two_stage_strength(
        means[:, ~endogenous],
        means[:, invariant],
        np.array(names)[invariant].tolist(),
        endogenous[invariant],
        Groups(np.arange(len(means)), len(means)),
        copies,
    )
    remedy = "Add exogenous time-varying terms whose means explain it, or shorten `endogenous`."
    return statistics | report_strength(sample, strength, remedy)


def group_means(matrix: Floats, groups: Groups) -> Floats:
    """The means by group, exactly zero in a column whose means are only rounding error."""
    means = groups.means(matrix)
    floors = COLLINEAR * column_norms(matrix) * np.sqrt(groups.count / len(matrix))
    means[:, column_norms(means) <= floors] = 0.0
    return means
