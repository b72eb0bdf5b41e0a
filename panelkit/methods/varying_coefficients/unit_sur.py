"""Zellner's seemingly unrelated regressions, with one equation for each entity.

For a balanced panel with many more periods than entities and errors correlated across entities.
Σ = E'E/T comes from the entities' own fits, without a degrees-of-freedom correction, and the
covariance is (X'(Σ⁻¹ ⊗ I)X)⁻¹ with the Σ that gave the estimates. Inference is normal.

Each entity's equation is a part, and the main estimate is their mean. Its errors treat these
entities as the population; `mean_group` treats them as a sample. With `common`, all share one
coefficient vector, Σ comes from pooled residuals, and there are no parts. `iterate` adds the
statistics `log_likelihood`, `aic`, `bic` and `iterations`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from panelkit.data.panel import Panel
from panelkit.estimators.unit_fits import entity_parts, fit_units, spread_figures
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.inference.options import CovarianceOptions, VcovType
from panelkit.inference.scores import Scores
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.varying_coefficients._common import (
    HSIAO,
    OWN_COEFFICIENTS,
    fitted_rows,
    refuse_exact_fit,
    regression_data,
)
from panelkit.methods.varying_coefficients._sur import (
    block_products,
    require_more_periods,
    residual_covariance,
)
from panelkit.numerics.arrays import Floats
from panelkit.numerics.batched import inverses
from panelkit.numerics.least_squares import least_squares
from panelkit.results import ModelResult
from panelkit.sample.options import FormulaOptions
from panelkit.sample.sample import Sample

_MOST_ITERATIONS = 5000
# The standard errors fall short by about the share that entities and terms are of the periods.
_CROWDED = 0.2


class Options(CovarianceOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("classical", "none")
    no_weights: ClassVar[str] = (
        "Each entity's equation is weighted by the errors' covariance already. For weights of "
        "your own use `mean_group`."
    )
    no_absorb: ClassVar[str] = OWN_COEFFICIENTS
    stata: ClassVar[str] = "sureg, with an equation for each entity: nothing differs"

    iterate: bool = False
    """Re-estimate Σ and the coefficients in turn until they reach maximum likelihood."""
    common: bool = False
    """Give all entities the same coefficients."""


@dataclass(frozen=True)
class _Fit:
    """`coefficients` has a row for each equation, or one row if they are common."""

    coefficients: Floats
    covariance: Floats
    residuals: Floats


@model(
    title="Seemingly unrelated regressions by entity",
    response="own_slopes",
    references=(
        "Zellner (1962), An efficient method of estimating seemingly unrelated regressions and "
        "tests for aggregation bias, Journal of the American Statistical Association",
        HSIAO,
    ),
    evidence=Evidence("package", "R systemfit 1.1-28"),
    example="""
        data: {dataset: grunfeld, entity: firm, time: year}
        models:
          system:
            method: unit_sur
            formula: inv ~ value + capital
    """,
)
def unit_sur(panel: Panel, options: Options) -> Fit:
    sample, columns, y = regression_data(panel, options)
    sample.require_balanced("unit_sur")
    if not options.common:
        fits = fit_units(sample, columns, y, drop_exact=True)
        sample, columns, y = fits.sample, fits.columns, fits.y
    count, width = sample.entities.count, columns.width
    require_more_periods(count, sample.times.count)
    if count + width > _CROWDED * sample.times.count:
        sample.warn(
            f"The errors' covariance across {count} entities is taken as known, but rests on only "
            f"{sample.times.count} periods, so the standard errors are too small. Use "
            "`unit_regressions` or `mean_group`, or `pooled` with `vcov: panel_corrected`."
        )
    gls = _common_gls if options.common else _separate_gls
    step = partial(gls, sample.wide(columns.matrix), sample.wide(y))
    start = step(np.eye(count))
    refuse_exact_fit(start.residuals, y)
    fit, statistics = step(residual_covariance(start.residuals)), dict[str, float]()
    if options.iterate:
        fit, statistics = _iterated(step, fit)
    equations, mean = len(fit.coefficients), fit.coefficients.mean(axis=0)
    blocks = fit.covariance.reshape(equations, width, equations, width)
    table = estimates(
        columns.names,
        mean,
        outcome=options.formula.outcome.name,
        statistics=statistics,
        converged=statistics.get("iterations", 0) < _MOST_ITERATIONS,
        parts={} if options.common else _parts(sample, columns.names, fit, blocks),
        figures=[] if options.common else spread_figures(columns.names, fit.coefficients, mean),
    )
    words = "GLS, errors correlated across entities"
    scores = Scores(sample, None, blocks.mean(axis=(0, 2)), classical_words=words)
    by_row = fitted_rows(y, fit.residuals.ravel(), with_effects=not options.common)
    return Fit(sample, table, scores, by_row=by_row)


def _parts(sample: Sample, terms: list[str], fit: _Fit, blocks: Floats) -> dict[str, ModelResult]:
    return entity_parts(sample, terms, fit.coefficients, np.einsum("ikil->ikl", blocks))


def _common_gls(x: Floats, y: Floats, errors: Floats) -> _Fit:
    root = np.linalg.inv(np.linalg.cholesky(errors))
    solved = least_squares(np.tensordot(root, x, 1).reshape(y.size, -1), (root @ y).ravel())
    return _Fit(solved.coefficients[None], solved.bread, y - x @ solved.coefficients)


def _separate_gls(x: Floats, y: Floats, errors: Floats) -> _Fit:
    """Solved on each entity's orthonormal columns, which keeps the system well conditioned."""
    count, _, width = x.shape
    basis, triangles = np.linalg.qr(x)
    back, precision = np.linalg.inv(triangles), inverses(errors)
    bread = inverses(block_products(basis, precision))
    solution = bread @ np.einsum("itk,it->ik", basis, precision @ y).ravel()
    coefficients = np.einsum("ikl,il->ik", back, solution.reshape(count, width))
    left = (back @ bread.reshape(count, width, -1)).reshape(count * width, -1)
    covariance = (back @ left.T.reshape(count, width, -1)).reshape(count * width, -1)
    return _Fit(coefficients, covariance, y - np.einsum("itk,ik->it", x, coefficients))


def _iterated(step: Callable[[Floats], _Fit], fit: _Fit) -> tuple[_Fit, dict[str, float]]:
    iterations, change = 0, np.inf
    while change > 1e-9 and iterations < _MOST_ITERATIONS:
        previous, fit = fit, step(residual_covariance(fit.residuals))
        moves = (fit.coefficients - previous.coefficients).ravel()
        change = np.abs(moves / np.sqrt(np.diag(fit.covariance))).max()
        iterations += 1
    count, periods = fit.residuals.shape
    log_determinant = np.linalg.slogdet(residual_covariance(fit.residuals))[1]
    log_likelihood = -periods / 2 * (count * (np.log(2 * np.pi) + 1) + log_determinant)
    free = fit.coefficients.size + count * (count + 1) // 2
    return fit, {"log_likelihood": log_likelihood, "n_parameters": free, "iterations": iterations}
