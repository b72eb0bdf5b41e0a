"""The logit, probit and complementary log-log links, in logs so that the tails stay exact."""

from abc import ABC, abstractmethod
from typing import Literal

import numpy as np
from scipy import special

from panelkit.numerics.arrays import Floats
from panelkit.numerics.index_model import RowTerms

LinkName = Literal["logit", "probit", "cloglog"]
_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
_FAR_TAIL = -30.0


class Link(ABC):
    """P(y = 1) = F(index). `variance` is that of the latent error."""

    variance: float

    @abstractmethod
    def log_cdf(self, index: Floats) -> Floats: ...

    @abstractmethod
    def log_density(self, index: Floats) -> Floats: ...

    @abstractmethod
    def density_slope(self, index: Floats) -> Floats:
        """f'/f."""

    @abstractmethod
    def quantile(self, probability: Floats) -> Floats: ...

    def cdf(self, index: Floats) -> Floats:
        return np.exp(self.log_cdf(index))

    def density(self, index: Floats) -> Floats:
        return np.exp(self.log_density(index))

    def log_probability(self, y: Floats, index: Floats) -> Floats:
        """Of the outcome y, 0 or 1. This holds for a symmetric F."""
        return self.log_cdf((2 * y - 1) * index)

    def mills(self, index: Floats) -> Floats:
        """f/F: for the probit, the inverse Mills ratio φ/Φ."""
        return np.exp(self.log_density(index) - self.log_cdf(index))

    def weight(self, index: Floats) -> Floats:
        """The expected information of a row about its index, f²/(F(1 - F))."""
        both = self.log_cdf(index) + self.log_probability(np.zeros(()), index)
        return np.exp(2 * self.log_density(index) - both)

    def terms(self, y: Floats, index: Floats) -> RowTerms:
        """The log-likelihood of each row, and its two derivatives in the index."""
        value = self.log_probability(y, index)
        slope = np.exp(self.log_density(index) - value)
        slope *= 2 * y - 1
        return RowTerms(value, [slope], [[slope * (self.density_slope(index) - slope)]])


class _Logit(Link):
    variance = np.pi**2 / 3

    def log_cdf(self, index: Floats) -> Floats:
        return np.asarray(np.minimum(index, 0) - np.log1p(np.exp(-np.abs(index))))

    def log_density(self, index: Floats) -> Floats:
        return 2 * self.log_cdf(np.abs(index)) - np.abs(index)

    def density_slope(self, index: Floats) -> Floats:
        return -np.tanh(index / 2)

    def quantile(self, probability: Floats) -> Floats:
        return np.asarray(special.logit(probability))

    def terms(self, y: Floats, index: Floats) -> RowTerms:
        sign = 2 * y - 1
        signed = sign * index
        value = self.log_cdf(signed)
        other = np.exp(value - signed)  # the probability of the outcome that did not occur
        return RowTerms(value, [sign * other], [[-other * np.exp(value)]])


class _Probit(Link):
    variance = 1.0

    def log_cdf(self, index: Floats) -> Floats:
        return np.asarray(special.log_ndtr(index))

    def log_probability(self, y: Floats, index: Floats) -> Floats:
        return self.log_likelihood((2 * y - 1) * index)

    def log_likelihood(self, index: Floats) -> Floats:
        """`log_cdf` in half the time. Its error near zero is absolute, which suits a sum."""
        if not np.min(index, initial=0) > _FAR_TAIL:
            return self.log_cdf(index)
        return np.asarray(np.log(special.ndtr(index)))

    def log_density(self, index: Floats) -> Floats:
        return np.asarray(-0.5 * index * index - _LOG_ROOT_TWO_PI)

    def density_slope(self, index: Floats) -> Floats:
        return -index

    def quantile(self, probability: Floats) -> Floats:
        return np.asarray(special.ndtri(probability))


class _ComplementaryLogLog(Link):
    variance = np.pi**2 / 6

    @staticmethod
    def _hazard(index: Floats) -> Floats:
        return np.asarray(np.exp(np.minimum(index, 300)))

    def log_cdf(self, index: Floats) -> Floats:
        hazard = self._hazard(np.maximum(index, -40))  # below that, log F is the index itself
        return np.asarray(np.log(-np.expm1(-hazard)) + np.minimum(index + 40, 0))

    def log_density(self, index: Floats) -> Floats:
        return index - self._hazard(index)

    def density_slope(self, index: Floats) -> Floats:
        return 1 - self._hazard(index)

    def quantile(self, probability: Floats) -> Floats:
        return np.log(-np.log1p(-probability))

    def log_probability(self, y: Floats, index: Floats) -> Floats:
        return np.where(y == 1, self.log_cdf(index), -self._hazard(index))

    def terms(self, y: Floats, index: Floats) -> RowTerms:
        value, ratio = self.log_probability(y, index), self.mills(index)
        bend = np.where(y == 1, ratio * (self.density_slope(index) - ratio), value)
        return RowTerms(value, [np.where(y == 1, ratio, value)], [[bend]])


LOGIT, PROBIT, CLOGLOG = _Logit(), _Probit(), _ComplementaryLogLog()
LINKS: dict[str, Link] = {"logit": LOGIT, "probit": PROBIT, "cloglog": CLOGLOG}
