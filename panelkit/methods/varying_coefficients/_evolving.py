"""Maximum likelihood for the variances and persistence of coefficients that evolve."""

from dataclasses import dataclass, replace

import numpy as np

from panelkit.errors import DataError, EstimationError
from panelkit.methods.varying_coefficients._common import refuse_exact_fit, whitening
from panelkit.methods.varying_coefficients._search import has_settled, signed_scale, unsigned_scale
from panelkit.methods.varying_coefficients._state_space import Dynamics, Series, Solution
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.batched import group_products
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import column_norms, independent_columns, least_squares
from panelkit.numerics.optimize import Evaluation, jacobian, maximize
from panelkit.sample.sample import Sample

_MOST_PERIODS = 200_000
# Pairs of a shock's size, relative to the pooled error, and a persistence.
_STARTS = ((0.1, 0.5), (1.0, 0.2), (0.01, 0.9), (0.3, -0.5), (0.02, 0.995))
_LARGEST_PERSISTENCE = 1 - 1e-9
# The optimiser stops once gains are rounding error of the objective's level. Differenced gradients
# are noisier than that near a boundary, and this shift makes it stop at gains of about 1e-7.
_LEVEL = 1e6


@dataclass(frozen=True)
class Parameters:
    """In the data's units. NaN marks one that is to be estimated."""

    error_variance: float
    state_variances: Floats
    persistence: Floats | None


class EvolvingModel:
    """The sample's cross-products on the full calendar, in well-conditioned coordinates."""

    def __init__(self, sample: Sample, x: Floats, y: Floats, varying: Mask) -> None:
        self.places = sample.periods - sample.periods.min()
        if self.places.max() >= _MOST_PERIODS:
            raise DataError(f"The sample spans too many periods. {sample.calendar_hint}")
        pooled = least_squares(x, y)
        refuse_exact_fit(pooled.residuals, y)
        self.start, self.pooled_variance = pooled.coefficients, pooled.rss / len(y)
        self.mean_map, self.sizes = whitening(x), column_norms(x[:, varying]) / np.sqrt(len(y))
        self.state_map = np.eye(x.shape[1])[:, varying] / self.sizes
        z, rest = x @ self.state_map, np.column_stack([x @ self.mean_map, pooled.residuals])
        early = self.places <= self._last_start_place(x)
        self.whole = self._series(z, rest, np.ones_like(early))
        self.opening = self._series(z, rest, early)

    def _last_start_place(self, x: Floats) -> int:
        """The first period by which the rows so far identify every coefficient."""
        low, high = 0, int(self.places.max())
        while low < high:
            middle = (low + high) // 2
            enough = len(independent_columns(x[self.places <= middle])) == x.shape[1]
            low, high = (low, middle) if enough else (middle + 1, high)
        return low

    def _series(self, z: Floats, rest: Floats, rows: Mask) -> Series:
        z, rest, places = z[rows], rest[rows], self.places[rows]
        products = np.zeros((places.max() + 1, z.shape[1], z.shape[1] + rest.shape[1]))
        products[np.unique(places)] = group_products(z, np.hstack([z, rest]), Groups.of(places))
        own, mixed = np.split(products, [z.shape[1]], axis=2)
        return Series(own, mixed, rest.T @ rest, len(z))

    def _dynamics(self, values: Parameters) -> Dynamics:
        scales = np.sqrt(values.state_variances / values.error_variance) * self.sizes
        return Dynamics(values.error_variance, scales, values.persistence)

    def log_likelihood(self, values: Parameters) -> float:
        """Of the later periods, given those that start the filter."""
        dynamics = self._dynamics(values)
        try:
            whole, opening = Solution(self.whole, dynamics), Solution(self.opening, dynamics)
        except np.linalg.LinAlgError:
            return -np.inf
        return whole.log_likelihood - opening.log_likelihood

    def smoothed(self, values: Parameters) -> tuple[Floats, Floats]:
        solution = Solution(self.whole, self._dynamics(values))
        path, covariances = solution.smoothed(self.mean_map, self.state_map)
        return self.start + path, covariances


class _Search:
    """The free parameters as one vector: the error, then the shocks, then the persistence."""

    def __init__(self, model: EvolvingModel, given: Parameters) -> None:
        self.model, self.given, self.width = model, given, len(given.state_variances)
        persistence = () if given.persistence is None else given.persistence
        self.fixed = np.array([given.error_variance, *given.state_variances, *persistence])
        self.free = np.isnan(self.fixed)

    def parameters(self, point: Floats) -> Parameters:
        raw, variance = np.zeros(len(self.free)), self.model.pooled_variance
        raw[self.free] = point
        error, shocks, links = np.split(raw, [1, 1 + self.width])
        natural = [
            variance * np.exp(2 * error),
            variance * (0.1 * signed_scale(shocks) / self.model.sizes) ** 2,
            _LARGEST_PERSISTENCE * np.tanh(links),
        ]
        values = np.where(self.free, np.concatenate(natural), self.fixed)
        persistence = None if self.given.persistence is None else values[1 + self.width :]
        return Parameters(values[0], values[1 : 1 + self.width], persistence)

    def start(self, shock: float, persistence: float) -> Floats:
        raw = np.full(len(self.free), np.arctanh(persistence))
        raw[0], raw[1 : 1 + self.width] = -0.2, unsigned_scale(np.array(10 * shock))
        return np.asarray(raw[self.free])

    def value(self, point: Floats) -> Floats:
        return np.array([self.model.log_likelihood(self.parameters(point))])

    def __call__(self, point: Floats) -> Evaluation:
        return Evaluation(self.value(point)[0] - _LEVEL, jacobian(self.value, point)[0])


def fit_parameters(model: EvolvingModel, given: Parameters) -> tuple[Parameters, bool]:
    """The estimates, and whether the search converged."""
    search = _Search(model, given)
    if not search.free.any():
        return given, True
    if model.whole.rows - model.opening.rows <= search.free.sum():
        raise EstimationError(
            "Too few rows follow the periods that start the filter to estimate its variances. "
            "Use more periods, or give `error_variance` and `state_variances`."
        )
    starts = _STARTS if given.persistence is not None else _STARTS[:3]
    ends = [maximize(search, search.start(*start), most_iterations=25) for start in starts]
    best = max(ends, key=lambda end: end.value + 1e-6 * has_settled(end))
    return _with_zeros(model, search.parameters(best.parameters), given), has_settled(best)


def _with_zeros(model: EvolvingModel, fitted: Parameters, given: Parameters) -> Parameters:
    """Set to exactly zero each estimated variance that adds nothing to the likelihood."""
    floor = model.log_likelihood(fitted) - 1e-6
    for index in np.flatnonzero(np.isnan(given.state_variances)):
        variances = fitted.state_variances.copy()
        variances[index] = 0.0
        if model.log_likelihood(simpler := replace(fitted, state_variances=variances)) >= floor:
            fitted = simpler
    return fitted
