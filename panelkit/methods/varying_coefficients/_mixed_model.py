"""A regression whose terms are common, fixed by entity, or random by entity or by period."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelkit.errors import EstimationError
from panelkit.inference.scores import Scores
from panelkit.methods.varying_coefficients._common import refuse_exact_fit, square_root, whitening
from panelkit.methods.varying_coefficients._mixed_equations import Equations, Products
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.batched import grouped_least_squares, row_products
from panelkit.numerics.least_squares import column_norms, least_squares
from panelkit.numerics.sandwich import score_sums
from panelkit.sample.sample import Sample


@dataclass(frozen=True)
class Roles:
    """Which columns vary how. Those that are not `specific` have a common mean."""

    random: Mask
    random_time: Mask
    specific: Mask
    diagonal: bool = False


@dataclass(frozen=True)
class Variances:
    """The error variance, and the dispersions by entity and by period."""

    error: float
    entity: Floats
    time: Floats


@dataclass(frozen=True)
class Coefficients:
    """Estimates with the covariance of their errors, perhaps for each entity or period."""

    values: Floats
    covariance: Floats


def beyond_entity_terms(sample: Sample, specific: Floats, values: Floats) -> Floats:
    """What is left of each column of `values` after regressing it on `specific` by entity."""
    if not specific.shape[1] or not values.shape[1]:
        return values
    fits = (grouped_least_squares(specific, column, sample.entities) for column in values.T)
    return np.column_stack([fit.residuals for fit in fits])


class MixedModel:
    """The model in well-conditioned coordinates.

    Each `*_map` takes coefficients in those coordinates to the terms. The outcome is replaced by
    its residual from the fixed coefficients, so that cross-products lose no digits to its level.
    """

    def __init__(self, sample: Sample, x: Floats, y: Floats, roles: Roles) -> None:
        self.sample, self.x, self.y, self.roles = sample, x, y, roles
        specific, common = x[:, roles.specific], x[:, ~roles.specific]
        swept = beyond_entity_terms(sample, specific, np.column_stack([common, y]))
        first = least_squares(swept[:, :-1], swept[:, -1], column_norms(common))
        if first.rank < common.shape[1]:
            raise EstimationError("The terms are collinear on these rows. Use more rows.")
        refuse_exact_fit(first.residuals, y)
        self.fixed_count = first.rank + specific.shape[1] * sample.entities.count
        self.common_map = self._map(~roles.specific, whitening(swept[:, :-1]))
        self.specific_map = self._map(roles.specific, whitening(specific))
        self.entity_map = self._map(roles.random, self._random_basis(roles.random))
        self.time_map = self._map(roles.random_time, self._random_basis(roles.random_time))
        self.start = np.zeros(x.shape[1])
        self.start[~roles.specific] = first.coefficients
        self.entity_start = np.zeros((sample.entities.count, x.shape[1]))
        if specific.shape[1]:
            own = grouped_least_squares(specific, y - x @ self.start, sample.entities)
            self.entity_start[:, roles.specific] = own.coefficients
        by_entity = x @ np.hstack([self.specific_map, self.entity_map])
        raw = Products.of(
            sample, by_entity, x @ self.time_map, x @ self.common_map, first.residuals
        )
        self.products, self._bread, self._slopes = raw.partialled(specific.shape[1])

    def _map(self, columns: Mask, basis: Floats) -> Floats:
        return np.eye(len(columns))[:, columns] @ basis

    def _random_basis(self, columns: Mask) -> Floats:
        """A diagonal dispersion stays diagonal only under rescaling."""
        matrix = self.x[:, columns]
        if self.roles.diagonal:
            return np.diag(np.sqrt(len(matrix)) / column_norms(matrix))
        return whitening(matrix)

    @cached_property
    def random_products(self) -> Products:
        """The products without any fixed coefficient: their determinant is |V| alone."""
        x, nothing = self.x, np.zeros((len(self.y), 0))
        return Products.of(self.sample, x @ self.entity_map, x @ self.time_map, nothing, self.y)

    @cached_property
    def restricted_constant(self) -> float:
        """What takes `log_determinant` to log|V| + log|X'V⁻¹X| with all fixed terms in X."""
        specific = self.roles.specific
        common_scale = np.linalg.slogdet(self.common_map[~specific])[1]
        specific_scale = np.linalg.slogdet(self.specific_map[specific])[1]
        own = np.linalg.slogdet(self._bread)[1] + 2 * specific_scale
        return float(-own.sum() - 2 * common_scale)

    def solve(self, variances: Variances) -> Equations:
        def factor(basis: Floats, dispersion: Floats) -> Floats:
            return np.asarray(np.linalg.solve(basis, square_root(dispersion / variances.error)))

        return Equations(
            self.products,
            factor(self.entity_map[self.roles.random], variances.entity),
            factor(self.time_map[self.roles.random_time], variances.time),
        )

    def variances(self, error: float, entity_factor: Floats, time_factor: Floats) -> Variances:
        entity = self.entity_map[self.roles.random] @ entity_factor
        time = self.time_map[self.roles.random_time] @ time_factor
        return Variances(error, error * entity @ entity.T, error * time @ time.T)

    def restricted_log_likelihood(self, variances: Variances) -> float:
        solved, df = self.solve(variances), len(self.y) - self.fixed_count
        determinant = solved.log_determinant + self.restricted_constant
        scale = df * np.log(2 * np.pi * variances.error)
        return float(-(scale + determinant + solved.rss / variances.error) / 2)

    def means(self, solved: Equations, error: float = 1.0) -> Coefficients:
        """The coefficients that are not specific to entities."""
        shown = ~self.roles.specific
        basis = self.common_map[shown]
        covariance = error * basis @ solved.common_covariance @ basis.T
        return Coefficients(self.start[shown] + basis @ solved.common, covariance)

    def by_entity(self, solved: Equations, error: float = 1.0) -> Coefficients:
        """Each entity's coefficients: the mean plus its prediction, or its own."""
        width = self.entity_map.shape[1]
        own = self.entity_map - self.specific_map @ self._slopes[:, :, :width]
        # How the coefficients respond to the columns of C: through the entity's own rows...
        response = self.specific_map @ self._slopes[:, :, width:] + own @ solved.loadings
        loadings = -response[:, :, :-1]
        loadings[:, :, solved.time_size :] += self.common_map  # ...and through the mean.
        values = self.start + self.entity_start + response[:, :, -1] + loadings @ solved.solution
        covariance = (
            loadings @ solved.covariance @ loadings.transpose(0, 2, 1)
            + own @ solved.shrinkage @ own.transpose(0, 2, 1)
            + self.specific_map @ self._bread @ self.specific_map.T
        )
        return Coefficients(values, error * covariance)

    def by_time(self, solved: Equations, error: float = 1.0) -> Coefficients:
        """Each period's coefficients: the mean plus its prediction. Specific terms are left out."""
        periods, width = solved.time_effects.shape
        own = np.arange(solved.time_size).reshape(periods, width)
        common = np.arange(solved.time_size, len(solved.solution))
        places = np.hstack([own, np.tile(common, (periods, 1))])
        shown = ~self.roles.specific
        basis = np.hstack([self.time_map, self.common_map])[shown]
        blocks = solved.covariance[places[:, :, None], places[:, None, :]]
        values = self.start[shown] + solved.solution[places] @ basis.T
        return Coefficients(values, error * basis @ blocks @ basis.T)

    def residuals(self, solved: Equations, by_entity: Floats) -> Floats:
        """The outcome less its fit with each row's entity and period coefficients."""
        by_time = self.sample.times.expand(solved.time_effects @ self.time_map.T)
        coefficients: Floats = self.sample.entities.expand(by_entity) + by_time
        return self.y - row_products(self.x, coefficients)


def gls_scores(sample: Sample, x: Floats, weighted_residuals: Floats, bread: Floats) -> Scores:
    """Of GLS with independent entities, from Ω⁻¹ times its residuals."""
    values = score_sums(x, weighted_residuals, sample.entities)
    return Scores(sample, values, bread, unit="entity", classical_words="GLS")


def random_coefficient_gls(
    sample: Sample, x: Floats, y: Floats, random: Mask, dispersion: Floats, variances: Floats
) -> tuple[Coefficients, Floats]:
    """GLS under Ω_i = Z_iΔZ_i' + σ_i²I, Z the `random` columns; also Ω⁻¹ times its residuals."""
    errors, nowhere = sample.entities.expand(np.sqrt(variances)), np.zeros_like(random)
    model = MixedModel(sample, x / errors[:, None], y / errors, Roles(random, nowhere, nowhere))
    solved = model.solve(Variances(1.0, dispersion, np.zeros((0, 0))))
    means = model.means(solved)
    by_entity = means.values + solved.entity_effects @ model.entity_map.T
    return means, model.residuals(solved, by_entity) / errors
