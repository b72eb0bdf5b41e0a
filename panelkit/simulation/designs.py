"""Designs: each is the parameters of one cell, and a way to draw a panel with `y` and `x`.

`fitted` instead names a model of the study, whose own panel is drawn again.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field

from panelkit.numerics.arrays import Floats
from panelkit.spec import InvalidSpec, Spec

Correlation = Annotated[float, Field(ge=-1, le=1)]
_DISCARDED = 50
_THRESHOLDS = (-2.0, -0.75, 0.75, 2.0)


class Draw(NamedTuple):
    """Arrays of periods by entities."""

    y: Floats
    x: Floats


class Cell(Spec):
    """One setting of a design's parameters."""

    summary: ClassVar[str]
    references: ClassVar[tuple[str, ...]]
    # The parameter that measures the distance from the null, and its value under the null.
    null: ClassVar[tuple[str, float] | None] = None

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        return cls.parse(values)

    @property
    def settings(self) -> dict[str, Any]:
        """What identifies a cell. Without defaults, a further parameter leaves cells alone."""
        return self.model_dump(mode="json", exclude_defaults=True)

    def value(self, key: str) -> Any:
        return getattr(self, key)

    def truth(self) -> dict[str, float]:
        """The true coefficients, by term, as far as the settings give them."""
        raise NotImplementedError


class Design(Cell):
    """A cell that draws a panel from nothing."""

    first_period: ClassVar[int] = 1

    n: int = Field(ge=1)
    """The number of entities."""
    periods: int = Field(ge=1)
    """The last period."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.periods + 1 - self.first_period, self.n

    def draw(self, generator: Generator) -> Draw:
        raise NotImplementedError


def _stationary_ar1(generator: Generator, shape: tuple[int, int], rho: float) -> Floats:
    """A Gaussian AR(1) of unit variance."""
    if rho == 1:
        return np.broadcast_to(generator.standard_normal(shape[1]), shape)
    series = generator.standard_normal(shape)
    series[1:] *= math.sqrt(1 - rho**2)
    for period in range(1, shape[0]):
        series[period] += rho * series[period - 1]
    return series


def _three_state_chain(generator: Generator, shape: tuple[int, int], rho: float) -> Floats:
    """Three equally likely states; each period keeps its state with probability rho or redraws."""
    states = math.sqrt(1.5) * generator.integers(-1, 2, shape).astype(np.float64)
    kept = generator.random(shape) < abs(rho)
    for period in range(1, shape[0]):
        states[period, kept[period]] = math.copysign(1, rho) * states[period - 1, kept[period]]
    return states


def _logistic(generator: Generator, shape: tuple[int, int]) -> Floats:
    uniform = generator.random(shape)  # twice as fast as generator.logistic
    return np.log(uniform / (1 - uniform))


class TimeVaryingEffects(Design):
    """Periods 1 to `periods`, with the index a + beta·x.

    The effect a has mean 0, variance 1 and autocorrelation `rho`, and
    x = phi·a + √(1 − phi²)·z with standard normal z.
    """

    summary = "A static model whose entity effects drift; they are constant where rho is 1."
    references = (
        "Bartolucci, Belotti and Peracchi (2013), Testing for time-invariant unobserved "
        "heterogeneity in generalized linear models for panel data",
    )
    null = ("rho", 1.0)

    family: Literal["logit", "ordered_logit", "poisson", "gaussian"] = "logit"
    """The outcome. The ordered one has the thresholds −2, −0.75, 0.75 and 2."""
    rho: Correlation = 1.0
    """The effect's autocorrelation."""
    phi: Correlation = 0.0
    """The correlation of x with the effect."""
    beta: float = 1.0
    """The coefficient of x."""
    effect: Literal["ar1", "markov"] = "ar1"
    """A Gaussian AR(1), or a Markov chain on the equally likely states 0 and ±√1.5 that keeps its
    state with probability `rho` and otherwise draws afresh. The paper does not give its chain."""

    def draw(self, generator: Generator) -> Draw:
        process = _stationary_ar1 if self.effect == "ar1" else _three_state_chain
        effect = process(generator, self.shape, self.rho)
        x = self.phi * effect + math.sqrt(1 - self.phi**2) * generator.standard_normal(self.shape)
        return Draw(self._outcome(generator, effect + self.beta * x), x)

    def _outcome(self, generator: Generator, index: Floats) -> Floats:
        if self.family == "poisson":
            return generator.poisson(np.exp(np.minimum(index, 40))).astype(np.float64)
        if self.family == "gaussian":
            return index + generator.standard_normal(self.shape)
        latent = index + _logistic(generator, self.shape)
        outcome = np.zeros(self.shape)
        for threshold in _THRESHOLDS if self.family == "ordered_logit" else (0.0,):
            outcome += latent > threshold
        return outcome

    def truth(self) -> dict[str, float]:
        return {"x": self.beta}


class DynamicLogit(Design):
    """Periods 0 to `periods`, with y = 1 where a + beta·x + gamma·lag(y) + a logistic error ≥ 0.

    x is a stationary AR(1) with variance π²/3, and the effect a is the mean of three of its values.
    """

    summary = "A dynamic logit with entity effects; there is no state dependence where gamma is 0."
    references = (
        "Bartolucci, Nigro and Pigini (2013), Testing for state dependence in binary panel data "
        "with individual covariates",
    )
    null = ("gamma", 0.0)
    first_period = 0

    beta: float = 1.0
    """The coefficient of x."""
    gamma: float = 0.0
    """The coefficient of the lagged outcome."""
    rho: Correlation = 0.5
    """The autocorrelation of x."""
    effect: Literal["last_three", "first_three"] = "last_three"
    """Which values of x form the effect. The paper prints `first_three`; its tables follow from
    `last_three`."""

    def draw(self, generator: Generator) -> Draw:
        x = math.pi / math.sqrt(3) * _stationary_ar1(generator, self.shape, self.rho)
        effect = (x[-3:] if self.effect == "last_three" else x[:3]).mean(axis=0)
        latent = effect + self.beta * x + _logistic(generator, self.shape)
        y = (latent >= 0).astype(np.float64)
        for period in range(1, len(y)):
            y[period] = latent[period] + self.gamma * y[period - 1] >= 0
        return Draw(y, x)

    def truth(self) -> dict[str, float]:
        return {"x": self.beta, "lag(y, 1)": self.gamma}


class Autoregression(Design):
    """Periods 1 to `periods` of y = a + gamma·lag(y) + gamma2·lag(y, 2) + beta·x + e.

    x and the shocks are standard normal, and the process starts at zero 50 periods earlier.
    """

    summary = "A linear autoregression; it has no entity effects where sigma_entity is 0."
    references = ("Holtz-Eakin (1986), Testing for individual effects in dynamic models",)
    null = ("sigma_entity", 0.0)

    gamma: float = Field(0.5, ge=-2, le=2)
    """The coefficient of the first lag."""
    gamma2: Correlation = 0.0
    """The coefficient of the second lag."""
    beta: float = 0.0
    """The coefficient of x."""
    sigma_entity: float = Field(0.0, ge=0)
    """The standard deviation of the normal effect a."""
    theta: float = 0.0
    """e is this period's shock plus theta times the last one."""

    def draw(self, generator: Generator) -> Draw:
        shape = (_DISCARDED + self.periods, self.n)
        x, shocks = generator.standard_normal((2, *shape))
        y = self.sigma_entity * generator.standard_normal(self.n) + self.beta * x + shocks
        y[1:] += self.theta * shocks[:-1]
        for period in range(2, len(y)):
            y[period] += self.gamma * y[period - 1] + self.gamma2 * y[period - 2]
        return Draw(y[_DISCARDED:], x[_DISCARDED:])

    def truth(self) -> dict[str, float]:
        return {"x": self.beta, "lag(y, 1)": self.gamma, "lag(y, 2)": self.gamma2}


class DynamicRegression(Design):
    """Periods 0 to `periods` of y = a + gamma·lag(y) + beta·x + u.

    x is m + g·t + an ARMA(1, 1). a, m and u are independent standard normal, and both series
    start at zero 50 periods earlier. The defaults are design 1 of Hsiao's Table 4.4.
    """

    summary = "A dynamic regression with entity effects and a persistent, trending regressor."
    references = ("Hsiao (2014), Analysis of Panel Data, 3rd edition, Table 4.4",)
    first_period = 0

    gamma: Correlation = 0.4
    """The coefficient of the lagged outcome."""
    beta: float = 0.6
    """The coefficient of x."""
    phi: Correlation = 0.5
    """The autoregressive coefficient of x."""
    theta: float = 0.5
    """The moving-average coefficient of x."""
    g: float = 0.01
    """The trend of x."""
    sigma_eps: float = Field(0.8, ge=0)
    """The standard deviation of the shocks to x."""

    def draw(self, generator: Generator) -> Draw:
        shape = (_DISCARDED + self.periods + 1, self.n)
        shocks = self.sigma_eps * generator.standard_normal(shape)
        x = shocks.copy()
        for period in range(1, len(x)):
            x[period] += self.phi * x[period - 1] + self.theta * shocks[period - 1]
        x += generator.standard_normal(self.n) + self.g * np.arange(1, len(x) + 1)[:, None]
        y = generator.standard_normal(self.n) + self.beta * x + generator.standard_normal(shape)
        for period in range(1, len(y)):
            y[period] += self.gamma * y[period - 1]
        return Draw(y[_DISCARDED:], x[_DISCARDED:])

    def truth(self) -> dict[str, float]:
        return {"x": self.beta, "lag(y, 1)": self.gamma}


class Fitted(Cell):
    """The outcome of one of the study's models is drawn again, and every other column is kept.

    Any further key is the name of one of the model's terms, and sets its coefficient.
    """

    summary = "The study's own panel, with an outcome drawn from a fitted model."
    references = ("Efron and Tibshirani (1993), An Introduction to the Bootstrap",)

    model: str
    """The model to draw from."""
    gamma: float = 0.0
    """Adds the lagged outcome with this coefficient, on top of any that the model has."""
    rho: Correlation = 1.0
    """Lets the entity effects drift with this autocorrelation, from the first period on."""
    _coefficients: tuple[tuple[str, float], ...] = ()

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        cell = cls.parse({key: one for key, one in values.items() if key in cls.model_fields})
        terms = {str(key): one for key, one in values.items() if key not in cls.model_fields}
        for term, value in terms.items():
            if isinstance(value, bool) or not (
                isinstance(value, int | float) and math.isfinite(value)
            ):
                message = f"This key sets a coefficient, so it takes a number, not {value!r:.80}."
                raise InvalidSpec([((term,), message)])
        cell._coefficients = tuple(sorted((term, float(value)) for term, value in terms.items()))
        return cell

    @property
    def settings(self) -> dict[str, Any]:
        return super().settings | self.truth()

    def value(self, key: str) -> Any:
        return getattr(self, key) if key in type(self).model_fields else self.truth().get(key)

    def truth(self) -> dict[str, float]:
        return dict(self._coefficients)


DESIGNS: dict[str, type[Cell]] = {
    "time_varying_effects": TimeVaryingEffects,
    "dynamic_logit": DynamicLogit,
    "autoregression": Autoregression,
    "dynamic_regression": DynamicRegression,
    "fitted": Fitted,
}
