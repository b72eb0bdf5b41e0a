"""The Gaussian likelihood of a triangular system whose errors share one factor.

With Λ = σ_ω²dd' + diag(σ²), the errors' deviations from their group means have covariance Λ, and
√T times the mean of T members has Λ + T·dd'. So cross-products by group size are all that is
needed. The parameters are the coefficients, d, σ and σ_ω. The standard deviations may take either
sign, which makes a variance of zero an ordinary point for the optimiser.
"""

from collections.abc import Iterator

import numpy as np

from panelkit.estimators.variance_components import between_rows
from panelkit.inference.likelihood import likelihood_scores
from panelkit.inference.scores import Scores
from panelkit.methods.iv._recursive import Recursive, no_group_factor
from panelkit.methods.iv._system import System, SystemFit
from panelkit.numerics.arrays import Floats
from panelkit.numerics.instruments import block_diagonal
from panelkit.numerics.least_squares import least_squares
from panelkit.numerics.optimize import Evaluation, Maximum, best_maximum
from panelkit.numerics.sandwich import sandwich
from panelkit.numerics.symmetric import scaled_eigenvalues

# In units of the equation's residual spread, a standard deviation below this is zero.
_ZERO = 1e-4
# The information comes from differences of gradients, so a smaller eigenvalue is rounding.
_SINGULAR = 1e-8
_GRID = np.linspace(0.02, 0.98, 25)


class _Likelihood:
    """Per row, with each equation measured from its least-squares fit in standardised units."""

    def __init__(self, system: System) -> None:
        groups, self.rows, self.owners = system.sample.entities, system.sample.n_obs, system.owners
        fits = [least_squares(one.columns.matrix, one.y) for one in system.equations]
        self.spreads = np.sqrt([fit.rss / self.rows for fit in fits])
        self.centre = np.concatenate([fit.coefficients for fit in fits])
        whitening = np.linalg.cholesky(block_diagonal([fit.bread for fit in fits]) * self.rows)
        self.unscale = np.asarray(whitening * self.spreads[self.owners], dtype=np.float64)
        x = np.hstack([one.columns.matrix for one in system.equations]) @ whitening
        data = np.hstack([x, np.column_stack([fit.residuals for fit in fits]) / self.spreads])
        sizes, counts = np.unique(groups.sizes, return_counts=True)
        means = between_rows(groups, data)
        pieces = [groups.demean(data), *(means[groups.sizes == size] for size in sizes)]
        self.products = np.array([piece.T @ piece for piece in pieces]) / self.rows
        self.shares = np.array([self.rows - groups.count, *counts]) / self.rows
        self.sizes = np.array([0, *sizes])

    def split(self, point: Floats) -> tuple[Floats, Floats, Floats, float]:
        """The standardised coefficients, d, σ and σ_ω."""
        loadings, sigmas = point[len(self.owners) : -1].reshape(2, -1)
        return point[: len(self.owners)], loadings, sigmas, float(point[-1])

    def point(self, coefficients: Floats, loadings: Floats, sigmas: Floats, omega: float) -> Floats:
        """From parameters in the data's own units."""
        standardised = np.linalg.solve(self.unscale, coefficients - self.centre)
        return np.hstack([standardised, loadings / self.spreads, sigmas / self.spreads, omega])

    def __call__(self, point: Floats) -> Evaluation:
        coefficients, loadings, sigmas, omega = self.split(point)
        identity = np.eye(len(loadings))
        combination = np.vstack([-coefficients[:, None] * identity[self.owners], identity])
        multiples = omega**2 + self.sizes
        covariances = np.multiply.outer(multiples, np.outer(loadings, loadings)) + np.diag(
            sigmas**2
        )
        inverses = np.linalg.inv(covariances)
        weighted = self.products @ combination @ inverses
        ratios = combination.T @ weighted
        value = self.shares @ np.linalg.slogdet(covariances)[1] + np.einsum("hgg->", ratios)
        # Twice the derivative with respect to each piece's covariance.
        slopes = inverses @ ratios - self.shares[:, None, None] * inverses
        gradient = np.r_[
            weighted.sum(axis=0)[np.arange(len(self.owners)), self.owners],
            multiples @ (slopes @ loadings),
            np.einsum("hgg->g", slopes) * sigmas,
            omega * (loadings @ slopes.sum(axis=0) @ loadings),
        ]
        return Evaluation(-float(value) / 2, gradient)

    def total(self, value: float) -> float:
        """The log likelihood of the data in their own units."""
        return self.rows * float(value - np.log(np.sqrt(2 * np.pi) * self.spreads).sum())


def maximum_likelihood(model: Recursive) -> SystemFit:
    factor = _reduced_factor(model)
    likelihood = _Likelihood(model.system)
    starts = list(_starts(model, likelihood, *factor))
    best = max(starts, key=lambda start: likelihood(start).value)
    found = best_maximum(likelihood, [best, starts[2], starts[-3]])
    system, width = model.system, len(model.system.owners)
    coefficients, loadings, sigmas, omega = likelihood.split(found.parameters)
    # The units and signs that take the point to the reported parameters; none for a zero.
    signs = np.append(sigmas, omega)
    signs = np.where(np.abs(signs) < _ZERO, np.nan, np.sign(signs))
    units = np.append(
        np.copysign(likelihood.spreads, loadings[0]), signs * [*likelihood.spreads, 1]
    )
    values = np.nan_to_num(found.parameters[width:] * units)
    loadings, sigmas = values[:-1].reshape(2, -1)
    _warn_at_boundary(system, sigmas, values[-1])
    jacobian = block_diagonal([likelihood.unscale, np.diag(units)])
    names = [
        f"{kind}[{one.name}]" for kind in ("loading", "sigma_error") for one in system.equations
    ]
    scores = _scores(system, found, likelihood.rows)
    return SystemFit(
        likelihood.centre + likelihood.unscale @ coefficients,
        scores or Scores(system.sample, None, np.full(jacobian.shape, np.nan)),
        [
            {"loading": loading, "sigma_error": sigma}
            for loading, sigma in zip(loadings, sigmas, strict=True)
        ],
        {"log_likelihood": likelihood.total(found.value)},
        found.converged and scores is not None,
        jacobian,
        dict(zip([*names, "sigma_omega"], values.tolist(), strict=True)),
    )


def _reduced_factor(model: Recursive) -> tuple[Floats, Floats, float]:
    """The reduced form's covariance R, and the direction and share of R that the factor takes.

    For equal groups this is Chamberlain and Griliches's (1975) eigenproblem, with the root
    (Tλ - 1)/(T - 1) as the share.
    """
    groups, residuals = model.system.sample.entities, model.reduced
    own, sums = residuals.T @ residuals, groups.sums(residuals)
    across = (sums.T @ sums - own) / np.sum(groups.sizes * (groups.sizes - 1.0))
    root = np.linalg.cholesky(own / len(residuals))
    shares, vectors = np.linalg.eigh(sandwich(np.linalg.inv(root), across))
    if shares[-1] <= 0:
        raise no_group_factor()
    return own / len(residuals), root @ vectors[:, -1], min(float(shares[-1]), 0.95)


def _starts(
    model: Recursive, likelihood: _Likelihood, total: Floats, direction: Floats, share: float
) -> Iterator[Floats]:
    """For each σ_ω, regressions on the covariance net of the factor give the outcomes' slopes."""
    for omega_squared in _GRID * (1 / share - 1):
        net = total - (1 + omega_squared) * share * np.outer(direction, direction)
        slopes = np.zeros(net.shape)
        for index, held in enumerate(model.pattern):
            slopes[index, held] = np.linalg.solve(net[np.ix_(held, held)], net[held, index])
        gamma = np.eye(len(net)) - slopes
        loadings, variances = gamma @ direction * np.sqrt(share), np.diag(sandwich(gamma, net))
        coefficients = model.coefficients(slopes)
        yield likelihood.point(coefficients, loadings, np.sqrt(variances), np.sqrt(omega_squared))


def _warn_at_boundary(system: System, sigmas: Floats, omega: float) -> None:
    sources = [f"the error of the {equation.label}" for equation in system.equations]
    for source, sigma in zip([*sources, "the members' own factor"], [*sigmas, omega], strict=True):
        if sigma == 0:
            system.sample.warn(
                f"The likelihood is highest where the variance of {source} is zero. The model "
                "may be misspecified, and the standard errors take that zero as known."
            )


def _scores(system: System, found: Maximum, rows: int) -> Scores | None:
    information = found.information
    if not np.isfinite(information).all() or scaled_eigenvalues(information)[0] < _SINGULAR:
        system.sample.warn(
            "The information matrix is singular, so the system is not identified on this sample "
            "and there are no standard errors. Leave more outcomes or terms out of the equations."
        )
        return None
    return likelihood_scores(system.sample, information * rows, None)
