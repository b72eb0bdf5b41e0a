"""Berkson's minimum chi-square: weighted least squares on the shares in cells of equal terms."""

import numpy as np

from panelkit.errors import EstimationError, counted
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.inference.hypotheses import chi2_test
from panelkit.inference.scores import Scores
from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups
from panelkit.numerics.index_model import weighted
from panelkit.numerics.least_squares import least_squares
from panelkit.numerics.links import Link
from panelkit.sample.design import Design
from panelkit.sample.sample import Sample

# With fewer than this of either outcome expected in a cell, its transformed share is biased.
_FEW = 5
_LARGE_BIAS = 0.5  # in standard errors
_NO_GROUPS = (
    "Minimum chi-square needs many observations for each value of the terms, and {}. Use "
    "`estimator: ml`, group the continuous terms, or give a share's `trials`."
)


def minimum_chi_square(
    sample: Sample,
    columns: Design,
    y: Floats,
    counts: Floats,
    link: Link,
    outcome: str,
    **details: str,
) -> Fit:
    """`y` are outcomes or shares, and `counts` the observations for which each row stands."""
    cells = Groups.of(np.unique(columns.matrix, axis=0, return_inverse=True)[1].ravel())
    x, sizes, observed = columns.matrix[cells.first], cells.sums(counts), cells.means(y, counts)
    is_mixed = (observed > 0) & (observed < 1)
    if sizes[is_mixed].sum() < sizes.sum() / 2:
        raise EstimationError(_NO_GROUPS.format("most lie in cells with a single outcome"))
    # A share of 0 or 1 has no transform. Berkson's (1953) rule moves it in by half an observation.
    margin = 1 / (2 * np.maximum(sizes, 1))
    shares = np.where(is_mixed, observed, np.clip(observed, margin, 1 - margin))
    index = link.quantile(shares)
    precision = link.weight(index)
    roots = np.sqrt(sizes * precision)
    fit = least_squares(weighted(x, roots), index * roots)
    if fit.rank < columns.width:
        raise EstimationError(_NO_GROUPS.format("the cells do not tell the terms apart"))
    fitted = link.cdf(x @ fit.coefficients)
    _warn_of_bias(sample, x, sizes, link, x @ fit.coefficients, fit.bread)
    # A row moves its cell's index through the share, and holds a part of the cell's residual.
    moves = (y - cells.expand(observed)) / cells.expand(link.density(index))
    residuals = counts * cells.expand(precision) * (moves + cells.expand(fit.residuals / roots))
    parts = {}
    if cells.count > columns.width:
        parts["goodness_of_fit"] = chi2_test(
            fit.rss,
            cells.count - columns.width,
            title="Minimum chi-square test of the fit",
            null="The model gives each cell its probability, and observations are independent.",
            rejection="The shares stray further than sampling explains, so cluster the errors.",
        )
    table = estimates(
        columns.names,
        fit.coefficients,
        outcome=outcome,
        statistics={"n_cells": cells.count},
        details={**details, "estimator": "minimum chi-square"},
        parts=parts,
    )
    by_row = {"index": columns.matrix @ fit.coefficients, "fitted": cells.expand(fitted)}
    scores = Scores(sample, weighted(columns.matrix, residuals), fit.bread)
    return Fit(sample, table, scores, by_row=by_row | {"residual": y - by_row["fitted"]})


def _warn_of_bias(
    sample: Sample, x: Floats, sizes: Floats, link: Link, index: Floats, bread: Floats
) -> None:
    """Each cell adds a bias that does not shrink with the number of cells, while the errors do.

    To order 1/n, a cell's term w(p)·(F⁻¹(p) - index) has the mean w·g''·v/2 + w'·g'·v, with g the
    inverse of F and v the variance of the share.
    """
    chance, density = link.cdf(index), link.density(index)
    by_cell = 1.5 * link.density_slope(index) - density * (1 - 2 * chance) / (chance * (1 - chance))
    ratios = np.abs(bread @ (np.nan_to_num(by_cell) @ x)) / np.sqrt(np.diag(bread))
    thin = sizes * np.minimum(chance, 1 - chance) < _FEW
    if ratios.max() > _LARGE_BIAS or sizes[thin].sum() > sizes.sum() / 5:
        sample.warn(
            f"The {counted(len(sizes), 'cell')} hold only {sizes.mean():,.1f} observations each, "
            f"which biases the estimates by about {ratios.max():.1f} standard errors or more. Use "
            "`estimator: ml`."
        )
