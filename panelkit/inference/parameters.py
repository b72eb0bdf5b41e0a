"""A result's parameters by name, and the errors of functions of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelkit.numerics.arrays import Floats
from panelkit.results import ModelResult


@dataclass(frozen=True)
class Parameters:
    """Some of a result's parameters. `covariance` is NaN where the result does not know it.

    `draws` has a row for each bootstrap sample.
    """

    names: list[str]
    values: Floats
    covariance: Floats | None
    draws: Floats | None

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}

    def delta(self, jacobian: Floats) -> Floats | None:
        """JVJ', missing only for functions that need a missing covariance."""
        if self.covariance is None:
            return None
        unknown = np.isnan(self.covariance)
        spread: Floats = jacobian @ np.where(unknown, 0.0, self.covariance) @ jacobian.T
        if unknown.any():
            used = (jacobian != 0).astype(np.float64)
            spread[used @ unknown @ used.T > 0] = np.nan
        return spread

    def drawn(self, function: Callable[[Floats], Floats]) -> Floats | None:
        """`function` of each bootstrap draw, if there are any."""
        return None if self.draws is None else np.array([function(row) for row in self.draws])

    def without_errors(self, jacobian: Floats) -> list[str]:
        """The parameters that the functions need, and whose covariance with the rest is missing."""
        used = np.flatnonzero(np.any(jacobian != 0, axis=0))
        if self.covariance is None:
            return []
        unknown = np.isnan(self.covariance[np.ix_(used, used)])
        # A parameter that has no variance is the cause; failing that, one from another equation.
        lacking = np.diag(unknown) if np.diag(unknown).any() else unknown[:1].any(axis=0)
        return [self.names[place] for place in used[lacking]]


class NamedParameters:
    """Every number of a result that an expression may name.

    These are its coefficients and ancillary parameters, each part's as `PART.term`, and its
    statistics, of which most have no error.
    """

    def __init__(self, model: ModelResult) -> None:
        self.model = model
        self._owners: dict[str, tuple[ModelResult, str]] = {}
        for name, owner, key in _numbers(model):
            self._owners.setdefault(name, (owner, key))

    @property
    def names(self) -> list[str]:
        return list(self._owners)

    def __contains__(self, name: str) -> bool:
        return name in self._owners

    def value(self, name: str) -> float:
        owner, key = self._owners[name]
        tables = (owner.estimate, owner.ancillary, owner.statistics)
        return next(table[key] for table in tables if key in table)

    def take(self, names: Sequence[str]) -> Parameters:
        """Parts share no covariance, unless the model estimated them jointly or bootstrapped."""
        found = [self._owners[name] for name in names]
        values = np.array([self.value(name) for name in names], dtype=np.float64)
        covariance = np.full((len(found), len(found)), np.nan)
        draws = np.full((len(self.model.draws or ()), len(found)), np.nan)
        owners = {id(owner): owner for owner, _ in found}.values()
        for owner in owners:
            places = {key: place for place, key in enumerate(owner.parameters)}
            own = [at for at, (one, key) in enumerate(found) if one is owner and key in places]
            there = [places[found[at][1]] for at in own]
            if owner.covariance is not None:
                whole = owner.parameter_covariance_matrix
                covariance[np.ix_(own, own)] = whole[np.ix_(there, there)]
            if owner.draws and len(owner.draws) == len(draws):
                draws[:, own] = np.array(owner.draws)[:, there]
        is_drawn = bool(len(draws)) and not np.isnan(draws).any()
        if is_drawn and len(owners) > 1:
            covariance = spread_of(draws)
        has_errors = any(owner.covariance is not None for owner in (self.model, *owners))
        return Parameters(
            list(names), values, covariance if has_errors else None, draws if is_drawn else None
        )


def _numbers(model: ModelResult) -> Iterator[tuple[str, ModelResult, str]]:
    """Each name, with the result that holds the number and its key there."""
    own = model.parameters
    yield from ((name, model, name) for name in own)
    for label, part in model.parts.items():
        for term in part.parameters if isinstance(part, ModelResult) else ():
            assert isinstance(part, ModelResult)
            joint = f"{label}:{term}"
            yield (f"{label}.{term}", *((model, joint) if joint in own else (part, term)))
    yield from ((name, model, name) for name in model.statistics)


def spread_of(draws: Floats) -> Floats:
    """The covariance of the columns."""
    centred = draws - draws.mean(axis=0)
    spread: Floats = centred.T @ centred / (len(draws) - 1)
    return spread
