"""Mean effects when each coefficient is a polynomial in the entity's own regressors."""

from dataclasses import dataclass, replace

import numpy as np

from panelkit.errors import DataError, EstimationError
from panelkit.estimators.unit_fits import UnitFits
from panelkit.inference.entity_means import entity_mean
from panelkit.inference.options import Vcov
from panelkit.inference.scores import Scores, score_covariance
from panelkit.methods.varying_coefficients._common import (
    crossed_columns,
    distinct_products,
    interaction_names,
    net_dispersion,
    refuse_exact_fit,
)
from panelkit.methods.varying_coefficients._mixed_model import (
    Coefficients,
    gls_scores,
    random_coefficient_gls,
)
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import COLLINEAR, independent_columns, least_squares
from panelkit.sample.design import MAX_COLUMNS, Design, independent
from panelkit.sample.sample import Sample


def entity_traits(sample: Sample, columns: Design, every_period: bool = False) -> Design:
    """A row for each entity: the terms' means or whole histories, where entities differ in them."""
    sizes = np.abs(columns.matrix).mean(axis=0)
    if every_period:
        values = sample.wide(columns.matrix).transpose(0, 2, 1).reshape(sample.entities.count, -1)
        names = [f"{name}[{label}]" for name in columns.names for label in sample.time_labels]
        sizes = np.repeat(sizes, sample.times.count)
    else:
        values = sample.entities.means(columns.matrix)
        names = [f"mean({name})" for name in columns.names]
    differing = np.ptp(values, axis=0) > COLLINEAR * sizes
    if not differing.any():
        raise EstimationError(
            "No regressor differs across entities, so there is nothing to condition on. "
            "Use `mean_group` or `pooled`."
        )
    return Design.added(values, names).take(differing)


def with_products(traits: Design) -> Design:
    _check_width(traits.width * (traits.width + 1) // 2)
    pairs = zip(*np.triu_indices(traits.width), strict=True)
    names = [f"{traits.names[one]}:{traits.names[other]}" for one, other in pairs]
    return traits.plus(Design.added(distinct_products(traits.matrix), names))


def _check_width(count: int) -> None:
    if count > MAX_COLUMNS:
        raise DataError(
            f"The conditioning variables make {count:,} columns, over the limit of "
            f"{MAX_COLUMNS:,}. Use `conditioning: means` or `degree: 1`."
        )


@dataclass(frozen=True)
class Expansion:
    """`columns` are the formula's `width` terms, then those times the centred `traits`."""

    sample: Sample
    columns: Design
    traits: Floats
    width: int
    possible: list[str]

    @classmethod
    def of(cls, sample: Sample, terms: Design, traits: Design) -> "Expansion":
        _check_width(terms.width * traits.width)
        centred = traits.matrix - traits.matrix.mean(axis=0)
        if len(independent_columns(centred)) >= sample.entities.count - 1:
            raise EstimationError(
                f"{sample.entities.count} entities are too few for {traits.width} conditioning "
                "variable(s). Use fewer terms, `conditioning: means` or `degree: 1`."
            )
        names = interaction_names(terms.names, traits.names)
        products = crossed_columns(terms.matrix, sample.entities.expand(centred))
        columns = independent(sample, terms.plus(Design.added(products, names)))
        if columns.names[: terms.width] != terms.names:
            raise EstimationError("A term is collinear among the entities used. Remove it.")
        return cls(sample, columns, centred, terms.width, names)

    def scores(self, fit: Coefficients, weighted_residuals: Floats, vcov: Vcov) -> Scores:
        """With the variance that centring at estimated means adds to the mean effects."""
        slopes = np.zeros(len(self.possible))
        slopes[np.isin(self.possible, self.columns.names[self.width :])] = fit.values[self.width :]
        shifts = np.zeros((len(self.traits), self.columns.width))
        shifts[:, : self.width] = self.traits @ slopes.reshape(self.width, -1).T
        added = score_covariance(entity_mean(self.sample, shifts)[1], vcov).matrix
        own = gls_scores(self.sample, self.columns.matrix, weighted_residuals, fit.covariance)
        if own.df_residual <= 0:
            raise EstimationError("There are no residual degrees of freedom. Use fewer terms.")
        return replace(own, added=added)

    def ordinary(self, y: Floats) -> tuple[Coefficients, Floats]:
        fit = least_squares(self.columns.matrix, y)
        refuse_exact_fit(fit.residuals, y)
        return Coefficients(fit.coefficients, fit.bread), fit.residuals

    def generalized(self, fits: UnitFits) -> tuple[Coefficients, Floats]:
        count = fits.units.count
        left = least_squares(np.column_stack([np.ones(count), self.traits]), fits.coefficients)
        dispersion = net_dispersion(fits, left.residuals.T @ left.residuals / (count - left.rank))
        random = np.arange(self.columns.width) < self.width
        return random_coefficient_gls(
            self.sample, self.columns.matrix, fits.y, random, dispersion, fits.error_variances
        )
