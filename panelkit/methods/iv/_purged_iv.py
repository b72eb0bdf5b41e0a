"""Chamberlain's (1977) purged instruments for a triangular system."""

import numpy as np

from panelkit.errors import EstimationError
from panelkit.methods.iv._recursive import Recursive, no_group_factor
from panelkit.methods.iv._system import SystemFit
from panelkit.methods.iv._two_stage import cragg_donald, two_stage, warn_if_weak
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import orthonormal_basis

_REMEDY = "Use `estimator: ml`, or leave an earlier outcome out of an early equation."


def purged_iv(model: Recursive) -> SystemFit:
    steps = _Steps(model)
    count = len(model.pattern)
    slopes = np.zeros((count, count))
    for index in np.flatnonzero(model.pattern.any(axis=1)).tolist():
        slopes[index] = steps.slopes(index, slopes)
    loadings = steps.on_first(steps.errors(slopes))
    by_equation = [{"relative_loading": loading} for loading in loadings]
    statistics = {"first_stage_f": float(np.nanmin(steps.strengths))}
    return SystemFit(model.coefficients(slopes), None, by_equation, statistics)


class _Steps:
    """The first outcome is a proxy for the factor, and `others` is its instrument."""

    def __init__(self, model: Recursive) -> None:
        self.model, self.y = model, model.reduced
        sample = model.system.sample
        groups, first = sample.entities, self.y[:, 0]
        self.others = (groups.expand(groups.sums(first)) - first) / groups.expand(groups.sizes - 1)
        if self.others @ first <= 0:
            raise no_group_factor()
        squared = (self.others @ first) ** 2 / (self.others @ self.others) / (first @ first)
        self.strengths = [(len(first) - 1) * squared / (1 - squared)]
        warn_if_weak(sample, self.strengths[0], "the group factor", "F")
        # The error in the purge puts some of the first outcome into a purged instrument, which
        # multiplies the first-stage F of an irrelevant one by about this much.
        self.inflation = max(1 / squared - 1, 1.0)

    def errors(self, slopes: Floats) -> Floats:
        return self.y - self.y @ slopes.T

    def on_first(self, values: Floats) -> Floats:
        """The columns' loadings relative to the first outcome's."""
        ratios: Floats = self.others @ values / (self.others @ self.y[:, 0])
        return ratios

    def purged(self, values: Floats) -> Floats:
        """The columns free of the factor."""
        return values - np.outer(self.y[:, 0], self.on_first(values))

    def slopes(self, index: int, known: Floats) -> Floats:
        """One equation's slopes, given those of the equations before it."""
        pattern, y = self.model.pattern, self.y
        held, slopes = pattern[index], np.zeros(len(pattern))
        usable = np.arange(len(pattern)) > 0
        usable[index] = False
        for later in range(index + 1, len(pattern)):
            usable[later] = not (pattern[later, 1:] & ~usable[1:]).any()
        if usable.sum() >= held.sum():
            slopes[held] = self._fit(index, y[:, held], y[:, index], y[:, usable], purge=True)
            return slopes
        if index < 2:
            raise EstimationError(
                f"The purged instruments do not reach the {self._label(index)}, since every later "
                f"outcome depends on it, so by them it is not identified. {_REMEDY}"
            )
        # Only an equation with every earlier outcome gets here.
        errors = self.errors(known)[:, 1:index]
        instruments = np.column_stack([self.others, errors])
        slopes[1:index] = self._fit(index, y[:, :index], y[:, index], instruments, purge=False)[1:]
        # That fit mixes the first outcome's slope with the loading, so it needs one of its own.
        rest = y[:, index] - y @ slopes
        slopes[:1] = self._fit(index, y[:, :1], rest, errors[:, :1], purge=True)
        return slopes

    def _label(self, index: int) -> str:
        return self.model.system.equations[index].label

    def _fit(self, index: int, x: Floats, y: Floats, instruments: Floats, *, purge: bool) -> Floats:
        basis = orthonormal_basis(self.purged(instruments) if purge else instruments)
        target = f"the {self._label(index)}"
        fit = two_stage(x, y, basis, f"The {self._label(index)}", remedy=_REMEDY)
        strength = cragg_donald(x, np.ones(x.shape[1], dtype=bool), basis, len(x))
        strength /= self.inflation if purge else 1
        self.strengths.append(strength)
        warn_if_weak(self.model.system.sample, strength, target, "approximate first-stage F")
        return fit.coefficients
