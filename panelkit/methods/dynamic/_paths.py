"""The dynamic random-effects model as a system for y[0..T], under each initial condition."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from panelkit.errors import DataError, EstimationError
from panelkit.methods.dynamic._first_order import (
    FirstOrderOptions,
    by_entity,
    outcome_paths,
    path_weights,
    weighted_paths,
)
from panelkit.methods.dynamic._path_likelihood import Components, Initial, System, Unrestricted
from panelkit.methods.dynamic._terms import outcome_lag, survives
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.least_squares import (
    COLLINEAR,
    column_norms,
    independent_columns,
    least_squares,
    triangular_factor,
)
from panelkit.numerics.optimize import Maximum, best_maximum, jacobian, maximize
from panelkit.sample.design import PERIOD_DUMMY, Design, independent, regressors
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.sample import Sample

InitialMean = Literal["common", "projected"]
Structure = Literal["components", "unrestricted"]
_MOST_CELLS = 20_000_000
_BEYOND_UNIT_ROOT = 1.2


@dataclass(frozen=True)
class PathFit:
    likelihood: Components | Unrestricted
    maximum: Maximum

    @property
    def n_parameters(self) -> int:
        return len(self.likelihood.system.origin) + self.likelihood.n_parameters

    @property
    def error_covariance(self) -> Floats:
        return self.likelihood.covariance(self.maximum.parameters) * self.likelihood.system.unit**2

    @property
    def has_no_effects(self) -> bool:
        """Whether the variance of the effects is at its bound of zero."""
        covariance = self.error_covariance
        at_zero = covariance[-1, -2] < 1e-8 * covariance[-1, -1]
        return isinstance(self.likelihood, Components) and bool(at_zero)


class Paths:
    """The outcome's paths and the model's `columns`, of which the lag is the first.

    Both are multiplied by the roots of the weights, and `count` is the entities' total weight.
    """

    def __init__(self, sample: Sample, options: FirstOrderOptions) -> None:
        self.sample, self.count = sample, sample.count(sample.entities)
        self.outcome = weighted_paths(sample, outcome_paths(sample, options.formula))
        columns = regressors(sample, options.formula, time_dummies=options.time_dummies)
        columns = independent(sample, columns)
        if sample.weights is not None:
            columns = columns.with_matrix(columns.matrix * np.sqrt(sample.weights)[:, None])
        is_lag = columns.of(outcome_lag(options.formula))
        self.columns = columns.take(np.argsort(~is_lag, kind="stable"))
        self.term_order = [self.columns.names.index(name) for name in columns.names]
        matrix = self.columns.matrix
        within = sample.entities.demean(np.column_stack([matrix, self.outcome[:, 1:].ravel()]))
        self.varying: Mask = survives(within[:, :-1], matrix)
        fit = least_squares(within[:, :-1], within[:, -1], column_norms(matrix))
        exact = np.sqrt(fit.rss) <= COLLINEAR * np.linalg.norm(self.outcome)
        if not is_lag.any() or 0 not in fit.kept or exact:
            raise EstimationError(
                f"{options.formula.outcome.name} varies too little within entities, or is fitted "
                "exactly. Check the outcome, or use more data."
            )
        self.within_lag = float(fit.coefficients[0])

    @cached_property
    def projectors(self) -> Design:
        """A constant, the terms that are constant over time and x[1..T], a row for each entity."""
        sample, columns = self.sample, self.columns
        x = by_entity(sample, columns.matrix)
        blocks, names = [weighted_paths(sample, np.ones((len(x), 1)))], [INTERCEPT]
        for place in np.flatnonzero(~columns.of(INTERCEPT, PERIOD_DUMMY))[1:].tolist():
            name, varies = columns.names[place], self.varying[place]
            blocks.append(x[:, : None if varies else 1, place])
            names += [f"{name}[{label}]" for label in sample.time_labels] if varies else [name]
        whole = Design.added(np.hstack(blocks), names)
        return whole.take(independent_columns(whole.matrix))

    def initial_terms(self, initial_mean: InitialMean) -> Design:
        return self.projectors.take(
            np.arange(1 if initial_mean == "common" else self.projectors.width)
        )

    @cached_property
    def _compressed(self) -> tuple[Floats, Floats, Floats]:
        """The projectors, the terms and the paths, in as few rows as keep their cross-products."""
        projectors, count = self.projectors.matrix, len(self.outcome)
        # Every other regressor, in every period, is a combination of the projectors.
        factor = triangular_factor(projectors, self.outcome)
        rows, paths = np.hsplit(factor, [projectors.shape[1]])
        others = by_entity(self.sample, self.columns.matrix[:, 1:])
        size = len(factor) * paths.shape[1] * (self.columns.width + rows.shape[1])
        if size > _MOST_CELLS:
            raise DataError(
                f"With {paths.shape[1]} periods and these terms the model is too large. It is "
                "meant for short panels: use fewer periods, or `bias_corrected_within`."
            )
        loadings = least_squares(projectors, others.reshape(count, -1)).coefficients
        terms = (rows @ loadings).reshape(len(rows), *others.shape[1:])
        return rows, np.concatenate([paths[:, :-1, None], terms], axis=2), paths

    def system(self, initial_mean: InitialMean | None) -> System:
        """The equations for y[1..T], after one for y[0] unless `initial_mean` is None."""
        projectors, terms, paths = self._compressed
        count, width = self.count, terms.shape[2]
        if initial_mean is None:
            return System.standardized(terms, paths[:, 1:], count)
        size = self.initial_terms(initial_mean).width
        initial = least_squares(projectors[:, :size], paths[:, 0])
        if count <= size + 1 or np.sqrt(initial.rss) <= COLLINEAR * np.linalg.norm(paths[:, 0]):
            raise DataError(
                f"The first outcome is fitted exactly by its {size} term(s) on {count} entities. "
                "Use `initial: fixed` or `initial_mean: common`, or fewer terms or periods."
            )
        x = np.zeros((*paths.shape, width + size))
        x[:, 1:, :width], x[:, 0, width:] = terms, projectors[:, :size]
        return System.standardized(x, paths, count)

    def scores(self, fit: PathFit, initial_mean: InitialMean | None) -> Floats:
        """Each entity's score, by differences of its own log-likelihood."""
        likelihood, system, width = fit.likelihood, fit.likelihood.system, self.columns.width
        terms, weights = by_entity(self.sample, self.columns.matrix), path_weights(self.sample)

        def by_path(point: Floats) -> Floats:
            coefficients = system.coefficients(point)
            errors = self.outcome[:, 1:] - terms @ coefficients[:width]
            if initial_mean is not None:
                first = self.initial_terms(initial_mean).matrix @ coefficients[width:]
                errors = np.column_stack([self.outcome[:, 0] - first, errors])
            root = np.linalg.inv(np.linalg.cholesky(likelihood.covariance(point)))
            squares = ((errors @ root.T / system.unit) ** 2).sum(axis=1)
            values: Floats = weights * np.log(np.diag(root)).sum() - squares / 2
            return values

        return jacobian(by_path, fit.maximum.parameters)

    def maximize(
        self, initial: Initial, initial_mean: InitialMean, structure: Structure
    ) -> PathFit:
        system = self.system(None if initial == "fixed" else initial_mean)
        within, pooled = self.within_lag, float(system.origin[0])
        if structure == "components":
            components = Components(system, initial)
            starts = map(components.start, (within, (within + pooled) / 2, pooled))
            return PathFit(components, best_maximum(components, starts))
        likelihood = Unrestricted(system, self._free_covariances(system, initial))
        maximum = best_maximum(likelihood, map(likelihood.start, (within, pooled)))
        self._warn_of_higher_peak(likelihood, maximum, initial)
        return PathFit(likelihood, maximum)

    def _warn_of_higher_peak(
        self, likelihood: Unrestricted, found: Maximum, initial: Initial
    ) -> None:
        """A free covariance can make up for a lag near or beyond one, which gives another peak."""
        rival = maximize(likelihood, likelihood.start(_BEYOND_UNIT_ROOT))
        if rival.converged and (gain := rival.value - found.value) > 1e-4:
            self.sample.warn(
                f"With `initial: {initial}` and an unrestricted covariance, the log-likelihood is "
                f"{gain:.2f} higher at another peak, with a lag coefficient of "
                f"{likelihood.system.coefficients(rival.parameters)[0]:.2f}. The peak nearest the "
                "within and pooled estimates is used, but the lag is poorly identified."
            )

    def _free_covariances(self, system: System, initial: Initial) -> Mask:
        size = system.y.shape[1]
        if system.count <= size + self.projectors.width:
            raise DataError(
                f"An unrestricted covariance of {size} periods needs more than {system.count} "
                "entities. Use fewer periods or terms, or error components."
            )
        free = np.ones((size, size), dtype=bool)
        if initial == "independent":
            free[0, 1:] = free[1:, 0] = False
        return free
