"""The outcome's mean and distribution, given linear indices and ancillary parameters.

A family knows arrays only. Its derivatives are taken numerically, so it needs just a `mean`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.random import Generator
from scipy import special

from panelkit.estimators.tobit import Limits
from panelkit.numerics.arrays import Floats
from panelkit.numerics.links import PROBIT, Link
from panelkit.numerics.normal_choice import choice_probabilities, independent_covariance

# An index by row, or an ancillary parameter.
Input = Any


class Family(ABC):
    """The inputs are the indices, then the parameters that `ancillary` names."""

    # How the mean follows the first index; an effect cancels from a slope or from an elasticity.
    form: ClassVar[Literal["linear", "exponential", "other"]] = "other"

    @property
    def ancillary(self) -> tuple[str, ...]:
        return ()

    @property
    def levels(self) -> Sequence[str]:
        """The outcome's labels, if the mean is a probability for each."""
        return ()

    @abstractmethod
    def mean(self, *inputs: Input) -> Floats:
        """By row, or by level and row."""

    @abstractmethod
    def draw(self, generator: Generator, *inputs: Input) -> Floats:
        """An outcome for each row; of a discrete one, the level's number from 0."""

    def index_of(self, mean: Floats) -> Floats:
        """The inverse of `mean`, where a fitted value reveals the row's effects."""
        raise NotImplementedError

    def unit(self, place: int, inputs: Sequence[Input]) -> float:
        """A change in the input at `place` over which the mean bends."""
        value = inputs[place]
        return 1.0 if np.ndim(value) else abs(float(value)) or 1.0


@dataclass(frozen=True)
class Linear(Family):
    """`sigma` serves only to draw."""

    form = "linear"
    sigma: float = np.nan

    def mean(self, *inputs: Input) -> Floats:
        return np.asarray(inputs[0])

    def draw(self, generator: Generator, *inputs: Input) -> Floats:
        return np.asarray(inputs[0] + self.sigma * generator.standard_normal(len(inputs[0])))

    def index_of(self, mean: Floats) -> Floats:
        return mean


@dataclass(frozen=True)
class Binary(Family):
    link: Link

    def mean(self, *inputs: Input) -> Floats:
        return self.link.cdf(inputs[0])

    def draw(self, generator: Generator, *inputs: Input) -> Floats:
        return (generator.random(len(inputs[0])) < self.mean(*inputs)).astype(np.float64)

    def index_of(self, mean: Floats) -> Floats:
        return self.link.quantile(mean)


@dataclass(frozen=True)
class _Choice(Family):
    labels: tuple[str, ...]

    @property
    def levels(self) -> Sequence[str]:
        return self.labels

    def draw(self, generator: Generator, *inputs: Input) -> Floats:
        below = np.cumsum(self.mean(*inputs), axis=0)[:-1]
        return np.asarray((generator.random(len(inputs[0])) >= below).sum(axis=0), np.float64)


@dataclass(frozen=True)
class Ordered(_Choice):
    """P(y ≤ level j) = F(cut j - index), for a symmetric F."""

    link: Link

    @property
    def ancillary(self) -> tuple[str, ...]:
        return tuple(f"cut{number}" for number in range(1, len(self.labels)))

    def mean(self, *inputs: Input) -> Floats:
        index, *cuts = inputs
        ends = np.array([-np.inf, *cuts, np.inf])[:, None] - index
        # Mirrored into the left tail, where F keeps its digits.
        upper, lower = np.minimum(ends[1:], -ends[:-1]), np.minimum(ends[:-1], -ends[1:])
        return self.link.cdf(upper) - self.link.cdf(lower)

    def unit(self, place: int, inputs: Sequence[Input]) -> float:
        return 1.0


@dataclass(frozen=True)
class Multinomial(_Choice):
    """An index for each level but the first."""

    def mean(self, *inputs: Input) -> Floats:
        return np.asarray(special.softmax([np.zeros(len(inputs[0])), *inputs], axis=0))


@dataclass(frozen=True)
class NormalChoice(_Choice):
    """An index for every level, and normal errors. If those are correlated, the last inputs are
    the deviations and correlations of their differences from the first level's.
    """

    is_correlated: bool

    @property
    def ancillary(self) -> tuple[str, ...]:
        return tuple(self.parameters_of(independent_covariance(len(self.labels))))

    def parameters_of(self, covariance: Floats) -> dict[str, float]:
        if not self.is_correlated:
            return {}
        others, sigmas = self.labels[1:], np.sqrt(np.diag(covariance))
        return {f"sigma[{others[at]}]": sigmas[at] for at in range(1, len(others))} | {
            f"correlation[{others[s]},{others[t]}]": covariance[s, t] / sigmas[s] / sigmas[t]
            for s, t in zip(*np.triu_indices(len(others), 1), strict=True)
        }

    def _differences(self, inputs: Sequence[Input]) -> tuple[Floats, Floats]:
        """Their means by row, and their covariance."""
        size = len(self.labels) - 1
        means, own = np.column_stack(inputs[1 : size + 1]) - inputs[0][:, None], inputs[size + 1 :]
        if not self.is_correlated:
            return means, independent_covariance(size + 1)
        sigmas, upper = np.array([np.sqrt(2), *own[: size - 1]]), np.zeros((size, size))
        upper[np.triu_indices(size, 1)] = own[size - 1 :]
        return means, (np.eye(size) + upper + upper.T) * np.outer(sigmas, sigmas)

    def mean(self, *inputs: Input) -> Floats:
        return choice_probabilities(*self._differences(inputs))

    def draw(self, generator: Generator, *inputs: Input) -> Floats:
        means, covariance = self._differences(inputs)
        drawn = means + generator.standard_normal(means.shape) @ np.linalg.cholesky(covariance).T
        return np.asarray(np.pad(drawn, ((0, 0), (1, 0))).argmax(axis=1), np.float64)

    def unit(self, place: int, inputs: Sequence[Input]) -> float:
        return 1.0


@dataclass(frozen=True)
class Count(Family):
    """The mean is exp(index), and the variance μ + αμ^`power`."""

    form = "exponential"
    alpha: float = 0.0
    power: int = 2

    def mean(self, *inputs: Input) -> Floats:
        return np.asarray(np.exp(inputs[0]))

    def draw(self, generator: Generator, *inputs: Input) -> Floats:
        rate = self.mean(*inputs)
        if self.alpha > 0:
            scale = self.alpha * rate ** (self.power - 1)
            rate = generator.gamma(rate / scale, scale)
        return generator.poisson(rate).astype(np.float64)

    def index_of(self, mean: Floats) -> Floats:
        return np.log(mean)


@dataclass(frozen=True)
class ExcessZeros(Family):
    """A count's log mean, then the log odds of a zero: any zero behind a hurdle, or a further one.

    Only a hurdle's mean depends on `alpha`, which is then an input too.
    """

    is_hurdle: bool
    alpha: float

    @property
    def ancillary(self) -> tuple[str, ...]:
        return ("alpha",) if self.is_hurdle and self.alpha > 0 else ()

    def _positive(self, rate: Floats, alpha: float = 0.0) -> Floats:
        return np.asarray(-np.expm1(-np.log1p(alpha * rate) / alpha if alpha else -rate))

    def mean(self, *inputs: Input) -> Floats:
        rate = np.exp(inputs[0])
        mean: Floats = rate * special.expit(-inputs[1])
        return mean / self._positive(rate, *inputs[2:]) if self.is_hurdle else mean

    def draw(self, generator: Generator, *inputs: Input) -> Floats:
        index, size = inputs[0], len(inputs[0])
        passed = generator.random(size) >= special.expit(inputs[1])
        if not self.is_hurdle:
            return np.asarray(passed * Count(self.alpha).draw(generator, index))
        from scipy import stats

        rate = np.exp(index)
        tail = (1 - generator.random(size)) * self._positive(rate, self.alpha)
        if self.alpha > 0:
            counts = stats.nbinom.isf(tail, 1 / self.alpha, 1 / (1 + self.alpha * rate))
        else:
            counts = stats.poisson.isf(tail, rate)
        return np.asarray(passed * np.maximum(counts, 1))


@dataclass(frozen=True)
class Censored(Family):
    """A normal outcome as it is observed, within `limits`."""

    limits: Limits

    @property
    def ancillary(self) -> tuple[str, ...]:
        return ("sigma_error",)

    def mean(self, *inputs: Input) -> Floats:
        index, sigma = inputs
        # `expected` takes a limit that is not finite in every row for no limit.
        return np.asarray(self.limits.expected(np.nan_to_num(index), sigma) + 0 * index)

    def draw(self, generator: Generator, *inputs: Input) -> Floats:
        (index, sigma), limits = inputs, self.limits
        if not limits.truncated:
            latent = index + sigma * generator.standard_normal(len(index))
            return np.asarray(np.clip(latent, limits.left, limits.right))
        from scipy import stats

        low, high = (limits.left - index) / sigma, (limits.right - index) / sigma
        shares = generator.random(len(index))
        return np.asarray(index + sigma * stats.truncnorm.ppf(shares, low, high))

    def unit(self, place: int, inputs: Sequence[Input]) -> float:
        return float(inputs[1])


@dataclass(frozen=True)
class Duration(Family):
    """The length of a spell whose hazard is p·t^(p-1)·exp(index); p is `shape`, or else 1."""

    has_shape: bool

    @property
    def ancillary(self) -> tuple[str, ...]:
        return ("shape",) if self.has_shape else ()

    def mean(self, *inputs: Input) -> Floats:
        index, shape = inputs if self.has_shape else (inputs[0], 1.0)
        return np.asarray(np.exp(special.gammaln(1 + 1 / shape) - index / shape))

    def draw(self, generator: Generator, *inputs: Input) -> Floats:
        index, shape = inputs if self.has_shape else (inputs[0], 1.0)
        return np.asarray((generator.exponential(size=len(index)) / np.exp(index)) ** (1 / shape))


@dataclass(frozen=True)
class Integrated(Family):
    """`given` with a random effect averaged out. The effect's `parameters` are the last inputs.

    `average` takes the inputs of `given`, and then those.
    """

    given: Family
    parameters: tuple[str, ...]
    average: Callable[[Sequence[Input], Sequence[float]], Floats]

    @property
    def ancillary(self) -> tuple[str, ...]:
        return (*self.given.ancillary, *self.parameters)

    @property
    def levels(self) -> Sequence[str]:
        return self.given.levels

    def mean(self, *inputs: Input) -> Floats:
        own = len(inputs) - len(self.parameters)
        return self.average(inputs[:own], inputs[own:])

    def draw(self, generator: Generator, *inputs: Input) -> Floats:
        raise NotImplementedError("An entity's rows share their effect: draw it, then `given`.")

    def unit(self, place: int, inputs: Sequence[Input]) -> float:
        own = len(inputs) - len(self.parameters)
        if place < own:
            return self.given.unit(place, inputs[:own])
        return super().unit(place, inputs)


def normal_grid(sigma: float, periods: int = 1) -> tuple[Floats, Floats]:
    """Points z and weights that integrate a product of `periods` probabilities F(index + σ·z).

    Equal spacing stays accurate for a large σ, where Gauss-Hermite rules do not.
    """
    if sigma == 0:
        return np.zeros(1), np.ones(1)
    half = int(np.ceil(7 * np.sqrt(1 + periods * sigma**2) / 0.8))
    points = np.linspace(-7, 7, 2 * half + 1)
    weights = np.exp(-(points**2) / 2)
    return points, weights / weights.sum()


def over_normal_effect(
    family: Family, inputs: Sequence[Input], sigma: float, fitted_sigma: float
) -> Floats:
    """The mean when σ·z joins the index. The grid is that of `fitted_sigma`, whatever σ is."""
    index, *rest = inputs
    if isinstance(family, Binary | Ordered) and family.link is PROBIT:
        return family.mean(*(one / np.sqrt(1 + sigma**2) for one in inputs))
    if isinstance(family, Count):
        return family.mean(index + sigma**2 / 2)
    if isinstance(family, Duration):
        return family.mean(index - sigma**2 / (2 * (rest[0] if rest else 1.0)), *rest)
    if isinstance(family, Censored) and not family.limits.truncated:
        return family.mean(index, np.hypot(rest[0], sigma))
    points, weights = normal_grid(fitted_sigma / family.unit(0, inputs))
    means = (family.mean(index + sigma * point, *rest) for point in points)
    return np.asarray(sum(weight * mean for weight, mean in zip(weights, means, strict=True)))
