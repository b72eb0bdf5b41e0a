"""ML and REML for a mixed model, over the relative Cholesky factors of its dispersions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from panelkit.errors import EstimationError
from panelkit.estimators.variance_errors import profiled_covariance
from panelkit.methods.varying_coefficients._mixed_equations import Equations
from panelkit.methods.varying_coefficients._mixed_model import MixedModel, Variances
from panelkit.methods.varying_coefficients._search import has_settled, signed_scale, unsigned_scale
from panelkit.numerics.arrays import Floats
from panelkit.numerics.optimize import Evaluation, best_maximum

# A dispersion is singular if some direction has this little of the error's standard deviation.
_SINGULAR = 1e-4
_STARTS = (1.0, 0.1, 6.0)


@dataclass(frozen=True)
class MixedFit:
    """`covariance` takes a function that lists σ and then some variances, and gives theirs."""

    variances: Variances
    log_likelihood: float
    parameters: int
    converged: bool
    singular: bool
    covariance: Callable[[Callable[[Variances], Floats]], Floats]


class _Profile:
    """The log-likelihood with the fixed coefficients and the error variance profiled out."""

    def __init__(self, model: MixedModel, restricted: bool) -> None:
        self.model, self.restricted = model, restricted
        self.df = len(model.y) - restricted * model.fixed_count
        widths = model.entity_map.shape[1], model.time_map.shape[1]
        shape = np.eye if model.roles.diagonal else np.tri
        self.free = [shape(width, dtype=bool) for width in widths]

    def pack(self, matrices: list[Floats]) -> Floats:
        return np.concatenate([one[free] for one, free in zip(matrices, self.free, strict=True)])

    def factors(self, point: Floats) -> list[Floats]:
        factors = [np.zeros(free.shape) for free in self.free]
        values = np.split(signed_scale(point), [self.free[0].sum()])
        for factor, free, entries in zip(factors, self.free, values, strict=True):
            factor[free] = entries
        return factors

    def variances(self, point: Floats) -> Variances:
        factors = self.factors(point)
        error = Equations(self.model.products, *factors).rss / self.df
        return self.model.variances(error, *factors)

    def __call__(self, point: Floats) -> Evaluation:
        try:
            return self._evaluate(point)
        except np.linalg.LinAlgError:
            return Evaluation(-np.inf, np.zeros(len(point)))

    def _evaluate(self, point: Floats) -> Evaluation:
        model, factors = self.model, self.factors(point)
        solved = Equations(model.products, *factors)
        volume = solved if self.restricted else Equations(model.random_products, *factors)
        determinant = volume.log_determinant + self.restricted * model.restricted_constant
        value = -(self.df * (np.log(2 * np.pi * solved.rss / self.df) + 1) + determinant) / 2
        pairs = zip(volume.determinant_slopes(), solved.rss_slopes(), factors, strict=True)
        slopes = [-(first + self.df / solved.rss * second) @ one for first, second, one in pairs]
        return Evaluation(value, self.pack(slopes) * np.hypot(1, signed_scale(point)))


def fit_mixed(model: MixedModel, *, restricted: bool) -> MixedFit:
    _check_size(model)
    profile = _Profile(model, restricted)
    identity = profile.pack([np.eye(len(free)) for free in profile.free])
    point, converged = identity, True
    if len(identity):
        found = best_maximum(profile, [unsigned_scale(size * identity) for size in _STARTS])
        point, converged = found.parameters, has_settled(found)
    spreads = [np.linalg.svd(factor, compute_uv=False) for factor in profile.factors(point)]
    singular = bool((np.concatenate(spreads) < _SINGULAR).any())

    def covariance(listed: Callable[[Variances], Floats]) -> Floats:
        if singular:  # on the boundary the estimates are far from normal
            return np.full((len(point) + 1, len(point) + 1), np.nan)
        return profiled_covariance(
            lambda at: profile(at).gradient,
            lambda at: listed(profile.variances(at)),
            point,
            np.append(0.5, np.ones(len(point))),
            profile.df,
        )

    count, value = model.fixed_count + len(point) + 1, profile(point).value
    return MixedFit(profile.variances(point), value, count, converged, singular, covariance)


def _check_size(model: MixedModel) -> None:
    sample, roles = model.sample, model.roles
    ways = (
        (roles.random, sample.entities, "random", "entities"),
        (roles.random_time, sample.times, "random_time", "periods"),
    )
    for columns, groups, key, plural in ways:
        if columns.any() and groups.count < 2:
            raise EstimationError(f"`{key}` needs several {plural}. Use more data, or remove it.")
        if columns.any() and sample.n_obs <= groups.count * columns.sum():
            raise EstimationError(
                f"There are {sample.n_obs:,} rows for {groups.count * columns.sum():,} random "
                "coefficients, too few to tell them from the error. "
                f"List fewer terms under `{key}`."
            )
