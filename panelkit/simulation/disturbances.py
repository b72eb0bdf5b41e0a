"""Errors drawn from a sample's own residuals, with the features that a null leaves free.

Random signs keep each row's variance. One sign for a period also keeps the dependence across
entities, and one for an entity that over time. A null that needs new signs inside an entity keeps
serial correlation by an autoregression.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups
from panelkit.sample.sample import Sample
from panelkit.simulation.recursion import Recursion

# With fewer periods, their signs have too few patterns to give a p-value.
_FEWEST_SHARED_SIGNS = 8
# With fewer rows in an entity, serial correlation is not told from its effect.
_FEWEST_SERIAL_ROWS = 4
_FEWEST_ROWS_FOR_OWN = 15
_PILOTS = 32
_MOST_PERSISTENCE = 0.98


def signs(generator: Generator, groups: Groups) -> Floats:
    """By row: plus or minus one, the same in each group."""
    return groups.expand(2.0 * generator.integers(0, 2, groups.count) - 1)


def single_rows(sample: Sample) -> Groups:
    return Groups(np.arange(sample.n_obs), sample.n_obs)


def standardized(values: Floats, groups: Groups) -> Floats:
    """With a mean square of one in each group that is not all zero."""
    scales = np.sqrt(groups.means(values**2))
    scaled: Floats = values / groups.expand(np.where(scales > 0, scales, 1.0))
    return scaled


def move_together(sample: Sample, shocks: Floats) -> bool:
    """Whether entities share shocks: by their mean correlation, or by a dominant component."""
    if not sample.layout.has_time or sample.times.count < _FEWEST_SHARED_SIGNS:
        return False
    table = sample.wide(standardized(shocks, sample.entities), 0.0)
    squares = (table**2).sum(axis=0)
    products = (table.sum(axis=0) ** 2 - squares).sum()
    if products > 3 * np.sqrt(2 * (squares**2 - (table**4).sum(axis=0)).sum()):
        return True
    table /= np.sqrt(np.where(squares > 0, squares, 1.0) / len(table))
    # The largest singular value of independent noise is near the sum of the roots of the sides.
    return bool(np.linalg.norm(table, 2) > 1.1 * np.sqrt(table.shape).sum())


def shrunk(estimates: Floats, variances: Floats) -> Floats:
    """Each entity's distance from the mean, as far as sampling error does not explain it."""
    distances: Floats = estimates - estimates.mean()
    spread = np.mean(distances**2) - variances.mean()
    if spread <= 2 * variances.mean() * np.sqrt(2 / len(estimates)):
        return np.zeros(len(estimates))
    return np.asarray(distances * np.sqrt(spread / (spread + variances)))


class Disturbances:
    """Draws like `residuals`, with serial correlation up to `order` if the sample shows any.

    An estimated autocorrelation is biased in a short panel, and is correlated with most
    statistics. So each draw gets the coefficients under which it shows the very autocorrelations
    of the sample, after `project` has taken from both what a fit would (Lindqvist and Taraldsen
    2005). `ceiling` limits their sum.
    """

    def __init__(
        self,
        sample: Sample,
        residuals: Floats,
        project: Callable[[Floats], Floats] = np.positive,
        order: int = 0,
        ceiling: float = _MOST_PERSISTENCE,
        *,
        across_entities: bool = True,
    ) -> None:
        self.sample, self._project, self._ceiling = sample, project, ceiling
        self.shocks = residuals
        is_long = np.median(sample.entities.sizes) >= max(_FEWEST_SERIAL_ROWS, 3 * order)
        self._recursion = Recursion(sample, range(1, order + 1) if sample.layout.has_time else ())
        self._own = np.zeros((sample.n_obs, len(self._recursion.distances)))
        self.is_serial = bool(self._recursion.distances and is_long and self._fit(residuals))
        self.by_period = across_entities and move_together(sample, self.shocks)

    @property
    def words(self) -> str:
        kept = ["each row's variance"]
        kept += ["the serial correlation"] * self.is_serial
        kept += ["the dependence across entities"] * self.by_period
        listed = " and ".join(filter(None, [", ".join(kept[:-1]), kept[-1]]))
        return f"The errors are the residuals with random signs, and keep {listed}."

    def signs(self, generator: Generator) -> Floats:
        return signs(generator, self.sample.times if self.by_period else single_rows(self.sample))

    def draw(self, generator: Generator) -> Floats:
        return self.coloured(self.signs(generator) * self.shocks)

    def coloured(self, shocks: Floats) -> Floats:
        """`shocks` with the sample's serial correlation."""
        if not self.is_serial:
            return shocks
        coefficients = self._centre
        for _ in range(2):
            miss = self._target - self._estimate(self._run(coefficients, shocks))
            coefficients = self._limited(coefficients + self._inverse_slopes @ miss)
        return self._run(coefficients, shocks)

    def _fit(self, residuals: Floats) -> bool:
        """Set the autoregression up, if white noise would not look like the residuals."""
        generator, rows = np.random.default_rng(0), single_rows(self.sample)
        self._target = self._estimate(residuals)
        white = np.array(
            [self._estimate(signs(generator, rows) * residuals) for _ in range(_PILOTS)]
        )
        self._own[:, 0] = self._differences(residuals)
        is_plain = np.abs(self._target - white.mean(axis=0)) <= 2 * white.std(axis=0, ddof=1)
        if is_plain.all() and not self._own.any():
            return False
        pilots = [signs(generator, rows) for _ in range(3)]
        self._centre = self._limited(self._target - white.mean(axis=0))
        for _ in range(3):
            self.shocks = self._whitened(residuals)
            self._step([pilot * self.shocks for pilot in pilots])
        return True

    def _step(self, pilots: list[Floats]) -> None:
        """One Newton step towards the coefficients that give the target on average."""

        def mean_estimate(coefficients: Floats) -> Floats:
            found = [self._estimate(self._run(coefficients, pilot)) for pilot in pilots]
            return np.asarray(np.mean(found, axis=0))

        here, steps = mean_estimate(self._centre), 0.02 * np.eye(len(self._centre))
        slopes = (
            np.column_stack([here - mean_estimate(self._centre - step) for step in steps]) / 0.02
        )
        self._inverse_slopes = np.linalg.pinv(slopes)
        self._centre = self._limited(self._centre + self._inverse_slopes @ (self._target - here))

    def _estimate(self, values: Floats) -> Floats:
        """The common autoregression, in which every entity counts alike."""
        scaled = standardized(self._project(values), self.sample.entities)
        lags = self._recursion.lags(scaled)
        return np.asarray(np.linalg.lstsq(lags.T @ lags, lags.T @ scaled, rcond=None)[0])

    def _differences(self, residuals: Floats) -> Floats:
        """By row: how far the entity's first autocorrelation lies from the common one."""
        entities = self.sample.entities
        if entities.sizes.min() < _FEWEST_ROWS_FOR_OWN:
            return np.zeros(len(residuals))
        scaled = standardized(self._project(residuals), entities)
        own = entities.means(scaled * self._recursion.lags(scaled)[:, 0])
        return entities.expand(shrunk(own, 1.0 / entities.sizes))

    def _limited(self, coefficients: Floats) -> Floats:
        """With the first lag changed to keep the sum inside its limits. The last axis is lags."""
        total = coefficients.sum(axis=-1)
        limited = np.array(coefficients)
        limited[..., 0] += np.clip(total, -_MOST_PERSISTENCE, self._ceiling) - total
        return limited

    def _by_row(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Each row's coefficients, and the factor that gives a first row the steady variance."""
        by_row = self._limited(coefficients + self._own)
        share = np.clip(by_row.sum(axis=1), -_MOST_PERSISTENCE, _MOST_PERSISTENCE)
        return by_row, np.where(self._recursion.earlier[0] < 0, (1 - share**2) ** -0.5, 1.0)

    def _run(self, coefficients: Floats, shocks: Floats) -> Floats:
        by_row, factors = self._by_row(coefficients)
        return self._recursion.run(by_row, shocks * factors)

    def _whitened(self, residuals: Floats) -> Floats:
        by_row, factors = self._by_row(self._centre)
        shocks: Floats = (
            residuals - (by_row * self._recursion.lags(residuals)).sum(axis=1)
        ) / factors
        return shocks
