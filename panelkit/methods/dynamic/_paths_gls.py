"""Feasible GLS for the dynamic random-effects model, one step from instrumental variables."""

import numpy as np

from panelkit.errors import EstimationError
from panelkit.methods.dynamic._first_order import FirstEstimate, by_entity, path_weights
from panelkit.methods.dynamic._path_likelihood import System, component_patterns
from panelkit.methods.dynamic._paths import InitialMean, Paths, Structure
from panelkit.numerics.arrays import Floats
from panelkit.numerics.gmm import Weight
from panelkit.numerics.least_squares import column_norms, independent_columns, least_squares
from panelkit.sample.design import PERIOD_DUMMY


def first_covariance(
    paths: Paths, initial_mean: InitialMean, structure: Structure
) -> tuple[Floats, dict[str, float]]:
    """The covariance of the errors of y[0..T] from consistent residuals, and their strength."""
    later, strength = _level_residuals(paths)
    first = least_squares(paths.initial_terms(initial_mean).matrix, paths.outcome[:, 0]).residuals
    count, length = paths.count, later.shape[1]
    if structure == "unrestricted":
        errors = np.column_stack([first, later])
        covariance: Floats = errors.T @ errors / count
    else:
        shock, means = (
            np.sum(np.diff(later, axis=1) ** 2) / (2 * count * (length - 1)),
            later.mean(axis=1),
        )
        effect = max(means @ means / count - shock / length, 0.0)
        weights = np.array([shock, effect, first @ first / count, first @ means / count])
        covariance = np.tensordot(weights, component_patterns(length + 1, True), axes=1)
    if Weight.inverse_of(covariance).rank <= length:
        raise EstimationError(
            "The errors' estimated covariance is singular. Use more entities or fewer periods."
        )
    return covariance, strength


def _level_residuals(paths: Paths) -> tuple[Floats, dict[str, float]]:
    columns = paths.columns
    dummies = columns.of(PERIOD_DUMMY)
    x, outcome = by_entity(paths.sample, columns.matrix), paths.outcome
    if dummies.any():
        unit = np.sqrt(path_weights(paths.sample) / paths.count)
        x, outcome = (
            one - np.multiply.outer(unit, np.tensordot(unit, one, 1)) for one in (x, outcome)
        )
    changes = np.diff(x, axis=1).reshape(-1, columns.width)
    slopes = independent_columns(changes, column_norms(columns.matrix))
    first = FirstEstimate.of(paths.sample, outcome, x[:, :, slopes[1:]])
    left = paths.outcome[:, 1:].ravel() - columns.matrix[:, slopes] @ first.coefficients
    others = np.delete(columns.matrix, slopes, axis=1)
    return by_entity(paths.sample, least_squares(others, left).residuals), first.statistics


def joint_gls(system: System, covariance: Floats) -> Floats:
    """The coefficients of all the equations."""
    return system.coefficients(system.generalized_least_squares(covariance / system.unit**2))


def conditional_gls(
    paths: Paths, initial_mean: InitialMean, structure: Structure, covariance: Floats
) -> Floats:
    """GLS given y[0]'s residual (Blundell and Smith), then least squares for y[0] itself."""
    initial = least_squares(paths.initial_terms(initial_mean).matrix, paths.outcome[:, 0])
    links = covariance[1:, 0]
    remaining = covariance[1:, 1:] - np.outer(links, links) / covariance[0, 0]
    loadings = np.eye(len(links)) if structure == "unrestricted" else np.ones((len(links), 1))
    terms = by_entity(paths.sample, paths.columns.matrix)
    x = np.concatenate([terms, initial.residuals[:, None, None] * loadings], axis=2)
    root = Weight.inverse_of(remaining).root
    fit = least_squares((root.T @ x).reshape(-1, x.shape[2]), (paths.outcome[:, 1:] @ root).ravel())
    if fit.rank < x.shape[2]:
        raise EstimationError("The conditional model is not identified. Use `estimator: ml`.")
    return np.append(fit.coefficients[: paths.columns.width], initial.coefficients)
