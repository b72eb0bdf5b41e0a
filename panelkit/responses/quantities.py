"""Means, slopes, changes and elasticities by row, each with its gradient in the parameters.

The gradient of a function of an index is the function's derivative times the index's columns. It is
kept in that form, so that memory is linear in the rows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelkit.numerics.arrays import Floats
from panelkit.responses.families import Family, Input
from panelkit.responses.scene import ColumnValues, Scene
from panelkit.sample.nodes import Node

# Of an input's unit: first and second differences are then good to about 1e-8.
_STEP = 1e-4
# A multiplier by level and row, and the column that it multiplies for each parameter.
Piece = tuple[Floats, Mapping[int, ColumnValues]]


@dataclass(frozen=True)
class Quantity:
    """`values` are by level and row, with one level unless the outcome has several."""

    values: Floats
    gradient: Callable[[], Iterator[Piece]]


class Point:
    """A family's mean in a scene, at given values of the parameters.

    `indices` give each column's place among the parameters, or None for a coefficient of 1.
    """

    def __init__(
        self,
        family: Family,
        scene: Scene,
        indices: Sequence[Mapping[str, int | None]],
        ancillary: Sequence[int],
        values: Floats,
        shift: Floats | float,
    ) -> None:
        self.family, self.scene, self._indices, self._ancillary = family, scene, indices, ancillary
        self._values = values
        self.inputs: list[Input] = [
            scene.index({name: self._coefficient(place) for name, place in index.items()})
            for index in indices
        ]
        self.inputs[0] += shift
        self.inputs += [float(values[place]) for place in ancillary]
        self._stepped: dict[tuple[tuple[int, int], ...], Floats] = {}
        self._derivatives: dict[tuple[int, ...], Floats] = {}

    def _coefficient(self, place: int | None) -> float:
        return 1.0 if place is None else float(self._values[place])

    @cached_property
    def mean(self) -> Floats:
        return np.atleast_2d(self.family.mean(*self.inputs))

    def _step(self, place: int) -> float:
        return _STEP * self.family.unit(place, self.inputs)

    def _beside(self, *moves: tuple[int, int]) -> Floats:
        """The mean after a step up or down in some inputs. Single steps serve twice."""
        if moves in self._stepped:
            return self._stepped[moves]
        inputs = list(self.inputs)
        for place, sign in moves:
            inputs[place] = inputs[place] + sign * self._step(place)
        mean = np.atleast_2d(self.family.mean(*inputs))
        if len(moves) == 1:
            self._stepped[moves] = mean
        return mean

    def _by(self, *places: int) -> Floats:
        """The first or second derivative of the mean by the inputs at `places`."""
        key = tuple(sorted(places))
        if key not in self._derivatives:
            self._derivatives[key] = self._difference(*key)
        return self._derivatives[key]

    def _difference(self, one: int, other: int | None = None) -> Floats:
        if self.family.form == "linear":
            return np.broadcast_to(float(other is None), self.mean.shape)
        if self.family.form == "exponential":
            return self.mean
        if other is None or other == one:
            up, down, step = self._beside((one, 1)), self._beside((one, -1)), self._step(one)
            return (
                (up - down) / (2 * step) if other is None else (up - 2 * self.mean + down) / step**2
            )
        corners = (a * b * self._beside((one, a), (other, b)) for a in (1, -1) for b in (1, -1))
        return np.asarray(sum(corners) / (4 * self._step(one) * self._step(other)))

    def _columns(self, place: int) -> dict[int, ColumnValues]:
        """The derivative of an input by each parameter."""
        if place >= len(self._indices):
            return {self._ancillary[place - len(self._indices)]: 1.0}
        index = self._indices[place]
        return {at: self.scene.column(name) for name, at in index.items() if at is not None}

    def _mean_gradient(self, factor: Floats | float = 1.0) -> Iterator[Piece]:
        for place in range(len(self.inputs)):
            yield factor * self._by(place), self._columns(place)

    def prediction(self) -> Quantity:
        return Quantity(self.mean, self._mean_gradient)

    def change_from(self, other: Point) -> Quantity:
        def gradient() -> Iterator[Piece]:
            yield from self._mean_gradient()
            yield from other._mean_gradient(-1.0)

        return Quantity(self.mean - other.mean, gradient)

    def slope(self, variable: Node) -> Quantity:
        scene = self.scene
        moves = {
            place: {name: scene.slope(name, variable) for name in moved}
            for place, index in enumerate(self._indices)
            if (moved := scene.moved_by(variable, index))
        }
        rates = {
            place: sum(self._coefficient(self._indices[place][name]) * own[name] for name in own)
            for place, own in moves.items()
        }

        def along(*further: int) -> Floats:
            terms = (self._by(place, *further) * rate for place, rate in rates.items())
            return np.asarray(sum(terms, start=np.zeros(self.mean.shape)))

        def gradient() -> Iterator[Piece]:
            for place in range(0 if self.family.form == "linear" else len(self.inputs)):
                yield along(place), self._columns(place)
            for place, own in moves.items():
                index = self._indices[place]
                yield self._by(place), {at: own[n] for n in own if (at := index[n]) is not None}

        return Quantity(along(), gradient)

    def elasticity(self, variable: Node) -> Quantity:
        slope, ratio = self.slope(variable), self.scene.numbers(variable) / self.mean
        values = slope.values * ratio

        def gradient() -> Iterator[Piece]:
            yield from ((factor * ratio, columns) for factor, columns in slope.gradient())
            yield from self._mean_gradient(-values / self.mean)

        return Quantity(values, gradient)
