"""From a least-squares or IV regression to a `Fit`, with the statistics of its fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from panelkit.estimators.linear_fit import LinearFit
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit, information_criteria
from panelkit.inference.linear_covariance import LinearCovarianceOptions
from panelkit.inference.options import VcovType
from panelkit.numerics.absorb import connected_sets
from panelkit.numerics.arrays import Floats
from panelkit.numerics.effect_columns import plain, spread, without_average
from panelkit.numerics.group_passes import row_blocks
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import cross_products
from panelkit.sample.absorbed import Absorbed
from panelkit.sample.options import Replications, WeightOptions
from panelkit.sample.requirements import require_terms
from panelkit.sample.sample import Sample


class LeastSquaresOptions(LinearCovarianceOptions, WeightOptions):
    """For a regression whose residuals a wild bootstrap may flip."""

    covariances: ClassVar[tuple[VcovType, ...]] = (
        *LinearCovarianceOptions.covariances,
        "wild_bootstrap",
    )

    replications: Replications = 200
    """How many samples a bootstrap draws. For `wild_bootstrap` the default is 9,999."""


def linear_model(
    fit: LinearFit,
    *,
    sample: Sample | None = None,
    student: bool = True,
    is_plain: bool = False,
    statistics: Mapping[str, float] | None = None,
    by_row: Mapping[str, Floats] | None = None,
    **fields: Any,
) -> Fit:
    """`sample` holds the rows behind a regression on their means. `fields` are the result's.

    `is_plain` is that of `Regression`.
    """
    require_terms(fit.columns)
    fit.regression.require_freedom()
    table = estimates(
        fit.columns.names,
        fit.coefficients,
        statistics={**fit.statistics, **(statistics or {})},
        **fields,
    )
    regression = replace(fit.regression, is_plain=is_plain)
    return Fit(sample or regression.sample, table, regression, student=student, by_row=by_row or {})


def explained(fit: LinearFit, y: Floats, *, centred: bool = True) -> dict[str, float]:
    """R², with any effects counted as fitted. `y` is the outcome before sweeping and weighting."""
    weights, rows = fit.absorber.weights, fit.regression.size
    mean, total = float(np.average(y, weights=weights)), 0.0
    for block in row_blocks(len(y)):
        deviations = y[block] - mean * centred
        weighted = deviations if weights is None else deviations * weights[block]
        total += float(np.einsum("i,i", deviations, weighted))
    left = fit.rss / total if total else np.nan
    adjusted = 1 - left * (rows - centred) / max(fit.df_residual, 1)
    return {"r2": 1 - left, "r2_adjusted": adjusted, "outcome_mean": mean}


def gaussian_criteria(fit: LinearFit) -> dict[str, float]:
    """AIC and BIC. As in fixest and Stata, the error's variance is not counted."""
    rows = fit.regression.size
    likelihood = -rows / 2 * (1 + float(np.log(2 * np.pi * fit.rss / rows)))
    return information_criteria(likelihood, rows - fit.df_residual, rows)


def panel_r2(sample: Sample, y: Floats, index: Floats) -> dict[str, float]:
    """As Stata's xtreg: squared correlations of the outcome with the terms' `index`."""
    entities, weights = sample.entities, sample.weights
    totals = entities.sizes.astype(np.float64) if weights is None else entities.sums(weights)
    means = np.array([entities.means(one, weights) for one in (y, index)])

    def inside(rows: slice) -> Floats:
        deviations = means.take(entities.codes[rows], axis=1, mode="wrap")
        deviations[0] -= y[rows]
        deviations[1] -= index[rows]
        if weights is not None:
            deviations *= np.sqrt(weights[rows])
        return cross_products(deviations.T)

    within = np.sum([inside(one) for one in row_blocks(len(y))], axis=0)
    across = _products(means, totals)
    copies = sample.group_copies(entities)
    between = _products(means, np.ones(entities.count) if copies is None else copies)
    floor = 1e-24 * (means**2 @ totals)  # below which only rounding varies
    tables = {"r2_within": within, "r2_between": between, "r2_overall": within + across}
    return {
        name: table[0, 1] ** 2 / table[0, 0] / table[1, 1]
        for name, table in tables.items()
        if (np.diag(table) > floor).all()
    }


def _products(rows: Floats, weights: Floats) -> Floats:
    centred = rows - (rows @ weights / weights.sum())[:, None]
    return cross_products(centred.T, weights=weights)


def entity_share(sigma_entity: float, sigma_error: float) -> dict[str, float]:
    """The share of the variance that is the entity effect's: `rho` in Stata's xtreg."""
    total = sigma_entity**2 + sigma_error**2
    return {"entity_share": sigma_entity**2 / total if total else np.nan}


def _has_own_effects(
    sample: Sample, absorbed: Sequence[Absorbed], factors: Sequence[Groups]
) -> bool:
    """Whether the entities' effects are told from the rest, as beside state-year ones they are not.

    A plain factor of whole entities is given no effects, and so takes none of theirs.
    """
    entities = sample.entities
    return entities.count > 1 and all(
        one.role
        or (not one.slopes and entities.nested_in(factor))
        or connected_sets(entities, plain(factor)) == 1
        for one, factor in zip(absorbed, factors, strict=True)
    )


def with_effects(
    fit: LinearFit, y: Floats, absorbed: Sequence[Absorbed]
) -> tuple[dict[str, float], dict[str, Floats]]:
    """The statistics and the values by row of a regression with absorbed effects."""
    sample, factors = fit.regression.sample, fit.absorber.factors
    residuals = fit.unweighted_residuals
    fitted, by_row, intercept = y - residuals, {}, 0.0
    index = fitted
    for one, factor, effects in zip(absorbed, factors, fit.effects, strict=True):
        around_zero, average = without_average(factor, effects, fit.absorber.weights)
        by_row[one.row_name], intercept = spread(factor, around_zero), intercept + average
        index = np.subtract(index, by_row[one.row_name], out=None if index is fitted else index)
    total = float(fit.y @ fit.y)
    statistics = {
        **explained(fit, y),
        **panel_r2(sample, y, index),
        "r2_within": 1 - fit.rss / total if total else np.nan,
        "intercept": intercept,
    }
    if absorbed and absorbed[0].role == "entity" and _has_own_effects(sample, absorbed, factors):
        sigma = float(np.std(fit.effects[0][: sample.entities.count], ddof=1))
        statistics |= {"sigma_entity": sigma, **entity_share(sigma, fit.statistics["sigma_error"])}
    values_by_row = {"fitted_with_effects": fitted, "fitted_without_effects": index}
    return statistics, {"residual": residuals, "fitted": fitted, **by_row, **values_by_row}
